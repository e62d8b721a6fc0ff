"""Dates and times as people write them.

A stamp is held as its clock reading in whole milliseconds since 1970, and its UTC offset if it has one.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from pevlib.inputs.tables.decoding import shown
from pevlib.model.arrays import Floats, Ints
from pevlib.model.errors import InputError

MINUTE_MS, HOUR_MS, DAY_MS = 60_000, 3_600_000, 86_400_000
MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-"})

_EPOCH, _MS = datetime(1970, 1, 1), timedelta(milliseconds=1)
_SPREADSHEET_EPOCH_DAYS = 25_569
_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:size]: k + 1 for k, name in enumerate(_MONTHS.split()) for size in (3, 4, 9)}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11}

_ISO = re.compile(r"(?:19|2[01])\d\d[-/]\d\d[-/]\d\d[T ]\d\d:\d\d(?::\d\d)?", re.ASCII)
_ISO_COLUMN = re.compile(rf"(?:(?:{_ISO.pattern})?\n)++", re.ASCII)
_SERIAL_DAYS = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?", re.ASCII)
_UNIX = re.compile(r"\d{10}(?:\.\d+)?|\d{13}", re.ASCII)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t ]?(\d\d):?(\d\d):?(\d\d)?)?(z|[+-][\d:]+)?", re.ASCII)
_WRITTEN = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ )?
    (?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)? (?P<mark>[-/.\ ])\ ?
    (?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)? [-/.,\ ]\ ?
    (?P<c>\d{4}|\d{1,2})\.?
    (?:(?:t|,?\ (?:at\ |-\ )?|_)
       (?P<hour>\d{1,2})(?=[:.h]\d|\ ?[ap])
       (?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?
       (?:\ ?(?P<half>[ap])\.?\ ?m\.?)?
       \ ?(?P<zone>[a-z]{1,4})?\ ?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?
    )?""",
    re.ASCII | re.VERBOSE,
)
_UNREADABLE = (math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class Stamps:
    clock_ms: Floats  # NaN where the cell is empty
    offset_ms: Floats  # NaN where no UTC offset is written

    def __getitem__(self, rows: Ints | slice) -> "Stamps":
        return Stamps(self.clock_ms[rows], self.offset_ms[rows])


def to_ms(moment: datetime) -> float:
    """The clock reading of `moment`, whatever its offset."""
    return float(round((moment.replace(tzinfo=None) - _EPOCH) / _MS))


def from_ms(clock_ms: float) -> datetime:
    return _EPOCH + clock_ms * _MS


def clock_text(clock_ms: float) -> str:
    return from_ms(clock_ms).isoformat(" ", "seconds").removesuffix(":00")


def read_stamps(
    cells: Sequence[str],
    place: Callable[[int], str],
    date_order: str | None,
    note: Callable[[str], None],
    *,
    continuous: bool = False,
) -> Stamps:
    """Read the times of one file, which share one order of day and month. `place` names a cell by its index.

    A `continuous` series may show that order by running on over midnight in one reading only.
    """
    if (clock_ms := _all_iso(cells)) is not None:
        return Stamps(clock_ms, np.full(len(cells), np.nan))
    known: dict[str, tuple[float, float]] = {}
    open_order: dict[str, re.Match[str]] = {}
    for text in dict.fromkeys(cells):
        found = _parse(text)
        if isinstance(found, re.Match):
            open_order[text] = found
        elif found is _UNREADABLE and text.lower() not in MISSING:
            raise _unreadable(place(cells.index(text)), text)
        else:
            known[text] = found
    if open_order and date_order is None and _half_converted(known, open_order):
        text = next(iter(open_order))
        raise InputError(
            f"{place(cells.index(text))} {shown(text)} is text, while every date up to a 12th is in another "
            "form, as when a spreadsheet has swapped their day and month. Export the file again or, if they "
            "are right, set the study key date_order."
        )
    if open_order:
        known |= _settle(open_order, lambda text: place(cells.index(text)), date_order, note, continuous)
    index = {text: k for k, text in enumerate(known)}
    values = np.array(list(known.values()), dtype=float).reshape(-1, 2)[[index[text] for text in cells]]
    return Stamps(values[:, 0], values[:, 1])


def _all_iso(cells: Sequence[str]) -> Floats | None:
    """The clock readings of a clean column, read at once."""
    column = "\n".join(cells)
    if not _ISO_COLUMN.fullmatch(column + "\n") or column.count("\n") != len(cells) - 1:
        return None
    try:
        moments = np.array(column.replace("/", "-").split("\n"), dtype="datetime64[ms]")
    except ValueError:
        return None
    return np.where(np.isnat(moments), np.nan, moments.astype(float))


def _half_converted(known: dict[str, tuple[float, float]], open_order: dict[str, re.Match[str]]) -> bool:
    """A spreadsheet set to the other order converts the dates that it can, wrongly, and leaves the rest."""
    if any(max(int(parts["a"]), int(parts["b"])) <= 12 for parts in open_order.values()):
        return False
    days = [from_ms(clock_ms) for clock_ms, _ in known.values() if not math.isnan(clock_ms)]
    return all(day.day <= 12 for day in days) and any(day.day != day.month for day in days)


def _unreadable(place: str, text: str) -> InputError:
    return InputError(f"{place} {shown(text)} is not a date and time. Write it like 2024-03-05 18:30.")


def _parse(text: str) -> tuple[float, float] | re.Match[str]:
    """Clock and offset, or the parts of a date whose day and month could be either way round."""
    if _ISO.fullmatch(text):
        try:
            return (datetime.fromisoformat(text.replace("/", "-")) - _EPOCH) / _MS, math.nan
        except ValueError:
            pass  # 24:00 is read below
    text = " ".join(unicodedata.normalize("NFKC", text).lower().replace("−", "-").split())
    if _SERIAL_DAYS.fullmatch(text):
        days = float(text.replace(",", ".")) - _SPREADSHEET_EPOCH_DAYS
        return round(days * 86_400) * 1000, math.nan
    if _UNIX.fullmatch(text):
        return int(text) if text.isdigit() and len(text) == 13 else round(float(text) * 1000), 0
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("")
        text = f"{year}-{month}-{day} {hour or '00'}:{minute or '00'}:{second or '00'}{zone}"
    parts = _WRITTEN.fullmatch(text)
    if parts is None:
        return _UNREADABLE
    if parts["a"].isalpha():
        return _assemble(parts, "mdy")
    if len(parts["a"]) == 4:
        return _assemble(parts, "ymd")
    return _assemble(parts, "dmy") if parts["b"].isalpha() else parts


def _assemble(parts: re.Match[str], order: str) -> tuple[float, float]:
    field = dict(zip(order, parts.group("a", "b", "c"), strict=True))
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if parts["half"]:
        if hour > 12:
            return _UNREADABLE
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    time_ms = hour * HOUR_MS + minute * MINUTE_MS + round(second * 1000)
    try:
        year = int(field["y"])
        if len(field["y"]) == 2:
            year += 1900 if year >= 69 else 2000
        day = datetime(year, _MONTH.get(field["m"]) or int(field["m"]), int(field["d"]))
        offset_ms = _ZONE_HOURS[parts["zone"]] * HOUR_MS if parts["zone"] else math.nan
    except (ValueError, KeyError):
        return _UNREADABLE
    if parts["sign"]:
        offset_ms = int(parts["hours"]) * HOUR_MS + int(parts["minutes"] or 0) * MINUTE_MS
        offset_ms *= -1 if parts["sign"] == "-" else 1
    if (
        minute > 59
        or second >= 60
        or time_ms > DAY_MS
        or abs(offset_ms) > 15 * HOUR_MS
        or not 1900 <= year < 2200
    ):
        return _UNREADABLE
    return (day - _EPOCH) / _MS + time_ms, offset_ms


def _settle(
    dates: dict[str, re.Match[str]],
    place: Callable[[str], str],
    date_order: str | None,
    note: Callable[[str], None],
    continuous: bool,
) -> dict[str, tuple[float, float]]:
    """Read dates such as 05/03/2024 in the one order that fits them all."""
    orders = ("ymd", "dmy", "mdy") if date_order == "ymd" else ("dmy", "mdy")
    read = {order: {text: _assemble(parts, order) for text, parts in dates.items()} for order in orders}
    misfit = {order: next((t for t in dates if read[order][t] is _UNREADABLE), None) for order in orders}
    fitting = [order for order in orders if misfit[order] is None]
    if not fitting:
        for text in dates:
            if all(read[order][text] is _UNREADABLE for order in orders):
                raise _unreadable(place(text), text)
        raise InputError(
            f"{place(str(misfit['mdy']))} {shown(misfit['mdy'])} has its day first, but "
            f"{place(str(misfit['dmy']))} {shown(misfit['dmy'])} its month. Write all dates in one order."
        )
    if date_order in fitting:
        return read[date_order]
    if len(fitting) == 1:
        return read[fitting[0]]
    example = next((text for text in dates if read["dmy"][text][0] != read["mdy"][text][0]), None)
    if example is None:
        return read["dmy"]

    def assume(order: str, reason: str) -> dict[str, tuple[float, float]]:
        day = from_ms(read[order][example][0])
        note(f"{shown(example)} is read as {day.day} {day:%B %Y}, {reason}; date_order sets another order")
        return read[order]

    if all(parts["mark"] == "." for parts in dates.values()):
        return assume("dmy", "as dates with dots are written")
    if continuous:
        jump_ms = {
            order: np.diff(sorted(ms for ms, _ in read[order].values())).max(initial=0) for order in orders
        }
        best, worst = sorted(fitting, key=jump_ms.__getitem__)[:2]
        if jump_ms[best] < DAY_MS < jump_ms[worst]:
            return assume(best, "since only then do the rows follow on")
    raise InputError(
        f"{place(example)} {shown(example)} could have its day or its month first, and no other date shows "
        'which. Set the study key date_order to "dmy" or "mdy".'
    )
