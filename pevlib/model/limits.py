"""The grid's limits slot by slot, and the words for an overload that a schedule lives with."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pevlib.model.arrays import Bools, Floats, Ints, ReadOnlyArrays
from pevlib.model.labels import counted
from pevlib.model.network import TRANSFORMER_LABELS, Network
from pevlib.model.records import Limit

NAMED_ELEMENTS = 5
NAMED_PERIODS = 3
NAMED_DAYS = 8  # that a week touches
RATING = "line rating"  # the kind of every branch's rating, a transformer's too: programs filter by it
_CONDUCTOR = re.compile(r", (phase \w|neutral)$")


@dataclass(frozen=True, eq=False)
class SlotLimits(ReadOnlyArrays):
    """The network's limits, widened in the slots in which the grid passes an unstated one without any car."""

    vmin_pu: Floats  # slots x nodes
    vmax_pu: Floats
    loading_percent: Floats  # slots x branches
    # The way of the active power for which `loading_percent` holds: 1 from start to end, -1 back, 0 either.
    # The other way keeps the network's own limit.
    direction: Ints

    @classmethod
    def of(cls, network: Network, slots: int) -> "SlotLimits":
        """With nothing widened."""
        percent = network.branches.max_loading_percent
        rows = (network.vmin_pu, network.vmax_pu, percent, np.zeros(len(percent), dtype=int))
        return cls(*(np.broadcast_to(row, (slots, len(row))) for row in rows))


class Range(NamedTuple):
    """Values that a check holds against their limits."""

    low_kind: str
    high_kind: str
    unit: str
    labels: Sequence[str]
    value: Floats  # slots x places
    low: Floats | float
    high: Floats | float
    tolerance: float

    def beyond(self, slots: Ints, margin: float, counts: Bools | bool = True) -> Iterator[Limit]:
        """List the values that pass a limit by more than `margin`, where they count."""
        for kind, sign, side in ((self.low_kind, -1, self.low), (self.high_kind, 1, self.high)):
            limits = np.broadcast_to(side, self.value.shape)
            for row, k in zip(*np.nonzero((sign * (self.value - limits) > margin) & counts), strict=True):
                value, limit = float(self.value[row, k]), float(limits[row, k])
                yield Limit(int(slots[row]), kind, self.labels[k], value, limit, self.unit)


class Overload(NamedTuple):
    """One element's overload over the whole horizon."""

    worst: Limit
    slots: list[int]

    def in_words(self, start: datetime, slot_minutes: float) -> str:
        worst = self.worst
        if worst.unit == "pu":
            reaches = f"{'falls' if worst.value < worst.limit else 'rises'} to {worst.value:.4f} pu"
        else:
            reaches = f"reaches {worst.value:.{1 if worst.value > worst.limit + 0.1 else 3}f} {worst.unit}"
        when = _in_short(self.slots, worst.slot, start, slot_minutes)
        at_worst = " at worst," * (len(self.slots) > 1)
        return f"{worst.where} {reaches}{at_worst} in {counted(len(self.slots), 'slot')} ({when})"


def by_element(overloads: Iterable[Limit]) -> list[Overload]:
    """Ratings before voltages, and of each the worst first. All ratings are in percent."""
    groups: dict[tuple[str, str], list[Limit]] = {}
    for limit in map(_rating_in_percent, overloads):
        groups.setdefault((limit.kind, limit.where), []).append(limit)
    found = [Overload(max(group, key=_stress), sorted({x.slot for x in group})) for group in groups.values()]
    return sorted(found, key=lambda overload: (overload.worst.unit == "pu", -_stress(overload.worst)))


def _rating_in_percent(limit: Limit) -> Limit:
    if limit.unit != "MVA":
        return limit
    return limit._replace(value=100 * limit.value / limit.limit, limit=100.0, unit="%")


def _stress(limit: Limit) -> float:
    """The loading, or the voltage's distance from 1 pu. The excess would hide a peak whose limit was widened."""
    if limit.unit != "pu":
        return limit.value
    return 1 - limit.value if limit.kind.startswith("minimum") else limit.value - 1


def furthest_beyond(violations: Iterable[Limit]) -> Limit:
    """Of one kind. Ratings count in percent, so that a large branch does not hide a small one."""

    def excess(limit: Limit) -> float:
        limit = _rating_in_percent(limit)
        return abs(limit.value - limit.limit)

    return max(violations, key=excess)


def name_overloads(
    overloads: Iterable[Limit],
    start: datetime,
    slot_minutes: float,
    most: int = NAMED_ELEMENTS,
    violations: Iterable[Limit] = (),
) -> list[str]:
    """The worst `most` elements with their values and slots, and a count of the others. Empty with none.

    The worst of each kind is always among them, so that many cables do not hide a transformer or a low voltage.
    An element that is also among the `violations` may be worse there, so its line says that they are not counted.
    """
    elements, broken = by_element(overloads), {(x.kind, x.where) for x in violations}
    leaders = {kind_in_words(x.worst): k for k, x in reversed(list(enumerate(elements)))}.values()
    others = [k for k in range(len(elements)) if k not in leaders]
    named = sorted([*leaders, *others[: max(most - len(leaders), 0)]])
    left_out = len(elements) - len(named)
    words = [
        x.in_words(start, slot_minutes)
        + ", not counting the slots of its violations" * ((x.worst.kind, x.worst.where) in broken)
        for x in (elements[k] for k in named)
    ]
    return words + [f"and {counted(left_out, 'milder one')}"] * bool(left_out)


def periods(slots: Sequence[int], start: datetime, slot_minutes: float, most: int | None = None) -> str:
    """Rising slots as the first `most` stretches of clock time, with dates once a day has passed."""
    runs = [[slot for _, slot in run] for _, run in groupby(enumerate(slots), lambda x: x[1] - x[0])]
    first = "%d %b %H:%M" if slots[-1] * slot_minutes >= 24 * 60 else "%H:%M"

    def stretch(run: list[int]) -> str:
        begin, end = (start + timedelta(minutes=slot * slot_minutes) for slot in (run[0], run[-1] + 1))
        return f"{begin:{first}} to {end:{'%H:%M' if end.date() == begin.date() else first}}"

    return ", ".join(map(stretch, runs[:most])) + ", ..." * (len(runs[:most]) < len(runs))


def _in_short(
    slots: Sequence[int], worst: int, start: datetime, slot_minutes: float, name: str = "worst"
) -> str:
    """The first few periods. Of more than a week of days those say little, so then the days are counted."""
    days = {(start + timedelta(minutes=slot * slot_minutes)).date() for slot in slots}
    if len(days) <= NAMED_DAYS:
        return periods(slots, start, slot_minutes, NAMED_PERIODS)
    return f"on {len(days):,} days, {name} {start + timedelta(minutes=worst * slot_minutes):%d %b %H:%M}"


def place_of(limit: Limit) -> str:
    """The element, without the conductor that three phases add to a branch."""
    return _CONDUCTOR.sub("", limit.where)


def element_of(limit: Limit, transformers: Collection[str] | None = None) -> str:
    """For a rating, "transformer" or "line". Empty for other limits, and where that is not known.

    Without the network's `transformers` only the label can tell, and that of a MATPOWER branch does not.
    """
    if limit.kind != RATING:
        return ""
    if limit.where.startswith(TRANSFORMER_LABELS) or place_of(limit) in (transformers or ()):
        return "transformer"
    is_line = limit.where.startswith("line") or (
        limit.where.startswith("branch") and transformers is not None
    )
    return "line" * is_line


def kind_in_words(limit: Limit, transformers: Collection[str] | None = None) -> str:
    """The kind as a sentence names it, in which a transformer is not a line."""
    return f"{element_of(limit, transformers)} rating".lstrip() if limit.kind == RATING else limit.kind


def by_kind(limits: Iterable[Limit], transformers: Collection[str] | None) -> dict[str, list[Limit]]:
    """Group limits by their kind in words."""
    groups: dict[str, list[Limit]] = {}
    for limit in limits:
        groups.setdefault(kind_in_words(limit, transformers), []).append(limit)
    return groups


def name_violations(
    violations: Iterable[Limit], transformers: Collection[str] | None, start: datetime, slot_minutes: float
) -> list[str]:
    """One line for each kind of limit: where and when it is passed furthest, and a count of the others."""
    lines = {}
    for kind, broken in by_kind(violations, transformers).items():
        worst = furthest_beyond(broken)
        slots = sorted({x.slot for x in broken if x.where == worst.where})
        times = _in_short(slots, worst.slot, start, slot_minutes, "furthest")
        when = f"{counted(len(slots), 'slot')} ({times})"
        others = len(set(map(place_of, broken))) - 1
        more = f"; also at {counted(others, 'other place')}" * bool(others)
        # Not "at worst": in a slot with a wider limit, the value may be more extreme.
        furthest = " when furthest beyond it" * (len(slots) > 1)
        lines[kind] = f"{kind} of {worst.where}: {reading(worst)}{furthest}, in {when}{more}"
    return [lines[kind] for kind in sorted(lines, key=lambda kind: kind != "transformer rating")]


def describe(limit: Limit) -> str:
    return f"the {kind_in_words(limit)} of {limit.where} ({reading(limit)})"


def reading(limit: Limit) -> str:
    """The value beside its limit, with enough digits to tell them apart."""
    digits = next((k for k in range(5, 12) if f"{limit.value:.{k}g}" != f"{limit.limit:.{k}g}"), 5)
    return f"{limit.value:.{digits}g} {limit.unit} against {limit.limit:.{digits}g}"
