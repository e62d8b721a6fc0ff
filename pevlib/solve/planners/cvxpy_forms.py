"""The relaxation written in cvxpy, dense as the paper has it or chordal. `conic.py` is its compiled twin."""

import warnings
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pevlib.model.arrays import Floats
from pevlib.model.errors import SolveError
from pevlib.solve.planners.conic import RETRIES, SETTINGS, Relaxed, objective_scale
from pevlib.solve.problem.cliques import Blocks, as_real
from pevlib.solve.problem.grid import picker
from pevlib.solve.problem.night import Multipliers, Night


def solve_written(
    night: Night, solver: str, penalty: Floats | None, *, dense: bool, unmet_price: float | None = None
) -> Relaxed:
    model, slots, cars = night.model, night.slots, night.cars
    blocks, n = model.compiled(Blocks, dense), model.nodes
    entries = cp.Variable((slots, blocks.size))
    output = cp.Variable((slots, len(model.costs.low)))
    x = entries[:, : model.size]

    constraints = [c for slot in range(slots) for c in _semidefinite(blocks, entries[slot], dense)]
    cost, pieces = _generation_cost(night, output)
    load: Any = night.load
    station = None
    if len(cars):
        share = cp.Variable(len(cars.cells[0]), nonneg=True)
        at_node, of_car, at_station = night.cell_rows(2 * n)
        load = load + cp.reshape(at_node @ share, (slots, 2 * n), order="C")
        cost += ((night.price[:, None] - (unmet_price or 0.0)) * cars.rate)[cars.cells] @ share
        unmet = cars.need / cars.rate - of_car @ share
        constraints += [share <= 1, unmet == 0 if unmet_price is None else unmet >= 0]
        if len(night.station_limit):
            station = at_station @ share <= np.tile(night.station_limit, slots)
    if penalty is not None:
        cost += cp.sum(cp.multiply(penalty / night.slot_hours, entries))

    def each_slot(values: Floats) -> Floats:
        return np.tile(values, (slots, 1))

    balance = x @ model.balance.T - output @ model.supply.T + load == 0
    vmax, vmin = x[:, :n] <= each_slot(model.vmax**2), x[:, :n] >= each_slot(model.vmin**2)
    for sign, limit in ((1, model.costs.high), (-1, model.costs.low)):
        if len(finite := np.flatnonzero(np.isfinite(limit))):
            constraints.append(sign * output[:, finite] <= sign * each_slot(limit[finite]))
    lines = None
    if len(model.rating):
        flows = cp.vstack([cp.vec(x @ part.T, order="C") for part in (model.flow.real, model.flow.imag)])
        lines = cp.SOC(cp.Constant(np.tile(model.rating, slots)), flows)
    angles = x @ model.wedge.T <= 0 if model.wedge.shape[0] else None

    scale = objective_scale(night)
    named = [c for c in (balance, vmax, vmin, lines, angles, station) if c is not None]
    _solve(cp.Problem(cp.Minimize(scale * cost), named + constraints + pieces), solver, dense)

    def dual(constraint: Any, width: int) -> Floats:
        return (
            np.zeros((slots, width))
            if constraint is None
            else constraint.dual_value.reshape(slots, -1) / scale
        )

    flow = (
        np.zeros((slots, 0)) if lines is None else -([1, 1j] @ lines.dual_value[1]).reshape(slots, -1) / scale
    )
    multipliers = Multipliers(
        dual(balance, 2 * n),
        dual(vmax, n) - dual(vmin, n),
        flow,
        dual(angles, 0),
        dual(station, len(night.station_limit)),
    )
    charge = night.charge_of(np.asarray(share.value) if len(cars) else np.zeros(0))
    return Relaxed(np.asarray(entries.value), np.asarray(output.value), charge, multipliers)


def _semidefinite(blocks: Blocks, entries: cp.Expression, dense: bool) -> list[cp.Constraint]:
    constraints: list[cp.Constraint] = []
    for real, imag in zip(blocks.real, blocks.imag, strict=True):
        if len(real) == 2 and not dense:
            a, b, re, im = (entries[k] for k in (real[0, 0], real[1, 1], real[0, 1], imag[0, 1]))
            constraints.append(cp.SOC(a + b, cp.hstack([a - b, 2 * re, 2 * im])))
        elif len(real) > 1:
            places, weights = as_real(real, imag)
            W = sp.csc_array(picker(places.ravel(), blocks.size, weights.ravel())) @ entries
            constraints.append(cp.reshape(W, places.shape, order="C") >> 0)
    return constraints


def _generation_cost(night: Night, output: cp.Variable) -> tuple[cp.Expression, list[cp.Constraint]]:
    quadratic, pieces = night.model.costs.convex()
    cost = cp.sum(cp.square(output) @ quadratic[:, 2] + output @ quadratic[:, 1])
    if not len(pieces.owner):
        return cost, []
    level, unit = cp.Variable((night.slots, len(pieces.owner))), night.price_unit
    slope, intercept = (np.tile(part / unit, (night.slots, 1)) for part in (pieces.slope, pieces.intercept))
    above = cp.multiply(slope, output[:, pieces.owner[pieces.piece]]) + intercept <= level[:, pieces.piece]
    return cost + unit * cp.sum(level), [above]


def _solve(problem: cp.Problem, solver: str, dense: bool) -> None:
    settings = dict(SETTINGS[solver])
    if dense and solver == "clarabel":
        settings["direct_solve_method"] = "faer"  # made for large dense blocks
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of inaccuracy, which the check and the bound judge for themselves
        for changes in ({}, *RETRIES) if solver == "clarabel" else ({},):
            with suppress(cp.SolverError):
                problem.solve(solver=solver.upper(), warm_start=False, **settings | changes)
                break
        else:
            raise SolveError(f"{solver} failed on the relaxation")
    if problem.status not in cp.settings.SOLUTION_PRESENT or problem.status == cp.USER_LIMIT:
        raise SolveError(f"{solver} stopped with '{problem.status}' on the relaxation")
