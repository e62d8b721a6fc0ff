"""The look that every figure shares."""

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pevlib.model.arrays import Floats, Ints
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.show.thinning import Periods, is_long

# Okabe and Ito's palette, with three of Paul Tol's colours: both are made for colour-blind readers.
BLUE, ORANGE, GREEN, PINK, RED, SKY = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9"
INDIGO, OLIVE, WINE, INK, GREY = "#332288", "#999933", "#882255", "#222222", "#888888"
CYCLE = (BLUE, ORANGE, GREEN, PINK, INDIGO, OLIVE, WINE, GREY)
DASHES = ("solid", "dash", "dashdot", "dot")

# Offline is wide and pale and MPC narrow and dark, so that both show where they coincide.
LINES: dict[str, dict[str, Any]] = {
    "offline": {"color": SKY, "width": 5},
    "mpc": {"color": RED, "width": 2},
    "uncontrolled": {"color": INK, "width": 1.5},
    "cheapest": {"color": GREEN, "width": 2.5},
    "even": {"color": ORANGE, "width": 3},
    "edf": {"color": OLIVE, "width": 3.5},
    "llf": {"color": INDIGO, "width": 2, "dash": "dot"},
    **{f"profile {k + 1}": {"color": CYCLE[k], "width": 2.2} for k in range(4)},
}
_NAMES = {"mpc": "MPC", "edf": "EDF", "llf": "LLF"}
_AXIS = {
    "showline": True,
    "linecolor": INK,
    "ticks": "outside",
    "gridcolor": "#E8E8E8",
    "zeroline": False,
    "automargin": True,
    "title": {"standoff": 8, "font": {"size": 14}},
}
TEMPLATE = {
    "layout": {
        "font": {"family": "Helvetica, Arial, sans-serif", "size": 14, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "colorway": CYCLE,
        "margin": {"l": 65, "r": 20, "t": 40, "b": 55},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}
CLOCK = {"title": {"text": "Time"}, "type": "date", "tickformat": "%H:%M", "hoverformat": "%d %b %H:%M"}
Trace = dict[str, Any]


def figure(traces: Iterable[Trace], x: Mapping[str, Any], y: Mapping[str, Any], **layout: Any) -> go.Figure:
    """Curves over a long time are thinned here, for every figure."""
    traces = list(traces)
    curves = [t for t in traces if x.get("type") == "date" and t["type"] == "scatter"]
    if any(is_long(len(curve["x"]) - 1) for curve in curves):
        periods = max((Periods(curve["x"]) for curve in curves if len(curve["x"]) > 2), key=lambda p: p.days)
        stacked = ", not stacked" * any("stackgroup" in curve for curve in curves)
        traces = _as_bands(traces, periods.days)
        x = {**x, **periods.time_axis(f"lowest to highest of each {periods.name}{stacked}")}
    return unchecked(traces, {"xaxis": dict(x), "yaxis": dict(y), "height": 380, **layout})


def _as_bands(traces: list[Trace], days: float) -> list[Trace]:
    """Turn each curve of steps into a band from the lowest to the highest value of each period.

    A curve that is shaded to the one before it makes one band with that. Limits stay as they are.
    """
    made: list[Trace] = []
    for k, trace in enumerate(traces):
        if trace.get("line", {}).get("shape") != "hv":
            made.append(trace)
            continue
        periods, values = Periods(trace["x"], days), np.array([trace["y"][:-1]])
        if trace.get("fill") == "tonexty":
            values = np.vstack([values, traces[k - 1]["y"][:-1]])
            made.pop()
        low, high = periods.lowest(np.fmin.reduce(values)), periods.highest(np.fmax.reduce(values))
        # A part of a stack has no line of its own.
        colour = trace["line"].get("color") or trace.get("fillcolor") or trace["fillpattern"]["fgcolor"]
        line = {"color": colour, "width": 0.6 + 0.3 * trace["line"].get("width", 2), "shape": "hv"}
        look = {"line": line, "fill": "toself", "fillcolor": faded(colour, 0.14), "hoveron": "points"}
        if "stackgroup" in trace:  # many shades on each other would hide all
            dash = "dot" if "fillpattern" in trace else "solid"
            look = {"line": line | {"color": faded(colour, 1), "width": 1.3, "dash": dash}}
        kept = {
            key: value
            for key, value in trace.items()
            if key not in ("stackgroup", "fillpattern", "fillcolor")
        }
        made.append(kept | look | _outline(periods.edges, low, high))
    return made


def _outline(period_edges: list[str], low: Floats, high: Floats) -> Trace:
    """Steps forth along `high` and back along `low`, once for each run of periods that have a value."""
    x: list[str | None] = []
    y: list[float | None] = []
    for first, end in np.flatnonzero(np.diff(np.r_[False, np.isfinite(high), False])).reshape(-1, 2):
        forth, top, bottom = period_edges[first : end + 1], high[first:end].tolist(), low[first:end].tolist()
        x += [*forth, *forth[::-1], forth[0], None]
        y += [*top, top[-1], *bottom[::-1], bottom[0], top[0], None]
    return {"x": x[:-1], "y": y[:-1]}


def unchecked(traces: list[Trace], layout: dict[str, Any]) -> go.Figure:
    """Plotly's validation would take most of a slider's time, so the tests run it instead."""
    made = go.Figure({"data": traces, "layout": {"template": TEMPLATE, **layout}}, _validate=False)
    for part in (made, made.layout, *made.data):
        part._validate = True  # for the caller's own changes
    return made


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": title}, **more}


def money_axis(title: str, currency: str) -> str:
    return f"{title} ({escaped(currency)})" if currency else title


def shown(name: object) -> str:
    """The label of a result, with a method's name in its usual letters."""
    return _NAMES.get(str(name)) or escaped(name)


def escaped(name: object) -> str:
    """A name as plotly must be given it, since plotly reads tags in any text."""
    return escape(str(name), quote=False).replace("$", "&#36;")


def line_of(name: str, position: int, fallback: str | None = None) -> dict[str, Any]:
    """A profile or a method keeps its line in every figure. Other names get one by their position."""
    own = {"color": CYCLE[position % len(CYCLE)], "width": 2, "dash": DASHES[position % len(DASHES)]}
    return LINES.get(name) or LINES.get(fallback or "") or own


def edges(night: Study | Result, day: date | None = None) -> list[str]:
    """Where each slot begins and the last one ends, on the study's own clock. `day` moves the night there."""
    times = night.times if day is None else night.times + (day - night.start.date())
    clock = times.tz_localize(None)
    return [str(time) for time in (*clock, clock[-1] + pd.Timedelta(minutes=night.slot_minutes))]


def clock(slot_edges: Sequence[str]) -> dict[str, Any]:
    """The time axis. Beyond a day, its ticks name the date too."""
    days = (pd.Timestamp(slot_edges[-1]) - pd.Timestamp(slot_edges[0])) / pd.Timedelta(days=1)
    return CLOCK | ({"tickformat": "%H:%M<br>%d %b"} if days > 1 else {})


def slot_clock(study: Study) -> str:
    """The format of a slot's start. Beyond a day, it names the date too."""
    return "%d %b %H:%M" if study.slots * study.slot_hours > 24 else "%H:%M"


def scatter(mode: str, name: str, **more: Any) -> Trace:
    return {"type": "scatter", "mode": mode, "name": name, **more}


def steps(slot_edges: Sequence[Any], values: Any, name: str, line: Mapping[str, Any], **more: Any) -> Trace:
    """A value that is constant within each slot."""
    held = np.asarray(values, dtype=float).tolist()
    return (
        scatter("lines", name, x=list(slot_edges), y=[*held, held[-1]], line={**line, "shape": "hv"}) | more
    )


def limit(x: Sequence[Any], value: float, name: str, legend: bool = True) -> Trace:
    line = {"color": GREY, "width": 1.3, "dash": "dash"}
    return scatter("lines", name, x=[x[0], x[-1]], y=[float(value)] * 2, line=line, showlegend=legend)


def fill(colour: str, opacity: float, reach: str = "tozeroy") -> Trace:
    """Shades the area from a trace to the axis, or with "tonexty" to the trace before it."""
    return {"fill": reach, "fillcolor": faded(colour, opacity)}


def upright(kind: str, left: Any, right: Any, **look: Any) -> dict[str, Any]:
    """A "line" or a "rect" over the whole height of a figure."""
    return {"type": kind, "xref": "x", "yref": "y domain", "x0": left, "x1": right, "y0": 0, "y1": 1, **look}


def corner_note(lines: Sequence[str]) -> list[dict[str, Any]]:
    """A figure's annotations, for lines of text at its top right. None for no lines."""
    corner = {"xref": "x domain", "yref": "y domain", "x": 1, "y": 1, "xanchor": "right", "yanchor": "top"}
    text = {"text": "<br>".join(lines), "showarrow": False, "align": "right", "font": {"size": 12}}
    return [corner | text] * bool(lines)


def headroom(lines: Sequence[str], top: float, height: float) -> dict[str, Any]:
    """What an axis needs so that a corner note stays clear of values that span `height` and end at `top`."""
    # Four lines take a third of a row of `side_by_side`, which the share per line does not clear.
    room = 0.06 + 0.11 * len(lines) + 0.15 * (len(lines) > 3)
    return {"autorangeoptions": {"include": float(top + room * height)}} if lines else {}


def points(place: Floats) -> Trace:
    return {"x": place[:, 0].round(5).tolist(), "y": place[:, 1].round(5).tolist()}


def segments(place: Floats, start: Ints, end: Ints) -> Trace:
    """Many straight lines as one trace. With none it holds a gap, which keeps it in the legend."""
    return {
        name: [v for a, b in zip(start, end, strict=True) for v in (along[a], along[b], None)] or [None]
        for name, along in zip("xy", place.T.tolist(), strict=True)
    }


def packed(values: Floats) -> dict[str, str]:
    """In plotly's binary form: a notebook would spend a line on each number."""
    shape = {"shape": ", ".join(map(str, values.shape))} if values.ndim > 1 else {}
    return {"dtype": "f4", "bdata": b64encode(values.astype("<f4").tobytes()).decode(), **shape}


def drawing_axes(place: Floats, to_scale: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """Hidden axes that leave room for the markers at the edge."""
    x, y = (
        {"visible": False, "range": [low - 0.07 * (high - low) - 0.01, high + 0.07 * (high - low) + 0.01]}
        for low, high in zip(place.min(0).tolist(), place.max(0).tolist(), strict=True)
    )
    return x, y | ({"scaleanchor": "x"} if to_scale else {})


def faded(colour: str, opacity: float) -> str:
    if colour.startswith("rgba"):
        return f"{colour.rpartition(',')[0]}, {opacity})"
    return f"rgba({', '.join(str(int(colour[k : k + 2], 16)) for k in (1, 3, 5))}, {opacity})"


def power_unit(peak_mw: float) -> tuple[str, float]:
    """The unit to show, and the factor from MW to it."""
    return ("kW", 1e3) if peak_mw < 1 else ("MW", 1.0)
