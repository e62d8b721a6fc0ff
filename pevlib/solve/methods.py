"""The public ways to schedule a study."""

import time
from collections.abc import Callable, Collection
from numbers import Real
from typing import Any

import numpy as np

from pevlib.model.errors import InputError, SolveError
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.solve.control import BASELINES
from pevlib.solve.cores import showing_progress
from pevlib.solve.planners.choice import Outcome, Routes
from pevlib.solve.planners.conic import SOLVERS
from pevlib.solve.planners.relaxation import FORMS, Backend
from pevlib.solve.results import assemble, explain_infeasible

METHODS = ("mpc", "offline", *BASELINES)
PLANNERS = ("auto", "local", "relaxation")


def mpc(
    study: Study,
    *,
    planner: str = "auto",
    mu: float | None = None,
    solver: str = "clarabel",
    form: str = "compiled",
    progress: bool = False,
) -> Result:
    """Schedule slot by slot, knowing only the cars that have arrived.

    planner: "local" (Ipopt), "relaxation" (the paper's route: the relaxation, then NOA), or "auto", which
        takes "local" and turns to "relaxation" where that fails or may have missed a better optimum.
    mu: NOA's penalty weight. Giving it selects the paper's route; without it NOA raises μ as needed.
    solver: "clarabel" or "scs", for the relaxation.
    form: of the relaxation: "dense" or "chordal" through cvxpy, or "compiled", the chordal form without it.
    """
    return _planned(study, "mpc", planner, mu, solver, form, None, progress)


def offline(
    study: Study,
    *,
    planner: str = "auto",
    mu: float | None = None,
    repair: str | None = None,
    solver: str = "clarabel",
    form: str = "compiled",
    progress: bool = False,
) -> Result:
    """Schedule the whole night at once, knowing every car. The options are those of `mpc`, and:

    repair: "dnoa" (slot by slot, the default) or "noa" (the whole night). It selects the paper's route.
    """
    return _planned(study, "offline", planner, mu, solver, form, repair, progress)


def baseline(study: Study, rule: str, *, progress: bool = False) -> Result:
    """Charge by a simple rule, "uncontrolled", "edf" or "llf", with the generators at least cost."""
    policy = BASELINES[one_of("rule", rule, BASELINES)]
    return _finish(Routes(a_study(study)), rule, lambda routes: routes.baseline(policy), progress)


def run(study: Study, method: str, *, progress: bool = False, **options: Any) -> Result:
    """Any method by its name. The planner's options do not concern a baseline."""
    if one_of("method", method, METHODS) in BASELINES:
        one_of("planner", options.get("planner", "auto"), PLANNERS)
        if options.get("mu") is not None:
            raise InputError(f"mu: {method} has no use for it. Leave it out, or use mpc or offline.")
        return baseline(study, method, progress=progress)
    return (mpc if method == "mpc" else offline)(study, progress=progress, **options)


def one_of(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name}: {value!r} is not known. Use one of {', '.join(known)}.")
    return value


def a_study(study: Any) -> Study:
    if not isinstance(study, Study):
        raise InputError(
            f"study: got a {type(study).__name__}. Make one with pevlib.load_study or pevlib.paper_study."
        )
    return study


def a_mu(mu: Any) -> float | None:
    if mu is not None and (isinstance(mu, bool) or not isinstance(mu, Real) or not 0 < float(mu) < np.inf):
        raise InputError(f"mu: {mu!r} is not a positive number. Give one, or leave it out to let NOA choose.")
    return None if mu is None else float(mu)


def a_backend(form: Any, solver: Any) -> Backend:
    return Backend(
        one_of("form", form, FORMS),
        one_of("solver", solver.lower() if isinstance(solver, str) else solver, SOLVERS),
    )


def _planned(
    study: Study,
    method: str,
    planner: str,
    mu: float | None,
    solver: str,
    form: str,
    repair: str | None,
    progress: bool,
) -> Result:
    one_of("planner", planner, PLANNERS)
    if mu is not None or repair is not None or form != "compiled":
        if planner == "local":
            raise InputError(
                "planner: 'local' has no use for mu, repair or form. Leave them out, or use 'relaxation'."
            )
        planner = "relaxation"
    routes = Routes(
        a_study(study), a_backend(form, solver), a_mu(mu), one_of("repair", repair or "dnoa", ("dnoa", "noa"))
    )
    return _finish(routes, method, lambda routes: getattr(routes, planner)(method == "mpc"), progress)


def _finish(routes: Routes, method: str, route: Callable[[Routes], Outcome], progress: bool) -> Result:
    began = time.perf_counter()
    with showing_progress(progress):
        try:
            outcome = route(routes)
        except SolveError as error:
            remedy = "Try fewer cars." if method in BASELINES else "Try another planner or solver."
            failure = SolveError(f"No schedule was found on {routes.study.network.name}: {error}. {remedy}")
            raise explain_infeasible(routes.study, routes.by_car) or failure from None
    seconds = {"total": time.perf_counter() - began, **routes.seconds}
    return assemble(routes.study, routes.by_car, method, outcome, seconds)
