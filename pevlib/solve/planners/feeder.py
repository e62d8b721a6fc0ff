"""The planner for radial grids: the cone program schedules the devices, and a power flow gives the voltages."""

from dataclasses import replace

import numpy as np

from pevlib.model.errors import SolveError
from pevlib.solve.planners.conic import solve_compiled
from pevlib.solve.planners.flow import flowed, keeps_limits
from pevlib.solve.planners.sparing import plan_sparingly
from pevlib.solve.problem.night import Night
from pevlib.solve.problem.plan import Dispatch, Plan

# The program is well scaled, and so bears tight tolerances.
SETTINGS = {
    "static_regularization_constant": 1e-9,
    "tol_gap_rel": 1e-9,
    "tol_gap_abs": 1e-9,
    "tol_feas": 1e-9,
    "iterative_refinement_enable": False,
}
ROUNDING_SLOTS = 1e-5
INVENTED = 2e-5  # losses that are not there may be worth this share of the cost


def plan_cones(night: Night, guess: Dispatch | None = None) -> Plan:
    return plan_sparingly(_solve, night, guess, whole_slots=True)


def _solve(night: Night, guess: Dispatch | None) -> Plan:
    """The relaxation in branch flows, with secant cuts in the slots where losses cost nothing or pay."""
    block = night.block
    secants = (
        block.price[block.meter] <= 0
        if len(block.meter) and night.priced
        else np.zeros(night.slots, dtype=bool)
    )
    return solve_compiled(night, secants=secants, settings=SETTINGS, rounding=ROUNDING_SLOTS)


def made_physical(plan: Plan) -> Plan:
    """`plan` with the power flow of its draws. Raises SolveError where the relaxation was not exact."""
    night, relaxed = plan.night, plan.dispatch
    dispatch = flowed(night.grid, night.holding(plan.power).load, relaxed)
    price = relaxed.multipliers.balance[:, night.grid.output_row]
    invented = abs(price * (dispatch.output - relaxed.output)).sum()
    turnover = abs(price * relaxed.output).sum() + abs(night.block.cost * plan.x).sum()
    if (
        not keeps_limits(night.grid, dispatch)
        or not invented <= INVENTED * turnover + 1e-9 * night.price_unit
    ):
        raise SolveError("the cone program's schedule does not hold under the power flow")
    return replace(
        plan, dispatch=dispatch, x=night.block.metered(dispatch.output @ night.grid.meter, plan.x)
    ).made_from(plan)
