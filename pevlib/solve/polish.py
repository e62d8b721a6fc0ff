"""From NOA's W to voltages that obey the AC equations: a rank gap within tolerance still leaves a mismatch."""

from pevlib.solve.conic import Relaxed
from pevlib.solve.local import plan_locally
from pevlib.solve.night import Dispatch, Night
from pevlib.solve.relaxation import Backend


def as_guess(night: Night, relaxed: Relaxed, backend: Backend) -> Dispatch:
    vm, va = backend.blocks(night.model).voltages(relaxed.entries)
    return Dispatch(vm, va, relaxed.output, relaxed.multipliers)


def polish(grid: Night, relaxed: Relaxed, backend: Backend) -> Dispatch:
    """Ipopt, started at `relaxed`, on slots whose charging is part of their load."""
    return plan_locally(grid, as_guess(grid, relaxed, backend)).dispatch
