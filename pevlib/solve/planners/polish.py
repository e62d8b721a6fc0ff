"""From NOA's W to voltages that obey the AC equations: even a small rank gap leaves a mismatch."""

from contextlib import suppress

from pevlib.model.errors import SolveError
from pevlib.solve.planners import noa
from pevlib.solve.planners.conic import Relaxed
from pevlib.solve.planners.local import plan_locally
from pevlib.solve.planners.relaxation import Backend
from pevlib.solve.problem.night import Dispatch, Night
from pevlib.solve.proof import lower_bound as dual

TRAPPED = 1e-3  # a slot further above its relaxation than this may have a better optimum


def as_guess(night: Night, relaxed: Relaxed, backend: Backend) -> Dispatch:
    vm, va = backend.blocks(night.model).voltages(relaxed.entries)
    return Dispatch(vm, va, relaxed.output, relaxed.multipliers)


def polish(grid: Night, relaxed: Relaxed, backend: Backend) -> Dispatch:
    """Ipopt, started at `relaxed`, on slots whose charging is part of their load."""
    return plan_locally(grid, as_guess(grid, relaxed, backend)).dispatch


def untrapped(grid: Night, dispatch: Dispatch, backend: Backend) -> Dispatch:
    """One slot's `dispatch`, or a cheaper one that the relaxation leads to."""

    def cost(point: Dispatch | Relaxed) -> float:
        return grid.slot_hours * float(grid.model.costs.each(point.output).sum())

    target = cost(dispatch) - TRAPPED * abs(cost(dispatch))
    if dual.lower_bound(grid, dispatch.multipliers) < target:
        with suppress(SolveError):
            relaxed = backend.solve(grid)
            if cost(relaxed) < target:
                return min(
                    dispatch,
                    polish(grid, noa.repair(grid, relaxed, backend, None).relaxed, backend),
                    key=cost,
                )
    return dispatch
