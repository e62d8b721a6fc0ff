"""The panels of the six notebooks on the paper."""

from functools import partial
from typing import Any

from pevlib.inputs.preset import arrival_density
from pevlib.model.findings import NoaRun
from pevlib.model.labels import counted, money
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.show import plot
from pevlib.show.panel import Panel
from pevlib.studies.panels import controls
from pevlib.studies.panels.controls import NETWORKS, choice, slider
from pevlib.studies.panels.script import Script

PROFILES = (1, 2, 3, 4)
CURRENCY = "AUD"  # that of the paper's prices


def setup(network: str = "case30", profile: int = 2, *, seed: int = 0) -> Panel:
    """Show the load, the price and the arrivals of the paper's set-up.

    Parameters
    ----------
    network : str
        A network, such as "case9".
    profile : int
        One of the paper's four nights, 1 to 4.
    seed : int
        Seeds the draw of the cars.

    Returns
    -------
    Panel
        Live controls above a figure, in JupyterLab.

    Examples
    --------
    >>> panel = pevlib.explore.setup("case9")
    >>> panel.frame.figure is not None
    True
    """

    def draw(script: Script, network: str, profile: int, **fleet: Any) -> tuple[Any, str]:
        study = script.call("study", "paper_study", network, profile, seed=seed, currency=CURRENCY, **fleet)
        night = {f"profile {profile}": study}
        density = partial(arrival_density, mean_h=fleet["arrival_mean_h"], spread_h=fleet["arrival_spread_h"])
        figures = {
            "Load": plot.loads(**night),
            "Price": plot.prices(**night),
            "Arrivals": plot.arrivals(study, density),
            "Grid": plot.network(study),
        }
        drawn_mwh = study.cars.energy_kwh.sum() / study.efficiency / 1e3
        share = drawn_mwh / (study.profile["load_mw"].sum() * study.slot_hours)
        said = (
            f"{len(study.cars):,} cars draw {drawn_mwh:,.1f} MWh, which adds {share:.1%} to the night's load."
        )
        return plot.side_by_side(figures), said

    settings = _study_controls(network, profile) | {
        "arrival_mean_h": slider("arrival mean (h)", 20.0, 18.0, 24.0, 0.25),
        "arrival_spread_h": slider("spread (h)", 1.5, 0.25, 4.0, 0.25),
    }
    return controls.panel(settings, draw)


def sdr(network: str = "case14", load_scale: float = 0.48) -> Panel:
    """Show the eigenvalues of W and the relaxation's gap, in one slot without cars.

    Parameters
    ----------
    network : str
        A network, such as "case9".
    load_scale : float
        The factor on every load.

    Returns
    -------
    Panel
        Live controls above a figure, in JupyterLab.

    Examples
    --------
    >>> panel = pevlib.explore.sdr("case9")
    >>> panel.frame.figure is not None
    True
    """

    def draw(script: Script, network: str, load_scale: float) -> tuple[Any, str]:
        keys = {"slots": 1, "cars_per_station": 0, "load_scale": load_scale, "line_limits": True}
        study = script.call("study", "paper_study", network, currency=CURRENCY, **keys)
        best, relaxed = script.call("best", "offline", study), script.call("relaxed", "relax", study)
        gap, resolved = max(1 - relaxed.lower_bound / best.cost, 0), relaxed.rank_resolved.iloc[0]
        rank = f"W has rank {relaxed.rank.iloc[0]}" if resolved else "The rank of W is not resolved"
        verdict = (
            "exact: the best schedule meets its bound"
            if gap < 1e-6
            else f"{100 * gap:.3g} % below the best schedule found"
        )
        figures = f"bound {money(relaxed.lower_bound, best.currency)}, cost {money(best.cost, best.currency)}"
        message = f"{rank}. The relaxation is {verdict} ({figures}). Line limits are on."
        return plot.eigenvalues(relaxed.eigenvalues.iloc[0]), message

    networks = choice("network", network, ("case5", *NETWORKS, "case33bw"))
    level = slider("load level", load_scale, 0.2, 1.6, 0.02)
    return controls.panel({"network": networks, "load_scale": level}, draw)


def noa(
    network: str = "case14", profile: int = 2, *, mu: float = 10.0, slot: int = 16, seed: int = 0
) -> Panel:
    """Show NOA's rank gap and cost by iteration, on one slot of the offline schedule.

    Parameters
    ----------
    network : str
        A network, such as "case9".
    profile : int
        One of the paper's four nights, 1 to 4.
    mu : float
        NOA's penalty weight.
    slot : int
        The slot, counted from 0.
    seed : int
        Seeds the draw of the cars.

    Returns
    -------
    Panel
        Live controls above a figure, in JupyterLab.

    Examples
    --------
    >>> panel = pevlib.explore.noa("case9")
    >>> panel.frame.figure is not None
    True
    """

    def draw(script: Script, mu: float, network: str, slot: int, paper_route: bool) -> tuple[Any, str]:
        study = script.call("study", "paper_study", network, profile, seed=seed, currency=CURRENCY)
        best = script.call("best", "offline", study, **_route(paper_route))
        run, said = _repair(script, study, best, slot, mu)
        figures = {"Rank gap": plot.convergence(run), "Cost of the slot": plot.convergence(run, "cost")}
        return plot.side_by_side(figures), said

    settings = {
        "mu": controls.mu(mu),
        "network": choice("network", network, NETWORKS),
        "slot": controls.clock(slot),
    }
    return controls.panel(settings | {"paper_route": controls.route()}, draw)


def mpc(
    network: str = "case14", profile: int = 2, *, mu: float = 100.0, slot: int = 5, seed: int = 0
) -> Panel:
    """Show MPC through the night: what it applied, what it plans, whom it knows of, and the voltages.

    Parameters
    ----------
    network : str
        A network, such as "case9".
    profile : int
        One of the paper's four nights, 1 to 4.
    mu : float
        NOA's penalty weight.
    slot : int
        The slot, counted from 0.
    seed : int
        Seeds the draw of the cars.

    Returns
    -------
    Panel
        Live controls above a figure, in JupyterLab.

    Examples
    --------
    >>> panel = pevlib.explore.mpc("case9")
    >>> panel.frame.figure is not None
    True
    """

    def draw(
        script: Script, network: str, profile: int, mu: float, slot: int, paper_route: bool, **fleet: int
    ) -> tuple[Any, str]:
        study = script.call("study", "paper_study", network, profile, seed=seed, currency=CURRENCY, **fleet)
        online = script.call("online", "mpc", study, **_route(paper_route))
        run, said = _repair(script, study, online, slot, mu)
        figures = {
            "Charging": plot.plan(online, slot),
            "Cars": plot.plugged_in(study, slot),
            "Voltages in this slot": plot.network(study, online, slot),
            "NOA in this slot": plot.convergence(run),
        }
        return plot.side_by_side(
            figures
        ), f"MPC costs {money(online.cost, online.currency)}; {_bound(online)} {said}"

    settings = _night_controls(network, profile, mu, slot)
    return controls.panel(settings, draw, {"slot": controls.player(settings["slot"])})


def comparison(
    network: str = "case14", profile: int = 2, *, mu: float = 100.0, slot: int = 16, seed: int = 0
) -> Panel:
    """Show MPC beside the offline schedule, with their costs and the bound.

    Parameters
    ----------
    network : str
        A network, such as "case9".
    profile : int
        One of the paper's four nights, 1 to 4.
    mu : float
        NOA's penalty weight.
    slot : int
        The slot, counted from 0.
    seed : int
        Seeds the draw of the cars.

    Returns
    -------
    Panel
        Live controls above a figure, in JupyterLab.

    Examples
    --------
    >>> panel = pevlib.explore.comparison("case9")
    >>> panel.frame.figure is not None
    True
    """

    def draw(
        script: Script, network: str, profile: int, mu: float, slot: int, paper_route: bool, **keys: float
    ) -> tuple[Any, str]:
        study = script.call("study", "paper_study", network, profile, seed=seed, currency=CURRENCY, **keys)
        online = script.call("online", "mpc", study, **_route(paper_route))
        best = script.call("best", "offline", study, **_route(paper_route))
        run, said = _repair(script, study, best, slot, mu)
        figures = {
            "Charging": plot.charging(online, best),
            "Generation": plot.generation(online, best),
            "Price": plot.prices(**{f"profile {profile}": study}),
            "NOA in the chosen slot": plot.convergence(run),
        }
        costs = (
            f"MPC costs {money(online.cost, online.currency)} and offline {money(best.cost, best.currency)}"
        )
        return plot.side_by_side(figures), f"{costs}; {_bound(best)} {said}"

    weight = slider("weight of price", 1.0, 0.0, 2.0, 0.05)
    return controls.panel(_night_controls(network, profile, mu, slot, price_scale=weight), draw)


def _study_controls(network: str, profile: int) -> dict[str, Any]:
    return {
        "network": choice("network", network, NETWORKS),
        "profile": choice("profile", profile, PROFILES),
        "cars_per_station": slider("cars per station", 97, 0, 2000, 1),
    }


def _night_controls(network: str, profile: int, mu: float, slot: int, **more: Any) -> dict[str, Any]:
    own = {"mu": controls.mu(mu), "slot": controls.clock(slot), **more, "paper_route": controls.route()}
    return _study_controls(network, profile) | own


def _route(paper_route: bool) -> dict[str, str]:
    return {"planner": "relaxation"} if paper_route else {}


def _bound(result: Result) -> str:
    short_kwh = result.shortfall_kwh.sum()
    short = f"cars go short by {short_kwh:,.0f} kWh, and " * bool(short_kwh > 1)
    if result.lower_bound is None:
        return f"{short}no bound was found."
    bound = money(result.lower_bound, result.currency)
    return f"{short}no schedule{' that charges as much' * bool(short)} can cost less than {bound}."


def _repair(script: Script, study: Study, schedule: Result, slot: int, mu: float) -> tuple[NoaRun, str]:
    """NOA on the slot in view, and what to say of it."""
    run = script.call("run", "noa", study, slot, mu=mu, schedule=schedule)
    at, count = f"At {study.times[slot]:%H:%M}", len(run.history) - 1
    if run.converged and not count:
        return run, f"{at} the relaxation is already rank one, so μ has nothing to do."
    if run.converged:
        return run, f"{at} NOA converges with μ = {mu:g} in {counted(count, 'iteration')}."
    rank_gap = run.history["rank_gap"].iloc[-1]
    return run, f"{at} NOA stalls with μ = {mu:g}, at a rank gap of {rank_gap:.1e}. Raise μ."
