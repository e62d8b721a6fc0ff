"""Four ways to solve a night, side by side, as the buses, the cars and the slots grow."""

import json
import math
import subprocess
import sys

import pandas as pd
import plotly.graph_objects as go

from benchmarks.one_run import CONTENDERS
from pevlib import plot
from pevlib.show import style

CAP_SECONDS = 50
QUICK_SECONDS = 3  # a run this short is repeated, and the median of three is kept
BASE = {"buses": 30, "cars": 500, "slots": 24}
AXES = {"buses": (9, 14, 30, 118, 300), "cars": (100, 1000, 5000, 10_000, 50_000), "slots": (24, 96, 240)}
SERIES = [("offline", "buses"), ("mpc", "buses"), ("offline", "cars"), ("mpc", "cars"), ("offline", "slots")]


def measure() -> pd.DataFrame:
    rows, known = [], {}
    for method, axis in SERIES:
        # The other axes start from the 30-bus night, which a contender must have managed.
        base = (method, *map(str, BASE.values()))
        too_slow = {c for c in CONTENDERS if axis != "buses" and "seconds" not in known.get((c, *base), {})}
        for value in AXES[axis]:
            size = BASE | {axis: value}
            for contender in CONTENDERS:
                key = (contender, method, *map(str, size.values()))
                if contender not in too_slow and key not in known:
                    known[key] = _median_run(key)
                    print(*key, known[key], file=sys.stderr, flush=True)
                found = known.get(key, {"outcome": "–"})
                too_slow |= {contender} if "seconds" not in found else set()
                rows.append({"method": method, "axis": axis, "value": value, "contender": contender, **found})
    table = pd.DataFrame(rows)
    costs = table.groupby(["method", "axis", "value"])["cost"]
    if (spread := (costs.max() / costs.min() - 1).max()) > 5e-4:
        raise SystemExit(f"The contenders' costs differ by {spread:.1e}, so their times do not compare.")
    return table


def _median_run(arguments: tuple[str, ...]) -> dict:
    runs: list[dict] = []
    while not runs or (len(runs) < 3 and runs[0]["seconds"] < QUICK_SECONDS):
        command = [sys.executable, "-m", "benchmarks.one_run", *arguments]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=CAP_SECONDS)
        except subprocess.TimeoutExpired:
            return {"outcome": f"> {CAP_SECONDS}"}
        if done.returncode:
            print(done.stderr[-400:], file=sys.stderr)
            return {"outcome": "failed"}
        runs.append(json.loads(done.stdout))
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def markdown(table: pd.DataFrame) -> str:
    lines = [f"| method | size | {' | '.join(CONTENDERS)} | default's gap |", "| --- | --- |" + " ---: |" * 5]
    for (method, axis, value), runs in table.groupby(["method", "axis", "value"], sort=False):
        cells = [
            run.outcome if math.isnan(run.seconds) else f"{run.seconds:.1f} ({run.peak_mb:.0f})"
            for run in runs.itertuples()
        ]
        gap = runs.set_index("contender")["gap"]["default"]
        lines.append(f"| {method} | {value:,} {axis} | {' | '.join(cells)} | {gap:.0e} |")
    ours = table[table["contender"] == "default"].set_index(["method", "axis", "value"])
    lines += ["", "| the default at ten times the size | time | memory |", "| --- | ---: | ---: |"]
    for method, axis, value in ours.index:
        if axis != "buses" and (method, axis, 10 * value) in ours.index:
            small, large = ours.loc[method, axis, value], ours.loc[method, axis, 10 * value]
            growth = f"{large.seconds / small.seconds:.1f}× | {large.peak_mb / small.peak_mb:.1f}×"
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
