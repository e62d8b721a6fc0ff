"""The night as one sparse nonlinear program for Ipopt: a feasible local optimum, and its multipliers."""

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from pevlib.model.arrays import Floats
from pevlib.model.errors import SolveError
from pevlib.solve.planners.polar import TYPICAL_PRICE, PolarSlot, constant, ipopt, run
from pevlib.solve.problem.grid import SlotModel, Sparse
from pevlib.solve.problem.night import Dispatch, Night, Plan

COLD: dict[str, Any] = {"mu_init": 0.1}
NEAR: dict[str, Any] = {"mu_init": 1e-3, "bound_push": 1e-4, "bound_frac": 1e-4}
WARM: dict[str, Any] = {
    "mu_init": 1e-5,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-4,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_mult_bound_push": 1e-4,
    "max_iter": 80,
}
STARTS = {"cold": COLD, "near": NEAR, "warm": WARM}


def plan_locally(night: Night, guess: Dispatch | None = None) -> Plan:
    """Deliver the most energy that the limits allow, and that at least cost."""
    plan = solve_priced(night, guess)
    return plan_overloaded(night, plan.dispatch) if night.unmet(plan.charge) else plan


def plan_overloaded(night: Night, guess: Dispatch) -> Plan:
    """The same in two stages, for a night on which cars may go short."""
    most = deliver_most(night, guess)
    least = night.unmet(most.charge)
    allowed = least + 1e-6 * night.cars.need.sum() if least else 0.0
    return solve_priced(night, replace(most.dispatch, ipopt_duals=None), most_unmet=allowed)


def deliver_most(night: Night, guess: Dispatch | None = None) -> Plan:
    """The most energy at any cost. The multipliers say what a unit of load takes away from it."""
    return solve_priced(night.costless(), guess and replace(guess, ipopt_duals=None), unmet_price=1.0)


def solve_priced(
    night: Night,
    guess: Dispatch | None = None,
    unmet_price: float | None = None,
    most_unmet: float | None = None,
    held: Floats | None = None,
) -> Plan:
    """Least cost, where energy may go undelivered at a price. That keeps an overloaded night solvable.

    held: slots x cars, the charging where it is already decided and NaN elsewhere.
    """
    price = night.unmet_price if unmet_price is None else unmet_price
    if guess is not None:
        try:
            return _solve(night, guess, price, most_unmet, held)
        except SolveError:
            pass  # a guess can be a bad start, so the cold one gets its turn
    return _solve(night, None, price, most_unmet, held)


def _solve(
    night: Night, guess: Dispatch | None, unmet_price: float, most_unmet: float | None, held: Floats | None
) -> Plan:
    """Beside each slot's unknowns stand each cell's share of its rate, and each group's unmet slots."""
    slot, cars, slots = night.model.compiled(PolarSlot), night.cars, night.slots
    cell_slot, cell_car = cars.cells
    scale = TYPICAL_PRICE / night.price_unit
    start = "cold" if guess is None else "near" if guess.ipopt_duals is None else "warm"
    wanted = cars.need / cars.rate
    station_limit = np.tile(night.station_limit, slots if len(cars) else 0)
    low, high = ([side] for side in slot.row_limits(night.load))
    if len(cars):
        at_node, of_car, at_station = night.cell_rows(len(slot.row_low))
        blocks = [[at_node, None], [of_car, sp.eye_array(len(cars))], [at_station, None]]
        low += [wanted, np.full(len(station_limit), -np.inf)]
        high += [wanted, station_limit]
        if most_unmet:
            blocks.append([None, sp.csr_array(cars.rate[None])])
            low, high = [*low, np.array([-np.inf])], [*high, np.array([most_unmet])]
        solver = _program(night.model, slots, start, sp.block_array(blocks))
    else:
        solver = night.model.compiled(_program, slots, start)

    linear_cost = np.r_[night.price[cell_slot] * cars.rate[cell_car], unmet_price * cars.rate]
    fixed = np.full(len(cell_car), np.nan) if held is None else (held / cars.rate)[cars.cells]
    free, fixed = np.isnan(fixed), np.nan_to_num(fixed)
    taken, choices = (np.bincount(cell_car, cells, len(cars)) for cells in (fixed, free))
    shares = np.where(free, ((wanted - taken) / np.maximum(choices, 1))[cell_car], fixed)
    unmet_high = np.full(len(cars), 0 if most_unmet == 0 else np.inf)
    arguments = {
        "p": scale * np.r_[1, linear_cost],
        "x0": np.r_[
            slot.start(night.grid_only(night.charge_of(shares)).load, guess).ravel(), shares, 0 * wanted
        ],
        "lbx": np.r_[np.tile(slot.low, slots), fixed, 0 * wanted],
        "ubx": np.r_[np.tile(slot.high, slots), fixed + free, unmet_high],
        "lbg": np.concatenate(low),
        "ubg": np.concatenate(high),
    }
    if guess is not None and guess.ipopt_duals is not None:
        of_bounds, of_rows = np.split(scale * guess.ipopt_duals, [len(slot.low)], axis=1)
        of_cells, of_unmet, of_needs = (scale * x for x in _car_duals(night, guess, unmet_price))
        of_stations = scale * guess.multipliers.station.ravel()[: len(station_limit)]
        arguments["lam_x0"] = np.r_[of_bounds.ravel(), of_cells, of_unmet]
        arguments["lam_g0"] = np.r_[of_rows.ravel(), of_needs, of_stations]
    answer = run(solver, **arguments)

    columns, rows = slots * len(slot.low), slots * len(slot.row_low)
    duals = np.hstack(
        [answer["lam_x"][:columns].reshape(slots, -1), answer["lam_g"][:rows].reshape(slots, -1)]
    )
    station = np.zeros((slots, len(night.station_limit)))
    station.ravel()[: len(station_limit)] = answer["lam_g"][rows + len(cars) :][: len(station_limit)]
    dispatch = slot.dispatch(answer["x"][:columns].reshape(slots, -1), duals / scale, station / scale)
    return Plan(dispatch, night.charge_of(answer["x"][columns:][: len(shares)]))


def _car_duals(night: Night, guess: Dispatch, unmet_price: float) -> tuple[Floats, Floats, Floats]:
    """The cars' multipliers that go with the guess's prices: of the cells, the unmet energy and the needs."""
    cars, price = night.cars, night.car_prices(guess.multipliers)
    dearest = np.minimum(
        np.where(cars.cheapest(price) > 0, price, -np.inf).max(axis=0, initial=-np.inf), unmet_price
    )
    return (
        ((dearest - price) * cars.rate)[cars.cells],
        (dearest - unmet_price) * cars.rate,
        -dearest * cars.rate,
    )


def _slot_functions(model: SlotModel) -> dict[str, ca.Function]:
    """One slot's values and derivatives. A night repeats them, so casadi never differentiates a night."""
    slot = model.compiled(PolarSlot)
    u, weight, duals = slot.unknowns, ca.SX.sym("weight"), ca.SX.sym("duals", slot.rows.numel())
    hessian = ca.triu(ca.hessian(weight * slot.cost + ca.dot(duals, slot.rows), u)[0])
    return {
        "cost": ca.Function("cost", [u], [slot.cost]),
        "gradient": ca.Function("gradient", [u], [ca.densify(ca.gradient(slot.cost, u))]),
        "rows": ca.Function("rows", [u], [slot.rows]),
        "jacobian": ca.Function("jacobian", [u], [ca.jacobian(slot.rows, u)]),
        "hessian": ca.Function("hessian", [u, weight, duals], [hessian]),
    }


def _program(model: SlotModel, slots: int, start: str, linear: Sparse | None = None) -> ca.Function:
    """Ipopt for `slots` slots, coupled by unknowns that enter the rows as `linear` and the cost linearly."""
    each = {name: function.map(slots) for name, function in model.compiled(_slot_functions).items()}
    width, height = each["rows"].size1_in(0), each["rows"].size1_out(0)
    coupling = ca.DM(slots * height, 0) if linear is None else constant(linear)
    more_rows, more = coupling.size1() - slots * height, coupling.size2()
    x, p = ca.MX.sym("x", slots * width + more), ca.MX.sym("p", 1 + more)
    weight, duals = ca.MX.sym("weight"), ca.MX.sym("duals", coupling.size1())
    grid, cars = ca.vertsplit(x, [0, slots * width, x.numel()])
    scale, car_cost = ca.vertsplit(p, [0, 1, p.numel()])
    u = ca.reshape(grid, width, slots)

    def diagonal(side_by_side: ca.MX) -> ca.MX:
        return ca.diagcat(*ca.horzsplit(side_by_side, width))

    cost = scale * ca.sum2(each["cost"](u)) + ca.dot(car_cost, cars)
    rows = ca.densify(ca.vertcat(ca.vec(each["rows"](u)), ca.MX(more_rows, 1)) + coupling @ cars)
    gradient = ca.vertcat(scale * ca.vec(each["gradient"](u)), car_cost)
    jacobian = ca.horzcat(
        ca.vertcat(diagonal(each["jacobian"](u)), ca.MX(more_rows, slots * width)), coupling
    )
    slot_duals = ca.reshape(duals[: slots * height], height, slots)
    hessian = ca.diagcat(diagonal(each["hessian"](u, weight * scale, slot_duals)), ca.MX(more, more))
    return ipopt(
        {"x": x, "p": p, "f": cost, "g": rows},
        STARTS[start],
        grad_f=ca.Function("grad_f", [x, p], [cost, gradient]),
        jac_g=ca.Function("jac_g", [x, p], [rows, jacobian]),
        hess_lag=ca.Function("hess_lag", [x, p, weight, duals], [hessian]),
    )
