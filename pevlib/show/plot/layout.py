"""Several figures as one."""

from collections.abc import Mapping
from typing import Any

import plotly.graph_objects as go

from pevlib.show import style
from pevlib.show.plot.limit_marks import WORDS, narrowed

ROW_PIXELS, SINGLE_ROW_PIXELS = 200, 280
MAP_ROW_PIXELS = 400
ROW_GAP_PIXELS = 92  # for an axis title and the next row's heading
TOP_PIXELS, BOTTOM_PIXELS = 80, 55  # the top holds two lines of legend and a heading


def side_by_side(figures: Mapping[str, go.Figure], columns: int = 2) -> go.Figure:
    """Arrange figures in a grid under their titles, with one legend. A map shows its opening slot, and no slider.

    Parameters
    ----------
    figures : dict
        The figures by title.
    columns : int
        How many stand in a row.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> study = pevlib.load_study(pevlib.notebook.example("small_night"))
    >>> figure = pevlib.plot.side_by_side({"Load": pevlib.plot.loads(study), "Price": pevlib.plot.prices(study)})
    """
    rows = -(-len(figures) // columns)
    inner = rows * ROW_PIXELS + (rows - 1) * ROW_GAP_PIXELS if rows > 1 else SINGLE_ROW_PIXELS
    maps = {title for title, figure in figures.items() if any(trace.name == WORDS for trace in figure.data)}
    if maps:
        inner = rows * MAP_ROW_PIXELS + (rows - 1) * ROW_GAP_PIXELS
    row_gap, column_gap = ROW_GAP_PIXELS / inner, 0.135 if columns <= 2 else 0.1
    tall, wide = (1 - row_gap * (rows - 1)) / rows, (1 - column_gap * (columns - 1)) / columns
    layout: dict[str, Any] = {
        "height": inner + TOP_PIXELS + BOTTOM_PIXELS,
        "margin": {"t": TOP_PIXELS, "b": BOTTOM_PIXELS},
        "legend": {"yref": "container", "y": 0.995, "yanchor": "top"},
        "annotations": [],
        "shapes": [],
    }
    if maps:
        layout["legend"] |= {"font": {"size": 12}, "itemsizing": "constant"}
    traces, in_legend = [], set()
    for k, (title, figure) in enumerate(figures.items()):
        content, suffix = figure.to_dict(), str(k + 1) if k else ""
        if title in maps and columns > 1:
            content["data"] = list(map(narrowed, content["data"]))
        left, top = k % columns * (wide + column_gap), 1 - k // columns * (tall + row_gap)
        own, bars = content["layout"], [bar for trace in content["data"] for bar in _colour_bars(trace)]
        right = min(left + wide, 1) - 0.08 * bool(bars)
        x_axis = own.get("xaxis", {}) | {"domain": [left, right], "anchor": f"y{suffix}"}
        y_axis = own.get("yaxis", {}) | {"domain": [max(top - tall, 0), top], "anchor": f"x{suffix}"}
        if "scaleanchor" in y_axis:
            y_axis["scaleanchor"] = f"x{suffix}"
        if x_axis.get("type") == "date":
            x_axis["nticks"] = 7 if columns <= 2 else 4
        layout |= {f"xaxis{suffix}": x_axis, f"yaxis{suffix}": y_axis}
        for bar in bars:
            bar |= {"x": right, "y": top - tall / 2, "len": tall}
        layout["annotations"].append(_heading(title, left, top))
        for kind in ("shapes", "annotations"):
            layout[kind] += [_on_axes(item, suffix) for item in own.get(kind, [])]
        for trace in content["data"]:
            name = trace.get("name")
            listed = trace.get("showlegend", True) and trace["type"] != "heatmap" and name not in in_legend
            in_legend |= {name} if listed else set()
            trace |= {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}", "showlegend": listed}
            trace.setdefault("legendgroup", name)
            traces.append(trace)
    return style.unchecked(traces, layout)


def _heading(title: str, left: float, top: float) -> dict[str, Any]:
    place = {"x": left, "y": top, "xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
    return {"text": f"<b>{style.shown(title)}</b>", **place, "yshift": 4, "showarrow": False}


def _on_axes(item: dict[str, Any], suffix: str) -> dict[str, Any]:
    """A shape or a note, tied to its own figure's axes."""
    given = {key: item[key] for key in ("xref", "yref", "axref", "ayref") if key in item}
    refs = {"xref": "x", "yref": "y"} | given
    refs = {key: f"{key[0]} domain" if ref == "paper" else ref for key, ref in refs.items()}
    return item | {key: ref if ref == "pixel" else ref[0] + suffix + ref[1:] for key, ref in refs.items()}


def _colour_bars(trace: style.Trace) -> list[dict[str, Any]]:
    return [holder["colorbar"] for holder in (trace, trace.get("marker", {})) if "colorbar" in holder]
