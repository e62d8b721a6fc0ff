"""From a planner's outcome to a `Result`, by way of the check."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from pevlib.model.arrays import Floats, Ints
from pevlib.model.errors import InfeasibleError, SolveError
from pevlib.model.labels import counted
from pevlib.model.records import SHORT_KWH, Arrays, Costs, Limit
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.solve.control import MAY_BREAK_LIMITS
from pevlib.solve.planners.choice import Outcome
from pevlib.solve.planners.least_violation import least_violation
from pevlib.solve.planners.local import plan_locally
from pevlib.solve.problem.night import UNMET_SLOTS, Night, Plan
from pevlib.solve.proof.check import Schedule, describe, reading

NAMED = 3  # how many cars or limits a note names


def to_schedule(study: Study, night: Night, plan: Plan, slots: Ints) -> Schedule:
    """`plan`, which is car by car, in the user's units."""
    model, dispatch = night.model, plan.dispatch
    generation = np.zeros((len(slots), len(study.network.generators.label)), dtype=complex)
    active, reactive = np.split(dispatch.output * model.base_mva, 2, axis=1)
    generation[:, model.running] = active + 1j * reactive
    charge_kw = np.minimum(plan.charge * (1e3 * model.base_mva), study.cars.max_kw)
    return Schedule(study, slots, dispatch.vm * np.exp(1j * dispatch.va), generation, charge_kw)


def assemble(
    study: Study, night: Night, method: str, outcome: Outcome, seconds: Mapping[str, float]
) -> Result:
    network, cars, plan = study.network, study.cars, outcome.plan
    schedule = to_schedule(study, night, plan, np.arange(study.slots))
    schedule.verify()
    violations = schedule.violations()
    if violations and method not in MAY_BREAK_LIMITS:
        place = study.slot_name(violations[0].slot)
        raise SolveError(
            f"The solver's schedule breaks {describe(violations[0])} in {place}. Try another planner."
        )

    gens, made = network.generators, schedule.generation_mva
    per_hour = (
        gens.p_cost[k](made.real[:, k]) + gens.q_cost[k](made.imag[:, k]) for k in night.model.running
    )
    generation_cost = study.slot_hours * float(sum(cost.sum() for cost in per_hour))
    charging_cost = study.slot_hours * float(study.price_per_mwh @ schedule.charge_kw.sum(axis=1)) / 1e3
    stored_kwh = schedule.stored_kwh
    slot_kwh = cars.max_kw * study.slot_hours * study.efficiency
    starved = study.deliverable_kwh - stored_kwh > np.maximum(SHORT_KWH, UNMET_SLOTS * slot_kwh)
    binding = _binding(schedule, night, starved) if starved.any() else []

    def by_bus(by_node: Floats) -> Floats:
        return np.where(network.bus_node >= 0, by_node[:, network.bus_node], 0.0)

    missing_kwh = cars.energy_kwh - stored_kwh
    rounding_kwh = np.maximum(SHORT_KWH / 10, UNMET_SLOTS * cars.energy_kwh)
    rating_mva = np.where(np.isfinite(network.branches.rating_mva), network.branches.rating_mva, np.nan)
    arrays = Arrays(
        bus=network.bus,
        vm_pu=by_bus(plan.dispatch.vm),
        va_deg=by_bus(np.angle(schedule.voltage_pu, deg=True)),
        nodal_price_per_mwh=by_bus(plan.dispatch.multipliers.balance / night.model.base_mva),
        pg_mw=made.real,
        qg_mvar=made.imag,
        line_loading_percent=100 * abs(schedule.flow_mva).max(axis=2) / rating_mva,
        vehicle_bus=cars.bus,
        charge_kw=schedule.charge_kw,
        delivered_kwh=stored_kwh,
        shortfall_kwh=np.where(missing_kwh > rounding_kwh, missing_kwh, 0.0),
        load_mw=study.load_factor * network.load_mva.real.sum(),
        price_per_mwh=study.price_per_mwh,
        supply_mw=made.real[:, network.supply].sum(axis=1),
        vehicle_kwh=np.nan * schedule.charge_kw,
        battery_bus=study.batteries.bus,
        solar_bus=study.plants.bus[:0],
        **dict.fromkeys(("battery_kw", "battery_kwh", "solar_kw", "curtailed_kw"), made.real[:, :0]),
    )
    notes = _shortfall_notes(study, stored_kwh, starved, binding) + _violation_notes(study, violations)
    return Result(
        method,
        outcome.planner,
        network.name,
        study.start,
        study.slot_minutes,
        None if starved.any() else _bound(outcome, generation_cost + charging_cost, night.size(plan)),
        float(schedule.mismatch_pu.max()),
        (*study.notes, *notes, *outcome.notes),
        dict(seconds),
        _costs=Costs(generation_cost, charging_cost),
        _arrays=arrays,
        _vehicles=cars.id,
        _generators=gens.label,
        _branches=network.branches.label,
        _violations=tuple(violations),
        _binding=tuple(binding),
        _plans_kw=tuple(tuple((1e3 * night.model.base_mva * total).tolist()) for total in outcome.plans),
        _relaxed=outcome.relaxed,
        _noa_steps=outcome.noa_steps,
    )


def _bound(outcome: Outcome, cost: float, size: float) -> float | None:
    if outcome.lower_bound is None or not np.isfinite(outcome.lower_bound):
        return None
    # A schedule within the check's tolerances can undercut the exact optimum, but only by a hair.
    if outcome.lower_bound > cost + 1e-5 * size:
        raise SolveError(
            f"The bound {outcome.lower_bound} is above a checked cost, {cost}. This is a bug in pevlib."
        )
    return min(outcome.lower_bound, cost)


def _binding(schedule: Schedule, night: Night, starved: Floats) -> list[Limit]:
    """Limits reached in the slots where a starved car is plugged in below its rating."""
    held_back = night.cars.window(night.slots) & (schedule.charge_kw < 0.999 * schedule.study.cars.max_kw)
    tight = set(np.nonzero(held_back & starved)[0].tolist())
    # Generators at their floor and voltages at their ceiling help the grid to carry more.
    return [
        x
        for x in schedule.binding()
        if x.slot in tight and x.kind not in ("minimum active power", "maximum voltage")
    ]


def _shortfall_notes(study: Study, stored_kwh: Floats, starved: Floats, binding: list[Limit]) -> list[str]:
    def who(missing_kwh: Floats) -> str:
        short = np.flatnonzero(missing_kwh > SHORT_KWH)
        worst = short[np.argsort(-missing_kwh[short], kind="stable")[:NAMED]]
        names = ", ".join(f"{study.cars.id[k]} by {missing_kwh[k]:.4g} kWh" for k in worst)
        if len(short) == 1:
            return f"{study.cars.id[short[0]]} short by {missing_kwh[short[0]]:.4g} kWh"
        names += ", ..." * (len(short) > NAMED)
        return f"{len(short):,} cars short by {missing_kwh[short].sum():,.1f} kWh in all ({names})"

    notes, hurried_kwh = [], study.cars.energy_kwh - study.deliverable_kwh
    if (hurried_kwh > SHORT_KWH).any():
        notes.append(f"Too little time at the charger leaves {who(hurried_kwh)}.")
    if starved.any():
        limits = Counter(f"the {limit.kind} of {limit.where}" for limit in binding).most_common(NAMED)
        named = ", ".join(f"{name} in {counted(count, 'slot')}" for name, count in limits)
        notes.append(
            f"The limits leave {who((study.deliverable_kwh - stored_kwh) * starved)}."
            + f" Binding: {named}." * bool(named)
        )
    return notes


def _violation_notes(study: Study, violations: list[Limit]) -> list[str]:
    notes = []
    for kind in dict.fromkeys(limit.kind for limit in violations):
        broken = [limit for limit in violations if limit.kind == kind]
        worst = max(broken, key=lambda limit: abs(limit.value - limit.limit))
        slots = counted(len({limit.slot for limit in broken}), "slot")
        notes.append(
            f"The {kind} is broken in {slots}, worst at {worst.where} in {study.slot_name(worst.slot)}: "
            f"{reading(worst)}."
        )
    return notes


def explain_infeasible(study: Study, night: Night) -> InfeasibleError | None:
    """The error to raise if some slot's load cannot be served even without cars."""
    model = night.model
    for slot in np.sort(np.unique(study.load_factor, return_index=True)[1]).tolist():
        grid = night.grid_only().slot(slot)
        with suppress(SolveError):
            plan_locally(grid)
            continue
        problem = f"{study.network.name} cannot serve its load in {study.slot_name(slot)} even without cars"
        # Held to their minimum, generators would burn a surplus in the lines, and a voltage would be blamed.
        surplus = model.costs.low[: len(model.running)].sum() > grid.load[0, : model.nodes].sum()
        try:
            plan = Plan(least_violation(grid, hold_generators=not surplus), np.zeros((1, len(study.cars))))
        except SolveError:
            return InfeasibleError(
                f"{problem}: no power flow was found, whatever the voltage limits. Lower load_scale."
            )
        if broken := to_schedule(study, night, plan, np.array([slot])).violations():
            broken.sort(key=lambda x: ("power" in x.kind, abs(x.value - x.limit) / (abs(x.limit) or 1)))
            worst_of_kind = {limit.kind: limit for limit in broken}
            named = [limit for limit in broken[::-1] if limit in worst_of_kind.values()][:NAMED]
            more = [counted(len(broken) - len(named), "other limit")] * (len(broken) > len(named))
            too_light = named[0].kind in ("minimum active power", "minimum reactive power", "maximum voltage")
            return InfeasibleError(
                f"{problem}: the closest dispatch breaks {' and '.join([*map(describe, named), *more])}. "
                f"{'Raise' if too_light else 'Lower'} load_scale, or widen the network's limits."
            )
    return None
