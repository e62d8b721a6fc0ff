"""Load and price by slot, from a table `time,load,price`, AEMO's files or one of the paper's nights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pevlib.inputs.horizon import Horizon, zone_offsets_ms
from pevlib.inputs.tables.decoding import shown
from pevlib.inputs.tables.sheets import Sheet
from pevlib.inputs.tables.stamps import DAY_MS, HOUR_MS, MINUTE_MS, Stamps, to_ms
from pevlib.inputs.tables.table import Hints, Layout, Table, read_table
from pevlib.model.arrays import Floats
from pevlib.model.errors import InputError
from pevlib.model.files import bundled

if TYPE_CHECKING:
    import pandas as pd

_REMEDY = "A profile has the columns time, load and price, or AEMO's SETTLEMENTDATE, TOTALDEMAND and RRP."
_COLUMNS, _UNITS = ("time", "load", "price"), {"load": "MW", "price": "/MWh"}
PLAIN = Layout(
    {
        "time": ("time", "timestamp", "datetime"),
        "load": ("load", "load_mw"),
        "price": ("price", "price_per_mwh"),
    },
    _COLUMNS,
    _UNITS,
    _REMEDY,
)
AEMO = Layout(
    {"time": ("SETTLEMENTDATE",), "load": ("TOTALDEMAND",), "price": ("RRP",), "region": ("REGION",)},
    _COLUMNS,
    _UNITS,
    _REMEDY,
)
_NIGHTS = replace(PLAIN, headers={**PLAIN.headers, "night": ("profile",)})
_MARKET_OFFSET_MS = 10 * HOUR_MS  # AEMO's clock, all year and in every region
_STEADY_RUN = 3  # this many equal steps in a row are a spacing, not gaps


@dataclass(frozen=True, eq=False)
class Series:
    """One file of a profile."""

    table: Table
    stamps: Stamps

    @property
    def stamps_end(self) -> bool:
        return self.table.layout.headers is AEMO.headers


def read_series(
    sources: Sequence[int | Path | pd.DataFrame],
    key: str,
    hints: Hints,
    zone: tzinfo | None,
    aware: bool,
    layouts: Sequence[Layout] = (PLAIN, AEMO),
) -> list[Series]:
    """The files of a profile. `aware` says that the study's start is an instant, not just a clock time."""
    parts = []
    for source in sources:
        table = _night(source) if isinstance(source, int) else read_table(source, key, layouts, hints)
        if not len(table):
            raise InputError(f"{table.sheet.name}: no rows below the header. Fetch or export the file again.")
        stamps = table.times("time", continuous=True)
        plain = np.isnan(stamps.offset_ms)
        if table.layout.headers is AEMO.headers and (aware or zone is not None):
            stamps.offset_ms[plain] = _MARKET_OFFSET_MS
            table.note("AEMO's times are market time, UTC+10:00")
        elif zone is not None:
            stamps.offset_ms[plain] = _local_offsets_ms(stamps.clock_ms[plain], zone)
        parts.append(Series(table, stamps))
    regions = sorted(
        {region.upper() for part in parts for region in part.table.cells.get("region", ())} - {""}
    )
    if len(regions) > 1:
        names = " and ".join(part.table.sheet.name for part in parts)
        raise InputError(
            f"{names}: rows of the regions {shown(regions[0])} and {shown(regions[1])}. Keep one region."
        )
    return parts


def _night(number: int) -> Table:
    table = read_table(bundled("data") / "paper_nights.csv", "profile", (_NIGHTS,), Hints())
    rows = [row for row, night in enumerate(table.cells["night"]) if night == str(number)]
    return replace(
        table,
        sheet=Sheet(f"the paper's night {number}", [], [], "line", ","),
        cells={column: [cells[row] for row in rows] for column, cells in table.cells.items()},
        lines=[table.lines[row] for row in rows],
    )


def _local_offsets_ms(clock_ms: Floats, zone: tzinfo) -> Floats:
    """When clocks go back, a reading that comes again belongs to the second pass of its hour."""
    again = np.ones(len(clock_ms), dtype=bool)
    again[np.unique(clock_ms, return_index=True)[1]] = False
    if len(clock_ms) and clock_ms[0] > clock_ms[-1]:  # newest first
        return _local_offsets_ms(clock_ms[::-1], zone)[::-1]
    offsets_ms = zone_offsets_ms(clock_ms, zone)
    offsets_ms[again] = zone_offsets_ms(clock_ms[again], zone, second_pass=True)
    return offsets_ms


def on_the_night_of(night: Series, horizon: Horizon) -> Series:
    """A paper night moved by whole days to the horizon, and read on the horizon's clock."""
    clock_ms = night.stamps.clock_ms
    shift_ms = (to_ms(horizon.start) - clock_ms[0] + DAY_MS / 4) // DAY_MS * DAY_MS
    return Series(night.table, Stamps(clock_ms + shift_ms, np.full(len(clock_ms), np.nan)))


def extent(parts: Sequence[Series], slot_minutes: float) -> tuple[float, float, float]:
    """The clock and the offset at which the profile begins, and how long it lasts, all in milliseconds."""
    begins, ends = [], []
    for part in parts:
        offset_ms = part.stamps.offset_ms
        shift_ms = np.nan_to_num(offset_ms)
        begin_ms, end_ms = _intervals(
            part.stamps.clock_ms - shift_ms, part.stamps_end, slot_minutes * MINUTE_MS
        )
        row = np.argmin(begin_ms)
        begins.append((begin_ms[row], begin_ms[row] + shift_ms[row], offset_ms[row]))
        ends.append(end_ms.max())
    instant_ms, clock_ms, first_offset_ms = min(begins)
    return clock_ms, first_offset_ms, max(ends) - instant_ms


def _intervals(stamp_ms: Floats, stamps_end: bool, lone_row_ms: float) -> tuple[Floats, Floats]:
    """Where each row begins and ends: it reaches its neighbour, unless there is room for a row between."""
    distinct, index = np.unique(stamp_ms, return_inverse=True)
    steps = np.diff(distinct)
    if not len(steps):
        length_ms = np.array([lone_row_ms])
    else:
        usual = _usual_steps(steps)
        reach = np.where(steps < 1.5 * usual, steps, usual)
        length_ms = np.r_[usual[0], reach] if stamps_end else np.r_[reach, usual[-1]]
    begin_ms = stamp_ms - length_ms[index] if stamps_end else stamp_ms
    return begin_ms, begin_ms + length_ms[index]


def _usual_steps(steps: Floats) -> Floats:
    """The spacing to expect at each step: that of the steady runs on either side, or else the median."""
    firsts = np.flatnonzero(np.r_[True, steps[1:] != steps[:-1]])
    counts = np.diff(np.r_[firsts, len(steps)])
    steady = np.flatnonzero(np.repeat(counts >= _STEADY_RUN, counts))
    if not len(steady):
        return np.full(len(steps), np.sort(steps)[(len(steps) - 1) // 2])
    every = np.arange(len(steps))
    before = np.maximum(np.searchsorted(steady, every, side="right") - 1, 0)
    after = np.minimum(np.searchsorted(steady, every), len(steady) - 1)
    return np.maximum(steps[steady[before]], steps[steady[after]])


def by_slot(parts: Sequence[Series], horizon: Horizon, column: str) -> Floats:
    """The time-weighted mean load and price of each slot. Only rows that touch the horizon are checked."""
    pieces, limits_ms = [], []
    for number, part in enumerate(parts):
        elapsed_ms = horizon.elapsed_ms(part.stamps, part.table.note)
        begin_ms, end_ms = _intervals(elapsed_ms, part.stamps_end, horizon.slot_ms)
        limits_ms.append((begin_ms, end_ms))
        rows = np.flatnonzero((end_ms > 0) & (begin_ms < horizon.length_ms))
        load = price = part.table.numbers(column, rows)
        pieces.append(
            np.column_stack([begin_ms[rows], end_ms[rows], load, price, np.full(len(rows), number), rows])
        )
    used = np.concatenate(pieces)
    used = _without_repeats(used[np.argsort(used[:, 0], kind="stable")], parts, horizon)
    begin_ms, end_ms = used[:, 0], used[:, 1]
    covered_ms, resumed_ms = np.r_[0, end_ms], np.r_[begin_ms, horizon.length_ms]
    for k in np.flatnonzero(resumed_ms > covered_ms)[:1]:
        raise _uncovered(parts, limits_ms, covered_ms[k], horizon)
    minutes = (end_ms - begin_ms) / MINUTE_MS
    if minutes.max() >= 1.5 * minutes.min():
        parts[0].table.note(
            f"rows last from {minutes.min():g} to {minutes.max():g} minutes, and are weighted so"
        )

    # Cut time at every edge of a row or a slot; each piece then lies in one of each.
    cuts_ms = np.sort(np.r_[np.arange(horizon.slots + 1) * horizon.slot_ms, begin_ms[begin_ms > 0]])
    row = np.searchsorted(begin_ms, cuts_ms[:-1], side="right") - 1
    slot, share = (cuts_ms[:-1] // horizon.slot_ms).astype(int), np.diff(cuts_ms) / horizon.slot_ms
    return np.bincount(slot, share * used[row, 2])


def _without_repeats(used: Floats, parts: Sequence[Series], horizon: Horizon) -> Floats:
    """Drop rows that say the same again, and refuse those that say something else of the same time."""
    repeats = np.flatnonzero((used[1:, :4] == used[:-1, :4]).all(axis=1)) + 1
    if len(repeats):
        table = parts[int(used[repeats[0], 4])].table
        table.note(
            f"{len(repeats):,} repeated row(s) count once, from {table.line(int(used[repeats[0], 5]))}"
        )
        used = np.delete(used, repeats, axis=0)
    for k in np.flatnonzero(used[1:, 0] < used[:-1, 1])[:1]:
        first, second = (parts[int(number)].table for number in used[k : k + 2, 4])
        earlier = (first.line if first is second else first.place)(int(used[k, 5]))
        raise InputError(
            f"{second.place(int(used[k + 1, 5]))}: a duplicate of {horizon.name_of(used[k + 1, 0])} that "
            f"conflicts with {earlier}. Keep one of them or, if the clocks went back, "
            "set the study key timezone."
        )
    return used


def _uncovered(
    parts: Sequence[Series], limits_ms: list[tuple[Floats, Floats]], at_ms: float, horizon: Horizon
) -> InputError:
    """Why no row covers the moment `at_ms`."""
    begin_ms, end_ms = np.concatenate(limits_ms, axis=1)
    owners = [(part.table, row) for part in parts for row in range(len(part.table))]
    span = f"the horizon runs from {horizon.name_of(0)} to {horizon.name_of(horizon.length_ms)}"
    if begin_ms.max() <= at_ms:
        table, row = owners[np.argmax(end_ms)]
        return InputError(
            f"{table.place(row)}: the profile ends at {horizon.name_of(end_ms.max())}, but {span}. "
            "Add the missing rows, or change start or slots."
        )
    following = np.argmin(np.where(begin_ms > at_ms, begin_ms, np.inf))
    table, row = owners[following]
    if begin_ms.min() > at_ms:
        return InputError(
            f"{table.place(row)}: the profile starts at {horizon.name_of(begin_ms.min())}, but {span}. "
            "Add the missing rows, or change start."
        )
    gap_begin_ms = end_ms[end_ms <= at_ms].max()
    return InputError(
        f"{table.place(row)}: a gap before this row, from {horizon.name_of(gap_begin_ms)} to "
        f"{horizon.name_of(begin_ms[following])}. Add the missing rows or, if the clocks went forward, "
        "set the study key timezone."
    )
