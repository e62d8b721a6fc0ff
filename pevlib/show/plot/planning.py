"""A planner's questions: where power is dear, how many cars fit, and how sure that is."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pevlib.model.errors import InputError
from pevlib.model.findings import Capacity
from pevlib.model.labels import listed, per_mwh
from pevlib.model.result import Result
from pevlib.show import style, thinning
from pevlib.show.plot.overloads import overload_lines


def nodal_prices(result: Result, buses: Sequence[int | str] | None = None) -> go.Figure:
    """Plot what one more MWh of load would cost, by bus and slot. On three phases, at the buses with a connection.

    Without a `[tariff]`, only cars pay the study's price, so a nodal price leaves it out. With one, the nodal price
    includes what the grid connection pays.

    Parameters
    ----------
    result : Result
        A result of the study.
    buses : list, optional
        Draw one curve for each of these buses, in place of a heat map of all.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> study = pevlib.load_study(pevlib.notebook.example("small_night"))
    >>> figure = pevlib.plot.nodal_prices(pevlib.offline(study))
    """
    prices = result.nodal_price_per_mwh.loc[:, result.vm_pu.iloc[0] > 0]
    prices, edges = prices.dropna(axis="columns", how="all"), style.edges(result)
    unit, x = style.escaped(per_mwh(result.currency)), style.clock(edges)
    if buses is not None:
        buses = list(buses) if np.iterable(buses) and not isinstance(buses, str) else []
        if not buses or not set(buses) <= set(prices):
            raise InputError(f"buses: give a list of buses with a nodal price: {listed(list(prices))}.")
        curves = [
            style.steps(edges, prices[bus], f"bus {style.escaped(bus)}", style.line_of("", position))
            for position, bus in enumerate(buses)
        ]
        return style.figure(curves, x, style.axis(f"Nodal price ({unit})"), showlegend=True)
    rows, z = [style.escaped(bus) for bus in prices.columns], prices.T.round(4).to_numpy()
    if thinning.is_long(len(prices)):
        periods = thinning.Periods(edges)
        rows = [f"{bus}, {side}" for side in ("lowest", "highest") for bus in rows]
        edges, z = periods.edges, np.hstack([periods.lowest(z.T), periods.highest(z.T)]).T
        x |= periods.time_axis(f"lowest and highest of each {periods.name}")
    trace = {
        "type": "heatmap",
        "x": edges,
        "y": rows,
        "z": z.tolist(),
        "colorscale": "Viridis",
        "colorbar": {"title": {"text": f"Nodal price ({unit})", "side": "right"}, "thickness": 14},
        "hovertemplate": "bus %{y}, %{x}: %{z:.2f} " + unit + "<extra></extra>",
    }
    return style.figure([trace], x, style.axis("Bus", type="category", nticks=12))


def capacities(*found: Capacity) -> go.Figure:
    """Plot for each method the size of fleet that fits, with a whisker to the size that fails.

    Parameters
    ----------
    *found : Capacity
        Results of `hosting_capacity`.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> study = pevlib.load_study(pevlib.notebook.example("small_night"))
    >>> figure = pevlib.plot.capacities(pevlib.hosting_capacity(study))
    """
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": [style.shown(capacity.method) for capacity in found],
        "x": [capacity.fits for capacity in found],
        "text": [f"{capacity.fits:.2f}" for capacity in found],
        "textposition": "inside",
        "insidetextanchor": "middle",
        "marker": {"color": [style.line_of(capacity.method, k)["color"] for k, capacity in enumerate(found)]},
        "error_x": {
            "array": [c.fails - c.fits if math.isfinite(c.fails) else 0 for c in found],
            "arrayminus": [0] * len(found),
            "color": style.INK,
        },
        "showlegend": False,
    }
    today = style.upright("line", 1, 1, line={"color": style.GREY, "dash": "dash", "width": 1.3})
    x, y = style.axis("Fleet that fits (times the study's own)"), style.axis("", autorange="reversed")
    remarks = overload_lines({capacity.method: capacity.result for capacity in found})
    above = [note | {"yanchor": "bottom"} for note in style.corner_note(remarks)]
    room = {"height": 320 + 16 * len(remarks), "margin": {"t": 40 + 16 * len(remarks)}}
    return style.figure([bars], x, y, shapes=[today], annotations=above, **room)


def regret(table: pd.DataFrame, by: str = "forecast_error") -> go.Figure:
    """Plot the gap of each MPC run of a sweep: how far its cost lies above the proven bound, as a share of that cost.

    The regret is at most the gap. Each dot is one run, and a box spans the middle half of them.

    Parameters
    ----------
    table : DataFrame
        A result of `sweep`.
    by : str
        The column to group the runs by.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> path = pevlib.notebook.example("small_night")
    >>> table = pevlib.sweep(path, {"forecast_error": [0, 0.1]}, workers=0, progress=False)
    >>> figure = pevlib.plot.regret(table)
    """
    runs = table[(table["method"] == "mpc") & table["gap_percent"].notna()]
    colour = style.LINES["mpc"]["color"]
    trace = {
        "type": "box",
        "x": [style.shown(value) for value in runs[by]],
        "y": runs["gap_percent"].tolist(),
        "boxpoints": "all",
        "pointpos": 0,
        "jitter": 0.5,
        "marker": {"color": colour, "size": 7},
        "line": {"color": colour, "width": 1.3},
        "fillcolor": style.faded(colour, 0.15),
        "name": "MPC",
        "showlegend": False,
    }
    x = style.axis(style.shown(by.replace("_", " ").capitalize()), type="category")
    return style.figure([trace], x, style.axis("MPC's gap (% of its cost)", rangemode="tozero"))
