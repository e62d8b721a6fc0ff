"""Times of day and lengths of time, as people write them."""

import math
import re
from collections.abc import Iterable

from pevlib.inputs.tables.stamps import DAY_MS, HOUR_MS, MINUTE_MS, UNREADABLE, parse

_DATE_BEFORE = re.compile(r"^(?:1899|1900|1970)-\d\d-\d\d[T ]")  # how a spreadsheet stores a bare time
_COLONS = re.compile(r"(?:(\d+) ?d(?:ays?)?,? ?)?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_AMOUNT = r"(?:(\d+(?:\.\d+)?) ?{},? ?)?"
_WORDS = re.compile(
    "p?"
    + "t?".join(
        _AMOUNT.format(x)
        for x in ("d(?:ays?)?", "h(?:ours?|rs?)?", "m(?:in(?:ute)?s?)?", "s(?:ec(?:ond)?s?)?")
    )
)


def time_of_day(text: str) -> tuple[float, float]:
    """Milliseconds after midnight, and the UTC offset if one is written. NaN if it is no time of day."""
    text = _DATE_BEFORE.sub("", text)
    if re.fullmatch(r"0[.,]\d{4,}", text):  # a spreadsheet's share of a day
        return round(float(text.replace(",", ".")) * 86_400) * 1000, math.nan
    found = parse(f"1970-01-01 {text}") if text else UNREADABLE
    return found if isinstance(found, tuple) else UNREADABLE


def has_time_of_day(dates: Iterable[str]) -> bool:
    """Whether any of the dates has a time other than midnight."""
    readings = (parse(text) for text in dates)
    return any(
        found[0] % DAY_MS > 0
        if isinstance(found, tuple)
        else bool(re.search("[1-9]", found[0][found.end("c") :]))
        for found in readings
    )


def duration_ms(text: str, minutes_first: bool = False) -> float:
    """`3:12:00`, `3:12`, `1 day, 2:00:00`, `2h 30m` or `PT2H30M`; NaN for anything else, a bare number too."""
    text = text.lower()
    if found := _COLONS.fullmatch(text):
        if minutes_first and not found[4]:
            return int(found[2]) * MINUTE_MS + int(found[3]) * 1000
    elif not (found := _WORDS.fullmatch(text)) or not any(found.groups()):
        return math.nan
    lengths_ms = (DAY_MS, HOUR_MS, MINUTE_MS, 1000)
    return round(sum(float(amount or 0) * ms for amount, ms in zip(found.groups(), lengths_ms, strict=True)))
