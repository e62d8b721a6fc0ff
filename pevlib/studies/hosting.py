"""Hosting capacity: how far a fleet can be scaled before a car goes short or a limit breaks."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pevlib.model.errors import InputError, SolveError
from pevlib.model.findings import Capacity
from pevlib.model.records import SHORT_KWH
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.solve.control import BASELINES
from pevlib.solve.control.loop import walk
from pevlib.solve.control.mpc import LocalMpc
from pevlib.solve.cores import progress_bar, showing_progress
from pevlib.solve.methods import METHODS, a_study, one_of, run
from pevlib.solve.planners.choice import SMALL_NODES
from pevlib.solve.planners.conic import solve_compiled
from pevlib.solve.planners.local import deliver_most
from pevlib.solve.problem.night import UNMET_SLOTS, Multipliers, Night, Plan
from pevlib.solve.proof import lower_bound as dual
from pevlib.solve.proof import tightening as bound
from pevlib.solve.results import explain_infeasible, to_schedule

WIDTH = 0.01  # the search ends when `fails` is within this share of `fits`
GROWTH = 4.0
TRIES = 12  # of growing or shrinking by that much
MARGIN = 1e-3  # stays clear of the exact edge, where solvers struggle


def hosting_capacity(study: Study, method: str = "offline", *, progress: bool = False) -> Capacity:
    """The factor on every car's energy and rating that `method` can serve. Station limits stay as they are.

    For "offline", the relaxation proves the upper end. For a policy both ends were run, in a bisection that
    takes a policy which fails at one size to fail at larger ones. A car whose stay is too short for its
    request at any size counts as served once it has all that its charger can give.
    """
    one_of("method", method, METHODS)
    by_car = Night.of(a_study(study))
    night = by_car.merged()[0]
    if not len(night.cars):
        raise InputError(
            "fleet: the study has no car that can charge, so there is nothing to scale. Add a fleet."
        )
    for station in (study.stations[k] for k in np.unique(study.cars.station[by_car.cars.need > 0]) if k >= 0):
        if station.max_kw == 0:
            raise InputError(
                f"stations.{station.name}.max_kw: at 0, no share of its cars can be served. "
                "Raise it, or take those cars out of the fleet."
            )
    if error := explain_infeasible(study, by_car):
        raise error
    with showing_progress(progress), progress_bar("trying sizes", None):
        if method != "offline":
            fits, fails = _bisect(lambda size: _policy_copes(_scaled(study, size), method), 1.0, np.inf)
            return Capacity(method, fits, fails, False, run(_scaled(study, fits), method))
        size, too_large, impossible = _edge(night.costless())
        results: dict[float, Result] = {}

        def served(size: float) -> bool:
            larger = _scaled(study, size)
            try:
                results[size] = run(larger, method)
            except SolveError:
                return False
            short_kwh = larger.deliverable_kwh - results[size]._arrays.delivered_kwh
            return bool((short_kwh <= size * SHORT_KWH + UNMET_SLOTS * larger.deliverable_kwh).all())

        fits, fails = _bisect(served, size, too_large)
    proven = bool(np.isfinite(impossible))
    return Capacity(method, fits, impossible if proven else fails, proven, results[fits])


def _scaled(study: Study, size: float) -> Study:
    cars = study.cars
    return replace(study, cars=replace(cars, energy_kwh=cars.energy_kwh * size, max_kw=cars.max_kw * size))


def _bisect(copes: Callable[[float], bool], size: float, fails: float) -> tuple[float, float]:
    """A size that copes and one that fails, starting at `size`."""
    fits = 0.0
    while True:
        fits, fails = (size, fails) if copes(size) else (fits, size)
        if fails <= fits * (1 + WIDTH):
            return fits, fails
        if fits and np.isfinite(fails):
            size = float(np.sqrt(fits * fails))
        elif GROWTH**-TRIES < size < GROWTH**TRIES:
            size = fits * GROWTH if fits else fails / GROWTH
        elif fits:
            return fits, fails
        else:
            raise SolveError(f"Not even {fails:.0e} of this fleet can be served. Lower load_scale.")


def _policy_copes(study: Study, method: str) -> bool:
    """Stops at the first slot that breaks a limit or leaves a car more than it can still take."""
    night = Night.of(study)
    try:
        for view, step in walk(study, night, LocalMpc() if method == "mpc" else BASELINES[method]):
            cars, charge = view.night.cars, np.zeros((1, len(night.cars)))
            charge[0, view.car] = step.charge
            if (cars.need - step.charge > cars.rate * (cars.end - 1 + 1e-6)).any():
                return False
            if to_schedule(study, night, Plan(step.dispatch, charge), np.array([view.slot])).violations():
                return False
    except SolveError:
        return False
    return True


def _edge(free: Night) -> tuple[float, float, float]:
    """A size just within what Ipopt can serve, one just beyond, and the least that is proven impossible.

    With free generation a feasible night costs 0, so a dual value above 0 proves a night infeasible.
    At fixed multipliers that value is linear in the size, and its root is the next size to try.
    """

    def sized(size: float) -> Night:
        return replace(free, cars=free.cars.scaled(size))

    def proof(y: Multipliers) -> float:
        empty = dual.lower_bound(sized(0), y)
        slope = dual.lower_bound(free, y) - empty
        return max(-empty / slope, 0.0) * (1 + 1e-6) if slope > 0 else np.inf

    size, edge, overloaded = 1.0, np.inf, None
    for _ in range(2 * TRIES):
        night = sized(size)
        try:
            plan = deliver_most(night)
        except SolveError:
            break
        if not (unmet := night.unmet(plan.charge)):
            if overloaded is not None or size >= GROWTH**TRIES:
                break
            size *= GROWTH
            continue
        overloaded = night, plan
        price = night.car_prices(plan.dispatch.multipliers)
        wanted, taken = ((price * charge).sum() for charge in (night.cars.cheapest(price), plan.charge))
        edge = size * min(taken / wanted, 1 - unmet / night.cars.need.sum())
        if edge * (1 + 2 * MARGIN) >= size or edge <= 0:
            break
        size = edge * (1 + MARGIN)
    if overloaded is None:
        return size, np.inf, np.inf
    night, plan = overloaded
    worth = night.slot_hours * float((night.car_prices(plan.dispatch.multipliers) * plan.charge).sum())
    impossible = proof(bound.tighten(night, plan, "clarabel", size=100 * worth))
    # Where the relaxation is loose, its own multipliers prove more than Ipopt's.
    with suppress(SolveError):
        for _ in range(TRIES if free.model.nodes <= SMALL_NODES else 0):
            if impossible <= edge * (1 + WIDTH):
                break
            night = sized(min(impossible, GROWTH * edge))
            better = proof(solve_compiled(night, "clarabel", unmet_price=1.0).multipliers)
            impossible, before = min(impossible, better), impossible
            if impossible >= before * (1 - MARGIN):
                break
    edge = max(edge, GROWTH**-TRIES)
    return edge * (1 - MARGIN / 10), edge * (1 + MARGIN), impossible
