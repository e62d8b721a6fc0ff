"""From a plan to a tight bound: by its own multipliers where they suffice, else by those of a relaxation."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pevlib.model.errors import SolveError
from pevlib.solve.cores import on_all_cores
from pevlib.solve.planners.choice import SMALL_NODES, Options
from pevlib.solve.planners.conic import solve_compiled
from pevlib.solve.planners.feeder import SETTINGS
from pevlib.solve.planners.relaxation import NightRelaxer
from pevlib.solve.problem.night import Night
from pevlib.solve.problem.plan import Multipliers, Plan
from pevlib.solve.problem.price_takers import PriceTakers
from pevlib.solve.proof.lower_bound import admissible, admissible_rows, block_term, grid_terms, lower_bound

NEGLIGIBLE = 1e-2  # of `proof_gap`: what slots that their own multipliers certify may lose together


class Proof(NamedTuple):
    bound: float
    notes: tuple[str, ...] = ()


def prove(night: Night, plan: Plan, options: Options, size: float | None = None) -> Proof:
    """A bound on `night`, of which `plan` or its origin is a plan. Gaps are shares of `size`, or of its cost."""
    convex = plan.origin or plan
    # What a device's narrowing costs, no multipliers can prove.
    plan = plan if all(plan.night.devices[k] is d for k, d in convex.night.devices.items()) else convex
    value = plan.cost if night.priced else night.slot_hours * float(night.objective @ plan.x)
    allowed = options.proof_gap * (plan.size if size is None else size)
    own = [plan] if plan.dispatch.multipliers is convex.dispatch.multipliers else [plan, convex]
    bound = max(lower_bound(night, each.dispatch.multipliers, each.row_prices) for each in own)
    if value - bound <= NEGLIGIBLE * allowed or (night.grid.radial and value - bound <= allowed / 10):
        return Proof(bound)
    if not night.grid.radial:
        bound = max(bound, _by_slot(night, plan, options, NEGLIGIBLE * allowed))
    with suppress(SolveError):
        if night.grid.radial:
            relaxed = solve_compiled(night, secants=np.ones(night.slots, dtype=bool), settings=SETTINGS)
        elif night.grid.nodes <= SMALL_NODES and value - bound > 2 * allowed and len(night.block):
            relaxed = NightRelaxer(options.backend)(night)
        else:
            return Proof(bound)
        bound = max(bound, lower_bound(night, relaxed.dispatch.multipliers, relaxed.row_prices))
    return Proof(bound)


def _by_slot(night: Night, plan: Plan, options: Options, allowed: float) -> float:
    """One relaxed slot for each in which the plan's own multipliers lose too much."""
    model, n = night.model, night.model.nodes
    row_prices, supply_price = admissible_rows(night, plan.row_prices)
    y = admissible(model, plan.dispatch.multipliers, supply_price)
    terms, (low, high) = grid_terms(night, y, supply_price), night.block.reach(n)
    # What a slot's term would be if its matrix were PSD, and the eigenvalue test therefore closed it.
    paid = model.costs.each(plan.dispatch.output).sum(axis=1) + supply_price * plan.supply
    loss = night.slot_hours * (paid - (y.balance[:, :n] * night.by_node(plan.power)).sum(axis=1)) - terms
    order = np.argsort(loss)
    open_slots = np.sort(order[np.cumsum(np.maximum(loss[order], 0)) > allowed]).tolist()

    def relaxed(slot: int) -> Multipliers:
        """The devices' draw is free and priced: fixed, it leaves the duals degenerate where a limit binds."""
        at = slice(slot, slot + 1)
        takers = PriceTakers.of(low[at], high[at], y.balance[at, :n], supply_price[at])
        alone = Night(model, night.slot_hours, night.outlook[at], {"any": takers})
        try:
            found = solve_compiled(alone, options.backend.solver).dispatch.multipliers
        except SolveError:
            return y[at]
        new = admissible(model, replace(found), supply_price[at])
        return max(y[at], new, key=lambda each: lower_bound(alone, each, np.zeros(0)))

    better = dict(zip(open_slots, on_all_cores("proving the bound", relaxed, open_slots), strict=True))
    y = Multipliers.join([better.get(slot, y[slot : slot + 1]) for slot in range(night.slots)])
    return float(grid_terms(night, y, supply_price).sum()) + block_term(night, y.balance, row_prices)
