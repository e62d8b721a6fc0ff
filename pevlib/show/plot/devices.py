"""The sun, batteries and cars over the day: who gives and who takes, what is stored, and who goes short."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pevlib.model.arrays import Floats
from pevlib.model.errors import InputError
from pevlib.model.records import SHORT_KWH
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.show import style, thinning
from pevlib.show.compare import check_pair, label, solar_kw

SUN, BATTERIES, CARS = style.ORANGE, style.WINE, style.GREEN
IDLE = 1e-4  # of the largest power: a part that stays below it is left out of the legend
IN_SIGHT = 2.5  # a limit further out than so many times the largest power would flatten the figure
FEW_LEVELS = 40  # beyond so many of a kind, their range is drawn as a band


def balance(study: Study, result: Result) -> go.Figure:
    """Plot what draws power, stacked upwards, and what gives it, downwards. The grid connection carries the sum.

    Parameters
    ----------
    study : Study
        The grid, the cars and the prices.
    result : Result
        A result of the study.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> study = pevlib.load_study(pevlib.notebook.example("small_night"))
    >>> figure = pevlib.plot.balance(study, pevlib.offline(study))
    """
    check_pair(study, result)
    totals, sun_mw = result.totals, solar_kw(result).sum(axis="columns") / 1e3
    supply_mw = result.pg_mw.to_numpy()[:, study.network.supply].sum(axis=1)
    kw = result._values["charge_kw"]
    cars_kw = [kw.holding(side(kw.values, 0)).sum(axis=1) for side in (np.maximum, np.minimum)]
    parts_mw = {
        "load and losses": (totals["load_mw"] + totals["losses_mw"], "#AAAAAA"),
        "other generation": (supply_mw + sun_mw - totals["generation_mw"] - totals["solar_mw"], style.BLUE),
        "solar": (-sun_mw, SUN),
        "batteries": (result.battery_kw / 1e3, BATTERIES),
        "cars": (np.column_stack(cars_kw) / 1e3, CARS),
    }
    sides_mw = {
        (name, sign): sign * np.maximum(sign * np.reshape(np.asarray(mw), (study.slots, -1)), 0).sum(axis=1)
        for name, (mw, _) in parts_mw.items()
        for sign in (1, -1)
    }
    peak_mw = max(np.abs(mw).max() for mw in (supply_mw, *sides_mw.values()))
    (unit, factor), edges = style.power_unit(peak_mw), style.edges(study)
    traces: list[style.Trace] = []
    for (name, sign), mw in sides_mw.items():
        if np.abs(mw).max() > IDLE * peak_mw:
            colour = style.faded(parts_mw[name][1], 0.75)
            stack = {"stackgroup": str(sign), "fillcolor": colour, "legendgroup": name}
            first = all(trace["name"] != name for trace in traces)
            traces.append(style.steps(edges, mw * factor, name, {"width": 0}, showlegend=first, **stack))
    curtailed_mw = totals["curtailed_mw"]
    if curtailed_mw.max() > IDLE * peak_mw:
        hatched = {"shape": "/", "fgcolor": SUN, "bgcolor": "white", "size": 6, "solidity": 0.3}
        hatch = {"stackgroup": "-1", "fillpattern": hatched}
        traces.append(style.steps(edges, -curtailed_mw * factor, "curtailed", {"width": 0}, **hatch))
    traces.append(style.steps(edges, supply_mw * factor, "from the grid", {"color": style.INK, "width": 2.2}))

    lowest_mw, highest_mw = _connection_mw(study)
    limits_mw = [
        mw for mw in [highest_mw, lowest_mw][: 1 + (supply_mw.min() < -IDLE * peak_mw)] if np.isfinite(mw)
    ]
    for mw in limits_mw:
        far = bool(abs(mw) > IN_SIGHT * peak_mw)
        name = "connection's limit" + " with even phases" * (result.phase_model == "three-phase")
        name += f" ({mw * factor:,.6g} {unit})" * far
        line = style.limit(edges, mw * factor, name, legend=all(t["name"] != name for t in traces))
        traces.append(line | {"visible": "legendonly" if far else True})
    return style.figure(traces, style.clock(edges), style.axis(f"Given ← power ({unit}) → drawn"), height=420)


def _connection_mw(study: Study) -> tuple[float, float]:
    """The supply's own range, within what the branches between it and the first consumers carry at 1 pu."""
    import networkx as nx

    network, lines, supply = study.network, study.network.branches, study.network.supply
    generators = network.generators
    buses = np.r_[study.cars.bus, study.devices["batteries"].bus, study.devices["solar"].bus]
    used = set(np.flatnonzero(np.abs(study.load_mva).max(axis=0)))
    used |= set(network.node_of(buses.astype(network.bus.dtype)))
    used |= set(generators.node[~generators.supply])
    if not used:
        return -np.inf, np.inf
    rating_mva = np.minimum(
        lines.rating_mva, lines.nameplate_mva.min(axis=1) * lines.max_loading_percent / 100
    )
    # Parallel branches share the current by their admittance, so the first to fill up limits them all.
    # Those of an OpenDSS circuit are mostly one for each phase, and add up.
    if network.opendss_script is None:
        pair = np.unique(np.sort([lines.start, lines.end], axis=0), axis=1, return_inverse=True)[1].ravel()
        admittance, least = abs(lines.y_pu[:, 0, 1]), np.full(len(pair), np.inf)
        np.minimum.at(least, pair, rating_mva / admittance)
        rating_mva = least[pair] * admittance

    def most_mw(own_mw: Floats) -> float:
        graph = nx.Graph()
        graph.add_nodes_from(["supply", "used"])
        ways = [
            ("supply", node, mw) for node, mw in zip(generators.node[supply], own_mw.clip(0), strict=True)
        ]
        ways += zip(lines.start, lines.end, np.where(study.line_limits, rating_mva, np.inf), strict=True)
        for *ends, mw in ways:
            a, b = ("used" if end in used else end for end in ends)
            graph.add_edge(a, b, capacity=graph.get_edge_data(a, b, {"capacity": 0})["capacity"] + mw)
        try:
            return nx.maximum_flow_value(graph, "supply", "used", flow_func=nx.flow.edmonds_karp)
        except nx.NetworkXUnbounded:
            return np.inf

    return -most_mw(-generators.pmin_mw[supply]), most_mw(generators.pmax_mw[supply])


def levels(study: Study, result: Result) -> go.Figure:
    """Plot how full each battery is, and each car with a `capacity_kwh` while it is plugged in.

    Beyond 40 of a kind, it draws their mean and range.

    Parameters
    ----------
    study : Study
        The grid, the cars and the prices.
    result : Result
        A result of the study.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> batteries = {"depot": {"bus": 5, "capacity_kwh": 400, "max_kw": 100}}
    >>> study = pevlib.paper_study("case9", cars_per_station=2, batteries=batteries)
    >>> figure = pevlib.plot.levels(study, pevlib.offline(study))
    """
    check_pair(study, result)
    edges = style.edges(study)
    traces = (_level_ranges if thinning.is_long(study.slots) else _level_curves)(study, result, edges)
    if not traces:
        raise InputError("study: it has no level to draw. Add [batteries], or capacity_kwh to its fleet.")
    x = style.clock(edges) | {"range": [edges[0], edges[-1]]}
    return style.figure(traces, x, style.axis("Level (% of capacity)", range=[-3, 103]), showlegend=True)


def _level_ranges(study: Study, result: Result, edges: list[str]) -> list[style.Trace]:
    """For each kind, the emptiest and the fullest at either end of each slot. It needs no table of slots x stays."""
    cars, batteries = study.cars, study.devices["batteries"]
    cells = cars.kw_in(study, result._values)
    stay = cells.span
    after_kwh = result._values["vehicle_kwh"].at(cells.slot, cars.vehicle[stay])
    before_kwh = np.where(cells.slot == cells.first[stay], cars.arrival_kwh[stay], np.roll(after_kwh, 1))
    stored_kwh = np.vstack([batteries.initial_kwh, result.battery_level_kwh])
    slot, battery = np.indices(stored_kwh[1:].shape).reshape(2, -1)
    kinds = {
        ("cars", CARS): (cells.slot, [before_kwh, after_kwh], cars.capacity_kwh[stay]),
        ("batteries", BATTERIES): (
            slot,
            [stored_kwh[:-1].ravel(), stored_kwh[1:].ravel()],
            batteries.capacity_kwh[battery],
        ),
    }
    traces = []
    for (kind, colour), (at, kwh, capacity_kwh) in kinds.items():
        if (sized := np.isfinite(capacity_kwh) & (capacity_kwh > 0)).any():
            percent = (100 * np.array(kwh)[:, sized] / capacity_kwh[sized]).round(2)
            low, high = np.full((2, study.slots), np.nan)
            np.fmin.at(low, at[sized], percent.min(axis=0))
            np.fmax.at(high, at[sized], percent.max(axis=0))
            line, band = {"color": colour}, style.fill(colour, 0.2, "tonexty")
            traces += [style.steps(edges, low, kind, line), style.steps(edges, high, kind, line, **band)]
    return traces


def _level_curves(study: Study, result: Result, edges: list[str]) -> list[style.Trace]:
    cars, batteries = study.cars, study.devices["batteries"]
    edge = np.arange(study.slots + 1)[:, None]
    cars_kwh = np.vstack([cars.arrival_kwh, result.vehicle_level_kwh.to_numpy()[:, cars.vehicle]])
    cars_kwh = np.where(edge == cars.first_slot, cars.arrival_kwh, cars_kwh)
    cars_kwh[(edge < cars.first_slot) | (edge > cars.end_slot)] = np.nan
    batteries_kwh = np.vstack([batteries.initial_kwh, result.battery_level_kwh])
    cars_percent = _percent(cars_kwh, cars.capacity_kwh, cars.id)
    batteries_percent = _percent(batteries_kwh, batteries.capacity_kwh, batteries.name)
    traces = _levels(edges, cars_percent, "cars", {"color": CARS, "width": 1.1})
    return traces + _levels(edges, batteries_percent, "batteries", {"color": BATTERIES, "width": 2.4})


def _percent(kwh: Floats, capacity_kwh: Floats, names: tuple[str, ...]) -> pd.DataFrame:
    """The levels of those that have a capacity."""
    sized = np.isfinite(capacity_kwh) & (capacity_kwh > 0)
    return (100 * pd.DataFrame(kwh, columns=names).loc[:, sized] / capacity_kwh[sized]).round(2)


def _levels(edges: list[str], percent: pd.DataFrame, kind: str, line: style.Trace) -> list[style.Trace]:
    def trace(y: pd.Series, name: str, **more: object) -> style.Trace:
        x = [edges[k] for k in y.index]
        return style.scatter("lines", name, x=x, y=y.tolist(), line=line, legendgroup=kind) | more

    if percent.columns.nunique() <= FEW_LEVELS:
        return [
            trace(y.dropna(), kind, showlegend=not k, hovertemplate="%{meta}: %{y} %<extra></extra>")
            | {"meta": style.shown(name)}
            for k, (name, y) in enumerate(percent.items())
        ]
    percent, band = percent.dropna(how="all"), {"line": {"width": 0}, "showlegend": False}
    fill = style.fill(line["color"], 0.2, "tonexty")
    traces: list[style.Trace] = []
    # One band for each unbroken run of edges, so that none bridges the hours in which every car is away.
    for _, run in percent.groupby(percent.index - np.arange(len(percent))):
        mean = {"line": line | {"width": 2.4}} | ({"showlegend": False} if traces else {})
        traces += [
            trace(run.min(axis=1), "emptiest", **band),
            trace(run.max(axis=1), "fullest", **band, **fill),
            trace(run.mean(axis=1), f"{kind}: mean and range", **mean),
        ]
    return traces


def energy_shares(study: Study, /, *results: Result, **named: Result) -> go.Figure:
    """Plot who goes short: the share that each car gets of what its charger could store, the worst off first.

    Parameters
    ----------
    study : Study
        The grid, the cars and the prices.
    *results, **named : Result
        Labelled by their method, or by their keyword.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> study = pevlib.load_study(pevlib.notebook.example("small_night"))
    >>> figure = pevlib.plot.energy_shares(study, pevlib.offline(study))
    """
    wanted_kwh, labelled = study.cars.sum_by_vehicle(study.deliverable_kwh), label(results, named)
    asking, traces = wanted_kwh > SHORT_KWH, []
    long = thinning.is_long(study.slots) and thinning.is_long(int(asking.sum()))
    if not asking.any():
        raise InputError("study: no car asks for energy, so there is no share to draw. Give it a fleet.")
    for position, (name, result) in enumerate(labelled.items()):
        check_pair(study, result)
        stored_kwh = study.cars.stored_kwh(study, study.cars.kw_in(study, result._values))
        # What one stay gets beyond its request does not make up for another.
        received_kwh = study.cars.sum_by_vehicle(np.minimum(stored_kwh, study.deliverable_kwh))
        percent = 100 * received_kwh[asking] / wanted_kwh[asking]
        cars = result.vehicles[asking].assign(percent=percent).sort_values("percent")
        kept = thinning.corners(cars["percent"].to_numpy()) if long else np.arange(len(cars))
        line, ranks, cars = style.line_of(name, position), [*kept.tolist(), len(cars)], cars.iloc[kept]
        trace = style.steps(ranks, cars["percent"].round(2), style.shown(name), line)
        text = [f"{style.escaped(car)} at bus {style.escaped(bus)}" for car, bus in cars["bus"].items()]
        traces.append(trace | {"text": [*text, text[-1]], "hovertemplate": "%{text}: %{y} %"})
    x = style.axis(
        "Cars, the worst off first" + f" (rounded down by at most {thinning.RESOLUTION_PERCENT:g} %)" * long
    )
    return style.figure(traces, x, style.axis("Energy received (%)", range=[-3, 103]), showlegend=True)
