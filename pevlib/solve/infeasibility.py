"""Why a study has no schedule: the slot and the limit that its load breaks even without cars."""

from dataclasses import replace

import numpy as np

from pevlib.model.errors import InfeasibleError, SolveError
from pevlib.model.labels import counted
from pevlib.model.study import Study
from pevlib.solve.control.dispatch import any_draw, can_serve
from pevlib.solve.outcome import to_schedule
from pevlib.solve.problem.night import Night
from pevlib.solve.proof.check import describe, violations

NAMED = 3  # how many limits the message names


def explain_infeasible(study: Study, whole: Night) -> InfeasibleError | None:
    """The error to raise if some slot's load cannot be served, whatever the other devices do in it."""
    night = replace(whole, devices={name: device for name, device in whole.devices.items() if name != "cars"})
    model, series = night.grid, np.hstack([night.load, night.outlook.available])
    for slot in np.sort(np.unique(series, axis=0, return_index=True)[1]).tolist():
        if can_serve(night, slot):
            continue
        from pevlib.solve.planners.least_violation import least_violation

        problem = f"{study.network.name} cannot serve its load in {study.slot_name(slot)} even without cars"
        # Held to their minimum, generators would burn a surplus in the lines, and a voltage would be blamed.
        surplus = model.costs.low[: len(model.running)].sum() > night.load[slot, : model.nodes].sum()
        try:
            dispatch = least_violation(any_draw(night, slot), hold_generators=not surplus).dispatch
        except SolveError:
            return InfeasibleError(
                f"{problem}: no power flow was found, whatever the voltage limits. Lower load_scale."
            )
        idle = np.zeros((1, len(whole.block.node)))
        if broken := violations(to_schedule(study, whole, dispatch, idle, np.array([slot]))):
            broken.sort(key=lambda x: ("power" in x.kind, abs(x.value - x.limit) / (abs(x.limit) or 1)))
            worst_of_kind = {limit.kind: limit for limit in broken}
            named = [limit for limit in broken[::-1] if limit in worst_of_kind.values()][:NAMED]
            more = [counted(len(broken) - len(named), "other limit")] * (len(broken) > len(named))
            too_light = named[0].kind in ("minimum active power", "minimum reactive power", "maximum voltage")
            sunny = (
                study.plants.available_kw[slot] * ~study.plants.curtailable
            ).sum() > 1e3 * study.load_mva[slot].real.sum()
            remedy = (
                'Set flexible = ["solar"]' if sunny else f"{'Raise' if too_light else 'Lower'} load_scale"
            )
            return InfeasibleError(
                f"{problem}: the closest dispatch breaks {' and '.join([*map(describe, named), *more])}. "
                f"{remedy}, or widen the network's limits."
            )
    return None
