"""The map's scale of voltages, and its colour bar with the limits on it."""

from typing import Any

import numpy as np
from plotly.colors import sequential

from pevlib.model.arrays import Floats
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.show import style
from pevlib.show.voltages import at_limited_nodes_pu, limited_nodes

UNUSED, LIMIT = "#EDEDED", "#C4161C"
FAR_PU = 0.2  # a limit further from every voltage would leave the colours no room
FEW_LIMITS = 3  # on each side
# As shares of the bar's length:
LEAST_COLOURED, STRIPE, END, TICK_GAP = 0.15, 0.007, 0.03, 0.06


def nearest_limits_pu(study: Study, result: Result) -> Floats:
    """Of the lower and of the upper voltage limits, the few that their buses come nearest to."""
    network, nodes = study.network, limited_nodes(study, result)
    vm_pu = at_limited_nodes_pu(study, result)
    low_pu, high_pu = network.vmin_pu[nodes], network.vmax_pu[nodes]
    ranged, nearest = low_pu < high_pu, []
    for limit_pu, margin_pu in ((low_pu, vm_pu - low_pu), (high_pu, high_pu - vm_pu)):
        in_order = limit_pu[ranged][np.argsort(margin_pu.min(axis=0)[ranged])]
        nearest += list(dict.fromkeys(in_order.tolist()))[:FEW_LIMITS]
    return np.array(nearest)


class VoltageBar:
    """The colours span the voltages that occur. The bar runs on in grey, as far as the limits."""

    def __init__(self, low_pu: float, high_pu: float, limits_pu: Floats) -> None:
        self.limits_pu = np.unique(limits_pu[(limits_pu > low_pu - FAR_PU) & (limits_pu < high_pu + FAR_PU)])
        self.limits_differ = len(self.limits_pu) > 2
        high_pu += 1e-4
        length = np.ptp(np.r_[low_pu, high_pu, self.limits_pu])
        more = max(LEAST_COLOURED * length - (high_pu - low_pu), 0) / 2
        self.low_pu, self.high_pu = round(float(low_pu - more), 4), round(float(high_pu + more), 4)

    @property
    def scale(self) -> dict[str, Any]:
        """For a marker that is coloured by voltage."""
        return {"cmin": self.low_pu, "cmax": self.high_pu, "colorscale": "Viridis", "showscale": False}

    def trace(self, title: str) -> style.Trace:
        """A trace with no points. On the buses' own scale, a bus at its limit would take the stripe's colour."""
        shown = np.r_[self.low_pu, self.high_pu, self.limits_pu]
        first, length = shown.min() - END * np.ptp(shown), (1 + 2 * END) * np.ptp(shown)
        ramp = (np.linspace(self.low_pu, self.high_pu, len(sequential.Viridis)) - first) / length
        stops = [(0.0, UNUSED), (ramp[0], UNUSED), *zip(ramp, sequential.Viridis, strict=True)]
        stops += [(ramp[-1], UNUSED), (1.0, UNUSED)]
        for middle in (self.limits_pu - first) / length:
            stops = _with_stripe(stops, middle - STRIPE, middle + STRIPE)
        ticks = {float(pu): f"{pu:g}" for pu in _round_values(first, length) if self._is_clear(pu, length)}
        ticks |= {float(pu): f"<span style='color:{LIMIT}'>{pu:.4g} limit</span>" for pu in self.limits_pu}
        title += "; limits differ by bus" * self.limits_differ
        bar = {"title": {"text": title, "side": "right", "font": {"size": 14}}, "thickness": 14}
        bar |= {"tickvals": sorted(ticks), "ticktext": [ticks[pu] for pu in sorted(ticks)]}
        marker = {
            "color": [self.low_pu],
            "cmin": float(first),
            "cmax": float(first + length),
            "colorscale": [[round(float(at), 4), colour] for at, colour in stops],
            "colorbar": bar | {"tickfont": {"size": 12}},
            "showscale": True,
        }
        return style.scatter("markers", "colour bar", x=[None], y=[None], marker=marker, showlegend=False)

    def _is_clear(self, tick_pu: float, length_pu: float) -> bool:
        return bool((abs(self.limits_pu - tick_pu) > TICK_GAP * length_pu).all())


def _with_stripe(stops: list[tuple[float, str]], start: float, end: float) -> list[tuple[float, str]]:
    before, after = [stop for stop in stops if stop[0] < start], [stop for stop in stops if stop[0] > end]
    edges = [(start, before[-1][1]), (start, LIMIT), (end, LIMIT), (end, after[0][1])]
    return before + edges + after


def _round_values(first: float, length: float) -> Floats:
    step = next(step for step in np.outer(10.0 ** np.arange(-5, 3), [1, 2, 5]).ravel() if length < 12 * step)
    return (step * np.arange(np.ceil(first / step), (first + length) / step)).round(6)
