"""Model predictive control: plan until the last plugged-in car leaves, and apply the first slot."""

from dataclasses import dataclass, replace

import numpy as np

from pevlib.model.arrays import Floats
from pevlib.model.errors import SolveError
from pevlib.solve.control.loop import Step, View
from pevlib.solve.planners.local import plan_locally, plan_overloaded
from pevlib.solve.planners.long_nights import plan_night
from pevlib.solve.planners.noa import FIRST_MU, repair_slot
from pevlib.solve.planners.polish import as_guess, polish
from pevlib.solve.planners.relaxation import Backend, NightRelaxer
from pevlib.solve.problem.night import Dispatch, Night


@dataclass(frozen=True, eq=False)
class _Kept:
    """A plan. It stays optimal until a car arrives or the load or price turns out otherwise."""

    made: View
    charge: Floats  # slots x the cars of `made`

    def holds_for(self, view: View) -> bool:
        age, then = view.slot - self.made.slot, self.made.night
        return (
            age < len(self.charge)
            and bool(np.isin(view.car, self.made.car).all())
            and np.array_equal(then.load[age], view.night.load[0])
            and then.price[age] == view.night.price[0]
        )

    def step(self, view: View, dispatch: Dispatch) -> Step:
        ahead = self.charge[view.slot - self.made.slot :, np.searchsorted(self.made.car, view.car)]
        return Step(dispatch, ahead[0], ahead[: horizon(view).slots].sum(axis=1))


def horizon(view: View) -> Night:
    return view.night.head(int(view.night.cars.end.max(initial=1)))


class LocalMpc:
    """Plans with Ipopt, starting from the last plan."""

    def __init__(self) -> None:
        self._kept: _Kept | None = None
        self._dispatch: Dispatch | None = None
        self._short = False

    def __call__(self, view: View) -> Step:
        if self._kept is None or self._dispatch is None or not self._kept.holds_for(view):
            night, split = horizon(view).merged()
            guess = None
            if self._kept is not None and self._dispatch is not None:
                then = view.slot - self._kept.made.slot + np.arange(night.slots)
                guess = self._dispatch[np.minimum(then, len(self._kept.charge) - 1)]
            try:
                # Cars that are short stay short, so the ordinary attempt would be wasted.
                plan = plan_overloaded(night, guess) if guess and self._short else plan_night(night, guess)
            except SolveError:
                plan = plan_locally(_with_servable_load(night))
            self._short = bool(night.unmet(plan.charge))
            self._kept, self._dispatch = _Kept(view, split(plan.charge)), plan.dispatch
        age = view.slot - self._kept.made.slot
        return self._kept.step(view, self._dispatch[age : age + 1])


class RelaxationMpc:
    """The paper's route: the relaxation over the horizon, then NOA on the slot that is applied."""

    def __init__(self, relaxer: NightRelaxer, mu: float | None) -> None:
        self._relaxer, self._mu, self._first_mu = relaxer, mu, FIRST_MU
        self._kept: _Kept | None = None

    def __call__(self, view: View) -> Step:
        if self._kept is None or not self._kept.holds_for(view):
            self._night, split = horizon(view).merged()
            try:
                self._relaxed = self._relaxer.relax(self._night, view.slot)
            except SolveError:
                self._night = _with_servable_load(self._night)
                self._relaxed = self._relaxer.relax(self._night, view.slot)
            self._kept = _Kept(view, split(self._relaxed.charge))
        night, relaxed, backend = self._night, self._relaxed, self._relaxer.backend
        age = view.slot - self._kept.made.slot
        repair = repair_slot(night, relaxed, age, backend, self._mu, self._first_mu)
        if repair.converged:
            self._first_mu = max(self._first_mu, repair.mu)
        if not night.unmet(relaxed.charge):
            try:
                dispatch = polish(night.grid_only(relaxed.charge).slot(age), repair.relaxed, backend)
                return replace(self._kept.step(view, dispatch), repair=repair)
            except SolveError:
                pass
        return replace(self._moved(view, age, backend), repair=repair, moved=True)

    def _moved(self, view: View, age: int, backend: Backend) -> Step:
        """The AC grid cannot carry the relaxation's charging, so Ipopt plans anew from there."""
        self._kept = None
        night, split = horizon(view).merged()
        ahead = slice(age, age + night.slots)
        night = replace(night, load=self._night.load[ahead])
        plan = plan_locally(night, as_guess(night, self._relaxed[ahead], backend))
        return _Kept(view, split(plan.charge)).step(view, plan.dispatch[:1])


def _with_servable_load(night: Night) -> Night:
    """A forecast may hold a load that the grid cannot serve. Such a slot is planned at the present load."""
    load = night.load.copy()
    plan_locally(night.grid_only().slot(0))
    for slot in range(1, night.slots):
        try:
            plan_locally(night.grid_only().slot(slot))
        except SolveError:
            load[slot] = load[0]
    return replace(night, load=load)
