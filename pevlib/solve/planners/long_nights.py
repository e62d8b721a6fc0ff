"""Nights of many short slots, solved with most of the charging held.

Every slot that a car is free in ties it to all other cars there, which makes Ipopt's factorization grow much
faster than the night. So a coarse night is solved first, and its charging is then improved a few cells at a
time, until at the resulting prices no car could gain from any other change.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pevlib.model.arrays import Bools
from pevlib.model.errors import SolveError
from pevlib.solve.planners.local import plan_locally, solve_priced
from pevlib.solve.problem.night import Dispatch, Night, Plan
from pevlib.solve.proof.tightening import NEGLIGIBLE, charging_regret

LONG_STAY_SLOTS = 48
COARSE_STAY_SLOTS = 20
NEAR_SHARE = 0.06  # of a car's stay, on either side of its marginal slot
TIE = 2e-3  # prices within this share of a typical one count as equal
SPACINGS = (5, 5, 4, 3, 2, 2, 1)  # by round: one in so many of the cells near the margin is freed


def plan_night(night: Night, guess: Dispatch | None = None) -> Plan:
    """What `plan_locally` gives, sooner where cars stay for many slots."""
    stay = (night.cars.end - night.cars.first).mean() if len(night.cars) else 0
    if stay >= LONG_STAY_SLOTS:
        with suppress(SolveError):
            plan = _coarse_plan(night, stay, guess)
            slot, car = np.indices(plan.charge.shape)
            free = np.zeros(slot.shape, dtype=bool)
            for round_, spacing in enumerate(SPACINGS):
                wrong, near = _worth_freeing(night, plan)
                free = free | wrong if round_ > 1 else wrong
                # Staggered, so that each slot has some cars that can move, and each car some slots.
                sample = near & ((slot + car + round_) % spacing == 0)
                plan = solve_priced(night, plan.dispatch, held=np.where(free | sample, np.nan, plan.charge))
                if night.unmet(plan.charge):
                    break
                if charging_regret(night, plan) <= NEGLIGIBLE * night.size(plan):
                    return plan
    return plan_locally(night, guess)


def _coarse_plan(night: Night, stay: float, guess: Dispatch | None) -> Plan:
    """The optimum with several slots made one, spread out again. It need not keep the limits."""
    changes = np.flatnonzero(np.diff(night.price) != 0) + 1
    step = (
        int(np.gcd.reduce(np.diff(changes))) if len(changes) > 1 else 0
    )  # a profile held over several slots
    offset = -changes[0] % step if step else 0
    if not 2 <= step <= stay / 8:
        step, offset = int(stay // COARSE_STAY_SLOTS), 0
    block, cars = (np.arange(night.slots) + offset) // step, night.cars
    starts, count = np.unique(block, return_index=True, return_counts=True)[1:]
    coarse, split = replace(
        night,
        load=np.add.reduceat(night.load, starts) / count[:, None],
        price=np.add.reduceat(night.price, starts) / count,
        cars=replace(cars, first=block[cars.first], end=block[cars.end - 1] + 1, need=cars.need / step),
    ).merged()
    plan = solve_priced(coarse, guess and guess[starts])
    return Plan(plan.dispatch[block], cars.topped_up(split(plan.charge)[block]))


def _worth_freeing(night: Night, plan: Plan) -> tuple[Bools, Bools]:
    """Slots x cars: where the charging is clearly wrong at the plan's prices, and where it is a close call."""
    cars, price = night.cars, night.car_prices(plan.dispatch.multipliers)
    cheapest, window, stay = cars.cheapest(price), cars.window(night.slots), cars.end - cars.first
    ranked = np.sort(np.where(window, price, np.inf), axis=0)
    margin, reach = (cheapest > 0).sum(axis=0) - 1, np.ceil(NEAR_SHARE * stay).astype(int)
    low, marginal, high = (
        ranked[np.clip(margin + side * reach, 0, stay - 1), np.arange(len(cars))] for side in (-1, 0, 1)
    )
    gain = night.slot_hours * (price - marginal) * (plan.charge - cheapest)
    near = (low - TIE * night.price_unit <= price) & (price <= high + TIE * night.price_unit)
    return gain > 10 * NEGLIGIBLE * night.size(plan) / stay.sum(), near
