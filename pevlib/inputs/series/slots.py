"""From rows with times to one value for each slot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pevlib.inputs.horizon import Horizon
from pevlib.inputs.series.choices import require_one_series
from pevlib.inputs.series.instants import Timed
from pevlib.inputs.series.source import Source
from pevlib.inputs.tables.stamps import HOUR_MS, MINUTE_MS
from pevlib.inputs.tables.units import Unit
from pevlib.model.arrays import Floats
from pevlib.model.errors import InputError

_STEADY_RUN = 3  # this many equal steps in a row are a spacing, not gaps
_BEGIN, _END, _VALUE, _PART, _ROW = range(5)


@dataclass(frozen=True, eq=False)
class Part:
    """One column of one file."""

    timed: Timed
    column: int
    unit: Unit | None


class Slotted(NamedTuple):
    values: Floats  # energy has become power, and each part's unit ours
    row_minutes: tuple[float, float]  # the shortest and the longest row in use
    first_rows: list[tuple[int, int]]  # part and row


def extent(parts: Sequence[Timed], slot_minutes: float) -> tuple[float, float, float]:
    """The clock and the offset at which a series begins, and how long it lasts, all in milliseconds."""
    begins, ends = [], []
    for part in parts:
        offset_ms = part.stamps.offset_ms
        shift_ms = np.nan_to_num(offset_ms)
        begin_ms, end_ms = _intervals(part, part.stamps.clock_ms - shift_ms, slot_minutes * MINUTE_MS)
        row = np.argmin(begin_ms)
        begins.append((begin_ms[row], begin_ms[row] + shift_ms[row], offset_ms[row]))
        ends.append(end_ms.max())
    instant_ms, clock_ms, first_offset_ms = min(begins)
    return clock_ms, first_offset_ms, max(ends) - instant_ms


def _intervals(part: Timed, stamp_ms: Floats, lone_row_ms: float) -> tuple[Floats, Floats]:
    """Where each row begins and ends: as its file says, or at its neighbour unless there is room between."""
    distinct, index = np.unique(stamp_ms, return_inverse=True)
    steps = np.diff(distinct)
    if not len(steps):
        length_ms = np.array([lone_row_ms])
    else:
        usual = _usual_steps(steps)
        reach = np.where(steps < 1.5 * usual, steps, usual)
        length_ms = np.r_[usual[0], reach] if part.ends else np.r_[reach, usual[-1]]
    length_ms = np.where(np.isnan(part.length_ms), length_ms[index], part.length_ms)
    begin_ms = stamp_ms - length_ms if part.ends else stamp_ms
    return begin_ms, begin_ms + length_ms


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


def by_slot(parts: Sequence[Part], horizon: Horizon, source: Source) -> Slotted:
    """The time-weighted mean of each slot. Only the values of rows that touch the horizon are checked."""
    pieces, limits_ms = [], []
    for number, part in enumerate(parts):
        elapsed_ms = horizon.elapsed_ms(part.timed.stamps, part.timed.table.note)
        limits_ms.append(_intervals(part.timed, elapsed_ms, horizon.slot_ms))
        pieces.append(_within(part, number, *limits_ms[-1], horizon, source))
    used = np.concatenate(pieces)
    used = _without_repeats(used[np.argsort(used[:, _BEGIN], kind="stable")], parts, horizon, source)
    begin_ms, end_ms = used[:, _BEGIN], used[:, _END]
    covered_ms, resumed_ms = np.r_[0, end_ms], np.r_[begin_ms, horizon.length_ms]
    for k in np.flatnonzero(resumed_ms > covered_ms)[:1]:
        raise _uncovered(parts, limits_ms, covered_ms[k], horizon, source)
    minutes = (end_ms - begin_ms) / MINUTE_MS
    if minutes.max() >= 1.5 * minutes.min():
        parts[0].timed.table.note(
            f"rows last from {minutes.min():g} to {minutes.max():g} minutes, and are weighted so"
        )

    # Cut time at every edge of a row or a slot; each piece then lies in one of each.
    cuts_ms = np.sort(np.r_[np.arange(horizon.slots + 1) * horizon.slot_ms, begin_ms[begin_ms > 0]])
    row = np.searchsorted(begin_ms, cuts_ms[:-1], side="right") - 1
    slot, share = (cuts_ms[:-1] // horizon.slot_ms).astype(int), np.diff(cuts_ms) / horizon.slot_ms
    first_rows = [(int(part), int(line)) for part, line in used[:3, _PART:]]
    return Slotted(np.bincount(slot, share * used[row, _VALUE]), (minutes.min(), minutes.max()), first_rows)


def _within(
    part: Part, number: int, begin_ms: Floats, end_ms: Floats, horizon: Horizon, source: Source
) -> Floats:
    table, skipped = part.timed.table, part.timed.skipped.copy()
    cells, inside = table.cells(part.column), (end_ms > 0) & (begin_ms < horizon.length_ms)
    for row in np.flatnonzero(skipped):
        skipped[row] = not any(map(str.isdigit, cells[row]))
    rows = np.flatnonzero(inside & ~skipped)
    times_ms = begin_ms[rows].tolist()
    distinct = len(set(times_ms))
    if 1.5 * distinct < len(rows) and distinct < len(
        {(t, cells[k]) for t, k in zip(times_ms, rows, strict=True)}
    ):
        require_one_series(table, rows, times_ms, {part.column, *part.timed.time_columns}, source)
    instants_ms, counts = np.unique(begin_ms[~skipped], return_counts=True)
    for row in np.flatnonzero(part.timed.skipped & ~skipped & np.isin(begin_ms, instants_ms[counts > 1]))[:1]:
        table.note(
            f"{table.line(row)} has a value in the hour that the clocks skip, so the file may keep standard time "
            f"all year; {_other_clock(source)}"
        )
    values = table.numbers(part.column, rows) * (part.unit.factor if part.unit else 1)
    if part.unit and part.unit.kind == "energy":
        values = values * HOUR_MS / (end_ms - begin_ms)[rows]
    return np.column_stack([begin_ms[rows], end_ms[rows], values, np.full(len(rows), number), rows])


def _other_clock(source: Source) -> str:
    key = "price and load" if source.key == "profile" else source.key
    return f'for a file with no summer time, give {key} a timezone such as "UTC+1"'


def _if_the_clocks(went: str, source: Source) -> str:
    if source.study_zone is None and source["timezone"] is None:
        return f" or, if the clocks went {went}, set the study key timezone"
    return f"; {_other_clock(source)}"


def _without_repeats(used: Floats, parts: Sequence[Part], horizon: Horizon, source: Source) -> Floats:
    """Drop rows that say the same again, and refuse those that say something else of the same time."""
    repeats = np.flatnonzero((used[1:, :_PART] == used[:-1, :_PART]).all(axis=1)) + 1
    if len(repeats):
        table = parts[int(used[repeats[0], _PART])].timed.table
        table.note(
            f"{len(repeats):,} repeated row(s) count once, from {table.line(int(used[repeats[0], _ROW]))}"
        )
        used = np.delete(used, repeats, axis=0)
    for k in np.flatnonzero(used[1:, _BEGIN] < used[:-1, _END])[:1]:
        first, second = (parts[int(number)].timed.table for number in used[k : k + 2, _PART])
        earlier = (first.line if first is second else first.place)(int(used[k, _ROW]))
        raise InputError(
            f"{second.place(int(used[k + 1, _ROW]))}: a duplicate of {horizon.name_of(used[k + 1, _BEGIN])} that "
            f"conflicts with {earlier}. Keep one of them{_if_the_clocks('back', source)}."
        )
    return used


def _uncovered(
    parts: Sequence[Part],
    limits_ms: list[tuple[Floats, Floats]],
    at_ms: float,
    horizon: Horizon,
    source: Source,
) -> InputError:
    """Why no row covers the moment `at_ms`."""
    begin_ms, end_ms = np.concatenate(limits_ms, axis=1)
    owners = [(part.timed.table, row) for part in parts for row in range(len(part.timed.table))]
    what = "the profile" if source.key == "profile" else f"the series for {source.key}"
    span = f"the horizon runs from {horizon.name_of(0)} to {horizon.name_of(horizon.length_ms)}"
    if begin_ms.max() <= at_ms:
        table, row = owners[np.argmax(end_ms)]
        return InputError(
            f"{table.place(row)}: {what} ends at {horizon.name_of(end_ms.max())}, but {span}. "
            "Add the missing rows, or change start or slots."
        )
    following = np.argmin(np.where(begin_ms > at_ms, begin_ms, np.inf))
    table, row = owners[following]
    if begin_ms.min() > at_ms:
        return InputError(
            f"{table.place(row)}: {what} starts at {horizon.name_of(begin_ms.min())}, but {span}. "
            "Add the missing rows, or change start."
        )
    gap_begin_ms = end_ms[end_ms <= at_ms].max()
    return InputError(
        f"{table.place(row)}: a gap before this row, from {horizon.name_of(gap_begin_ms)} to "
        f"{horizon.name_of(begin_ms[following])}. Add the missing rows{_if_the_clocks('forward', source)}."
    )
