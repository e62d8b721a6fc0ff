"""A grid as a frozen value, whatever file it came from.

A *bus* is the user's name for a place. A *node* is a row of the admittance matrix. Buses joined by a closed
switch share a node, a bus with no supply has none, and a node inside a transformer has no bus.
"""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from pevlib.model.arrays import Bools, Buses, Complexes, Floats, Ints, ReadOnlyArrays, sum_by
from pevlib.model.errors import InputError
from pevlib.model.labels import counted

TRANSFORMER_LABELS = ("trafo", "transformer.", "autotrans.")  # how pandapower's and OpenDSS's begin


@dataclass(frozen=True)
class Cost:
    """Cost per hour of an output in MW (or MVAr): a polynomial, or else the highest of several lines."""

    coefficients: tuple[float, ...] = ()  # constant first
    lines: tuple[tuple[float, float], ...] = ()  # (slope, intercept) of a convex piecewise-linear cost

    def __call__(self, output_mw: Floats) -> Floats:
        if self.lines:
            return np.max([slope * output_mw + intercept for slope, intercept in self.lines], axis=0)
        return np.asarray(polynomial.polyval(output_mw, self.coefficients or (0.0,)))


@dataclass(frozen=True, eq=False)
class Generators(ReadOnlyArrays):
    """Every generator in the network's order. A missing limit is infinite."""

    label: tuple[str, ...]  # unique, such as "gen 3 at bus 22"
    node: Ints  # -1 when out of service
    pmin_mw: Floats
    pmax_mw: Floats
    qmin_mvar: Floats
    qmax_mvar: Floats
    p_cost: tuple[Cost, ...]
    q_cost: tuple[Cost, ...]
    supply: Bools  # an external grid, or a generator at a reference bus


@dataclass(frozen=True, eq=False)
class Branches(ReadOnlyArrays):
    """The lines and transformers in service, each between two different nodes. A missing limit is infinite."""

    label: tuple[str, ...]  # unique, such as "branch 7 (4-6)"
    start: Ints
    end: Ints
    y_pu: Complexes  # branches x 2 x 2: (current in at start, at end) = y_pu @ (V at start, at end)
    shift_deg: Floats  # Va(start) - Va(end) with no current flowing
    rating_mva: Floats  # a limit on the apparent power at both ends
    angle_min_deg: Floats  # on Va(start) - Va(end)
    angle_max_deg: Floats
    nameplate_mva: Floats  # branches x 2: each end's rated current, as the MVA that it carries at 1 pu
    max_loading_percent: Floats  # a limit on the current at both ends, as a share of the nameplate
    # By default, those whose label says so.
    transformer: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))
    # The factor on the true nameplate that `nameplate_mva` includes, as pandapower's df. By default 1.
    derating: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not len(self.derating):
            object.__setattr__(self, "derating", np.ones(len(self.label)))
        if not len(self.transformer):
            named = [label.startswith(TRANSFORMER_LABELS) for label in self.label]
            object.__setattr__(self, "transformer", np.array(named, dtype=bool))
        super().__post_init__()

    @property
    def transformers(self) -> tuple[str, ...]:
        return tuple(compress(self.label, self.transformer))

    @property
    def ends(self) -> Ints:
        return np.column_stack([self.start, self.end])

    def kept(self, keep: Bools, renumbered: Ints) -> "Branches":
        """Keep some branches, and give their nodes new numbers."""
        columns = vars(self) | {"start": renumbered[self.start], "end": renumbered[self.end]}
        some = {name: values[keep] for name, values in columns.items() if name != "label"}
        return Branches(tuple(compress(self.label, keep)), **some)


@dataclass(frozen=True, eq=False)
class Units(ReadOnlyArrays):
    """Rows of a pandapower net's tables, each with a set power that a profile may scale."""

    name: tuple[str, ...]  # such as "load 3"
    bus: Ints
    on: Bools
    set_mva: Complexes  # drawn, or given by a generator; 0 when out of service
    p_profile: Ints  # a column of the profiles; -1 for none
    q_profile: Ints


@dataclass(frozen=True, eq=False)
class Storage(ReadOnlyArrays):
    """What a net states of its storage units; NaN where it states nothing."""

    sn_mva: Floats
    largest_mw: Floats  # of p_mw and its limits, in either direction
    controllable: Bools
    min_p_mw: Floats  # charging is positive
    max_p_mw: Floats
    has_q_limits: Bools
    self_discharge_percent_per_day: Floats
    min_e_mwh: Floats
    max_e_mwh: Floats
    soc_percent: Floats
    efficiency_percent: Floats


@dataclass(frozen=True, eq=False)
class Asymmetric(ReadOnlyArrays):
    """A net's asymmetric loads and static generators that are in service."""

    name: tuple[str, ...]  # such as "asymmetric_load 3"
    bus: Ints
    is_load: Bools
    is_delta: Bools
    drawn_mva: Complexes  # elements x 3: on A, B and C, or in delta on AB, BC and CA; negative if generated


@dataclass(frozen=True, eq=False)
class Profiles(ReadOnlyArrays):
    """A net's own time series, as shares of the set values."""

    name: tuple[str, ...]
    clock_ms: Floats  # the reading of the clock as each row begins
    shares: Floats  # rows x profiles
    fault: str = ""  # why they cannot be followed


@dataclass(frozen=True, eq=False)
class OwnElements(ReadOnlyArrays):
    """What a pandapower net says beyond its circuit. The readers turn it into a study's series and limits."""

    loads: Units
    storage: Units
    storage_sizes: Storage
    fixed: Units  # motors and ward equivalents
    generators: Units  # in the order of Network.generators, like the next two
    set_voltage_pu: Complexes  # NaN for one that holds no voltage
    enforced_mva: Complexes  # 2 x generators: the range to which a power flow cuts a set value
    profiles: Profiles | None
    unstated_vmin: Bools  # by node
    unstated_vmax: Bools
    unstated_loading: Bools  # by branch
    asymmetric: Asymmetric | None = None  # None where there is none in service

    def within_limits(self, made_mva: Complexes) -> Complexes:
        """The generators' outputs, cut as the net's enforce_p_lims and enforce_q_lims ask."""
        low, high = self.enforced_mva
        return made_mva.real.clip(low.real, high.real) + 1j * made_mva.imag.clip(low.imag, high.imag)


@dataclass(frozen=True, eq=False)
class Network(ReadOnlyArrays):
    """A grid in which every node is connected to a generator in service."""

    name: str
    base_mva: float
    bus: Buses  # the user's own numbers, or an OpenDSS circuit's names in lower case, in the file's order
    bus_node: Ints  # the node of each bus; -1 where it has no supply
    load_mva: Complexes  # nominal P + jQ, by node
    shunt_pu: Complexes  # admittance to ground, by node
    vmin_pu: Floats  # by node, finite
    vmax_pu: Floats
    reference: Ints  # one node in each island, whose angle is its set angle, or else 0
    generators: Generators
    branches: Branches
    notes: tuple[str, ...] = ()  # defaults that were applied, and data that is not used
    pandapower_json: str | None = None  # the source, where it was a pandapower network
    bus_xy: Floats | None = None  # buses x 2, where the source has coordinates; NaN for a bus without
    own: OwnElements | None = None  # where it was a pandapower network, like the next
    bus_kv: Floats | None = None
    opendss_script: tuple[str, ...] | None = (
        None  # the commands that define it, where it was an OpenDSS circuit
    )
    # By node: the angle that a source holds there, or NaN. By default there is none.
    set_angle_deg: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not len(self.set_angle_deg):
            object.__setattr__(self, "set_angle_deg", np.full(self.nodes, np.nan))
        super().__post_init__()

    @property
    def nodes(self) -> int:
        return len(self.load_mva)

    @property
    def has_bus_names(self) -> bool:
        return bool(self.bus.dtype == object)

    def node_of(self, buses: Buses) -> Ints:
        """The nodes of the given buses, all of which must exist."""
        order = np.argsort(self.bus)
        return self.bus_node[order[np.searchsorted(self.bus, buses, sorter=order)]]

    def by_node(self, node: Ints, values: Any) -> Complexes:
        """Slots x nodes: the sums of slots x elements at the given nodes. Those at node -1 are left out."""
        return sum_by(node, values, self.nodes)

    @property
    def node_buses(self) -> dict[int, Any]:
        """By node, the first of the buses that share it. An inner node, as of a transformer, has none."""
        return dict(zip(self.bus_node[::-1].tolist(), self.bus[::-1].tolist(), strict=True))

    @property
    def node_names(self) -> list[str]:
        """What a result's tables of limits call each node."""
        buses = self.node_buses
        return [f"bus {buses[k]}" if k in buses else f"inner node {k}" for k in range(self.nodes)]

    def node_name(self, node: int) -> str:
        """What a message calls a node."""
        buses = self.bus[self.bus_node == node]  # `node_names` would word every node, for each message
        return f"bus {buses[0]}" if len(buses) else f"inner node {node}"

    def part(self, nodes: Bools) -> "Network":
        """Keep whole islands. The buses and generators of the others stay listed, with no node."""
        number, lines = np.r_[np.where(nodes, np.cumsum(nodes) - 1, -1), -1], self.branches  # -1 stays -1
        by_node = ("load_mva", "shunt_pu", "vmin_pu", "vmax_pu", "set_angle_deg")
        return replace(
            self,
            **{name: getattr(self, name)[nodes] for name in by_node},
            bus_node=number[self.bus_node],
            reference=number[self.reference[nodes[self.reference]]],
            generators=replace(self.generators, node=number[self.generators.node]),
            branches=lines.kept(nodes[lines.start], number),
        )

    def flow_mva(self, voltage_pu: Complexes) -> Complexes:
        """Slots x branches x 2: the power that enters each branch at each end."""
        ends = voltage_pu[:, self.branches.ends]
        return ends * np.einsum("bij,tbj->tbi", self.branches.y_pu, ends).conj() * self.base_mva

    def loading_percent(self, voltage_pu: Complexes) -> Floats:
        """Slots x branches: the more loaded end's current over its nameplate, with the sign of the active power."""
        flow_mva, lines = self.flow_mva(voltage_pu), self.branches
        share = (abs(flow_mva) / abs(voltage_pu[:, lines.ends]) / lines.nameplate_mva).max(axis=2)
        return np.where(flow_mva.real @ [1, -1] >= 0, 100, -100) * share

    def admittance_pu(self) -> Complexes:
        """The bus admittance matrix Y, dense, by node."""
        if self.opendss_script is not None:
            raise InputError(f"{self.name} is an OpenDSS circuit, and so has no balanced admittance matrix.")
        return self.sparse_admittance_pu().toarray()

    def sparse_admittance_pu(self) -> Any:
        import scipy.sparse as sp

        ends, own = self.branches.ends, np.arange(self.nodes)
        places = np.r_[own, ends.repeat(2, axis=1).ravel()], np.r_[own, np.tile(ends, 2).ravel()]
        values = np.r_[self.shunt_pu.astype(complex), self.branches.y_pu.ravel()]
        return sp.csr_array((values, places), shape=(self.nodes, self.nodes))

    @property
    def supply(self) -> Ints:
        """The generators that stand for the grid connection, and are in service."""
        return np.flatnonzero(self.generators.supply & (self.generators.node >= 0))

    def __repr__(self) -> str:
        sizes = {
            "bus": len(self.bus),
            "generator": len(self.generators.label),
            "branch": len(self.branches.label),
        }
        parts = ", ".join(counted(size, noun) for noun, size in sizes.items())
        return f"Network {self.name}: {parts}, {self.load_mva.real.sum():.6g} MW of nominal load"


def island_of(nodes: int, start: Ints, end: Ints) -> Ints:
    """For each node, the lowest node that it is connected to."""
    parent = list(range(nodes))

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    for a, b in zip(start.tolist(), end.tolist(), strict=True):
        a, b = root(a), root(b)
        parent[max(a, b)] = min(a, b)
    return np.array([root(node) for node in range(nodes)], dtype=int)
