"""The syntax tree of the part of MATLAB that case files use. Each `at` is an offset into the text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class ScriptError(Exception):
    """A cause and its remedy. The reader adds the file and turns `at` into a line."""

    def __init__(self, message: str, at: int | None = None) -> None:
        super().__init__(message)
        self.at = at


class Literal(NamedTuple):
    value: float | str


class Cells(NamedTuple):
    """A cell array. It holds names, which no calculation needs."""


class Everything(NamedTuple):
    """A bare colon as an index."""


class Reference(NamedTuple):
    """A variable, a field or a function, such as `mpc.bus(:, PD)`."""

    path: tuple[str, ...]
    arguments: tuple[Expression, ...] | None
    at: int


class Operation(NamedTuple):
    """An operator with one or two operands, or a range with two or three."""

    symbol: str
    operands: tuple[Expression, ...]


class Row(NamedTuple):
    """A row in brackets: plain `numbers`, or else `items` to be evaluated."""

    at: int
    numbers: Sequence[float] = ()
    items: tuple[Expression, ...] = ()


class Matrix(NamedTuple):
    rows: list[Row]


class Assignment(NamedTuple):
    target: Reference
    value: Expression
    at: int


class Unpacking(NamedTuple):
    """`[a, b] = f(...)`."""

    names: tuple[str, ...]
    value: Expression
    at: int


class Command(NamedTuple):
    """A statement that assigns nothing, such as `define_constants` or `return`."""

    name: str
    words: tuple[str, ...]
    at: int
    arguments: tuple[Expression, ...] = ()


class CellAssignment(NamedTuple):
    """`names{3} = ...`."""

    path: tuple[str, ...]
    value: Expression
    at: int


class Choice(NamedTuple):
    """`if`, `elseif` and `else`: the first block whose condition holds is run."""

    cases: list[tuple[Expression, list[Statement]]]
    at: int


class Loop(NamedTuple):
    name: str
    values: Expression
    body: list[Statement]
    at: int


class Script(NamedTuple):
    outputs: tuple[str, ...]  # of the file's function; none for a plain script
    statements: list[Statement]


Expression = Literal | Cells | Everything | Reference | Operation | Matrix
Statement = Assignment | CellAssignment | Unpacking | Command | Choice | Loop
