"""The relaxation and NOA on their own, for looking at the method rather than for a schedule."""

from numbers import Integral

import numpy as np
import pandas as pd

from pevlib.model.arrays import Floats
from pevlib.model.errors import InputError, SolveError
from pevlib.model.findings import NoaRun, Relaxation
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.solve.methods import a_backend, a_mu, a_study
from pevlib.solve.planners.conic import Relaxed
from pevlib.solve.planners.noa import repair
from pevlib.solve.planners.polish import as_guess
from pevlib.solve.planners.relaxation import Backend, NightRelaxer
from pevlib.solve.problem.night import Night, Plan
from pevlib.solve.proof import lower_bound as dual
from pevlib.solve.results import explain_infeasible, to_schedule


def relax(
    study: Study,
    slot: int | None = None,
    *,
    schedule: Result | None = None,
    form: str = "compiled",
    solver: str = "clarabel",
) -> Relaxation:
    """The semidefinite relaxation of the whole night with its cars, or of one slot.

    In one slot the cars draw what they draw in `schedule`, or nothing. `form` and `solver` are as in `mpc`.
    """
    backend, by_car = a_backend(form, solver), Night.of(a_study(study))
    if slot is None:
        if schedule is not None:
            raise InputError("schedule: it fixes the charging of one slot. Give that slot too.")
        night, bill, times = by_car.merged()[0], 0.0, study.times
    else:
        night, _, bill = _one_slot(study, by_car, slot, schedule)
        times = study.times[slot : slot + 1]
    relaxed, blocks = _relaxed(study, by_car, night, backend), backend.blocks(night.model)
    if night.unmet(relaxed.charge):
        raise SolveError("Even the relaxation cannot fill every car. Use fewer cars, or pevlib.offline.")
    eigenvalues = [np.linalg.eigvalsh(blocks.completed(entries))[::-1] for entries in relaxed.entries]
    return Relaxation(
        value=bill + float(night.slot_costs(relaxed.output, relaxed.charge).sum()),
        lower_bound=bill + dual.lower_bound(night, relaxed.multipliers),
        eigenvalues=pd.DataFrame(eigenvalues, times, pd.RangeIndex(1, night.model.nodes + 1, name="order")),
        rank=pd.Series(list(map(blocks.rank, relaxed.entries)), times, name="rank"),
        rank_gap=pd.Series(list(map(blocks.rank_gap, relaxed.entries)), times, name="rank_gap"),
    )


def noa(
    study: Study,
    slot: int,
    *,
    mu: float | None = None,
    schedule: Result | None = None,
    form: str = "compiled",
    solver: str = "clarabel",
) -> NoaRun:
    """Algorithm 1 on one slot, in which the cars draw what they draw in `schedule`, or nothing.

    A given `mu` is kept even if NOA stalls; without it, μ rises until NOA converges.
    """
    backend, by_car, mu = a_backend(form, solver), Night.of(a_study(study)), a_mu(mu)
    night, charge, bill = _one_slot(study, by_car, slot, schedule)
    found = repair(night, _relaxed(study, by_car, night, backend), backend, mu)
    history = pd.DataFrame(found.steps).drop(columns="slot").set_index("iteration")
    point = to_schedule(
        study, by_car, Plan(as_guess(night, found.relaxed, backend), charge), np.array([slot])
    )
    network, W = study.network, backend.blocks(night.model).completed(found.relaxed.entries[0])
    voltage = np.where(network.bus_node >= 0, point.voltage_pu[0, network.bus_node], 0)
    return NoaRun(
        history.assign(cost=history["cost"] + bill),
        found.converged,
        pd.Series(np.linalg.eigvalsh(W)[::-1], pd.RangeIndex(1, len(W) + 1, name="order"), name="eigenvalue"),
        pd.Series(voltage, pd.Index(network.bus, name="bus"), name="voltage_pu"),
        float(point.mismatch_pu.max() * network.base_mva),
    )


def _one_slot(study: Study, by_car: Night, slot: int, schedule: Result | None) -> tuple[Night, Floats, float]:
    """The slot with the cars as load, their charging, and their bill."""
    if isinstance(slot, bool) or not isinstance(slot, Integral) or not 0 <= slot < study.slots:
        raise InputError(
            f"slot: {slot!r} is not a slot of this study. Give a whole number from 0 to {study.slots - 1}."
        )
    charge = np.zeros((1, len(study.cars)))
    if schedule is not None:
        if not isinstance(schedule, Result) or schedule._arrays.charge_kw.shape != (
            study.slots,
            len(study.cars),
        ):
            raise InputError(
                "schedule: not a result of this study. Give what pevlib.mpc(study) returns, say."
            )
        charge = schedule._arrays.charge_kw[slot : slot + 1] / (1e3 * by_car.model.base_mva)
    night = by_car.slot(slot).grid_only(charge)
    return night, charge, float(night.slot_hours * night.price[0] * charge.sum())


def _relaxed(study: Study, by_car: Night, night: Night, backend: Backend) -> Relaxed:
    try:
        return NightRelaxer(backend).relax(night)
    except SolveError as error:
        raise explain_infeasible(study, by_car) or SolveError(
            f"{error}. Try another solver, or less load."
        ) from None
