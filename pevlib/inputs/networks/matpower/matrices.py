"""MATLAB's operators, indexing and a few of its functions, on two-dimensional arrays and within a budget."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pevlib.inputs.networks.matpower.syntax import ScriptError
from pevlib.model.arrays import Floats, Ints

MAX_ARRAY = 10_000_000
MAX_WORK = 100_000_000
STEP_WORK = 400  # what evaluating one term costs, counted in numbers

Index = Floats | None  # None is a bare colon

ELEMENTWISE: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    ".*": np.multiply,
    "/": np.divide,
    "./": np.divide,
    "^": np.power,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
    "min": np.fmin,
    "max": np.fmax,
}
UNARY: dict[str, Callable[[Floats], Floats]] = {
    "+": np.positive,
    "-": np.negative,
    "~": np.logical_not,
    "!": np.logical_not,
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "abs")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "sign", "isinf", "isnan", "isfinite")},
    **{name: getattr(np, "arc" + name[1:]) for name in ("asin", "acos", "atan")},
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "numel": lambda x: scalar(x.size),
    "length": lambda x: scalar(max(x.shape) if x.size else 0),
    "isempty": lambda x: scalar(x.size) == 0,
    "find": lambda x: _oriented(np.flatnonzero(x.ravel("F")) + 1.0, as_row=len(x) == 1),
}
REDUCTIONS: dict[str, Callable[..., Floats]] = {
    "sum": np.sum,
    "any": np.any,
    "all": np.all,
    "min": np.fmin.reduce,
    "max": np.fmax.reduce,
}
FILLS = {"zeros": 0.0, "ones": 1.0, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
FUNCTIONS = {*UNARY, *REDUCTIONS, *FILLS, "size", "repmat", "ismember"}


def scalar(value: float) -> Floats:
    return np.array([[value]], dtype=float)


def single(value: Floats) -> float:
    if value.size != 1:
        raise ScriptError(f"one number is needed where there are {value.size}. Correct the statement.")
    return float(value.item())


def _oriented(values: Floats, as_row: bool) -> Floats:
    return values.reshape((1, -1) if as_row else (-1, 1))


def _sizes_differ(a: Sequence[int], b: Sequence[int]) -> ScriptError:
    return ScriptError(f"the sizes {a[0]}×{a[1]} and {b[0]}×{b[1]} do not agree. Correct the statement.")


def _counts(values: Floats, lowest: int) -> Ints:
    wrong = ~((values >= lowest) & (values <= MAX_ARRAY) & (values == np.floor(values)))
    if wrong.any():
        raise ScriptError(
            f"{values[wrong][0]:g} cannot be an index or a size. "
            f"Use a whole number from {lowest} to the limit of {MAX_ARRAY:,}."
        )
    return values.astype(int)


class Calculator:
    """Every array is charged for before it is made, so no file can take much memory or time."""

    def __init__(self) -> None:
        self._work = 0.0

    def charge(self, numbers: float) -> None:
        self._work += numbers
        if not numbers <= MAX_ARRAY:
            raise ScriptError(
                f"an array of {numbers:.3g} numbers is beyond the limit of {MAX_ARRAY:,}. Make it smaller."
            )
        if self._work > MAX_WORK:
            raise ScriptError(
                "the statements compute more than the limit for a case file. "
                "Run it in MATPOWER and write the result with savecase."
            )

    def unary(self, name: str, value: Floats) -> Floats:
        self.charge(value.size)
        return value.T if name == "'" else UNARY[name](value.astype(float, copy=False))

    def binary(self, symbol: str, a: Floats, b: Floats) -> Floats:
        a, b = a.astype(float, copy=False), b.astype(float, copy=False)
        if symbol == "*" and a.size != 1 and b.size != 1:
            if a.shape[1] != len(b):
                raise _sizes_differ(a.shape, b.shape)
            self.charge(len(a) * max(len(b), 1) * b.shape[1])
            return a @ b
        if symbol in ("/", "^") and (b.size != 1 or (symbol == "^" and a.size != 1)):
            raise ScriptError(f"{symbol} on matrices is not understood. For each element, write .{symbol}")
        try:
            self.charge(math.prod(np.broadcast_shapes(a.shape, b.shape)))
        except ValueError:
            raise _sizes_differ(a.shape, b.shape) from None
        return ELEMENTWISE[symbol](a, b)

    def range(self, operands: Sequence[Floats]) -> Floats:
        first, last = single(operands[0]), single(operands[-1])
        step = single(operands[1]) if len(operands) == 3 else 1.0
        count = max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        self.charge(count)
        return first + step * np.arange(int(count), dtype=float)[None]

    def joined(self, parts: Sequence[Floats], axis: int) -> Floats:
        parts = [part for part in parts if part.size]
        self.charge(sum(part.size for part in parts))
        for part in parts:
            if part.shape[1 - axis] != parts[0].shape[1 - axis]:
                raise _sizes_differ(parts[0].shape, part.shape)
        return np.concatenate(parts, axis) if parts else np.zeros((0, 0))

    def call(self, name: str, arguments: Sequence[Floats]) -> Floats:
        self.charge(max((argument.size for argument in arguments), default=0))
        match name, arguments:
            case _, [value] if name in UNARY:
                return self.unary(name, value)
            case _, [value] if name in REDUCTIONS and (value.size or name not in ("min", "max")):
                return REDUCTIONS[name](value, axis=0 if len(value) > 1 else None, keepdims=True)
            case "min" | "max", [a, b]:
                return self.binary(name, a, b)
            case "ismember", [a, b]:
                return np.isin(a, b)
            case "size", [value]:
                return np.array([value.shape], dtype=float)
            case "size", [value, axis] if single(axis) in (1, 2):
                return scalar(value.shape[int(single(axis)) - 1])
            case "repmat", [value, *sizes] if sizes:
                return self._tiled(value, sizes)
            case _, sizes if name in FILLS:
                return self._tiled(scalar(FILLS[name]), sizes or [scalar(1)])
        raise ScriptError(f"{name} is not understood with these arguments. Write the result as numbers.")

    def _tiled(self, value: Floats, sizes: Sequence[Floats]) -> Floats:
        counts = _counts(self.joined(sizes, axis=1).ravel(), lowest=0)
        if len(counts) not in (1, 2):
            raise ScriptError("an array has rows and columns only. Give one or two sizes.")
        down, across = int(counts[0]), int(counts[-1])
        self.charge(max(len(value) * down, 1) * max(value.shape[1] * across, 1))
        return np.tile(value, (down, across))

    def part(self, value: Floats, indices: Sequence[Index]) -> Floats:
        """`value(indices)`."""
        positions = self._positions(value, indices)
        if len(indices) == 2:
            return value[np.ix_(*positions)]
        index, picked = indices[0], value[np.unravel_index(positions[0], value.shape, order="F")]
        if index is None:
            return _oriented(picked, as_row=False)
        if 1 in value.shape and value.size > 1 and 1 in index.shape:
            return _oriented(picked, as_row=len(value) == 1)
        if index.dtype == bool:
            return _oriented(picked, as_row=len(index) == 1)
        return picked.reshape(index.shape, order="F")

    def with_part(self, value: Floats, indices: Sequence[Index], new: Floats) -> Floats:
        """`value(indices) = new`, in place unless the array must grow or change its type."""
        if len(indices) == 1 and len(value) > 1 and value.shape[1] == 1:
            indices, new = [indices[0], None], new.reshape(-1, 1, order="F")
        elif len(indices) == 1 and len(value) <= 1:
            indices, new = [scalar(1), indices[0]], new.reshape(1, -1, order="F")
        if value.dtype == bool and new.dtype != bool:
            self.charge(value.size)
            value = value.astype(float)
        positions = self._positions(value, indices, may_grow=len(indices) == 2)
        if len(indices) == 1:
            if new.size not in (1, len(positions[0])):
                raise _sizes_differ((len(positions[0]), 1), new.shape)
            value[np.unravel_index(positions[0], value.shape, order="F")] = new.ravel("F")
            return value
        if value.shape == (0, 0):  # a colon takes its length from what is assigned
            sized = zip(indices, positions, new.shape, strict=True)
            positions = [np.arange(length) if index is None else chosen for index, chosen, length in sized]
        shape = (len(positions[0]), len(positions[1]))
        if new.size != 1 and [n for n in new.shape if n != 1] != [n for n in shape if n != 1]:
            raise _sizes_differ(shape, new.shape)
        added = [max(int(p.max(initial=-1)) + 1 - n, 0) for p, n in zip(positions, value.shape, strict=True)]
        if any(added):
            self.charge((value.shape[0] + added[0]) * (value.shape[1] + added[1]))
            value = np.pad(value, [(0, added[0]), (0, added[1])])
        value[np.ix_(*positions)] = new if new.size == 1 else new.reshape(shape)
        return value

    def without_part(self, value: Floats, indices: Sequence[Index]) -> Floats:
        """`value(indices) = []`."""
        self.charge(value.size)
        positions = self._positions(value, indices)
        if len(indices) == 1 and 1 in value.shape:
            return np.delete(value, positions[0], axis=int(len(value) == 1))
        if len(indices) == 2 and (indices[0] is None or indices[1] is None):
            axis = 0 if indices[1] is None else 1
            return np.delete(value, positions[axis], axis=axis)
        raise ScriptError("only whole rows or columns can be deleted. Write a colon as the other index.")

    def _positions(self, value: Floats, indices: Sequence[Index], may_grow: bool = False) -> list[Ints]:
        if len(indices) not in (1, 2):
            raise ScriptError(f"a table takes one or two indices, not {len(indices)}. Correct the statement.")
        positions = []
        for index, length in zip(indices, value.shape if len(indices) == 2 else [value.size], strict=True):
            self.charge(length if index is None else index.size)
            if index is None:
                chosen = np.arange(length)
            elif index.dtype == bool:
                chosen = np.flatnonzero(index.ravel("F"))
            else:
                chosen = _counts(index.ravel("F"), lowest=1) - 1
            if not may_grow and chosen.max(initial=-1) >= length:
                raise ScriptError(
                    f"index {chosen.max() + 1} is outside a table of {len(value)} rows and "
                    f"{value.shape[1]} columns. Correct it."
                )
            positions.append(chosen)
        self.charge(math.prod(len(chosen) for chosen in positions))
        return positions
