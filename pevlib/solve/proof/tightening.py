"""From a local optimum to a tight bound: by eigenvalues where they suffice, else by one relaxed slot each."""

from dataclasses import replace

import numpy as np

from pevlib.model.arrays import Floats
from pevlib.model.errors import SolveError
from pevlib.solve.cores import on_all_cores
from pevlib.solve.planners.conic import solve_compiled
from pevlib.solve.problem.cars import Demand
from pevlib.solve.problem.night import Multipliers, Night, Plan
from pevlib.solve.proof import lower_bound as dual

NEGLIGIBLE = 1e-6  # the share of the cost that slots certified by their eigenvalue may lose together


def tighten(night: Night, plan: Plan, solver: str, size: float | None = None) -> Multipliers:
    """Better multipliers than the plan's own. Losses are judged against `size`, by default its own."""
    model, y = night.model, dual.admissible(night.model, plan.dispatch.multipliers)
    room, n = _room_by_node(night), model.nodes
    terms = dual.grid_terms(night, y)
    # What a slot's term would be if its matrix were PSD, and the eigenvalue test therefore closed it.
    generation = model.costs.each(plan.dispatch.output).sum(axis=1)
    loss = (
        night.slot_hours * (generation - (y.balance[:, :n] * night.by_node(plan.charge)).sum(axis=1)) - terms
    )
    order = np.argsort(loss)
    allowed = NEGLIGIBLE * (night.size(plan) if size is None else size)
    open_slots = np.sort(order[np.cumsum(np.maximum(loss[order], 0)) > allowed]).tolist()

    def relaxed(slot: int) -> Multipliers:
        """The car load is free and priced: fixed, it leaves the duals degenerate where a limit binds."""
        old, grid = y[slot : slot + 1], night.grid_only().slot(slot)
        node = np.flatnonzero(room[slot])
        free = Demand(
            node, np.full(len(node), -1), 0 * node, 0 * node + 1, room[slot, node], room[slot, node]
        )
        try:
            priced = replace(grid, cars=free, station_limit=np.zeros(0))
            found = solve_compiled(priced, solver, offer=old.balance[:, node]).multipliers
        except SolveError:
            return old
        new = dual.admissible(model, replace(found, station=old.station))
        at_stake = np.minimum(new.balance - old.balance, 0)[0, :n] @ room[slot] * night.slot_hours
        return new if dual.grid_terms(grid, new)[0] + at_stake > terms[slot] else old

    better = dict(zip(open_slots, on_all_cores("proving the bound", relaxed, open_slots), strict=True))
    return Multipliers.join([better.get(slot, y[slot : slot + 1]) for slot in range(night.slots)])


def charging_regret(night: Night, plan: Plan) -> float:
    """What the cars could save at the plan's own prices: zero where it is optimal with hindsight."""
    price = night.car_prices(plan.dispatch.multipliers)
    return night.slot_hours * float((price * (plan.charge - night.cars.cheapest(price))).sum())


def _room_by_node(night: Night) -> Floats:
    """Slots x nodes: the most that the cars can draw."""
    return night.by_node(night.cars.window(night.slots) * np.minimum(night.cars.rate, night.cars.need))
