"""The relaxation of a night: slot by slot where that converges, and as one program where it does not.

Slots are coupled only through the block. The relaxation's cost of a slot is convex in its load, with the
nodal prices as its gradient, so each solved slot gives a cutting plane. A linear program over those planes
schedules the devices, the slots are solved for that schedule, and so on until the two values meet.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pevlib.model.arrays import Floats
from pevlib.model.errors import SolveError
from pevlib.solve.cores import on_all_cores
from pevlib.solve.planners.conic import ROUGH_SLOTS, solve_compiled
from pevlib.solve.problem.cliques import Blocks
from pevlib.solve.problem.grid import SlotModel, Sparse, picker
from pevlib.solve.problem.night import Aim, Night
from pevlib.solve.problem.plan import Dispatch, Multipliers, Plan

FORMS = ("compiled", "chordal", "dense")
CLOSE = 2e-6  # the relative distance at which the two values have met
CLOSE_ENOUGH = 1e-5  # from the third round on, as the last digit takes many more
HOPELESS = 1e-4  # further apart than this after two rounds, as with flat prices, one program is faster
ROUNDS = 6


@dataclass(frozen=True)
class Backend:
    """Which form of the relaxation is solved, and by which solver."""

    form: str = "compiled"
    solver: str = "clarabel"

    def blocks(self, model: SlotModel) -> Blocks:
        return model.compiled(Blocks, self.form == "dense")

    def solve(self, night: Night, penalty: Floats | None = None) -> Plan:
        """`night` as one program."""
        if self.form == "compiled":
            return solve_compiled(night, self.solver, penalty)
        from pevlib.solve.planners.cvxpy_forms import solve_written

        return solve_written(night, self.solver, penalty, dense=self.form == "dense")


class Cut(NamedTuple):
    load: Floats  # the slot's whole load, devices included
    cost: float  # per hour, with the penalty
    dispatch: Dispatch


class NightRelaxer:
    """A planner for nights on one grid. It keeps its cuts, which stay valid as cars come and go in MPC."""

    def __init__(
        self, backend: Backend, penalty: Floats | None = None, first_try: Floats | None = None
    ) -> None:
        self.backend, self.penalty, self._first_try = backend, penalty, first_try
        self._cuts: dict[int, list[Cut]] = {}
        self._by_slot = backend.form == "compiled"

    def __call__(self, night: Night, guess: Dispatch | None = None) -> Plan:
        # The meter ties the generators to the block, and a radial grid's one program is quick anyway.
        if self._by_slot and night.aim is Aim.COST and not len(night.block.meter) and not night.grid.radial:
            try:
                if found := self._cutting_planes(night):
                    return found
            except SolveError:
                pass  # a trial schedule overloads a slot, which the single program has no trouble with
            self._by_slot = False
        return self.backend.solve(night, self.penalty)

    def _cutting_planes(self, night: Night) -> Plan | None:
        block, x = night.block, self._first_try
        cuts = [self._cuts.setdefault(night.first_slot + slot, []) for slot in range(night.slots)]
        if not len(block):
            found = self._evaluate(night, block.start, cuts)
            return Plan.of(
                night, Dispatch.join([cut.dispatch for cut in found]), block.start, 0 * block.limit
            )
        if x is None:
            x, _ = block.respond(night.objective, block.upper) or (block.start, None)
        self._evaluate(night, x, cuts, only_new=True)
        for round_ in range(ROUNDS):
            x, floor, multipliers, row_prices = _schedule_on(cuts, night)
            found = self._evaluate(night, x, cuts)
            value = sum(cut.cost for cut in found) + night.objective @ x
            distance = (value - floor) / max(abs(value), night.price_unit)
            if distance <= (CLOSE if round_ < 2 else CLOSE_ENOUGH):
                dispatch = replace(Dispatch.join([cut.dispatch for cut in found]), multipliers=multipliers)
                return Plan.of(night, dispatch, x, row_prices, ROUGH_SLOTS)
            if round_ and distance > HOPELESS:
                break
        return None

    def _evaluate(self, night: Night, x: Floats, cuts: list[list[Cut]], only_new: bool = False) -> list[Cut]:
        """Each slot's cut at `x`, solved unless it is known."""
        power = night.block.power_of(x)

        def cut_at(slot: int) -> Cut:
            grid = night.holding(power, slice(slot, slot + 1))
            for cut in cuts[slot]:
                if only_new or np.allclose(cut.load, grid.load[0], rtol=0, atol=1e-10):
                    return cut
            penalty = None if self.penalty is None else self.penalty[slot : slot + 1]
            dispatch = self.backend.solve(grid, penalty).dispatch
            cost = night.model.costs.each(dispatch.output).sum()
            cost += 0 if penalty is None else (penalty * dispatch.entries).sum() / night.slot_hours
            cuts[slot].append(Cut(grid.load[0], float(cost), dispatch))
            return cuts[slot][-1]

        return on_all_cores("relaxing slots", cut_at, range(night.slots))


def _schedule_on(cuts: list[list[Cut]], night: Night) -> tuple[Floats, float, Multipliers, Floats]:
    """The cheapest x if each slot cost the highest of its cuts, that cost, and its multipliers."""
    from scipy.optimize import linprog

    block, slots, n = night.block, night.slots, night.model.nodes
    flat = [cut for of_slot in cuts for cut in of_slot]
    slot_of = np.repeat(np.arange(slots), [len(of_slot) for of_slot in cuts])
    known = Multipliers.join([cut.dispatch.multipliers for cut in flat])
    away = night.load[slot_of] - [cut.load for cut in flat]
    unloaded = [cut.cost for cut in flat] + (known.balance * away).sum(axis=1)
    in_slot = picker(slot_of, slots)
    slopes = sp.block_diag(
        [sp.coo_array(known.balance[slot_of == slot, :n]) for slot in range(slots)]
    ) @ block.injection(n)
    # HiGHS has absolute tolerances, and a small car is a small number in per unit.
    unit = night.price_unit * float(np.median(abs(block.size)))
    rows: Sparse = sp.hstack([block.rows, sp.csr_array((len(block.limit), slots))], format="csr")
    answer = linprog(
        np.r_[night.objective / unit, np.ones(slots)],
        A_ub=sp.vstack([sp.hstack([slopes / unit, -in_slot]), rows[~block.equal]]),
        b_ub=np.r_[-unloaded / unit, block.limit[~block.equal]],
        A_eq=rows[block.equal],
        b_eq=block.limit[block.equal],
        bounds=np.vstack([np.column_stack([block.lower, block.upper]), [[-np.inf, np.inf]] * slots]),
    )
    if not answer.success or answer.x is None or answer.fun is None:
        raise SolveError("the devices' own limits leave no schedule")
    weights, below = np.split(-answer.ineqlin.marginals, [len(flat)])
    row_prices = np.empty(len(block.limit))
    row_prices[block.equal], row_prices[~block.equal] = -answer.eqlin.marginals, below
    blend: Sparse = in_slot.T * weights
    multipliers = Multipliers(*(blend @ part for part in vars(known).values()))
    return answer.x[:-slots], unit * answer.fun, multipliers, unit * row_prices
