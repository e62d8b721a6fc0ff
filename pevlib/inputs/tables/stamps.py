"""One date and time as people write it.

It is held as its clock reading in whole milliseconds since 1970, and its UTC offset if it has one.
"""

import math
import re
import unicodedata
from datetime import datetime, timedelta

MINUTE_MS, HOUR_MS, DAY_MS = 60_000, 3_600_000, 86_400_000
MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-"})

_EPOCH, _MS = datetime(1970, 1, 1), timedelta(milliseconds=1)
_SPREADSHEET_EPOCH_DAYS = 25_569
_MONTHS = "january february march april may june july august september october november december"
MONTH = {name[:size]: k + 1 for k, name in enumerate(_MONTHS.split()) for size in (3, 4, 9)}
_ZONES = {
    -8: "pst", -7: "pdt mst", -6: "mdt cst", -5: "cdt est", -4: "edt", 0: "z utc gmt wet", 1: "cet mez bst west",
    2: "cest mesz eet", 3: "eest", 9: "jst kst", 10: "aest", 11: "aedt", 12: "nzst", 13: "nzdt",
}  # fmt: skip
ZONE_HOURS = {name: hours for hours, names in _ZONES.items() for name in names.split()}

ISO = re.compile(r"(?:19|2[01])\d\d[-/]\d\d[-/]\d\d[T ]\d\d:\d\d(?::\d\d)?", re.ASCII)
_SERIAL_DAYS = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?", re.ASCII)
_UNIX = re.compile(r"\d{10}(?:\.\d+)?|\d{13}", re.ASCII)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t :]?(\d\d):?(\d\d):?(\d\d)?)?(z|[+-][\d:]+)?", re.ASCII)
_WRITTEN = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ )?
    (?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)? (?P<mark>[-/.\ ])\ ?
    (?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)? [-/.,\ ]\ ?
    (?P<c>\d{4}|\d{1,2})\.?
    (?:(?:t|,?\ (?:at\ |-\ )?|_)
       (?P<hour>\d{1,2})(?=[:.h]\d|\ ?[ap])
       (?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?
       (?:\ ?(?P<half>[ap])\.?\ ?m\.?)?
       \ ?\(?(?P<zone>[a-z]{1,4})?\)?\ ?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?
    )?""",
    re.ASCII | re.VERBOSE,
)
UNREADABLE = (math.nan, math.nan)


def to_ms(moment: datetime) -> float:
    """The clock reading of `moment`, whatever its offset."""
    return float(round((moment.replace(tzinfo=None) - _EPOCH) / _MS))


def from_ms(clock_ms: float) -> datetime:
    return _EPOCH + clock_ms * _MS


def clock_text(clock_ms: float) -> str:
    return from_ms(clock_ms).isoformat(" ", "seconds").removesuffix(":00")


def parse(text: str) -> tuple[float, float] | re.Match[str]:
    """Clock and offset, or the parts of a date whose day and month could be either way round."""
    if ISO.fullmatch(text):
        try:
            return (datetime.fromisoformat(text.replace("/", "-")) - _EPOCH) / _MS, math.nan
        except ValueError:
            pass  # 24:00 is read below
    text = " ".join(unicodedata.normalize("NFKC", text).lower().replace("−", "-").split()).removesuffix(
        " uhr"
    )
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
        return UNREADABLE
    if parts["a"].isalpha():
        return assemble(parts, "mdy")
    if len(parts["a"]) == 4:
        return assemble(parts, "ymd")
    return assemble(parts, "dmy") if parts["b"].isalpha() else parts


def assemble(parts: re.Match[str], order: str) -> tuple[float, float]:
    field = dict(zip(order, parts.group("a", "b", "c"), strict=True))
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if parts["half"]:
        if hour > 12:
            return UNREADABLE
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    time_ms = hour * HOUR_MS + minute * MINUTE_MS + round(second * 1000)
    try:
        year = int(field["y"])
        if len(field["y"]) == 2:
            year += 1900 if year >= 69 else 2000
        day = datetime(year, MONTH.get(field["m"]) or int(field["m"]), int(field["d"]))
        offset_ms = ZONE_HOURS[parts["zone"]] * HOUR_MS if parts["zone"] else math.nan
    except (ValueError, KeyError):
        return UNREADABLE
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
        return UNREADABLE
    return (day - _EPOCH) / _MS + time_ms, offset_ms


def is_written_date(text: str) -> bool:
    """Whether it has the form of a date, which no plain number has. The date need not exist."""
    text = " ".join(text.lower().split()).removesuffix(" uhr")
    if parts := _WRITTEN.fullmatch(text):
        return parts["mark"] != " " or not (parts["a"] + parts["b"]).isdigit()
    return not text.isdigit() and bool(_COMPACT.fullmatch(text))


def could_mean(text: str) -> tuple[float, float] | None:
    """The earliest and latest clock readings that a date which does not exist could stand for."""
    parts = _WRITTEN.fullmatch(" ".join(text.lower().split()))
    if parts is None:
        return None
    a, b, c = parts.group("a", "b", "c")
    readings = [(a, b, c)] if len(a) == 4 and a.isdigit() else [(c, b, a), (c, a, b)]
    years = int(readings[0][0]) + (2000 if len(readings[0][0]) == 2 else 0)
    if not 1900 <= years < 2200:  # such as 0014 for 2014
        years = 2000 + years % 100
    spans = []
    for _, month, day in readings:
        number = MONTH.get(month) or (int(month) if month.isdigit() else 0)
        if 1 <= number <= 12 and day.isdigit():
            first_ms = to_ms(datetime(years, number, 1))
            days = (min(int(day), 28) - 1, int(day)) if 1 <= int(day) <= 31 else (-1, 32)
            spans += [first_ms + count * DAY_MS for count in days]
    spans = spans or [to_ms(datetime(year, 1, 1)) for year in (years, years + 1)]
    return min(spans), max(spans)
