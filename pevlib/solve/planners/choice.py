"""The routes from a night to a schedule and its bound: local, relaxation, and the choice between them."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pevlib.model.arrays import Floats
from pevlib.model.errors import SolveError
from pevlib.model.labels import counted
from pevlib.model.records import NoaStep, RelaxedSlot
from pevlib.model.study import Study
from pevlib.solve.control.loop import Policy, walk
from pevlib.solve.control.mpc import LocalMpc, RelaxationMpc
from pevlib.solve.cores import progress_bar
from pevlib.solve.planners import noa
from pevlib.solve.planners.conic import Relaxed
from pevlib.solve.planners.local import plan_locally
from pevlib.solve.planners.long_nights import plan_night
from pevlib.solve.planners.polish import as_guess, polish, untrapped
from pevlib.solve.planners.relaxation import Backend, NightRelaxer
from pevlib.solve.problem.night import Dispatch, Night, Plan
from pevlib.solve.proof import lower_bound as dual
from pevlib.solve.proof import tightening as bound

SMALL_NODES = 60
LOOSE_GAP = 5e-5  # on a small network, a wider gap is worth the whole night's relaxation for a higher bound
SUSPICIOUS_GAP = 2e-4  # and a gap wider than this may hide a better optimum
SAME_COST = 1e-6
SAME_ENERGY = 1e-5


@dataclass(frozen=True, eq=False)
class Outcome:
    """A schedule, car by car and not yet checked."""

    planner: str
    plan: Plan
    lower_bound: float | None = None
    plans: tuple[Floats, ...] = ()
    relaxed: tuple[RelaxedSlot, ...] = ()
    noa_steps: tuple[NoaStep, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass
class Routes:
    """The ways to solve one study. `repair` is "dnoa" or "noa"; a `mu` of None lets NOA raise it."""

    study: Study
    backend: Backend = field(default_factory=Backend)
    mu: float | None = None
    repair: str = "dnoa"

    def __post_init__(self) -> None:
        self.by_car = Night.of(self.study)
        self.night, self._split = self.by_car.merged()
        self.seconds: dict[str, float] = defaultdict(float)
        self._relaxer = NightRelaxer(self.backend)

    def auto(self, online: bool) -> Outcome:
        try:
            outcome, hindsight = self._local(online)
        except SolveError:
            return self.relaxation(online)
        if outcome.lower_bound is None:
            return self._fuller(outcome, online) if self._may_trap else outcome
        if self.night.model.nodes > SMALL_NODES:
            return outcome
        # MPC's own gap includes what not knowing the cars costs, so the plan with hindsight is the judge.
        size, cost = self.by_car.size(outcome.plan), self.by_car.cost
        gap = (hindsight - outcome.lower_bound) / size
        if gap <= LOOSE_GAP:
            return outcome
        if gap <= SUSPICIOUS_GAP:
            return replace(outcome, lower_bound=max(outcome.lower_bound, self._relaxed_bound()))
        found = [outcome]
        with suppress(SolveError):
            found.append(self.relaxation(False))
            if online and cost(found[1].plan) < hindsight - SAME_COST * size:
                found.append(self.relaxation(True))
        rival = found[-1] if len(found) == 2 + online else outcome
        if rival.lower_bound is not None and cost(rival.plan) < cost(outcome.plan) - SAME_COST * size:
            outcome = rival
        return replace(outcome, lower_bound=max(o.lower_bound for o in found if o.lower_bound is not None))

    @property
    def _may_trap(self) -> bool:
        """Whether the network is small and has a loop, around which power can flow in more than one way."""
        model = self.night.model
        return model.nodes <= SMALL_NODES and len(model.edges) > model.nodes - len(model.network.reference)

    def _fuller(self, outcome: Outcome, online: bool) -> Outcome:
        """The relaxation's outcome if that delivers more: a shortfall can be a local optimum too."""
        with suppress(SolveError):
            rival = self.relaxation(online)
            if rival.plan.charge.sum() > outcome.plan.charge.sum() + SAME_ENERGY * self.night.cars.need.sum():
                return rival
        return outcome

    def baseline(self, policy: Policy) -> Outcome:
        """The policy's charging, with the generators at least cost even where Ipopt alone is trapped."""
        outcome = self.follow(policy)
        if not self._may_trap:
            return outcome
        grid, dispatch = self.by_car.grid_only(outcome.plan.charge), outcome.plan.dispatch
        with self._timed("repair"):
            slots = [untrapped(grid.slot(t), dispatch[t : t + 1], self.backend) for t in range(grid.slots)]
        return replace(outcome, plan=Plan(Dispatch.join(slots), outcome.plan.charge))

    def local(self, online: bool) -> Outcome:
        return self._local(online)[0]

    def _local(self, online: bool) -> tuple[Outcome, float]:
        """The outcome, and the cost of the best plan with hindsight."""
        if online:
            outcome = self.follow(LocalMpc())
            night, plan = self.by_car, outcome.plan
        else:
            with self._timed("schedule"), progress_bar("scheduling the night", None):
                night, plan = self.night, plan_night(self.night)
                outcome = Outcome("local", Plan(plan.dispatch, self._split(plan.charge)))
        if night.unmet(plan.charge):
            return outcome, np.inf
        with self._timed("bound"):
            if online and bound.charging_regret(night, plan) > SAME_COST * night.size(plan):
                with suppress(SolveError):  # MPC's own multipliers still give a bound
                    night, plan = self.night, plan_night(self.night, plan.dispatch)
            proven = dual.lower_bound(self.night, bound.tighten(night, plan, self.backend.solver))
        return replace(outcome, lower_bound=proven), night.cost(plan)

    def relaxation(self, online: bool) -> Outcome:
        if online:
            outcome = self.follow(RelaxationMpc(self._relaxer, self.mu), "relaxation")
        else:
            with self._timed("schedule"):
                outcome = self._repaired(self._relaxed)
        stalled = sum(slot.noa_rank_gap > noa.TOLERANCE for slot in outcome.relaxed)
        if stalled:
            note = f"NOA stalled in {counted(stalled, 'slot')}, where Ipopt finished the repair."
            outcome = replace(
                outcome, notes=(*outcome.notes, note + " A larger mu may help." * bool(self.mu))
            )
        if self.by_car.unmet(outcome.plan.charge):
            return outcome
        polished = dual.lower_bound(self.night, outcome.plan.dispatch.multipliers)
        return replace(outcome, lower_bound=max(polished, self._relaxed_bound()))

    @cached_property
    def _relaxed(self) -> Relaxed:
        """The whole night's relaxation, with every car known."""
        with progress_bar("relaxing the night", None):
            return self._relaxer.relax(self.night)

    def _relaxed_bound(self) -> float:
        with self._timed("bound"), suppress(SolveError):
            return dual.lower_bound(self.night, self._relaxed.multipliers)
        return -np.inf

    def _repaired(self, relaxed: Relaxed) -> Outcome:
        night, slots = self.night, range(self.night.slots)
        with self._timed("repair"):
            if self.repair == "noa":
                repairs = [noa.repair(night, relaxed, self.backend, self.mu)]
            else:
                repairs = noa.repair_each_slot(night, relaxed, self.backend, self.mu)
        repaired = Relaxed.join([repair.relaxed for repair in repairs])
        plan = None
        notes: tuple[str, ...] = ()
        if not night.unmet(repaired.charge):
            with suppress(SolveError):
                grid = night.grid_only(repaired.charge)
                polished = [polish(grid.slot(t), repaired[t : t + 1], self.backend) for t in slots]
                plan = Plan(Dispatch.join(polished), repaired.charge)
        if plan is None:
            plan, notes = plan_locally(night, as_guess(night, repaired, self.backend)), (_moved(night.slots),)
        rows = tuple(slot for repair in repairs for slot in repair.slots)
        steps = tuple(step for repair in repairs for step in repair.steps)
        plan = Plan(plan.dispatch, self._split(plan.charge))
        return Outcome("relaxation", plan, relaxed=rows, noa_steps=steps, notes=notes)

    def follow(self, policy: Policy, planner: str = "local") -> Outcome:
        """Walk the night with `policy`."""
        charge, steps = np.zeros((self.night.slots, len(self.by_car.cars))), []
        with self._timed("schedule"), progress_bar("slots", self.night.slots) as done:
            for view, step in walk(self.study, self.by_car, policy):
                charge[view.slot, view.car] = step.charge
                steps.append(step)
                done()
        repairs = [step.repair for step in steps if step.repair is not None]
        moved = sum(step.moved for step in steps)
        return Outcome(
            planner,
            Plan(Dispatch.join([step.dispatch for step in steps]), charge),
            plans=tuple(step.planned for step in steps if step.planned is not None),
            relaxed=tuple(slot for repair in repairs for slot in repair.slots),
            noa_steps=tuple(
                step._replace(slot=t) for t, repair in enumerate(repairs) for step in repair.steps
            ),
            notes=(_moved(moved),) * bool(moved),
        )

    @contextmanager
    def _timed(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] += time.perf_counter() - began


def _moved(slots: int) -> str:
    return (
        f"The relaxation's charging did not fit the limits, so Ipopt planned {counted(slots, 'slot')} anew."
    )
