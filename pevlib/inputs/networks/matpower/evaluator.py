"""Works out the variables that a case file's statements define."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pevlib.inputs.networks.matpower import syntax
from pevlib.inputs.networks.matpower.columns import CONSTANTS, INDEX_FUNCTIONS
from pevlib.inputs.networks.matpower.matrices import FUNCTIONS, STEP_WORK, Calculator, Index, scalar
from pevlib.inputs.networks.matpower.syntax import Cells, Expression, Reference, ScriptError, Statement
from pevlib.model.arrays import Floats

Struct = dict[str, Any]
Value = Floats | str | Cells | Struct
Path = tuple[str, ...]

PRINTING = ("disp", "display", "fprintf", "printf", "warning", "format", "clc", "close", "tic", "toc")
FORMATTING = ("sprintf", "num2str", "int2str", "mat2str", "mfilename")
BUILT_IN: dict[str, Floats] = {
    "pi": scalar(math.pi),
    "eps": scalar(math.ulp(1.0)),
    "true": scalar(1) == 1,
    "false": scalar(1) == 0,
}
REWRITE = "Write its result as numbers, or run the file in MATPOWER and write the case with savecase."


class Evaluator:
    def __init__(self, calculator: Calculator, other_case: Callable[[str], Struct | None]) -> None:
        self.variables: Struct = {}
        self.row_offsets: dict[Path, list[int]] = {}  # where each row of a table is written
        self.assigned_at: dict[Path, int] = {}
        self._calculator = calculator
        self._other_case = other_case
        self._ends: list[int] = []  # what `end` means in the indices being evaluated

    def run(self, statements: Sequence[Statement]) -> bool:
        """Apply the statements. False once one of them is `return`."""
        for statement in statements:
            try:
                self._calculator.charge(STEP_WORK)
                if not self._apply(statement):
                    return False
            except ScriptError as error:
                error.at = statement.at if error.at is None else error.at
                raise
            except RecursionError:
                raise ScriptError("the statement is nested too deeply. Simplify it.", statement.at) from None
        return True

    def _apply(self, statement: Statement) -> bool:
        match statement:
            case syntax.Assignment(target, value, at):
                self._assign(target, value, at)
            case syntax.Unpacking(names, value):
                self._unpack(names, value)
            case syntax.Choice(cases):
                return self.run(next((body for condition, body in cases if self._holds(condition)), []))
            case syntax.Loop(name, values, body):
                for column in self._numbers(values).T.copy():
                    self._calculator.charge(STEP_WORK + column.size)
                    self.variables[name] = column[:, None].copy()
                    if not self.run(body):
                        return False
            case syntax.CellAssignment(path, value):
                if not isinstance(self._find(path), Cells | None):
                    raise ScriptError(f"{'.'.join(path)} is not a cell array. Index it with ( ).")
                self._refuse_unknown_calls([value])
                self._store(path, Cells())
            case syntax.Command("return"):
                return False
            case syntax.Command():
                self._command(statement)
        return True

    def _command(self, command: syntax.Command) -> None:
        name, words, at, arguments = command
        if name == "define_constants":
            self._calculator.charge(STEP_WORK * len(CONSTANTS))
            self.variables.update({constant: scalar(number) for constant, number in CONSTANTS.items()})
        elif name == "clear" and not arguments and not any(word.startswith("-") for word in words):
            for variable in list(self.variables) if words in ((), ("all",)) else words:
                self.variables.pop(variable, None)
        elif name in PRINTING:
            self._refuse_unknown_calls(arguments)
        elif not words and self._find(path := tuple(name.split("."))) is not None:
            self._reference(Reference(path, arguments, at))  # MATLAB only shows the value
        else:
            raise ScriptError(f"`{name}` is not understood and could change the data. {REWRITE}")

    def _refuse_unknown_calls(self, expressions: Sequence[Expression]) -> None:
        """Text is not worked out, but a call inside it, such as evalc, could still change the data."""
        for expression in expressions:
            match expression:
                case Reference((name,), arguments) if name in FORMATTING:
                    self._refuse_unknown_calls(arguments or ())
                case syntax.Matrix(rows):
                    self._refuse_unknown_calls([item for row in rows for item in row.items])
                case _:
                    self._value(expression)

    def _assign(self, target: Reference, expression: Expression, at: int) -> None:
        path, new, old = target.path, self._value(expression), self._find(target.path)
        if target.arguments is None:
            self._store(path, self._copy(new))
            self.assigned_at[path] = at
            self.row_offsets = {p: rows for p, rows in self.row_offsets.items() if p[: len(path)] != path}
            if isinstance(expression, syntax.Matrix) and len(expression.rows) == len(new):
                self.row_offsets[path] = [row.at for row in expression.rows]
            return
        if isinstance(old, Cells):
            return
        table = np.zeros((0, 0)) if old is None else _as_numbers(old)
        indices = self._indices(table, target.arguments)
        if isinstance(expression, syntax.Matrix) and not expression.rows:
            changed = self._calculator.without_part(table, indices)
        else:
            changed = self._calculator.with_part(table, indices, _as_numbers(new))
        if len(changed) != len(table):
            self.row_offsets.pop(path, None)
        self._store(path, changed)

    def _unpack(self, names: Path, call: Expression) -> None:
        numbers: Sequence[float]
        match call:
            case Reference((function,), None | ()) if function in INDEX_FUNCTIONS:
                numbers = INDEX_FUNCTIONS[function]
            case Reference(("size",), (argument,)) if len(names) == 2:
                numbers = self._numbers(argument).shape
            case _:
                raise ScriptError(f"this call with several outputs is not understood. {REWRITE}")
        if len(names) > len(numbers):
            raise ScriptError(f"{len(names)} names are given for {len(numbers)} outputs. Remove some.")
        self.variables.update({name: scalar(number) for name, number in zip(names, numbers, strict=False)})

    def _find(self, path: Path) -> Value | None:
        value: Any = self.variables
        for name in path:
            value = value.get(name) if isinstance(value, dict) else None
        return value

    def _store(self, path: Path, value: Value) -> None:
        struct = self.variables
        for name in path[:-1]:
            if isinstance(struct.get(name), np.ndarray) and not struct[name].size:
                del struct[name]
            struct = struct.setdefault(name, {})
            if not isinstance(struct, dict):
                raise ScriptError(f"{name} is not a struct, so it has no fields. Correct the statement.")
        struct[path[-1]] = value

    def _copy(self, value: Value) -> Value:
        """Each variable owns its arrays, so that an indexed assignment can work in place."""
        self._calculator.charge(STEP_WORK + len(self.row_offsets))
        if isinstance(value, dict):
            return {name: self._copy(field) for name, field in value.items()}
        if isinstance(value, np.ndarray):
            self._calculator.charge(value.size)
            return value.copy()
        return value

    def _holds(self, condition: Expression) -> bool:
        value = self._numbers(condition)
        self._calculator.charge(value.size)
        if np.isnan(value).any():
            raise ScriptError("the condition is NaN. Correct it.")
        return bool(value.size and value.all())

    def _numbers(self, expression: Expression) -> Floats:
        return _as_numbers(self._value(expression))

    def _value(self, expression: Expression) -> Value:
        self._calculator.charge(STEP_WORK)
        match expression:
            case syntax.Literal(value):
                return value if isinstance(value, str) else scalar(value)
            case Reference():
                return self._reference(expression)
            case syntax.Matrix(rows):
                return self._matrix(rows)
            case syntax.Operation(":", operands):
                return self._calculator.range([self._numbers(operand) for operand in operands])
            case syntax.Operation("&&", (a, b)):
                return np.array([[self._holds(a) and self._holds(b)]])
            case syntax.Operation("||", (a, b)):
                return np.array([[self._holds(a) or self._holds(b)]])
            case syntax.Operation(symbol, (a, b)):
                return self._calculator.binary(symbol, self._numbers(a), self._numbers(b))
            case syntax.Operation(symbol, (a,)):
                operand = self._value(a)
                if symbol == "'" and isinstance(operand, Cells):
                    return operand
                return self._calculator.unary(symbol, _as_numbers(operand))
            case Cells():
                return expression
        raise ScriptError("a bare colon stands outside an index. Correct the statement.")

    def _reference(self, reference: Reference) -> Value:
        path, arguments, at = reference
        name, value = ".".join(path), self._find(path)
        if value is not None:
            if not arguments or isinstance(value, Cells):
                return value
            table = _as_numbers(value)
            return self._calculator.part(table, self._indices(table, arguments))
        if name == "end" and self._ends:
            return scalar(self._ends[-1])
        if name in FUNCTIONS:
            return self._calculator.call(name, [self._numbers(argument) for argument in arguments or ()])
        if not arguments and name in BUILT_IN:
            return BUILT_IN[name]
        if not arguments and name in CONSTANTS:
            return scalar(CONSTANTS[name])
        if not arguments and name == "struct":
            return {}
        if name == "loadcase" and arguments and len(arguments) == 1:
            source = self._value(arguments[0])
            if case := self._other_case(source) if isinstance(source, str) else _as_struct(source):
                return case
            raise ScriptError(f"the case {source!r} is neither beside this file nor MATPOWER's. Correct it.")
        if not arguments and (case := self._other_case(name)):
            return case
        if arguments is None:
            raise ScriptError(f"`{name}` is neither a number nor a name defined above. Correct it.", at)
        raise ScriptError(f"`{name}(...)` is not understood and could change the data. {REWRITE}", at)

    def _indices(self, table: Floats, arguments: Sequence[Expression]) -> list[Index]:
        indices: list[Index] = []
        for axis, argument in enumerate(arguments):
            self._ends.append(table.shape[axis] if len(arguments) == 2 else table.size)
            indices.append(None if isinstance(argument, syntax.Everything) else self._numbers(argument))
            self._ends.pop()
        return indices

    def _matrix(self, rows: Sequence[syntax.Row]) -> Value:
        if rows and not any(row.items for row in rows):
            _refuse_ragged([(len(row.numbers), row.at) for row in rows])
            self._calculator.charge(len(rows) * len(rows[0].numbers))
            return np.array([row.numbers for row in rows])
        blocks = [self._row(row) for row in rows]
        if blocks and all(block is None for block in blocks):
            return Cells()
        tables = []
        for block, row in zip(blocks, rows, strict=True):
            if block is None:
                raise ScriptError("this row has text where numbers are needed. Correct it.", row.at)
            tables.append(block)
        _refuse_ragged([(t.shape[1], row.at) for t, row in zip(tables, rows, strict=True) if t.size])
        return self._calculator.joined(tables, axis=0)

    def _row(self, row: syntax.Row) -> Floats | None:
        """None for a row with text in it."""
        if not row.items:
            self._calculator.charge(len(row.numbers))
            return np.array([row.numbers])
        try:
            items = [self._value(item) for item in row.items]
            if any(isinstance(item, str | Cells) for item in items):
                return None
            return self._calculator.joined([_as_numbers(item) for item in items], axis=1)
        except ScriptError as error:
            error.at = row.at if error.at is None else error.at
            raise


def _refuse_ragged(widths: Sequence[tuple[int, int]]) -> None:
    counts = Counter(width for width, _ in widths)
    if len(counts) > 1:
        usual = counts.most_common(1)[0][0]
        width, at = next(row for row in widths if row[0] != usual)
        raise ScriptError(
            f"this row has {width} numbers where other rows of its table have {usual}. "
            "Give every row the same number.",
            at,
        )


def _as_numbers(value: Value) -> Floats:
    if not isinstance(value, np.ndarray):
        kind = "a struct" if isinstance(value, dict) else "text"
        raise ScriptError(f"there is {kind} where a number is needed. Correct the statement.")
    return value


def _as_struct(value: Value) -> Struct:
    if not isinstance(value, dict):
        raise ScriptError("loadcase needs a case or its name. Correct the statement.")
    return value
