"""How long a panel takes from a changed control to the figure that it sends to the browser."""

import statistics
import time

from pevlib import explore, notebook

NETWORKS = ("case9", "case14", "case30")
# The changes of each kind, in the order in which they are made.
CHANGES = {
    "a new night": ("profile", (1, 3, 4)),
    "a setting seen before": ("profile", (1, 3, 2)),
    "a new μ": ("mu", (1e-4, 1e-2, 1.0, 10.0, 1e4)),
    "a step in time": ("slot", (6, 7, 8, 9, 10)),
}
VILLAGE = {
    "solar_scale": (0.0, 2.0, 1.5),
    "battery_scale": (0.0, 4.0, 2.0),
    "feeding_share": (0.0, 0.25, 0.75),
    "wear_per_mwh": (0.0, 200.0, 80.0),
}


def markdown() -> str:
    lines = [f"| panel | change | {' | '.join(NETWORKS)} |", "| --- | --- |" + " ---: |" * 3]
    # Another seed for each panel, so that none finds the other's nights in the cache.
    for seed, opener in enumerate((explore.mpc, explore.comparison)):
        panels = [opener(network, seed=seed) for network in NETWORKS]
        for change, (control, values) in CHANGES.items():
            seconds = [[_timed(panel, control, value) for value in values] for panel in panels]
            cells = " | ".join(f"{statistics.median(row):.2f} ({max(row):.2f})" for row in seconds)
            lines.append(f"| {opener.__name__} | {change} | {cells} |")
    lines += ["", "| slider of the village's panel | a new setting |", "| --- | ---: |"]
    panel = explore.devices(notebook.example("village"))
    for control, values in VILLAGE.items():
        row = [_timed(panel, control, value) for value in values]
        lines.append(
            f"| {panel.controls[control].description} | {statistics.median(row):.2f} ({max(row):.2f}) |"
        )
    return "\n".join(lines)


def _timed(panel, control: str, value: float) -> float:
    began = time.perf_counter()
    panel.controls[control].value = value
    panel.wait()
    if panel.frame.figure is None:
        raise SystemExit(panel.frame.message)
    return time.perf_counter() - began
