"""Policies: each takes a `View` and returns a `Step` (both in `pevlib.solve.control.loop`).

A new rule is a function in this folder and a line in BASELINES. That gives it `pevlib.baseline`,
`pevlib solve --method`, sweeps and hosting capacity, with the same costing and check as the others.
"""

from pevlib.solve.control.loop import Policy
from pevlib.solve.control.priority import earliest_deadline_first, least_laxity_first
from pevlib.solve.control.uncontrolled import uncontrolled

BASELINES: dict[str, Policy] = {
    "uncontrolled": uncontrolled,
    "edf": earliest_deadline_first,
    "llf": least_laxity_first,
}
MAY_BREAK_LIMITS = {"uncontrolled"}
