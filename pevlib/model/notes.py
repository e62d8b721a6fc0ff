"""Which notes a summary shows, and in what order.

Notes are plain text, in stored results too, so they are known by their words. One that is not named here is always
shown: a new note cannot be hidden by mistake.
"""

import re
from collections.abc import Iterable

# Doubts about the question come before what befell the schedule.
_FIRST = (
    re.compile(
        r"looks like|is no share|power flow has no solution|^Even without cars|^The load alone already"
        r"|^The fleet covers only|^The horizon's edges cut off|^Long slots cut off|^No drawn car"
    ),
    re.compile(r" short by |^No (lower bound|energy ceiling) is given"),
)
_DEFAULT_COST = re.compile(r"The network states no costs: every [a-z ]+ costs (\S+) (?:.+ )?per MWh")
_DEFAULT_BAND = re.compile(r"(?:Missing|The) voltage limits are taken as (\d+\.?\d*) to (\d+\.?\d*) pu")
_NAMEPLATE = re.compile(r"The limit is 100 % of the nameplate")
_HOW_READ = re.compile(  # a controller that is not run, such as a tap changer's, is no detail
    r"The network has \d+ islands|Left out, with no supply and no load|Table (?!controller )\S+ holds Python"
)
_BROKEN = re.compile(r"The [a-z ]+ is broken in [\d,]+ slots?, worst at ")
NEAR_PU, NEAR_PERCENT = 1e-3, 0.1  # a limit this near may have shaped the schedule


def weightiest_first(notes: Iterable[str]) -> list[str]:
    """Sort what changes the answer to the front, and the routine to the back."""

    def rank(note: str) -> int:
        usual = len(_FIRST) + is_routine(note)
        return next((k for k, words in enumerate(_FIRST) if words.search(note)), usual)

    return sorted(notes, key=rank)


def is_doubt(note: str) -> bool:
    """Whether the study may not ask what its user meant, or its times may be misread."""
    return bool(_FIRST[0].search(note)) or note.startswith("The clocks change")


def is_routine(note: str) -> bool:
    """Whether it states a default, or a detail of how the network was read."""
    return any(words.match(note) for words in (_DEFAULT_COST, _DEFAULT_BAND, _NAMEPLATE, _HOW_READ))


def is_reached(note: str, lowest_pu: float, highest_pu: float, highest_percent: float) -> bool:
    """Whether it states an assumed limit that a schedule with these extremes reaches."""
    if band := _DEFAULT_BAND.match(note):
        return lowest_pu <= float(band[1]) + NEAR_PU or highest_pu >= float(band[2]) - NEAR_PU
    return bool(_NAMEPLATE.match(note)) and highest_percent >= 100 - NEAR_PERCENT


def tells_of_violation(note: str) -> bool:
    return bool(_BROKEN.match(note))


def default_cost_per_mwh(notes: Iterable[str]) -> str | None:
    """What generation was taken to cost, if the network states no costs."""
    return next((found[1] for found in map(_DEFAULT_COST.match, notes) if found), None)
