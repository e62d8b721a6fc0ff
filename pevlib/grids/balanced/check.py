"""The balanced model's check: the AC equations and the grid's limits, in complex arithmetic."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from pevlib.grids.schedule import BALANCE_PU, CURRENT_PERCENT, LIMIT_PU, Schedule
from pevlib.model.arrays import Complexes, Floats
from pevlib.model.errors import SolveError
from pevlib.model.limits import Range
from pevlib.model.records import Table

SET_ANGLE_RAD = 1e-9


class BalancedSchedule(Schedule):
    @cached_property
    def flow_mva(self) -> Complexes:
        return self.study.network.flow_mva(self.voltage_pu)

    @cached_property
    def loading_percent(self) -> Floats:
        return self.study.network.loading_percent(self.voltage_pu)

    @property
    def apparent_percent(self) -> Floats:
        """Slots x branches: the more loaded end's apparent power over its MVA rating; 0 with none."""
        return 100 * abs(self.flow_mva).max(axis=2) / self.study.network.branches.rating_mva

    @cached_property
    def mismatch_pu(self) -> Floats:
        study, network, v = self.study, self.study.network, self.voltage_pu
        left = -study.load_mva[self.slots] - abs(v) ** 2 * network.shunt_pu.conj() * network.base_mva
        for name, kind in study.kinds.items():
            left -= (
                network.by_node(np.where(kind.generators < 0, network.node_of(kind.bus), -1), self.kw[name])
                / 1e3
            )
        left += network.by_node(network.generators.node, self.generation_mva)
        left -= network.by_node(network.branches.ends.ravel(), self.flow_mva.reshape(len(v), -1))
        return abs(left) / network.base_mva

    def verify_physics(self) -> None:
        study, worst_pu = self.study, self.mismatch_pu.max()
        if not worst_pu <= BALANCE_PU:  # also catches NaN
            row, node = np.unravel_index(self.mismatch_pu.argmax(), self.mismatch_pu.shape)
            place = f"{study.network.node_name(int(node))} in {study.slot_name(int(self.slots[row]))}"
            raise SolveError(
                f"the solver's schedule misses the AC power balance by {worst_pu:.1e} pu at {place}"
            )
        turned = np.angle(self.voltage_pu) - np.radians(study.network.set_angle_deg)
        if (moved := (abs(np.angle(np.exp(1j * turned))) > SET_ANGLE_RAD).any(axis=0)).any():
            place = study.network.node_name(int(moved.argmax()))
            raise SolveError(f"the solver's schedule moves the angle that a source holds at {place}")
        for name, kind in study.kinds.items():
            for k in np.flatnonzero(kind.generators >= 0):
                if not np.allclose(
                    1e3 * self.generation_mva.real[:, kind.generators[k]], -self.kw[name][:, k]
                ):
                    raise SolveError(
                        f"the solver's schedule is beyond the available power of {kind.name[k]!r}"
                    )

    def grid_limits(self) -> Iterator[Range]:
        study, network, v = self.study, self.study.network, self.voltage_pu
        lines, mva = network.branches, LIMIT_PU * network.base_mva
        by_slot, slots = study.limits, self.slots
        yield self._voltages(by_slot.vmin_pu[slots], by_slot.vmax_pu[slots])
        yield from self.generator_limits()
        angle = np.angle(v[:, lines.start] / v[:, lines.end], deg=True)
        limits = (lines.angle_min_deg, lines.angle_max_deg, np.degrees(LIMIT_PU))
        yield Range("minimum angle", "maximum angle", "degrees", lines.label, angle, *limits)
        if study.line_limits:
            carried_mva = abs(self.flow_mva).max(axis=2)
            yield Range("", "line rating", "MVA", lines.label, carried_mva, -np.inf, lines.rating_mva, mva)
            reversed_flow = self.loading_percent * by_slot.direction[slots] < 0
            most_percent = np.where(reversed_flow, lines.max_loading_percent, by_slot.loading_percent[slots])
            yield _loading(lines.label, self.loading_percent, most_percent)

    def nameplate_limits(self) -> Iterator[Range]:
        network, lines = self.study.network, self.study.network.branches
        yield self._voltages(network.vmin_pu, network.vmax_pu)
        yield _loading(
            lines.label, self.loading_percent, np.nan_to_num(lines.max_loading_percent, posinf=100)
        )
        yield _loading(lines.label, self.apparent_percent, 100)

    def _voltages(self, low_pu: Floats, high_pu: Floats) -> Range:
        buses, vm_pu = self.study.network.node_names, abs(self.voltage_pu)
        return Range("minimum voltage", "maximum voltage", "pu", buses, vm_pu, low_pu, high_pu, LIMIT_PU)

    def grid_tables(self, nodal_price_per_mwh: Floats) -> dict[str, Table]:
        network, lines = self.study.network, self.study.network.branches

        def by_bus(by_node: Floats) -> Table:
            return Table(np.where(network.bus_node >= 0, by_node[:, network.bus_node], 0.0), ("slot", "bus"))

        rated = np.isfinite(lines.rating_mva) | np.isfinite(lines.nameplate_mva).any(axis=1)
        loading = np.maximum(self.apparent_percent, abs(self.loading_percent))
        return {
            "vm_pu": by_bus(abs(self.voltage_pu)),
            "va_deg": by_bus(np.angle(self.voltage_pu, deg=True)),
            "nodal_price_per_mwh": by_bus(nodal_price_per_mwh),
            "line_loading_percent": Table(np.where(rated, loading, np.nan), ("slot", "branch")),
        }


def _loading(labels: Sequence[str], percent: Floats, most_percent: Floats | float) -> Range:
    return Range("", "line rating", "%", labels, abs(percent), -np.inf, most_percent, CURRENT_PERCENT)
