"""The panels of the notebooks on a planner's questions."""

import os
from collections.abc import Mapping
from typing import Any

from pevlib.inputs.studies import load_study
from pevlib.model.errors import InputError
from pevlib.model.labels import counted, money
from pevlib.model.notes import is_doubt
from pevlib.model.records import SHORT_KWH
from pevlib.model.result import Result
from pevlib.show import plot
from pevlib.show.panel import Panel
from pevlib.solve.baselines import BASELINES
from pevlib.solve.blind_rules import BLIND_RULES
from pevlib.solve.methods import METHODS
from pevlib.studies.panels import controls
from pevlib.studies.panels.controls import choice, slider
from pevlib.studies.panels.paper import CURRENCY
from pevlib.studies.panels.script import Script


def policies(study_file: str | os.PathLike[str], **keys: Any) -> Panel:
    """Show MPC beside a simple rule, as the fleet and the load grow.

    Parameters
    ----------
    study_file : str or path
        The study to open.
    **keys : any
        Study keys that replace the file's, as for `load_study`.

    Returns
    -------
    Panel
        Live controls above a figure, in JupyterLab.

    Examples
    --------
    >>> panel = pevlib.explore.policies(pevlib.notebook.example("small_night"))
    >>> panel.frame.figure is not None
    True
    """

    def draw(script: Script, rule: str, **sizes: float) -> tuple[Any, str]:
        study = script.call("study", "load_study", os.fspath(study_file), **keys | sizes)
        simple, smart = script.call("simple", "baseline", study, rule), script.call("smart", "mpc", study)
        figures = {
            "Charging": plot.charging(simple, smart),
            "Lowest voltage": plot.lowest_voltage(study, simple, smart),
        }
        return plot.side_by_side(figures), f"{verdict(simple)} {verdict(smart)}"

    rules = choice("rule", "uncontrolled", list(BASELINES))
    return controls.panel({"rule": rules, **_sizes(study_file, keys)}, draw)


def hosting(study_file: str | os.PathLike[str], **keys: Any) -> Panel:
    """Show one method's nodal prices and lowest voltage, as the fleet nears what the grid can carry.

    Parameters
    ----------
    study_file : str or path
        The study to open.
    **keys : any
        Study keys that replace the file's, as for `load_study`.

    Returns
    -------
    Panel
        Live controls above a figure, in JupyterLab.

    Examples
    --------
    >>> panel = pevlib.explore.hosting(pevlib.notebook.example("small_night"))
    >>> panel.frame.figure is not None
    True
    """

    def draw(script: Script, method: str, **sizes: float) -> tuple[Any, str]:
        study = script.call("study", "load_study", os.fspath(study_file), **keys | sizes)
        call = ("baseline", study, method) if method in BASELINES else (method, study)
        result = script.call("result", *call)
        figures = {
            "Lowest voltage": plot.lowest_voltage(study, result),
            "Nodal prices": plot.nodal_prices(result),
        }
        short = result.energy_ceiling_kwh is not None and result.method not in BASELINES
        said = verdict(result) + " The nodal prices leave out the price that cars pay." * (not study.metered)
        said += " With cars short, nodal prices include the worth of undelivered energy." * short
        return plot.side_by_side(figures), said

    return controls.panel({"method": choice("method", "offline", METHODS), **_sizes(study_file, keys)}, draw)


def street(share: float = 0.4, **keys: Any) -> Panel:
    """Show what the rules that drivers follow do to a street, as more of its houses get a car.

    Parameters
    ----------
    share : float
        Of the houses, on which the slider opens.
    **keys : any
        The other keys of the study, as for `make_study`. A `fleet` may give a `pattern` or `chargers`.

    Returns
    -------
    Panel
        Live controls above a figure, in JupyterLab.

    Examples
    --------
    >>> day = {"start": "2025-01-15 12:00", "days": 1, "price": {"06:00": 320, "22:00": 180}}
    >>> panel = pevlib.explore.street(0.4, network="kerber_dorfnetz", load="household", **day)
    >>> panel.frame.figure is not None
    True
    """
    if not isinstance(fleet := keys.pop("fleet", {}), Mapping):
        raise InputError(
            'fleet: this panel draws its cars. Leave it out, or write it like {"pattern": "work"}.'
        )
    if "cars" in fleet:
        raise InputError("fleet.cars: this panel's slider sets a share of the houses. Give share instead.")
    habits = {key: value for key, value in fleet.items() if key != "share"}

    def draw(script: Script, share: float, seed: int) -> tuple[Any, str]:
        study = script.call(
            "study", "make_study", **keys | {"fleet": {"share": share, **habits}, "seed": seed}
        )
        results = [script.call(rule, "baseline", study, rule) for rule in BLIND_RULES]
        figures = {
            "Highest loading": plot.loading(*results),
            "Lowest voltage": plot.lowest_voltage(study, *results),
        }
        cars = f"{counted(study.drawn.cars, 'car')} for {counted(study.drawn.houses, 'house')}."
        notes = dict.fromkeys([*filter(is_doubt, study.notes), *study.drawn.notes])
        return plot.side_by_side(figures), " ".join([cars, *map(verdict, results), *notes])

    settings = {
        "share": slider("share of houses", float(fleet.get("share", share)), 0.0, 1.0, 0.05),
        "seed": slider("draw", keys.get("seed", 0), 0, 19, 1),
    }
    return controls.panel(settings, draw)


def nights(network: str = "case9", profile: int = 2) -> Panel:
    """Show MPC's gap, which bounds its regret, over several draws of the cars, with and without forecast error.

    Parameters
    ----------
    network : str
        A network, such as "case9".
    profile : int
        One of the paper's four nights, 1 to 4.

    Returns
    -------
    Panel
        Live controls above a figure, in JupyterLab.

    Examples
    --------
    >>> panel = pevlib.explore.nights("case9")
    >>> panel.frame.figure is not None
    True
    """

    def draw(script: Script, draws: int, forecast_error: float, **keys: float) -> tuple[Any, str]:
        base = {"preset": "paper", "network": network, "profile": profile, "currency": CURRENCY, **keys}
        vary = {"forecast_error": sorted({0.0, forecast_error})}
        table = script.call("table", "sweep", base, vary, seeds=range(draws), workers=0)
        means = table.groupby("forecast_error")["gap_percent"].mean().dropna()
        said = [
            f"With a forecast error of {error:g}, MPC's mean gap is {gap:.3f} %."
            for error, gap in means.items()
        ]
        if len(missing := table[table["gap_percent"].isna()]):
            said.append(f"{len(missing)} runs have no bound: {missing['error'].iloc[0] or 'none was found.'}")
        return plot.regret(table), " ".join(said)

    settings = {
        "forecast_error": slider("forecast error", 0.1, 0.0, 0.4, 0.05),
        "draws": slider("draws of cars", 3, 1, 20, 1),
        "fleet_scale": slider("fleet scale", 1.0, 1.0, 40.0, 1.0),
        "price_scale": slider("weight of price", 1.0, 0.0, 2.0, 0.05),
    }
    return controls.panel(settings, draw)


def _sizes(study_file: str | os.PathLike[str], keys: Mapping[str, Any]) -> dict[str, Any]:
    load_scale = round(float(load_study(study_file, **keys).load_factor.mean()), 4)
    return {
        "fleet_scale": slider("fleet scale", float(keys.get("fleet_scale", 1.0)), 0.1, 6.0, 0.1),
        "load_scale": slider("load level", load_scale, 0.1, 1.4, 0.05),
    }


def verdict(result: Result) -> str:
    short, broken = result.shortfall_kwh, result._hours_of(result._violations)
    count = int((short > SHORT_KWH).sum())
    cars = f"leaves {counted(count, 'car')} short by {short.sum():,.0f} kWh" if count else "fills every car"
    overloads = "; ".join(result._overloads_in_words(most=1))
    limits = f"breaks a limit for {broken:.4g} h" if broken else "keeps every limit"
    if overloads:
        limits = f"{limits}, and " * bool(broken) + f"lives with an overload: {overloads}"
    bill, cost = (money(amount, result.currency) for amount in (result.bill, result.cost))
    return f"{result.method} costs {cost} with a bill of {bill}, {cars} and {limits}."
