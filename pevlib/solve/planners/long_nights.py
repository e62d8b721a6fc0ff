"""Nights of many short slots, solved by Ipopt with most of the block held.

Every slot that a unit is free in ties it to all other units there, which makes Ipopt's factorization grow much
faster than the night. So a coarse night is solved first, and then improved a few unknowns at a time, until at
the resulting prices no unit could gain from any other change.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pevlib.model.arrays import Bools, Floats
from pevlib.model.errors import SolveError
from pevlib.solve.planners.local import plan_locally
from pevlib.solve.problem.device import Outlook
from pevlib.solve.problem.night import Aim, Night
from pevlib.solve.problem.plan import Dispatch, Plan

LONG_STAY_SLOTS = 48
COARSE_STAY_SLOTS = 20
NEAR_SHARE = 0.12  # of a unit's slots: those whose price is nearest to its marginal one
TIE = 2e-3  # prices within this share of a typical one count as equal
SPACINGS = (5, 5, 4, 3, 2, 2, 1)  # by round: one in so many of the unknowns near the margin is freed
NEGLIGIBLE = 1e-6  # of the cost


def plan_night(night: Night, guess: Dispatch | None = None) -> Plan:
    """What `plan_locally` gives, sooner where units are free in many slots."""
    block = night.block
    stay = block.rows[block.equal].nnz / max(block.equal.sum(), 1) - 1
    if stay >= LONG_STAY_SLOTS and night.aim is Aim.COST and block.respond(block.cost, block.upper):
        with suppress(SolveError):
            plan, free = _coarse_plan(night, stay, guess), np.zeros(len(block), dtype=bool)
            wrong, near, _ = _worth_freeing(plan)
            unit = abs(block.power).T @ np.tile(np.arange(len(block.node)), night.slots) / block.size
            for round_, spacing in enumerate(SPACINGS):
                free = free | wrong if round_ > 1 else wrong
                # Staggered, so that each slot has some units that can move, and each unit some slots.
                sample = near & ((block.slot + np.round(unit) + round_) % spacing == 0)
                held = np.where(free | sample | (block.unmet > 0), np.nan, plan.x)
                plan = plan_locally(night, plan.dispatch, plan.x, held)
                wrong, near, regret = _worth_freeing(plan)
                if plan.unmet and round_ > 2:
                    break
                if not plan.unmet and regret <= NEGLIGIBLE * plan.size:
                    return plan
    return plan_locally(night, guess)


def _coarse_plan(night: Night, stay: float, guess: Dispatch | None) -> Plan:
    """The optimum with several slots made one, spread out again. It need not keep the limits."""
    changes = np.flatnonzero(np.diff(night.outlook.price) != 0) + 1
    step = int(np.gcd.reduce(np.diff(changes))) if len(changes) > 1 else 0  # a profile that is held
    offset = -changes[0] % step if step else 0
    if not 2 <= step <= stay / 8:
        step, offset = int(stay // COARSE_STAY_SLOTS), 0
    coarse_slot = (np.arange(night.slots) + offset) // step
    starts, count = np.unique(coarse_slot, return_index=True, return_counts=True)[1:]
    devices = {k: d.coarsened(coarse_slot, step) if len(d) else d for k, d in night.devices.items()}
    coarse_devices = {name: device for name, device in devices.items() if device is not None}
    if len(coarse_devices) < len(devices):
        raise SolveError("a device has no coarse form")
    outlook = Outlook(
        *((np.add.reduceat(series, starts).T / count).T for series in vars(night.outlook).values())
    )
    coarse, split = replace(night, outlook=outlook, devices=coarse_devices).merged()
    plan = plan_locally(coarse, guess and guess[starts])
    parts = night.by_device(split(plan.power)[coarse_slot]).items()
    x = night.block.unknowns_at(np.hstack([night.devices[name].tidied(part, np.inf) for name, part in parts]))
    return Plan.of(night, plan.dispatch[coarse_slot], x, np.zeros(len(night.block.limit)))


def _worth_freeing(plan: Plan) -> tuple[Bools, Bools, float]:
    """By unknown, at the plan's prices: where it is clearly wrong, and where it is a close call. And the loss."""
    night, block = plan.night, plan.night.block
    cost: Floats = night.objective + np.where(block.equal, 0, plan.row_prices) @ block.rows
    cost = cost + plan.dispatch.multipliers.balance.ravel() @ block.injection(2 * night.grid.nodes)
    best, row_prices = block.respond(cost, block.upper) or (plan.x, plan.row_prices)
    reduced = cost + row_prices @ block.rows
    gain, distance = night.slot_hours * reduced * (plan.x - best), abs(reduced) / block.size
    sums = block.rows[block.equal]
    near = distance <= TIE * night.price_unit
    for columns in np.split(sums.indices, sums.indptr[1:-1]):
        reach = np.sort(distance[columns])[int(NEAR_SHARE * len(columns))]
        near[columns] = distance[columns] <= reach + TIE * night.price_unit
    return gain > 10 * NEGLIGIBLE * plan.size / len(block), near, float(gain.sum())
