"""The relaxation of a night: slot by slot where that converges, and as one program where it does not.

Slots are coupled only through the cars. The relaxation's cost of a slot is convex in the cars' load, with the
nodal prices as its gradient, so each solved slot gives a cutting plane. A linear program over those planes
schedules the cars, the slots are solved for that schedule, and so on until the two values meet.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pevlib.model.arrays import Floats
from pevlib.model.errors import SolveError
from pevlib.solve.cores import on_all_cores
from pevlib.solve.planners.conic import Relaxed, solve_compiled
from pevlib.solve.problem.cliques import Blocks
from pevlib.solve.problem.grid import SlotModel, Sparse
from pevlib.solve.problem.night import ROUGH_SLOTS, Multipliers, Night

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

    def solve(self, night: Night, penalty: Floats | None = None, unmet_price: float | None = None) -> Relaxed:
        """`night` as one program. With `unmet_price`, energy may go undelivered at that price."""
        if self.form == "compiled":
            return solve_compiled(night, self.solver, penalty, unmet_price=unmet_price)
        from pevlib.solve.planners.cvxpy_forms import solve_written

        return solve_written(night, self.solver, penalty, dense=self.form == "dense", unmet_price=unmet_price)


class Cut(NamedTuple):
    load: Floats  # the slot's whole load, cars included
    cost: float  # per hour, with the penalty
    relaxed: Relaxed


class NightRelaxer:
    """Relaxes nights on one grid. It keeps its cuts, which stay valid as cars come and go in MPC."""

    def __init__(self, backend: Backend, penalty: Floats | None = None) -> None:
        self.backend, self.penalty = backend, penalty
        self._cuts: dict[int, list[Cut]] = {}
        self._by_slot = backend.form == "compiled"

    def relax(self, night: Night, first_slot: int = 0, charge: Floats | None = None) -> Relaxed:
        """`first_slot` tells which earlier slots these are. `charge` is a schedule to try first."""
        relaxed = self._solve(night, first_slot, charge)
        if night.unmet(relaxed.charge, ROUGH_SLOTS):
            return relaxed
        return replace(relaxed, charge=night.cars.topped_up(relaxed.charge))

    def _solve(self, night: Night, first_slot: int, charge: Floats | None) -> Relaxed:
        if self._by_slot:
            try:
                if found := self._cutting_planes(night, first_slot, charge):
                    return found
            except SolveError:
                pass  # a trial schedule overloads a slot, which the single program has no trouble with
            self._by_slot = False
        try:
            return self.backend.solve(night, self.penalty)
        except SolveError:
            if not len(night.cars):
                raise
            return self.backend.solve(night, self.penalty, night.unmet_price)

    def _cutting_planes(self, night: Night, first_slot: int, charge: Floats | None) -> Relaxed | None:
        cuts = [self._cuts.setdefault(first_slot + slot, []) for slot in range(night.slots)]
        if charge is None:
            charge = night.cars.cheapest(night.price[:, None] + np.zeros(len(night.cars)))
        if not len(night.cars):
            return Relaxed.join([cut.relaxed for cut in self._evaluate(night, charge, cuts)])
        self._evaluate(night, charge, cuts, only_new=True)
        for round_ in range(ROUNDS):
            charge, floor, multipliers = _schedule_on(cuts, night)
            found = self._evaluate(night, charge, cuts)
            value = sum(cut.cost for cut in found) + night.price @ charge.sum(axis=1)
            distance = (value - floor) / max(abs(value), night.price_unit)
            if distance <= (CLOSE if round_ < 2 else CLOSE_ENOUGH):
                return replace(
                    Relaxed.join([cut.relaxed for cut in found]), charge=charge, multipliers=multipliers
                )
            if round_ and distance > HOPELESS:
                break
        return None

    def _evaluate(
        self, night: Night, charge: Floats, cuts: list[list[Cut]], only_new: bool = False
    ) -> list[Cut]:
        """Each slot's cut at `charge`, solved unless it is known."""
        grid = night.grid_only(charge)

        def cut_at(slot: int) -> Cut:
            for cut in cuts[slot]:
                if only_new or np.allclose(cut.load, grid.load[slot], rtol=0, atol=1e-10):
                    return cut
            penalty = None if self.penalty is None else self.penalty[slot : slot + 1]
            relaxed = self.backend.solve(grid.slot(slot), penalty)
            cost = night.model.costs.each(relaxed.output).sum()
            cost += 0 if penalty is None else (penalty * relaxed.entries).sum() / night.slot_hours
            cuts[slot].append(Cut(grid.load[slot], float(cost), relaxed))
            return cuts[slot][-1]

        return on_all_cores("relaxing slots", cut_at, range(night.slots))


def _schedule_on(cuts: list[list[Cut]], night: Night) -> tuple[Floats, float, Multipliers]:
    """The cheapest charging if each slot cost the highest of its cuts, that cost, and its multipliers."""
    from scipy.optimize import linprog

    cars, slots, unit = night.cars, night.slots, night.price_unit
    flat = [cut for of_slot in cuts for cut in of_slot]
    slot_of = np.repeat(np.arange(slots), [len(of_slot) for of_slot in cuts])
    known = Multipliers.join([cut.relaxed.multipliers for cut in flat])
    at_no_cars = [cut.cost for cut in flat] + (
        known.balance * (night.load[slot_of] - [c.load for c in flat])
    ).sum(1)
    at_node, of_car, at_station = night.cell_rows(night.model.nodes)
    in_slot = sp.csr_array((np.ones(len(flat)), (np.arange(len(flat)), slot_of)), shape=(len(flat), slots))
    slopes = (
        sp.block_diag([known.balance[slot_of == slot, : night.model.nodes] for slot in range(slots)])
        @ at_node
    )
    # HiGHS has absolute tolerances, and a small car is a small number in per unit.
    unit *= float(np.median(cars.rate))
    below: Sparse = sp.block_array([[slopes / unit, -in_slot], [at_station, None]])
    equal: Sparse = sp.hstack([of_car, sp.csr_array((len(cars), slots))])
    answer = linprog(
        np.r_[(night.price[:, None] * cars.rate)[cars.cells] / unit, np.ones(slots)],
        A_ub=below,
        b_ub=np.r_[-at_no_cars / unit, np.tile(night.station_limit, slots)],
        A_eq=equal,
        b_eq=cars.need / cars.rate,
        bounds=[(0, 1)] * of_car.shape[1] + [(None, None)] * slots,
    )
    if not answer.success or answer.x is None or answer.fun is None:
        raise SolveError("the stations' limits leave no schedule that fills every car")
    weights, station = np.split(-answer.ineqlin.marginals, [len(flat)])
    blend: Sparse = in_slot.T * weights
    parts = (blend @ known.balance, blend @ known.voltage, blend @ known.flow, blend @ known.wedge)
    multipliers = Multipliers(*parts, unit * station.reshape(slots, -1))
    return night.charge_of(answer.x[:-slots]), unit * answer.fun, multipliers
