"""What the words of a header say, whatever their case and punctuation."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

from pevlib.inputs.tables.decoding import shown

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z]{2})")

HOUR = "hours?|hr|he|hb|stunde|heures?|hora|ora|uur|godzina|timme|tunti"
PERIOD = "periodo?|periode|interval|mtu|sp|isp|pte|quarter|block|時刻コード|コマ"
_TIME = (
    f"{HOUR}|{PERIOD}|date|day|time|stamp|ts|dt|datum|tag|zeit|uhr|punkt|stempel|horodate|fecha|data|dato"
    "|tid|tijd|aika|czas|epoch|unix|start|begin|beginning|from|von|end|ending|to|bis|utc|gmt|日時|日付|時刻"
)
_BESIDE_TIME = (
    "half|delivery|settlement|trading|trade|market|operating|opr|local|valid|of|the|number|no|index|id"
    "|seconds|ms|cet|cest|ept|est"
)
_TIME_HEADER = re.compile(f"(?:{_BESIDE_TIME})*(?:{_TIME})(?:{_TIME}|{_BESIDE_TIME})*")
_STARTS = re.compile(r"start|begin|validfrom|\b(?:from|von|début|debut|fra|från|van|desde|inicio|hb)\b")
_ENDS = re.compile(
    r"(?:\b|hour|interval|period|time|date)end(?:ing|ed|time|date|\b)|endtime|stop|validto"
    r"|\b(?:to|until|till?|bis|ende|fin|slutt?|tot|hasta|he)\b"
)


def folded(header: str) -> str:
    """Letters and digits alone, so that `Energy (kWh)` is `energy_kwh`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", header).casefold()) or header.strip()


def spaced(header: str) -> str:
    """Lower-case words with one space between them: `HourUTC` is `hour utc`."""
    return " ".join(
        re.findall(r"[^\W_]+", _CAMEL_HUMP.sub(" ", unicodedata.normalize("NFKC", header)).lower())
    )


def bracketed(header: str) -> list[str]:
    return [text.strip() for text in _BRACKETED.findall(header)]


def unbracketed(header: str) -> str:
    return _BRACKETED.sub(" ", header)


def names_time(header: str) -> bool:
    """Whether it speaks of nothing but time, as `Delivery Hour` does and `Day-ahead load` does not."""
    return len(header) < 50 and bool(_TIME_HEADER.fullmatch(folded(unbracketed(header))))


def names_start(header: str) -> bool:
    return bool(_STARTS.search(spaced(header)))


def names_end(header: str) -> bool:
    return bool(_ENDS.search(spaced(header))) and not names_start(header)


def matching(headers: Sequence[str], wanted: str) -> list[int]:
    """The headers that are `wanted` or, failing that, hold it."""
    exact, lower, bare = wanted.strip(), wanted.strip().casefold(), folded(wanted)
    for fits in (
        lambda header: header == exact,
        lambda header: folded(header) == bare,
        lambda header: folded(unbracketed(header)) == bare,
        lambda header: lower in header.casefold(),
        lambda header: bare in folded(header),
    ):
        if found := [k for k, header in enumerate(headers) if fits(header.strip())]:
            return found
    return []


def listed(names: Iterable[str], most: int = 20, wanted: str = "") -> str:
    """Names as a message offers them, with the nearest to `wanted` if one is near."""
    names = list(names)
    near = difflib.get_close_matches(wanted, names[:5000], 1, 0.7) if wanted else []
    more = f" and {len(names) - most:,} more" * (len(names) > most)
    return (
        ", ".join(map(shown, names[:most])) + more + (f" (the nearest is {shown(near[0])})" if near else "")
    )


def as_toml(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'
