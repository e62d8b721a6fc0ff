"""A slot whose load cannot be served within every limit: break them least, then generate at least cost."""

from contextlib import suppress

import casadi as ca
import numpy as np

from pevlib.model.errors import SolveError
from pevlib.solve.planners.polar import TYPICAL_PRICE, PolarSlot, ipopt, run
from pevlib.solve.problem.grid import SlotModel
from pevlib.solve.problem.night import Dispatch, Night

VOLTAGE_RANGE_PU = (0.3, 2.0)


def least_violation(grid: Night, hold_generators: bool = True) -> Dispatch:
    """Minimizes the sum of violations: voltages in pu, lines as a share of their rating, angles in radians.

    A voltage set-point (equal limits at a generator) is held. Generator limits are too, unless no dispatch
    at all exists with them; their excess then counts in pu. Raises SolveError where no power flow is found.
    """
    if hold_generators:
        with suppress(SolveError):
            return _solve(grid, soft_generators=False)
    try:
        return _solve(grid, soft_generators=True)
    except SolveError:
        raise SolveError("the power flow has no solution that Ipopt can find, whatever the limits") from None


def _solve(grid: Night, soft_generators: bool) -> Dispatch:
    slot = grid.model.compiled(PolarSlot)
    solver, limits = grid.model.compiled(_program, soft_generators)
    width, hard = len(slot.low), len(slot.row_low)
    low, high = limits["lbg"].copy(), limits["ubg"].copy()
    low[: grid.load.size] = high[: grid.load.size] = -grid.load[0]
    start = np.r_[slot.start(grid.load, None)[0], np.full(len(limits["lbx"]) - width, 0.01)]
    arguments = limits | {"lbg": low, "ubg": high}
    first = run(solver, x0=start, p=[0, 100], **arguments)
    # The last row sums the violations, and is now held at its least.
    high[-1] = first["x"][width:].sum() * (1 + 1e-6) + 1e-8
    scale = TYPICAL_PRICE / grid.price_unit
    second = run(solver, x0=first["x"], p=[scale, 0], **arguments)
    duals = np.r_[second["lam_x"][:width], second["lam_g"][:hard]] / scale
    found = slot.dispatch(second["x"][None, :width], duals[None], np.zeros((1, len(grid.station_limit))))
    return Dispatch(found.vm, found.va, found.output, found.multipliers)


def _program(model: SlotModel, soft_generators: bool) -> tuple[ca.Function, dict[str, np.ndarray]]:
    slot, n = model.compiled(PolarSlot), model.nodes
    cuts = np.cumsum([0, len(model.rating), len(model.angled), n, len(model.costs.low) * soft_generators])
    excess = ca.SX.sym("excess", int(cuts[-1]))
    of_lines, of_angles, of_voltages, of_outputs = ca.vertsplit(excess, cuts.tolist())
    # The first four keep the order of the slot's rows, so that their multipliers are read the same way.
    rows = [
        (slot.balance, 0, 0),
        (slot.loading - (1 + of_lines) ** 2, -np.inf, 0),
        (slot.angle - of_angles, -np.inf, model.angle_max),
        (slot.pieces, -np.inf, -model.costs.epigraph.intercept / slot.level_unit),
        (slot.angle + of_angles, model.angle_min, np.inf),
        (slot.vm - of_voltages, -np.inf, model.vmax),
        (slot.vm + of_voltages, model.vmin, np.inf),
    ]
    low, high = slot.low.copy(), slot.high.copy()
    free = np.flatnonzero((model.vmin < model.vmax) | ~np.isin(np.arange(n), model.output_row))
    low[free], high[free] = VOLTAGE_RANGE_PU
    if soft_generators:
        rows += [
            (slot.output - of_outputs, -np.inf, model.costs.high),
            (slot.output + of_outputs, model.costs.low, np.inf),
        ]
        limited = slot.columns[1] + np.flatnonzero(
            np.isfinite([model.costs.low, model.costs.high]).any(axis=0)
        )
        low[limited], high[limited] = -np.inf, np.inf
    total = ca.sum1(excess)
    rows.append((total, -np.inf, np.inf))
    p = ca.SX.sym("p", 2)
    problem = {
        "x": ca.vertcat(slot.unknowns, excess),
        "p": p,
        "f": p[0] * slot.cost + p[1] * total,
        "g": ca.vertcat(*(row for row, _, _ in rows)),
    }
    sides = (np.concatenate([np.broadcast_to(row[side], row[0].numel()) for row in rows]) for side in (1, 2))
    limits = dict(zip(("lbg", "ubg"), sides, strict=True))
    limits |= {"lbx": np.r_[low, np.zeros(cuts[-1])], "ubx": np.r_[high, np.full(cuts[-1], np.inf)]}
    return ipopt(problem, {}), limits
