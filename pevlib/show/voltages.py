"""Which voltages of a result may be shown, and which of them the limits hold on."""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse import csgraph

from pevlib.model.arrays import Bools, Floats, Ints
from pevlib.model.circuit import LETTERS, NEUTRAL, Circuit
from pevlib.model.network import Network
from pevlib.model.result import Result
from pevlib.model.study import Study

PHASES = ("A", "B", "C")
SERVICE_KV = 0.5


def limited_vm_pu(result: Result) -> pd.DataFrame:
    """Time x connection on three phases, and otherwise time x bus with supply."""
    if result.phase_model == "three-phase":
        return result.connection_vm_pu
    return result.vm_pu.loc[:, result.vm_pu.iloc[0] > 0]


def limited_nodes(study: Study, result: Result) -> Ints:
    """The nodes at which the limits hold on that result's model."""
    if study.circuit is None or result.phase_model == "balanced":
        return np.arange(study.network.nodes)
    return study.circuit.connection_node


def at_limited_nodes_pu(study: Study, result: Result) -> Floats:
    """Slots x `limited_nodes`: the voltages on which the limits hold."""
    if study.circuit is None or result.phase_model == "balanced":
        return by_node(study.network, result.vm_pu.to_numpy())
    return result.connection_vm_pu.to_numpy()


def connection_phases(circuit: Circuit) -> list[str]:
    """By connection: "A" from that phase to the neutral or the ground, "AB" between two, and "" with none."""
    return ["".join(LETTERS[k] for k in sorted(ends) if 0 < k < NEUTRAL) for _, *ends in circuit.connections]


def furthest(values: Floats, middle: Floats) -> Floats:
    """Along the first axis, the value that is furthest from `middle`. NaN only where all are."""
    choice = np.nan_to_num(abs(values - middle), nan=-1).argmax(axis=0)
    return np.take_along_axis(values, choice[None], axis=0)[0]


class PhaseVoltages:
    """A three-phase result's voltages by node of the network.

    A *section* is what lines join, between transformers. If everything in one draws between two phases, it may
    have no neutral. Its voltages against the ground then float and say nothing, so only its connections count.
    """

    def __init__(self, study: Study, result: Result) -> None:
        assert study.circuit is not None
        network, self.node = study.network, study.circuit.connection_node
        self.phases = np.array(connection_phases(study.circuit), dtype=object)
        self.connection_pu = result.connection_vm_pu.to_numpy()
        self.middle_pu = (network.vmin_pu + network.vmax_pu) / 2
        ends = network.branches.ends[~network.branches.transformer]
        lines = sp.csr_array((np.ones(len(ends)), ends.T), shape=(network.nodes, network.nodes))
        section = csgraph.connected_components(lines, directed=False)[1]
        self.in_use = np.isin(section, section[self.node])
        self.floating = self.in_use & ~np.isin(section, section[self.node[np.isin(self.phases, PHASES)]])
        # A low-voltage section with nodes 1 and 2 and no 3: those are a winding's halves, and not two phases.
        circuit = study.circuit
        one, two, three = (
            np.isin(section, section[circuit.point_node[circuit.point_number == k]]) for k in (1, 2, 3)
        )
        low = np.isin(section, section[self.node[circuit.nominal_kv < SERVICE_KV]])
        self.split_phase = one & two & ~three & low
        by_bus = result.phase_vm_pu
        self.to_neutral_pu = {
            phase: np.where(self.floating, np.nan, by_node(network, by_bus[phase].to_numpy()))
            for phase in PHASES
        }

    def of_phase(self, phase: str) -> Floats:
        """Slots x nodes: against the neutral, or in a floating section across that phase's worst connection."""
        touching = np.array([phase in phases for phases in self.phases], dtype=bool)
        return np.where(self.floating, self._worst_connection(touching), self.to_neutral_pu[phase])

    def worst(self) -> Floats:
        """Slots x nodes: of the phases and the connections, the one furthest from the middle of its limits."""
        connections = self._worst_connection(np.ones(len(self.node), dtype=bool))
        return furthest(np.array([*self.to_neutral_pu.values(), connections]), self.middle_pu)

    def _worst_connection(self, which: Bools) -> Floats:
        low, high = np.full((2, len(self.middle_pu), len(self.connection_pu)), np.nan)
        np.fmin.at(low, self.node[which], self.connection_pu.T[which])
        np.fmax.at(high, self.node[which], self.connection_pu.T[which])
        return furthest(np.array([low.T, high.T]), self.middle_pu)


def by_node(network: Network, by_bus: Floats) -> Floats:
    """From slots x buses to slots x nodes, with NaN at a node that has no bus."""
    live, values = network.bus_node >= 0, np.full((len(by_bus), network.nodes), np.nan)
    values[:, network.bus_node[live]] = by_bus[:, live]
    return values


def bus_colours(study: Study, result: Result, phase: str | None = None) -> tuple[Floats, float, float]:
    """Slots x nodes of the voltage to colour by, and the ends of one scale for every slot and phase."""
    if result.phase_model == "balanced":
        vm_pu = by_node(study.network, result.vm_pu.to_numpy())
        return vm_pu, float(np.nanmin(vm_pu)), float(np.nanmax(vm_pu))
    voltages = PhaseVoltages(study, result)
    # A level at which nothing draws may have any voltage, and must not stretch the scale.
    counted = voltages.in_use | ~voltages.in_use.any()
    every = np.hstack([voltages.connection_pu, *(pu[:, counted] for pu in voltages.to_neutral_pu.values())])
    vm_pu = voltages.of_phase(phase) if phase in PHASES else voltages.worst()
    return vm_pu, float(np.nanmin(every)), float(np.nanmax(every))
