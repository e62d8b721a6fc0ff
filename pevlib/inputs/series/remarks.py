"""The units and clocks that a preamble, a legend or a column of its own names."""

import re
from collections.abc import Sequence
from datetime import tzinfo

from pevlib.inputs.tables import clocks, units
from pevlib.inputs.tables.table import Table
from pevlib.inputs.tables.units import Unit
from pevlib.inputs.tables.words import folded


def _lines(table: Table) -> list[str]:
    return [line[:500].strip(' \t,;"#') for line in (*table.sheet.above, *table.sheet.below[:100])]


def _about(table: Table, header: str) -> list[str]:
    """What lines such as `P: PV system power (W)` and `time in UTC, electricity in kW` say of a column."""
    name = re.escape(header)
    pattern = re.compile(rf"^{name} ?: .*(\(.*\))$|(?:^|[:,;] ?){name} in ([^,;]+)", re.IGNORECASE)
    return [found[1] or f"({found[2].strip()})" for line in _lines(table) if (found := pattern.search(line))]


def clock(table: Table, headers: Sequence[str]) -> tuple[tzinfo | str | None, str]:
    """The clock, and the words that name it. A line with a date or time of its own says when the file was made."""
    for header in headers:
        for text in _about(table, header):
            if zone := clocks.named_by(text):
                return zone, f"{header} {text}"
    for line in _lines(table):
        speaks_of_times = re.search(r"\b(?:times|hours|timestamps|time ?zone)\b", line, re.IGNORECASE)
        is_dated = re.search(r"\d[:/.-]\d\d[:/. -]|\d{4}", line)
        if speaks_of_times and not is_dated and isinstance(zone := clocks.named_by(line), tzinfo):
            return zone, line
    return None, ""


def unit(table: Table, column: int, kinds: Sequence[str]) -> Unit | None:
    """A unit of one of `kinds` for a column whose header has none."""
    described = [units.named_by(text) for text in _about(table, table.header(column))]
    columns = [
        k for k, name in enumerate(table.names) if re.fullmatch("units?|einheit|uom|unité", folded(name))
    ]
    listed = [units.given(cell) for k in columns for cell in set(table.sample(k))]
    titled = [
        units.named_by(line) for line in _lines(table) if "/" in line or re.match("units?:", line.lower())
    ]
    # A title may well state a plant's size in kW, so only a price's unit is taken from there.
    for found in (described, listed, titled * ("price" in kinds)):
        fitting = {(unit.factor, unit.kind): unit for unit in found if unit and unit.kind in kinds}
        if len(fitting) == 1:
            return fitting.popitem()[1]
    return None
