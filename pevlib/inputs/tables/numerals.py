"""Numbers as people write them: either decimal mark, grouped thousands, a unit or a currency sign."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from pevlib.inputs.tables.sheets import TypedNumber
from pevlib.model.arrays import Floats

LARGEST = 1e15

_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_PLAIN_COLUMN = re.compile(rf"(?:{_PLAIN.pattern}\n)++")
_THREE_DECIMALS = re.compile(r"\.[0-9]{3}\n")
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"} | dict.fromkeys("$€£¥"))


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    # Groups of two before the last group of three are the Indian way: 1,23,456.
    groups = rf"[1-9]\d{{0,2}}([{separators}])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    grouped = groups if "," in separators else groups.partition("|")[0]
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def readings(text: str, unit: str = "") -> tuple[float, float]:
    """The value if the decimal mark is a point, and if it is a comma; NaN where it cannot be read so."""
    if isinstance(text, TypedNumber):
        return float(text), float(text)
    if _PLAIN.fullmatch(text) and not _EITHER_WAY.fullmatch(text):
        return float(text), math.nan if "." in text else float(text)
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).lower().removesuffix(unit.lower()).strip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1].strip()
    point, comma = (
        float(text.translate(_TO_PLAIN[mark])) if _PATTERNS[mark].fullmatch(text) else math.nan
        for mark in ".,"
    )
    return point, comma


def all_readings(cells: Sequence[str], unit: str = "") -> tuple[Floats, Floats]:
    """`readings` of a whole column, at once if it holds only plain numbers."""
    column = "\n".join(cells) + "\n"
    if not _PLAIN_COLUMN.fullmatch(column) or column.count("\n") != len(cells):
        point, comma = np.array([readings(cell, unit) for cell in cells]).reshape(-1, 2).T
        return point, comma
    point = np.array(cells, dtype=float)
    comma = np.where([type(cell) is TypedNumber or "." not in cell for cell in cells], point, np.nan)
    if _THREE_DECIMALS.search(column):
        doubtful = np.isnan(comma) & [_EITHER_WAY.fullmatch(cell) is not None for cell in cells]
        comma[doubtful] = np.round(1000 * point[doubtful])
    return point, comma


def marks_shown(cells: Iterable[str], unit: str = "") -> set[str]:
    """The decimal marks of the cells that can be read in one way only."""
    point, comma = np.isfinite(all_readings(list(set(cells) - {""}), unit))
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
