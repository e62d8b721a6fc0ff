"""How near each element of a solved grid is to its limit, and in which slot the grid is most strained."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from pevlib.devices.cars import station_limits_kw
from pevlib.devices.connection_limits import CONNECTION, TOLERANCE_PU, ImportLimit
from pevlib.model.arrays import Bools, Floats, Ints
from pevlib.model.limits import RATING, place_of
from pevlib.model.network import island_of
from pevlib.model.records import Limit
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.show.voltages import PHASES, at_limited_nodes_pu, by_node, connection_phases, limited_nodes

NEAR = 2e-3  # a limit is reached within this share of its room
CLOSE = 0.8  # a limit of which less is used does not tell two slots apart
SAME_PU = 1e-4
FULL_PU = 0.1  # a voltage this far beyond its limit counts like twice a rating
CURTAILED_KW = 1e-2


class State(IntEnum):
    WITHIN = 0
    REACHED = 1
    BINDING = 2  # in `Result.binding`
    OVERLOAD = 3
    BROKEN = 4


class Reading(NamedTuple):
    """One limit in one slot. A *site* is a node, or the count of nodes plus the index of a branch."""

    state: State
    site: int
    limit: Limit


class Gauge(NamedTuple):
    """One kind of limit at all its places, over the horizon."""

    kind: str
    unit: str
    where: Sequence[str]
    site: Ints
    value: Floats  # slots x places, like the next two
    limit: Floats
    used: Floats  # the share of the room up to the limit; -inf where it does not count

    def reading(self, slot: int, place: int) -> Reading:
        used = self.used[slot, place]
        state = State.OVERLOAD if used > 1 + NEAR else State.REACHED if used >= 1 - NEAR else State.WITHIN
        value, limit = float(self.value[slot, place]), float(self.limit[slot, place])
        return Reading(
            state, int(self.site[place]), Limit(slot, self.kind, self.where[place], value, limit, self.unit)
        )


class Strain:
    """The limits of a result, or of one of its conductors.

    A result lists only the limits that are passed or keep cars short, so the others are read from its tables.
    """

    def __init__(self, study: Study, result: Result, phase: str | None = None) -> None:
        self._sites = _sites(study)
        self._peak_mw = float(abs(result._values["pg_mw"]).sum(axis=1).max()) or 1.0
        cars_kw = study.cars.kw_in(study, result._values)
        gauges = (
            *_voltage_gauges(study, result, phase),
            _rating_gauge(study, result, phase),
            *_power_gauges(study, result, cars_kw),
        )
        self._gauges = [gauge for gauge in gauges if np.isfinite(gauge.used).any()]
        by_kind = np.reshape([gauge.used.max(axis=1) for gauge in self._gauges], (-1, study.slots))
        self._used = dict(zip((gauge.kind for gauge in self._gauges), by_kind, strict=True))
        highest = by_kind.max(axis=0, initial=0)
        state = np.select([highest > 1 + NEAR, highest >= 1 - NEAR], [State.OVERLOAD, State.REACHED])
        self._listed: dict[int, list[tuple[State, Limit]]] = defaultdict(list)
        for its_state, limits in (
            (State.BINDING, result._binding),
            (State.OVERLOAD, result._overloads),
            (State.BROKEN, result._violations),
        ):
            for limit in (limit for limit in limits if concerns(limit, phase)):
                self._listed[limit.slot].append((its_state, limit))
                state[limit.slot] = max(state[limit.slot], its_state)
        highest[state == State.BROKEN] = 0  # an allowed overload must not decide
        for limit in (limit for limit in result._violations if concerns(limit, phase)):
            highest[limit.slot] = max(highest[limit.slot], abs(self._excess(limit)))
        # A schedule often rests on one limit for hours. The other kinds then decide, and after them the cars.
        at_limit = (state == State.REACHED) | (state == State.BINDING)
        ties = (abs(cars_kw.sum(axis=1)).round(1), by_kind.clip(CLOSE).sum(axis=0).round(2))
        order = np.lexsort((-np.arange(study.slots), *ties, np.where(at_limit, 1, highest.round(3)), state))
        self.rank: Ints = np.argsort(order)  # by slot; the most strained has the highest

    def readings(self, slot: int) -> list[list[Reading]]:
        """Group the limits that are reached or passed by state and kind, all worst first.

        With none, give the one that is nearest.
        """
        found: dict[tuple[str, int], Reading] = {}
        for state, limit in sorted(self._listed.get(slot, ()), key=lambda x: (x[0], self._excess(x[1]))):
            if (site := self._sites.get(place_of(limit))) is not None:
                found[limit.kind, site] = Reading(state, site, limit)
        for gauge in self._gauges:
            for place in np.flatnonzero(gauge.used[slot] >= 1 - NEAR).tolist():
                if (key := (gauge.kind, int(gauge.site[place]))) not in found:
                    found[key] = gauge.reading(slot, place)
        if not found:
            counting = [gauge for gauge in self._gauges if np.isfinite(self._used[gauge.kind][slot])]
            nearest = sorted(counting, key=lambda gauge: -self._used[gauge.kind][slot])[:1]
            return [[gauge.reading(slot, int(gauge.used[slot].argmax()))] for gauge in nearest]
        groups: dict[tuple[State, str], list[Reading]] = defaultdict(list)
        for reading in sorted(found.values(), key=lambda x: -self._excess(x.limit)):
            groups[reading.state, reading.limit.kind].append(reading)
        used = {kind: by_slot[slot] for kind, by_slot in self._used.items()}
        return [groups[key] for key in sorted(groups, key=lambda key: (-key[0], -used.get(key[1], 0)))]

    def _excess(self, limit: Limit) -> float:
        """How far the value is beyond its limit, as a share that compares across kinds. Negative within it."""
        beyond = limit.limit - limit.value if limit.kind.startswith("minimum") else limit.value - limit.limit
        if limit.unit == "pu":
            return beyond / FULL_PU
        return beyond / (abs(limit.limit) or self._peak_mw * (1e3 if limit.unit == "kW" else 1))


def conductor_name(phase: str | None) -> str:
    return "neutral" if phase == "N" else f"phase {phase}"


def concerns(limit: Limit, phase: str | None) -> bool:
    """Whether a limit belongs on the map of that conductor. A voltage's `where` ends in its two node numbers."""
    if phase is not None and limit.kind == RATING:
        return limit.where.endswith(conductor_name(phase))
    if phase in PHASES and limit.unit == "pu":
        return str(PHASES.index(phase) + 1) in limit.where.split(".")[-2:]
    return True


def _connection_node(study: Study) -> int:
    """Where the map marks a limit of the grid connection: at the first supply, or else the first reference."""
    network = study.network
    return int(np.r_[network.generators.node[network.supply], network.reference][0])


def _sites(study: Study) -> dict[str, int]:
    """By the `where` of a limit."""
    network, generators = study.network, study.network.generators
    sites = {name: k for k, name in enumerate((*network.node_names, *network.branches.label))}
    sites |= dict(zip(generators.label, generators.node.tolist(), strict=True))
    if study.circuit is not None:
        sites |= dict(
            zip(study.circuit.connection_labels, study.circuit.connection_node.tolist(), strict=True)
        )
    buses = np.array([station.bus for station in study.stations], dtype=network.bus.dtype)
    names = (f"station {station.name}" for station in study.stations)
    sites |= dict(zip(names, network.node_of(buses).tolist(), strict=True))
    sites[CONNECTION] = _connection_node(study)
    return {where: site for where, site in sites.items() if site >= 0}


def _gauge(
    kind: str, unit: str, where: Sequence[str], site: Ints, value: Floats, limit: Any, used: Any = None
) -> Gauge:
    """By default the room runs from 0 to the limit."""
    limit = np.broadcast_to(limit, value.shape)
    if used is None:
        used = _share_used(value, limit)
    return Gauge(kind, unit, where, site, value, limit, np.where(np.isnan(used), -np.inf, used))


def _share_used(value: Floats, limit: Floats, least_room: float = 1.0) -> Floats:
    """A limit of 0 takes the largest value for its room, but at least `least_room`, or noise would fill it."""
    room = np.where(limit > 0, limit, np.fmax.reduce(abs(value), axis=0, initial=least_room))
    with np.errstate(invalid="ignore"):  # an infinite limit
        return 1 + (value - limit) / room


def _voltage_gauges(study: Study, result: Result, phase: str | None) -> Iterator[Gauge]:
    """A voltage's room runs from the supply's voltage to the limit, as a branch's does from no load to its rating."""
    network, nodes, names = study.network, limited_nodes(study, result), study.network.node_names
    low, high, node_pu = network.vmin_pu[nodes], network.vmax_pu[nodes], by_node(network, result.vm_pu.values)
    vm_pu, counts = at_limited_nodes_pu(study, result), high - low > SAME_PU
    if study.circuit is None or result.phase_model == "balanced":
        where, held = names, _held_high(study)
    else:
        where, held = study.circuit.connection_labels, np.zeros(len(nodes), dtype=bool)
        counts &= np.array(
            [phase not in PHASES or phase in x for x in connection_phases(study.circuit)], bool
        )
        if np.isfinite(most := study.circuit.max_unbalance_percent):
            unbalance = by_node(network, result.unbalance_percent.to_numpy())
            yield _gauge("unbalance", "%", names, np.arange(network.nodes), unbalance, most)
    island = island_of(network.nodes, network.branches.start, network.branches.end)
    supply_pu = np.zeros(network.nodes)  # by island
    supply_pu[island[network.reference]] = np.nan_to_num(np.median(node_pu[:, network.reference], axis=0))
    start = np.clip(supply_pu[island[nodes]], (low + high) / 2, high)
    below, above = np.where(counts, start - low, np.nan), np.where(counts, high - start, np.nan)
    yield _gauge("minimum voltage", "pu", where, nodes, vm_pu, low, 1 + (low - vm_pu) / below)
    # Where sun is curtailed, an upper limit is in the way, whoever holds the voltage there.
    curtails = result._values["curtailed_kw"].sum(axis=1)[:, None] > CURTAILED_KW
    by_choice = (held | (above < SAME_PU)) & ~curtails
    used = np.where(by_choice, np.nan, 1 + (vm_pu - high) / np.maximum(above, SAME_PU))
    used = np.where(vm_pu > high + SAME_PU, 1 + (vm_pu - high) / below, used)
    yield _gauge("maximum voltage", "pu", where, nodes, vm_pu, high, used)


def _held_high(study: Study) -> Bools:
    """By node, whether the solver chooses its voltage. It then raises that to the limit, which lowers the losses."""
    network, generators = study.network, study.network.generators
    if (network.vmax_pu - network.vmin_pu)[network.reference].max() > SAME_PU:
        return np.ones(network.nodes, dtype=bool)
    controls = generators.qmin_mvar < generators.qmax_mvar
    if network.own is not None:
        controls &= np.isfinite(network.own.set_voltage_pu)
    return np.isin(np.arange(network.nodes), generators.node[controls])


def _rating_gauge(study: Study, result: Result, phase: str | None) -> Gauge:
    branches = study.network.branches
    index, most_percent = (
        np.arange(len(branches.label)),
        np.nan_to_num(branches.max_loading_percent, posinf=100),
    )
    loading = result.line_loading_percent if phase is None else result.conductor_loading_percent[phase]
    where = [label + f", {conductor_name(phase)}" * (phase is not None) for label in branches.label]
    return _gauge(RATING, "%", where, study.network.nodes + index, loading.to_numpy(), most_percent)


def _power_gauges(study: Study, result: Result, cars_kw: Any) -> Iterator[Gauge]:
    """Of the stations, the grid connection, and a supply that has no other generator to turn to."""
    network, generators = study.network, study.network.generators
    limit_kw = station_limits_kw(study)
    if (limited := np.flatnonzero(np.isfinite(limit_kw).any(axis=0))).size:
        drawn_kw = abs(cars_kw.sum_by(study.cars.station, len(study.stations)))[:, limited]
        stations, limit_kw = [study.stations[k] for k in limited], limit_kw[:, limited]
        nodes = network.node_of(np.array([station.bus for station in stations], dtype=network.bus.dtype))
        where = [f"station {station.name}" for station in stations]
        # A station that is closed strains nothing.
        yield _gauge("station limit", "kW", where, nodes, drawn_kw, np.where(limit_kw > 0, limit_kw, np.inf))
    supply_kw = 1e3 * result._values["supply_mw"][:, None]
    for kind in study.devices.values():
        if isinstance(kind, ImportLimit):
            node = np.array([_connection_node(study)])
            carried_kw, most_kw = kind.way * supply_kw, kind.most_kw[:, None]
            used = _share_used(carried_kw, most_kw, 1e3 * network.base_mva * TOLERANCE_PU / NEAR)
            yield _gauge(kind.noun, "kW", [CONNECTION], node, carried_kw, most_kw, used)
    movable = (generators.node >= 0) & (generators.pmin_mw < generators.pmax_mw) & ~study.replaced_generators
    if not (movable & ~generators.supply).any():
        own = np.flatnonzero(movable)
        where, made_mw = [generators.label[k] for k in own], result._values["pg_mw"][:, own]
        yield _gauge(
            "maximum active power", "MW", where, generators.node[own], made_mw, generators.pmax_mw[own]
        )
