"""NOA, the paper's repair: penalize trace(W) - wᴴ W w, with w the last iterate's leading eigenvector."""

from dataclasses import dataclass, replace

import numpy as np

from pevlib.model.errors import SolveError
from pevlib.model.records import NoaStep, RelaxedSlot
from pevlib.solve.cores import on_all_cores
from pevlib.solve.planners.conic import Relaxed
from pevlib.solve.planners.relaxation import Backend, NightRelaxer
from pevlib.solve.problem.night import Night

TOLERANCE = 1e-4  # the paper's ε, on the rank gap
FIRST_MU = 10.0
LAST_MU = 1e8
ITERATIONS = 12
STALLED = 0.999  # with μ fixed, a rank gap that keeps this share of itself twice running has stalled
SLOW = 0.5  # with μ free, keeping this share raises it tenfold


@dataclass(frozen=True, eq=False)
class Repair:
    relaxed: Relaxed  # the last iterate
    steps: tuple[NoaStep, ...]
    slots: tuple[RelaxedSlot, ...]

    @property
    def converged(self) -> bool:
        return self.steps[-1].rank_gap <= TOLERANCE

    @property
    def mu(self) -> float:
        return self.steps[-1].mu


def repair(
    night: Night,
    relaxed: Relaxed,
    backend: Backend,
    mu: float | None,
    first_mu: float = FIRST_MU,
    label: int = -1,
) -> Repair:
    """Algorithm 2 on a night whose charging is free; Algorithm 1 on one slot with the cars as load.

    A given `mu` is kept even if NOA stalls. Otherwise μ starts at `first_mu` and rises as needed.
    """
    blocks, start = backend.blocks(night.model), relaxed

    def step(iteration: int, weight: float) -> NoaStep:
        cost = float(night.slot_costs(relaxed.output, relaxed.charge).sum())
        return NoaStep(label, iteration, weight, cost, sum(map(blocks.rank_gap, relaxed.entries)))

    steps, weight = [step(0, 0.0)], first_mu if mu is None else mu
    while (
        steps[-1].rank_gap > TOLERANCE and len(steps) <= ITERATIONS and (mu is not None or weight <= LAST_MU)
    ):
        penalty = weight * np.array([blocks.penalty(entries) for entries in relaxed.entries])
        try:
            relaxed = NightRelaxer(backend, penalty).relax(night, charge=relaxed.charge)
        except SolveError:
            break  # the last iterate stands, and is reported as not converged
        steps.append(step(len(steps), weight))
        gaps = [s.rank_gap for s in steps[-3:]]
        if mu is None and gaps[-1] > SLOW * gaps[-2]:
            weight *= 10
        elif (
            mu is not None and len(gaps) == 3 and gaps[2] > STALLED * gaps[1] and gaps[1] > STALLED * gaps[0]
        ):
            break
    before, after = (night.slot_costs(point.output, point.charge).tolist() for point in (start, relaxed))
    slots = tuple(
        RelaxedSlot(
            before[t], blocks.rank(W), blocks.rank_gap(W), after[t], blocks.rank_gap(last), *steps[-1][1:3]
        )
        for t, (W, last) in enumerate(zip(start.entries, relaxed.entries, strict=True))
    )
    return Repair(relaxed, tuple(steps), slots)


def repair_slot(
    night: Night, relaxed: Relaxed, slot: int, backend: Backend, mu: float | None, first_mu: float = FIRST_MU
) -> Repair:
    """Algorithm 1 on one slot of a relaxed night, with its charging held. Costs include the charging bill."""
    start = relaxed[slot : slot + 1]
    grid = night.grid_only(relaxed.charge).slot(slot)
    found = repair(grid, replace(start, charge=np.zeros((1, 0))), backend, mu, first_mu, slot)
    bill = float(night.slot_hours * night.price[slot] * start.charge.sum())
    steps = tuple(step._replace(cost=step.cost + bill) for step in found.steps)
    (row,) = found.slots
    row = row._replace(relaxed_cost=row.relaxed_cost + bill, noa_cost=row.noa_cost + bill)
    return Repair(replace(found.relaxed, charge=start.charge), steps, (row,))


def repair_each_slot(night: Night, relaxed: Relaxed, backend: Backend, mu: float | None) -> list[Repair]:
    """Algorithm 3, DNOA. The first slot finds a μ that works, and the others start from it."""
    first = repair_slot(night, relaxed, 0, backend, mu)
    first_mu = max(first.mu, FIRST_MU) if first.converged else FIRST_MU
    rest = on_all_cores(
        "DNOA", lambda t: repair_slot(night, relaxed, t, backend, mu, first_mu), range(1, night.slots)
    )
    return [first, *rest]
