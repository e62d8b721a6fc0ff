"""The three-phase model's check: Kirchhoff's current law at every point, and the circuit's limits."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pevlib.grids.schedule import BALANCE_PU, CURRENT_PERCENT, LIMIT_PU, Schedule
from pevlib.model.arrays import Bools, Complexes, Floats, Ints
from pevlib.model.circuit import LETTERS, NEUTRAL, Circuit, PhaseLoads
from pevlib.model.errors import SolveError
from pevlib.model.limits import Range
from pevlib.model.records import Table

UNBALANCE_SHARE = 1e-5  # of its limit
ROUNDING = 1e-14  # of the currents that cancel at a point, which across a switch are huge


class ThreePhaseSchedule(Schedule):
    @property
    def _circuit(self) -> Circuit:
        assert self.study.circuit is not None
        return self.study.circuit

    @property
    def _loads(self) -> PhaseLoads:
        assert self.study.by_phase is not None
        return self.study.by_phase

    @property
    def _position(self) -> Ints:
        return self._loads.position[self.slots]

    @cached_property
    def across_pu(self) -> Complexes:
        return (self._circuit.across @ self.voltage_pu.T).T

    @cached_property
    def _loading(self) -> tuple[Floats, Floats]:
        return self._circuit.loading_percent(self.voltage_pu, self._position)

    @cached_property
    def unbalance_percent(self) -> Floats:
        v = self.voltage_pu.T
        return 100 * abs(self._circuit.negative @ v).T / abs(self._circuit.positive @ v).T

    @cached_property
    def mismatch_pu(self) -> Floats:
        circuit, drawn_mva = self._circuit, self._loads.mva[self.slots]
        for name, kind in self.study.kinds.items():
            drawn_mva = drawn_mva + circuit.on_connections(kind.bus, kind.phases, self.kw[name]) / 1e3
        taken = (drawn_mva / self.study.network.base_mva / self.across_pu).conj() @ circuit.across
        left = circuit.sources.current @ circuit.sources.voltage - taken
        matrices = [circuit.wirings[k].admittance for k in self._position]
        missed = [
            abs(current - matrix @ v) - ROUNDING * (abs(matrix) @ abs(v))
            for current, matrix, v in zip(left, matrices, self.voltage_pu, strict=True)
        ]
        return np.maximum(missed, 0)

    def verify_physics(self) -> None:
        study, circuit, worst_pu = self.study, self._circuit, self.mismatch_pu.max()
        if not worst_pu <= BALANCE_PU:  # also catches NaN
            row, point = np.unravel_index(self.mismatch_pu.argmax(), self.mismatch_pu.shape)
            place = (
                f"node {circuit.point_number[point]} of {study.network.node_name(circuit.point_node[point])}"
            )
            raise SolveError(
                f"the solver's schedule misses the balance of currents by {worst_pu:.1e} pu at {place} "
                f"in {study.slot_name(int(self.slots[row]))}"
            )
        supply = study.network.supply
        given_pu = self.generation_mva[:, supply] / study.network.base_mva
        if not (abs(given_pu - circuit.supplied_pu(self.voltage_pu)[:, supply]) <= BALANCE_PU).all():
            raise SolveError(
                "the solver's schedule takes another power from the supply than its voltages say"
            )

    def grid_limits(self) -> Iterator[Range]:
        network, circuit, limits, slots = self.study.network, self._circuit, self._loads.limits, self.slots
        yield self._voltages(limits.vmin_pu[slots], limits.vmax_pu[slots])
        yield from self.generator_limits()
        if self.study.line_limits:
            (percent, way), own_percent = self._loading, circuit.own_limits(network, 1).loading_percent
            most_percent = np.where(
                way * limits.direction[slots] < 0, own_percent, limits.loading_percent[slots]
            )
            yield circuit.loading_range(network, percent, most_percent, CURRENT_PERCENT)
        if np.isfinite(most := circuit.max_unbalance_percent):
            buses = np.array(network.node_names)[circuit.three_phase_node].tolist()
            yield Range(
                "", "unbalance", "%", buses, self.unbalance_percent, -np.inf, most, UNBALANCE_SHARE * most
            )

    def nameplate_limits(self) -> Iterator[Range]:
        network, circuit = self.study.network, self._circuit
        own = circuit.own_limits(network, 1)
        yield self._voltages(own.vmin_pu, own.vmax_pu)
        percent = np.nan_to_num(network.branches.max_loading_percent, posinf=100)[circuit.conductors.branch]
        yield circuit.loading_range(network, self._loading[0], percent, CURRENT_PERCENT)

    def _voltages(self, low_pu: Floats, high_pu: Floats) -> Range:
        labels, vm_pu = self._circuit.connection_labels, abs(self.across_pu)
        return Range("minimum voltage", "maximum voltage", "pu", labels, vm_pu, low_pu, high_pu, LIMIT_PU)

    def grid_tables(self, nodal_price_per_mwh: Floats) -> dict[str, Table]:
        network, circuit, wires = self.study.network, self._circuit, self._circuit.conductors

        def by_bus(node: Ints, values: Floats) -> Floats:
            table = np.full((len(values), network.nodes + 1), np.nan)
            table[:, node] = values
            return table[:, network.bus_node]

        def by_branch(values: Floats, which: Bools) -> Table:
            return Table(circuit.highest_by_branch(network, values, which), ("slot", "branch"))

        phase_pu, rated = self._phase_voltages(), np.isfinite(wires.nameplate_a)
        first_phase = np.take_along_axis(phase_pu, np.isnan(phase_pu).argmin(axis=0)[None], axis=0)[0]
        nodes, count = np.unique(circuit.connection_node, return_counts=True)
        price = network.by_node(circuit.connection_node, nodal_price_per_mwh[:, : len(circuit.connections)])
        of_buses = {
            "vm_pu": np.nan_to_num(np.fmin.reduce(abs(phase_pu))),
            "va_deg": np.nan_to_num(np.angle(first_phase, deg=True)),
            "nodal_price_per_mwh": by_bus(nodes, price[:, nodes] / count),
            "unbalance_percent": by_bus(circuit.three_phase_node, self.unbalance_percent),
            **{f"phase_{letter}_vm_pu": abs(v) for letter, v in zip("abc", phase_pu, strict=True)},
        }
        percent, current_a = self._loading[0], abs(circuit.currents_a(self.voltage_pu, self._position))
        wire_names = {k: "neutral" if k == NEUTRAL else f"phase_{x.lower()}" for k, x in LETTERS.items()}
        return {
            **{key: Table(values, ("slot", "bus")) for key, values in of_buses.items()},
            "connection": Table(tuple(map(str, circuit.connections))),
            "connection_vm_pu": Table(abs(self.across_pu), ("slot", "connection")),
            "line_loading_percent": by_branch(percent, rated & ~wires.implied),
            **{
                f"{x}_loading_percent": by_branch(percent, rated & (wires.number == k))
                for k, x in wire_names.items()
            },
            "neutral_current_a": by_branch(current_a, wires.number == NEUTRAL),
        }

    def _phase_voltages(self) -> Complexes:
        """3 x slots x buses: each phase against the bus's neutral, or else the ground. NaN where it has none."""
        network, circuit = self.study.network, self._circuit
        known = circuit.point_number <= NEUTRAL
        v = np.full((NEUTRAL + 1, network.nodes + 1, len(self.slots)), np.nan, dtype=complex)
        v[circuit.point_number[known], circuit.point_node[known]] = self.voltage_pu.T[known]
        return (v[1:NEUTRAL] - np.nan_to_num(v[NEUTRAL]))[:, network.bus_node].transpose(0, 2, 1)
