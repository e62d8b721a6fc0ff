"""What the map says of the limits in each slot: rings, the numbers of the buses, and a few lines of text."""

from textwrap import wrap
from typing import Any

import numpy as np

from pevlib.model.arrays import Floats
from pevlib.model.limits import kind_in_words
from pevlib.model.limits import reading as value_and_limit
from pevlib.model.network import Network
from pevlib.show import style
from pevlib.show.plot.bus_labels import BusLabels, label_trace
from pevlib.show.plot.grids import NUMBERED_NODES
from pevlib.show.plot.strain import Reading, State, Strain
from pevlib.show.plot.voltage_bar import LIMIT

# The name in the legend, the states, the symbol and the colour.
RINGS = (
    ("at a limit", (State.REACHED, State.BINDING), "circle-open", style.ORANGE),
    ("beyond a limit", (State.OVERLOAD, State.BROKEN), "circle-x-open", LIMIT),
)
LEADS = {
    State.WITHIN: "Most strained",
    State.REACHED: "At its limit",
    State.BINDING: "At its limit while cars go short",
    State.OVERLOAD: "Overload",
    State.BROKEN: "Broken",
}
MOST_RINGS = 60  # of one kind of limit in one slot
MOST_LABELS = 12  # on a grid too large to number every bus
MOST_KINDS = 3  # in the text
LINE_LETTERS, NARROW_LETTERS = 100, 52
NARROW_MARKS = 0.65
WORDS = "limits in words"


class LimitMarks:
    """The traces in two parts, in one order: what is fixed, and what a slot changes."""

    def __init__(
        self, network: Network, strain: Strain, slots: list[int], sites: Floats, ring: float
    ) -> None:
        """`sites` places the nodes and then the middles of the branches. `ring` is in pixels."""
        self.network, self.sites, self.ring = network, sites, ring
        self.transformers = set(network.branches.transformers)
        self.groups = {slot: strain.readings(slot) for slot in slots}
        self.lines = {slot: self._in_words(groups) for slot, groups in self.groups.items()}
        self.groups = {slot: list(map(self._spread, groups)) for slot, groups in self.groups.items()}

    @property
    def most_lines(self) -> int:
        return max(map(len, self.lines.values()))

    def fixed(self, text_at: tuple[float, float]) -> list[style.Trace]:
        states = {group[0].state for groups in self.groups.values() for group in groups}
        rings = [
            style.scatter("markers", name, hoverinfo="skip", showlegend=bool(states.intersection(own)))
            | {"marker": {"symbol": symbol, "size": self.ring, "color": colour, "line": {"width": 2}}}
            | {"cliponaxis": False}
            for name, own, symbol, colour in RINGS
        ]
        text = style.scatter("text", WORDS, x=[text_at[0]], y=[text_at[1]], hoverinfo="skip")
        text |= {"textposition": "bottom center", "textfont": {"size": 12}, "cliponaxis": False}
        return [*rings, label_trace(), text | {"showlegend": False}]

    def layers(self, pixels: Floats, size: Floats) -> dict[int, list[dict[str, Any]]]:
        """By slot. `pixels` and `size` say where each node falls on the page, and how wide it is without a ring."""
        network, nodes = self.network, self.network.nodes
        ringed = {slot: [self._ringed(slot, own) for _, own, *_ in RINGS] for slot in self.groups}
        ever = [site for both in ringed.values() for sites in both for site in sites]
        size = np.where(np.isin(np.arange(nodes), ever), self.ring, size)
        labels = BusLabels(network, self.sites[:nodes], pixels, size)
        every_bus = nodes <= NUMBERED_NODES and labels.layer(np.argsort(-size).tolist(), nodes + 1)
        return {
            slot: [
                # With no site a trace holds a gap, which keeps it in the legend.
                *(style.points(self.sites[sites]) if sites else {"x": [None], "y": [None]} for sites in both),
                every_bus or labels.layer(self._nodes_that_matter(slot), MOST_LABELS),
                {"text": ["<br>".join(self.lines[slot])]},
            ]
            for slot, both in ringed.items()
        }

    def _spread(self, group: list[Reading]) -> list[Reading]:
        """Of too many, keep the worst in each square of the map. The worst of all would lie in one street."""
        kept, side = np.arange(len(group)), 0.02
        spots = self.sites[[reading.site for reading in group]]
        while len(kept) > MOST_RINGS:
            kept, side = np.unique((spots // side) @ [1, 1000], return_index=True)[1], 1.3 * side
        return [group[k] for k in np.sort(kept)]

    def _ringed(self, slot: int, states: tuple[State, ...]) -> list[int]:
        groups = (group for group in self.groups[slot] if group[0].state in states)
        return sorted({reading.site for group in groups for reading in group})

    def _nodes_that_matter(self, slot: int) -> list[int]:
        """Those of the worst limit of each kind, then the supply, and then those of the other rings."""
        network, groups, ends = self.network, self.groups[slot], self.network.branches.ends
        sites = [group[0].site for group in groups] + network.reference[:1].tolist()
        sites += [reading.site for group in groups for reading in group[1:]]
        at = ([site] if site < network.nodes else ends[site - network.nodes].tolist() for site in sites)
        return [node for nodes in at for node in nodes]

    def _in_words(self, groups: list[list[Reading]]) -> list[str]:
        lines = []
        for (state, _, limit), *others in groups[:MOST_KINDS]:
            is_at = state in RINGS[0][1]
            value = f"{limit.limit:.5g} {limit.unit}" if is_at else value_and_limit(limit)
            what = f"{kind_in_words(limit, self.transformers)} of {limit.where} ({value})"
            more = f", and {len(others):,} more" * bool(others)
            lines += wrap(f"{LEADS[state]}: {what}{more}", LINE_LETTERS, max_lines=2)
        if left_out := sum(map(len, groups[MOST_KINDS:])):
            lines.append(f"and {left_out:,} more of other kinds")
        return [style.escaped(line) for line in lines]


def narrowed(trace: style.Trace) -> style.Trace:
    """Fit a trace of the map into a column of `side_by_side`: smaller markers, and shorter lines of text."""
    if trace.get("name") == WORDS:
        lines = (part for line in trace["text"][0].split("<br>") for part in wrap(line, NARROW_LETTERS))
        return trace | {"text": ["<br>".join(lines)], "textfont": {"size": 11}}
    if "size" in (marker := trace.get("marker", {})):
        return trace | {"marker": marker | {"size": (NARROW_MARKS * np.array(marker["size"])).tolist()}}
    return trace
