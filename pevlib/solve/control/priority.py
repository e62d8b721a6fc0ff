"""Charge as early as the stations and the grid allow, serving cars in some order of priority."""

from dataclasses import replace

import numpy as np

from pevlib.model.arrays import Floats, Ints
from pevlib.solve.control.loop import Step, View
from pevlib.solve.planners.local import deliver_most, plan_locally, solve_priced
from pevlib.solve.problem.cars import Demand
from pevlib.solve.problem.night import Night

ROUNDS = 20
# Every load moves every voltage a little. A car is held back by a limit only if it weighs on it at least this
# much, where the cars at the margin weigh 1.
NOTICEABLE = 0.01


def earliest_deadline_first(view: View) -> Step:
    return serve_in_order(view, np.argsort(view.departure_minutes, kind="stable"))


def least_laxity_first(view: View) -> Step:
    cars = view.night.cars
    laxity = np.round(cars.end - cars.need / cars.rate, 6)
    return serve_in_order(view, np.lexsort([view.departure_minutes, laxity]))


def serve_in_order(view: View, order: Ints) -> Step:
    """Fill cars in `order` under linear budgets. Where the AC grid refuses that, its prices add one."""
    now = replace(view.night.head(1), cars=view.night.cars.take(order))
    cars = now.cars
    wish = np.minimum(cars.rate, cars.need)
    weights = (cars.station == np.arange(len(now.station_limit))[:, None]).astype(float)
    budgets = now.station_limit
    charge = allocate(wish, weights, budgets)
    trial = _by_node(now, charge)
    plan = solve_priced(trial)
    if trial.unmet(plan.charge):
        for _ in range(ROUNDS):
            most = deliver_most(trial)
            if trial.unmet(most.charge) <= 1e-5 * trial.cars.need.sum():
                break
            price = most.dispatch.multipliers.balance[0]
            price = np.where(price > NOTICEABLE, price, 0)
            weights = np.vstack([weights, price[cars.node]])
            budgets = np.r_[budgets, price[trial.cars.node] @ most.charge[0] * (1 - 1e-6)]
            charge = allocate(wish, weights, budgets)
            trial = _by_node(now, charge)
        plan = plan_locally(trial)
    # What the grid took at each node is final, so that the dispatch and the charging agree.
    charge = allocate(charge, (cars.node == trial.cars.node[:, None]).astype(float), plan.charge[0])
    return Step(plan.dispatch, charge[np.argsort(order)])


def allocate(wish: Floats, weights: Floats, budgets: Floats) -> Floats:
    """Give each car in turn as much of its wish as keeps weights @ charge <= budgets."""
    charge, left, waiting = np.zeros(len(wish)), np.maximum(budgets, 0), np.arange(len(wish))
    while len(waiting):
        fits = (np.cumsum(weights[:, waiting] * wish[waiting], axis=1) <= left[:, None]).all(axis=0)
        served, waiting = waiting[fits], waiting[~fits]
        charge[served] = wish[served]
        left = np.maximum(left - weights[:, served] @ wish[served], 0)
        if len(waiting):
            weight = weights[:, waiting[0]]
            room = np.divide(left, weight, out=np.full(len(left), np.inf), where=weight > 0)
            charge[waiting[0]] = min(room.min(), wish[waiting[0]])
            left = np.maximum(left - weight * charge[waiting[0]], 0)
            waiting = waiting[1:][weights[room.argmin(), waiting[1:]] == 0]
    return charge


def _by_node(now: Night, charge: Floats) -> Night:
    """One slot in which each node asks for what `charge` gives its cars."""
    load = now.by_node(charge[None])[0]
    node = np.flatnonzero(load > 1e-12)
    return replace(now, cars=Demand(node, 0 * node - 1, 0 * node, 0 * node + 1, load[node], load[node]))
