"""The lines in a figure that name the overloads which its schedules live with."""

import re
from collections.abc import Callable, Mapping
from textwrap import wrap

from pevlib.model.limits import name_overloads
from pevlib.model.records import Limit
from pevlib.model.result import Result
from pevlib.show import style

KINDS = ("line rating", "minimum voltage", "maximum voltage")
NAMED = 2  # elements of one result; its summary and its report name more
LINE_LETTERS = 58  # what fits in one of two figures side by side
_BEFORE_UNIT, _NO_BREAK = re.compile(r"(?<=\d) (?=pu|%|slot|milder)"), "\N{NO-BREAK SPACE}"


def overload_lines(results: Mapping[str, Result], drawn: Callable[[Limit], bool] = bool) -> list[str]:
    """Of the overloads that are `drawn`, allowed or not. Results that have the same ones share their lines."""
    names_by_words: dict[str, list[str]] = {}
    most = NAMED if len(results) == 1 else 1
    for name, result in results.items():
        passed = (x for x in (*result._overloads, *result._violations) if x.kind in KINDS and drawn(x))
        if named := name_overloads(passed, result.start, result.slot_minutes, most):
            names_by_words.setdefault("; ".join(named), []).append(name)
    lines = []
    for words, names in names_by_words.items():
        whose = f" under {', '.join(names)}" * (len(names) < len(results))
        lines += wrap(f"Beyond a limit{whose}: {_BEFORE_UNIT.sub(_NO_BREAK, words)}", LINE_LETTERS)
    return [style.shown(line.replace(_NO_BREAK, " ")) for line in lines]
