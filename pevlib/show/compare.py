"""Any set of results side by side."""

from typing import Any

import numpy as np
import pandas as pd

from pevlib.model.errors import InputError
from pevlib.model.records import SHORT_KWH
from pevlib.model.result import Result
from pevlib.model.study import Study

MEASURES = (
    "cost",
    "generation_cost",
    "charging_cost",
    "lower_bound",
    "gap_percent",
    "delivered_kwh",
    "shortfall_kwh",
    "cars_short",
    "peak_load_mw",
    "losses_mwh",
    "lowest_voltage_pu",
    "highest_loading_percent",
    "limits_broken",
)


def compare(*results: Result, **named: Result) -> pd.DataFrame:
    """One row a result, labelled by its method or by the keyword that it was passed under.

    The peak load includes the cars. Line loading is NaN on a network with no ratings. `limits_broken` counts
    each limit once for each slot in which it is broken.
    """
    labelled = label(results, named)
    rows = [measures(result) for result in labelled.values()]
    table = pd.DataFrame(rows, index=pd.Index(list(labelled), name="result"), columns=list(MEASURES))
    return table.astype(dict.fromkeys(("lower_bound", "gap_percent", "highest_loading_percent"), float))


def label(results: tuple[Result, ...], named: dict[str, Result]) -> dict[str, Result]:
    """Results under distinct names, in the order given."""
    if not (results or named) or not all(
        isinstance(result, Result) for result in (*results, *named.values())
    ):
        raise InputError(
            "results: give one or more results as separate arguments, such as (online, best) or (*results)."
        )
    labelled: dict[str, Result] = {}
    for result in results:
        name, count = result.method, 1
        while name in labelled or name in named:
            count += 1
            name = f"{result.method} {count}"
        labelled[name] = result
    return labelled | named


def check_pair(study: Study, result: Result) -> None:
    """A figure of both must not draw one study's schedule on another's grid."""
    if not (isinstance(study, Study) and isinstance(result, Result)):
        raise InputError("study, result: give the study first, and then one of its results.")
    parts = {
        "buses": np.array_equal(study.network.bus, result._arrays.bus),
        "branches": len(study.network.branches.label) == len(result._branches),
        "slots": study.times.equals(result.times),
        "cars": study.cars.id == result._vehicles,
        "batteries": study.batteries.name == result._batteries,
    }
    if other := [part for part, same in parts.items() if not same]:
        raise InputError(
            f"result: its {' and '.join(other)} are not this study's. Pass the study that it was solved for."
        )


def measures(result: Result) -> dict[str, Any]:
    """The row of one result, in plain numbers or None."""
    arrays, totals = result._arrays, result.totals
    loading = arrays.line_loading_percent[np.isfinite(arrays.line_loading_percent)]
    values = (
        result.cost,
        result.generation_cost,
        result.charging_cost,
        result.lower_bound,
        None if result.gap is None else 100 * result.gap,
        float(arrays.delivered_kwh.sum()),
        float(arrays.shortfall_kwh.sum()),
        int((arrays.shortfall_kwh > SHORT_KWH).sum()),
        float((totals["load_mw"] + totals["charging_mw"]).max()),
        float(totals["losses_mw"].sum() * result.slot_minutes / 60),
        float(arrays.vm_pu[arrays.vm_pu > 0].min()),
        float(loading.max()) if len(loading) else None,
        len(result._violations),
    )
    return dict(zip(MEASURES, values, strict=True))
