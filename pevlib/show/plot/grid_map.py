"""The map of a solved grid. Its slider is plotly's own, so it works in a saved page."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pevlib.model.arrays import Bools, Floats, Ints
from pevlib.model.circuit import LETTERS
from pevlib.model.errors import InputError
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.show import style, thinning
from pevlib.show.compare import check_pair, check_slot, require_three_phases
from pevlib.show.plot.limit_marks import LimitMarks
from pevlib.show.plot.overloads import overload_lines
from pevlib.show.plot.positions import positions
from pevlib.show.plot.strain import Strain, concerns, conductor_name
from pevlib.show.plot.voltage_bar import LIMIT, VoltageBar, nearest_limits_pu
from pevlib.show.voltages import PHASES, bus_colours, connection_phases

# Name, lowest loading in percent, colour and width. A branch that is held at its rating is not overloaded.
LOADINGS = (
    ("up to 50 %", -np.inf, "#B4B4B4", 1.0),
    ("to 80 %", 50.0, "#555555", 2.2),
    ("to 100 %", 80.0, style.ORANGE, 3.6),
    ("overloaded", 100.05, LIMIT, 5.0),
)
FAINT = "#E4E4E4"
EDGE = {"color": style.INK, "width": 0.6}
FEW_TRANSFORMERS = 40  # of more, only the heavily loaded are marked, or they would hide the buses
IDLE_KW = 1e-2
CIRCLE, TRIANGLE = 0, 5  # plotly's numbers for them, which keep a page small
WIDTH_PIXELS, AROUND_PIXELS = 690, 150  # the drawing's usual width, and the height of its legend and slider
LINE_PIXELS = 17
_AT_ONCE = {"mode": "immediate", "frame": {"duration": 0, "redraw": False}, "transition": {"duration": 0}}


def grid(study: Study, result: Result, slot: int | None = None, *, phase: str | None = None) -> go.Figure:
    """Map the buses, coloured by voltage and sized by their cars' power, and the branches by loading.

    A ring marks each limit that is reached in the slot, and a crossed ring each that is passed. The text under
    the map names them. Small grids have all their buses numbered, and large ones those at these limits.

    Parameters
    ----------
    study : Study
        The grid, the cars and the prices.
    result : Result
        A result of the study.
    slot : int, optional
        Where its slider opens, counted from 0. By default at the most strained slot: where a limit is passed
        furthest, or else keeps cars short, or else is reached or nearest.
    phase : str, optional
        On three phases: "A", "B" or "C", or "N" for the neutral's loading. What lacks it is drawn faint. By
        default each branch shows its most loaded conductor, and each bus the voltage that is worst for its limits.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> study = pevlib.load_study(pevlib.notebook.example("small_night"))
    >>> figure = pevlib.plot.grid(study, pevlib.offline(study))
    >>> street = pevlib.load_study(pevlib.notebook.example("opendss_street"))
    >>> figure = pevlib.plot.grid(street, pevlib.offline(street), phase="A")
    """
    check_pair(study, result)
    if phase is not None:
        require_three_phases(result, "phase")
        if phase not in (*PHASES, "N"):
            raise InputError(f'phase: {phase!r} is not a conductor. Give "A", "B", "C" or "N".')
    drawing = _Map(study, result, phase)
    slot = drawing.hardest_slot if slot is None else slot
    check_slot(study, slot)
    slots = np.union1d(drawing.slider_slots, [slot]).tolist()
    sites = np.vstack([drawing.place, drawing.middle])
    marks = LimitMarks(study.network, drawing.strain, slots, sites, drawing.largest + 7)
    remarks = overload_lines({"": result}, lambda limit: concerns(limit, phase))
    x, y, height, pixels, text_at = _page(drawing, len(remarks), marks.most_lines)
    faint = drawing.faint()  # drawn first, so that it lies beneath
    still: list[dict[str, Any]] = [{} for _ in faint]
    marked, active = marks.layers(pixels, drawing.node_size), slots.index(slot)
    layers = [still + drawing.layers(t) + marked[t] for t in slots]
    traces = faint + drawing.fixed() + marks.fixed(text_at)
    for trace, now in zip(traces, layers[active], strict=True):
        trace |= now | {"marker": trace.get("marker", {}) | now.get("marker", {})}
    traces += drawing.keys()
    moving = [k for k, layer in enumerate(layers[0]) if any(now[k] != layer for now in layers)]
    clock = style.slot_clock(study)
    # Each step holds its own frame: a figure's named frames would start to play when a saved page opens.
    # Plotly raises the traces of a frame above the others, so the marks are in each, even with nothing new.
    raised = sorted({*moving, *range(len(layers[0]) - len(marked[slot]), len(layers[0]))})
    frames = [{"traces": raised, "data": [now[k] if k in moving else {} for k in raised]} for now in layers]
    steps = [
        {"label": f"{time:{clock}}", "value": str(t), "method": "animate", "args": [frame, _AT_ONCE]}
        for t, time, frame in zip(slots, study.times[slots], frames, strict=True)
    ]
    slider = {"active": active, "steps": steps, "pad": {"t": 4, "l": 15}, "font": {"size": 12}}
    prefix = f"Only the worst slots of each of {thinning.STRETCHES} stretches. "
    prefix = prefix * (len(slots) < study.slots) + "Slot from "
    slider |= {"currentvalue": {"prefix": prefix, "font": {"size": 15}}, "minorticklen": 0}
    legend = {"font": {"size": 12}, "itemsizing": "constant"}
    look = {"height": height, "margin": {"l": 10, "b": 10}, "legend": legend, "hovermode": "closest"}
    return style.figure(traces, x, y, sliders=[slider], **look, annotations=style.corner_note(remarks))


def _page(
    drawing: "_Map", lines_above: int, lines_below: int
) -> tuple[dict[str, Any], dict[str, Any], int, Floats, tuple[float, float]]:
    """Make room for the text. Returns both axes, the height, each node in pixels, and where the text below hangs."""
    x, y = style.drawing_axes(drawing.place, drawing.to_scale)
    tall = 310 if len(drawing.bus) <= 150 else 530
    (left, right), (bottom, top) = x["range"], y["range"]
    per_unit = np.array([WIDTH_PIXELS / (right - left), tall / (top - bottom)])
    if drawing.to_scale:
        per_unit[:] = per_unit.min()
    clear = 14  # for a bus number at the edge
    above, below = clear + LINE_PIXELS * lines_above, clear + LINE_PIXELS * lines_below
    spare = (tall - per_unit[1] * (top - bottom)) / 2
    y["range"] = [float(bottom - (spare + below) / per_unit[1]), float(top + (spare + above) / per_unit[1])]
    legend = 40 * (drawing.result.phase_model == "three-phase")  # it is longer
    text_at = (left + right) / 2, float(bottom - (spare + clear) / per_unit[1])
    return x, y, tall + above + below + AROUND_PIXELS + legend, drawing.place * per_unit, text_at


class _Map:
    """The traces in two parts, in one order: what is fixed, and what a slot changes."""

    def __init__(self, study: Study, result: Result, phase: str | None) -> None:
        self.network = network = study.network
        self.result, self.phase, self._conductor = result, phase, conductor_name(phase)
        self.place, self.to_scale = positions(network)
        live = network.bus_node >= 0
        self.bus, self.node = network.bus[live], network.bus_node[live]
        vm_pu, low_pu, high_pu = bus_colours(study, result, phase)
        self.vm_pu, self.strain = vm_pu[:, self.node].round(4), Strain(study, result, phase)
        self.bar = VoltageBar(round(low_pu, 4), round(high_pu, 4), nearest_limits_pu(study, result))
        self.lit = np.isfinite(self.vm_pu).all(axis=0)
        self.carries = _carries(study, phase)
        loading = result.line_loading_percent if phase is None else result.conductor_loading_percent[phase]
        self.loading = loading.to_numpy()
        self.rated = np.flatnonzero(np.isfinite(self.loading).all(axis=0))
        self.level = np.searchsorted([row[1] for row in LOADINGS[1:]], np.nan_to_num(self.loading))
        self.transformers = np.flatnonzero(network.branches.transformer & self.carries)
        self.middle = (self.place[network.branches.start] + self.place[network.branches.end]) / 2
        self.spot = np.unique(self.middle[self.transformers], axis=0, return_inverse=True)[1].ravel()
        kw, (buses, place) = (
            study.cars.kw_in(study, result._values),
            np.unique(study.cars.bus, return_inverse=True),
        )
        kw = kw.holding(kw.values * np.broadcast_to(_share_on(study, phase), len(place))[kw.span])
        by_bus = pd.DataFrame(kw.sum_by(place, len(buses)).T, buses)
        by_bus = by_bus[by_bus.index.isin(self.bus[self.lit])]
        column = {bus: k for k, bus in enumerate(self.bus.tolist())}
        self.charger = np.array([column[bus] for bus in by_bus.index], dtype=int)
        self.charging_kw = by_bus.to_numpy().T
        self.most_kw = max(float(np.abs(self.charging_kw).max(initial=0)), IDLE_KW)
        self.dot = float(np.clip(90 / np.sqrt(len(self.bus)), 2.5, 9))  # a bus, in pixels
        self.largest = 2.3 * self.dot + 4  # a bus whose cars draw the most

    @property
    def hardest_slot(self) -> int:
        # The voltages would decide otherwise, and they are the phases'.
        if self.phase == "N" and len(self.rated):
            return int(self.loading[:, self.rated].max(axis=1).round(2).argmax())
        return int(self.strain.rank.argmax())

    @property
    def slider_slots(self) -> Ints:
        """On a long horizon, those with each stretch's most strain, highest loading, and extreme voltages."""
        vm_pu = self.vm_pu[:, self.lit]
        measures = (self.strain.rank[:, None] + 0.0, self.loading[:, self.rated], -vm_pu, vm_pu)
        return thinning.worst_slots(*(values.max(axis=1, initial=-np.inf) for values in measures))

    @property
    def node_size(self) -> Floats:
        """By node, the most pixels that its bus, its cars or the supply's square take."""
        size = np.full(self.network.nodes, self.dot)
        size[self.network.generators.node[self.network.supply]] += 12
        np.maximum.at(size, self.node[self.charger], self._car_size(np.abs(self.charging_kw).max(axis=0)))
        return size

    def _car_size(self, kw: Floats) -> Floats:
        return np.maximum(self.largest * np.sqrt(np.abs(kw) / self.most_kw), self.dot)

    @property
    def _voltage_title(self) -> str:
        if self.result.phase_model == "balanced":
            return "Voltage (pu)"
        return f"Voltage of {self._conductor if self.phase in PHASES else 'the worst phase'} (pu)"

    def fixed(self) -> list[style.Trace]:
        network, rated = self.network, bool(len(self.rated))
        scale, names = self.bar.scale, np.array(list(map(style.escaped, self.bus)), dtype=object)
        thick = 1.0 if len(self.bus) > 500 else 1.5
        lines = [
            style.scatter("lines", name, line={"color": colour, "width": thick * width}, showlegend=rated)
            | {"hoverinfo": "skip"}
            for name, _, colour, width in LOADINGS
        ]
        lines[0] |= self._segments(np.flatnonzero(self.carries))
        whose, unrated = self._conductor if self.phase else "loading", len(self.rated) < self.carries.sum()
        lines[0]["name"] = f"{whose} {LOADINGS[0][0]}" + " or unrated" * bool(unrated)
        return [
            *lines,
            style.scatter("lines", "branches", line={"width": 0}, showlegend=False)
            | style.points(self.middle[self.rated])
            | {"text": [style.escaped(network.branches.label[k]) for k in self.rated]}
            | {"hovertemplate": "%{text}: %{customdata:.1f} %<extra></extra>"},
            style.scatter("markers", "supply", hoverinfo="skip")
            | style.points(self.place[network.generators.node[network.supply]])
            | {"marker": {"symbol": "square-open", "size": self.dot + 12, "color": style.INK}},
            style.scatter("markers", "buses", showlegend=False, text=names[self.lit].tolist())
            | style.points(self.place[self.node[self.lit]])
            | {"marker": {"size": self.dot, "line": {"width": 0}, **scale}}
            | {"hovertemplate": "bus %{text}: %{marker.color:.4f} pu<extra></extra>"},
            style.scatter("markers", "cars", showlegend=False, text=names[self.charger].tolist())
            | style.points(self.place[self.node[self.charger]])
            | {"marker": {"line": EDGE, "opacity": 0.9, **scale}}
            | {
                "hovertemplate": "bus %{text}: %{marker.color:.4f} pu, cars %{customdata:,} kW<extra></extra>"
            },
            style.scatter("markers", "transformer")
            | style.points(self.middle[self.transformers])
            | {"text": [style.escaped(network.branches.label[k]) for k in self.transformers]}
            | {"marker": {"symbol": "diamond", "size": self.dot + 9, "line": EDGE}}
            | {"hovertemplate": "%{text}: %{customdata} %<extra></extra>"},
        ]

    def keys(self) -> list[style.Trace]:
        """The legend's keys for the cars, and the colour bar. They have no points, and never change."""
        cars = "cars" + f" on {self._conductor}" * (self.phase in PHASES)
        unit, factor = style.power_unit(self.most_kw / 1e3)
        # The legend would take the look of the first bus with cars, which may be idle.
        used = {
            f"{cars}, by area up to {self.most_kw / 1e3 * factor:,.4g} {unit}": (CIRCLE, self.charging_kw),
            "feeding back": (TRIANGLE, -self.charging_kw),
        }
        keys = [
            style.scatter("markers", name, x=[None], y=[None])
            | {"marker": {"symbol": symbol, "color": "#21918C", "line": EDGE}}
            for name, (symbol, kw) in used.items()
            if (kw > IDLE_KW).any()
        ]
        return [*keys, self.bar.trace(self._voltage_title)]

    def faint(self) -> list[style.Trace]:
        """What lacks the chosen conductor, or has no voltage that says anything."""
        line = {"color": FAINT, "width": 1.2, "dash": "dot" if len(self.bus) <= 500 else "solid"}
        branches = style.scatter(
            "lines", f"no {self._conductor}", line=line, hoverinfo="skip", legendrank=2000
        )
        buses = style.scatter(
            "markers", "other buses", showlegend=False, hovertemplate="bus %{text}<extra></extra>"
        )
        buses |= {
            "text": list(map(style.escaped, self.bus[~self.lit])),
            "marker": {"color": FAINT, "size": self.dot},
        }
        traces = [
            (branches | self._segments(np.flatnonzero(~self.carries)), self.carries),
            (buses | style.points(self.place[self.node[~self.lit]]), self.lit),
        ]
        return [trace for trace, has in traces if not has.all()]

    def layers(self, slot: int) -> list[dict[str, Any]]:
        level, loading, kw = self.level[slot], self.loading[slot].round(1), self.charging_kw[slot]
        symbols = np.where(kw < -IDLE_KW, TRIANGLE, CIRCLE).tolist()
        cars = {
            "color": style.packed(self.vm_pu[slot, self.charger]),
            "size": np.where(np.abs(kw) > IDLE_KW, self._car_size(kw), 0).round(1).tolist(),
            "symbol": symbols if TRIANGLE in symbols else CIRCLE,
        }
        # Transformers at one spot, as a regulator's three, all take the colour of the most loaded.
        at_spot = np.zeros(len(self.transformers), dtype=int)
        np.maximum.at(at_spot, self.spot, level[self.transformers])
        diamonds: dict[str, Any] = {"color": [LOADINGS[k][2] for k in at_spot[self.spot]]}
        if len(self.transformers) > FEW_TRANSFORMERS:
            diamonds["size"] = [(0, 0, 7, 10)[k] for k in level[self.transformers]]
        return [
            {},
            *(self._segments(np.flatnonzero(level == k)) for k in range(1, len(LOADINGS))),
            {"customdata": style.packed(loading[self.rated])},
            {},
            {"marker": {"color": style.packed(self.vm_pu[slot, self.lit])}},
            {"marker": cars, "customdata": (kw.round(1) + 0.0).tolist()},
            {"marker": diamonds, "customdata": loading[self.transformers].tolist()},
        ]

    def _segments(self, which: Ints) -> dict[str, Any]:
        branches = self.network.branches
        return style.segments(self.place, branches.start[which], branches.end[which])


def _carries(study: Study, phase: str | None) -> Bools:
    """By branch, whether it has that conductor."""
    branches = np.arange(len(study.network.branches.label))
    if phase is None or study.circuit is None:
        return np.ones(len(branches), dtype=bool)
    wires, (number,) = study.circuit.conductors, (k for k, letter in LETTERS.items() if letter == phase)
    return np.isin(branches, wires.branch[wires.number == number])


def _share_on(study: Study, phase: str | None) -> Floats:
    """By stay, the share of its power that counts for that phase: half, if it draws between it and another."""
    cars, circuit = study.cars, study.circuit
    if phase is None or phase == "N" or circuit is None:
        return np.ones(len(cars))
    share = np.array([phases.count(phase) / (len(phases) or 1) for phases in connection_phases(circuit)])
    return share @ circuit.spread[:, circuit.ports_of(cars.bus, cars.phases)]
