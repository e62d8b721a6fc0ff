"""Four ways to solve a night, side by side, as the buses, the cars and the slots grow."""

import pandas as pd
import plotly.graph_objects as go

from benchmarks.one_run import CONTENDERS, Run, measured
from pevlib import plot
from pevlib.show import style

CAP_SECONDS = 20
QUICK_SECONDS = 1.5
BASE = {"buses": 30, "cars": 500, "slots": 24}
AXES = {"buses": (9, 30, 118, 300), "cars": (500, 5000, 50_000), "slots": (24, 96, 240)}
SERIES = [("offline", "buses"), ("mpc", "buses"), ("offline", "cars"), ("mpc", "cars"), ("offline", "slots")]
# The largest sizes that are tried. Beyond them, these contenders are known to pass the cap.
LARGEST = {
    ("dense SCS", "offline"): {"buses": 9},
    ("dense SCS", "mpc"): {"buses": 9},
    ("relaxation", "offline"): {"buses": 118},
    ("relaxation", "mpc"): {"buses": 30},
    ("plain Ipopt", "offline"): {"cars": 5000, "slots": 96},
    ("plain Ipopt", "mpc"): {"buses": 30, "cars": 500},
}
NOT_TRIED = Run(outcome="–")


def measure() -> pd.DataFrame:
    rows, known = [], {}
    for method, axis in SERIES:
        stopped = set()
        for value in AXES[axis]:
            size = BASE | {axis: value}
            for contender in CONTENDERS:
                key = (contender, method, "night", *size.values())
                hopeless = any(size[k] > most for k, most in LARGEST.get((contender, method), {}).items())
                if not (hopeless or contender in stopped or key in known):
                    known[key] = measured(*key, cap_seconds=CAP_SECONDS, quick_seconds=QUICK_SECONDS)
                run = known.get(key, NOT_TRIED)
                stopped |= {contender} if run.outcome else set()
                place = {"method": method, "axis": axis, "value": value, "contender": contender}
                rows.append({**place, "run": run, "seconds": run.seconds, "cost": run.cost})
    table = pd.DataFrame(rows)
    costs = table.groupby(["method", "axis", "value"])["cost"]
    if (spread := (costs.max() / costs.min() - 1).max()) > 5e-4:
        raise SystemExit(f"The contenders' costs differ by {spread:.1e}, so their times do not compare.")
    return table


def markdown(table: pd.DataFrame) -> str:
    lines = [f"| method | size | {' | '.join(CONTENDERS)} | default's gap |", "| --- | --- |" + " ---: |" * 5]
    for (method, axis, value), runs in table.groupby(["method", "axis", "value"], sort=False):
        cells = [run.outcome or f"{run.seconds:.1f} ({run.peak_mb:.0f})" for run in runs["run"]]
        gap = runs.set_index("contender")["run"]["default"].gap
        cells.append("–" if gap is None else f"{gap:.0e}")
        lines.append(f"| {method} | {value:,} {axis} | {' | '.join(cells)} |")
    ours = table[table["contender"] == "default"].set_index(["method", "axis", "value"])["run"].to_dict()
    lines += ["", "| the default at ten times the size | time | memory |", "| --- | ---: | ---: |"]
    for method, axis, value in ours:
        if axis != "buses" and (method, axis, 10 * value) in ours:
            growth = ours[method, axis, 10 * value].over(ours[method, axis, value])
            lines.append(f"| {method}, {value:,} to {10 * value:,} {axis} | {growth} |")
    return "\n".join(lines)


def figure(table: pd.DataFrame) -> go.Figure:
    figures = {}
    for (method, axis), series in table.groupby(["method", "axis"], sort=False):
        traces = [
            {"type": "scatter", "x": runs["value"].tolist(), "y": runs["seconds"].tolist(), "name": name}
            | {"mode": "lines+markers", "line": {"color": style.CYCLE[k]}, "marker": {"symbol": k, "size": 8}}
            for k, (name, runs) in enumerate(series.groupby("contender", sort=False))
        ]
        traces.append(style.limit(AXES[axis], CAP_SECONDS, "time cap"))
        x = style.axis(axis.capitalize(), type="log", tickvals=AXES[axis], tickformat="~s")
        y = style.axis("Time (s)", type="log", range=[-1, 2], dtick=1)
        figures[f"{style.shown(method)}, by {axis}"] = style.figure(traces, x, y)
    return plot.side_by_side(figures, columns=3).update_layout(width=1000)
