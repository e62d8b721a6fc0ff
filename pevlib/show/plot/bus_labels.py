"""Bus numbers on the map, each on the side of its bus where it covers the least."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pevlib.model.arrays import Floats
from pevlib.model.network import Network
from pevlib.show import style

FONT_PIXELS, LETTER_PIXELS = 11, 6.5
LONGEST_NAME = 18
SIDES = {  # in the order of preference
    "top center": (0, 1),
    "bottom center": (0, -1),
    "middle right": (1, 0),
    "middle left": (-1, 0),
    "top right": (1, 1),
    "top left": (-1, 1),
    "bottom right": (1, -1),
    "bottom left": (-1, -1),
}


class BusLabels:
    """`pixels` says where each node falls on a page of the usual width, and `size` how wide its marks get."""

    def __init__(self, network: Network, place: Floats, pixels: Floats, size: Floats) -> None:
        self.place, self.pixels, self.size = place, pixels, size
        self.bus = network.node_buses
        start, end = pixels[network.branches.start], pixels[network.branches.end]
        along = np.linspace(0, 1, 13 if network.nodes <= 500 else 3)[1:-1, None, None]
        on_branches = (start + along * (end - start)).reshape(-1, 2)
        diamonds = ((start + end) / 2)[network.branches.transformer]
        self.obstacles = np.vstack([pixels, diamonds, on_branches])
        self.reach = np.r_[size / 2, np.full(len(diamonds), size.max() / 2), np.full(len(on_branches), 2.0)]
        self.weight = np.r_[np.full(len(pixels) + len(diamonds), 5), np.ones(len(on_branches))]
        self._sides: dict[int, list[tuple[str, Floats, Floats]]] = {}

    def layer(self, nodes: Iterable[int], most: int) -> dict[str, Any]:
        """Label up to `most` of the nodes, first come first served. One that finds no free side is left out."""
        chosen: dict[int, str] = {}
        middles, halves = np.zeros((0, 2)), np.zeros((0, 2))
        for node in [node for node in dict.fromkeys(nodes) if node in self.bus][: 2 * most]:
            if len(chosen) == most:
                break
            # In a crowd, nobody could tell which bus a second label belongs to.
            if len(self.bus) > most and self._is_crowded(node, list(chosen)):
                continue
            for side, middle, half in self._best_sides(node):
                if not (abs(middles - middle) < halves + half).all(axis=1).any():
                    chosen[node] = side
                    middles, halves = np.vstack([middles, middle]), np.vstack([halves, half])
                    break
        return style.points(self.place[list(chosen)]) | {
            "text": [style.escaped(self._name(node)) for node in chosen],
            "textposition": list(chosen.values()),
            "marker": {"size": self.size[list(chosen)].round().tolist()},
        }

    def _name(self, node: int) -> str:
        name = str(self.bus[node])
        return name if len(name) <= LONGEST_NAME else f"{name[:8]}…{name[-8:]}"

    def _is_crowded(self, node: int, others: list[int]) -> bool:
        return bool((np.hypot(*(self.pixels[others] - self.pixels[node]).T) < self.size[node]).any())

    def _best_sides(self, node: int) -> list[tuple[str, Floats, Floats]]:
        """Each side with the middle and the half sizes of its text, the least covered first."""
        if node not in self._sides:
            half = np.array([LETTER_PIXELS * len(self._name(node)), FONT_PIXELS]) / 2 + 1
            middles = self.pixels[node] + np.array(list(SIDES.values())) * (0.6 * self.size[node] + half)
            across, up = abs(self.obstacles - self.pixels[node]).T
            near = np.flatnonzero((across < 2 * half[0] + 50) & (up < 60))
            near = near[near != node]
            apart = (abs(self.obstacles[near] - middles[:, None]) - half).max(axis=2)
            order = np.argsort((apart < self.reach[near]) @ self.weight[near], kind="stable")
            self._sides[node] = [(list(SIDES)[k], middles[k], half) for k in order]
        return self._sides[node]


def label_trace() -> style.Trace:
    """Plotly sets a text off by the size of its marker, so there is one that cannot be seen."""
    look = {
        "marker": {"opacity": 0},
        "textfont": {"size": FONT_PIXELS, "shadow": "auto"},
        "cliponaxis": False,
    }
    return style.scatter("markers+text", "bus numbers", showlegend=False, hoverinfo="skip", **look)
