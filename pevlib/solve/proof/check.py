"""The AC equations and every limit, in plain complex arithmetic on the study's own data.

It uses nothing of the slot model, so that a fault there cannot hide here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pevlib.model.arrays import Bools, Complexes, Floats, Ints
from pevlib.model.errors import SolveError
from pevlib.model.records import SHORT_KWH, Limit
from pevlib.model.study import Study

BALANCE_PU = 1e-6
LIMIT_PU = 1e-6
STATION_KW = 1e-3
BINDING = 100  # a limit binds within this many times its tolerance


class _Range(NamedTuple):
    low_kind: str
    high_kind: str
    unit: str
    labels: Sequence[str]
    value: Floats  # slots x places
    low: Floats | float
    high: Floats
    tolerance: float


@dataclass(frozen=True, eq=False)
class Schedule:
    """A candidate in the user's units, for the given slots of a study."""

    study: Study
    slots: Ints
    voltage_pu: Complexes  # slots x nodes
    generation_mva: Complexes  # slots x generators
    charge_kw: Floats  # slots x cars

    @cached_property
    def flow_mva(self) -> Complexes:
        """Slots x branches x 2: the power that enters at each end."""
        network = self.study.network
        ends = self.voltage_pu[:, np.column_stack([network.branches.start, network.branches.end])]
        return ends * np.einsum("bij,tbj->tbi", network.branches.y_pu, ends).conj() * network.base_mva

    @cached_property
    def mismatch_pu(self) -> Floats:
        """Slots x nodes: how far what is generated misses what is used and sent."""
        study, network, v = self.study, self.study.network, self.voltage_pu
        left = -np.outer(study.load_factor[self.slots], network.load_mva)
        left = left - abs(v) ** 2 * network.shunt_pu.conj() * network.base_mva
        left -= _sum_by(network.node_of(study.cars.bus), self.charge_kw, network.nodes) / 1e3
        running = network.generators.node >= 0
        np.add.at(left.T, network.generators.node[running], self.generation_mva.T[running])
        np.subtract.at(left.T, network.branches.start, self.flow_mva[..., 0].T)
        np.subtract.at(left.T, network.branches.end, self.flow_mva[..., 1].T)
        return abs(left) / network.base_mva

    @property
    def stored_kwh(self) -> Floats:
        return self.charge_kw.sum(axis=0) * self.study.slot_hours * self.study.efficiency

    def verify(self) -> None:
        """Raise unless the physics hold and each car is within its stay, its rating and its request."""
        study, cars = self.study, self.study.cars
        if not self.mismatch_pu.max() <= BALANCE_PU:  # also catches NaN
            row, node = np.unravel_index(self.mismatch_pu.argmax(), self.mismatch_pu.shape)
            place = f"{study.network.node_name(int(node))} in {study.slot_name(int(self.slots[row]))}"
            raise SolveError(
                f"The solver's schedule misses the AC power balance by {self.mismatch_pu.max():.1e} pu at "
                f"{place}. Try another planner."
            )
        slot = self.slots[:, None]
        most_kw = cars.max_kw * ((cars.first_slot <= slot) & (slot < cars.end_slot))
        right = ((self.charge_kw >= 0) & (self.charge_kw <= most_kw * (1 + 1e-9))).all(axis=0)
        right &= self.stored_kwh <= cars.energy_kwh * (1 + 1e-9) + SHORT_KWH / 2
        if not right.all():
            raise SolveError(
                f"The solver's schedule is beyond the stay, rating or request of {cars.id[right.argmin()]!r}."
            )

    def violations(self) -> list[Limit]:
        return sorted(limit for span in self._ranges() for limit in self._beyond(span, span.tolerance, True))

    def binding(self) -> list[Limit]:
        """The limits that are reached. A set-point, whose two limits are equal, is not one."""
        return sorted(
            limit
            for span in self._ranges()
            for limit in self._beyond(span, -BINDING * span.tolerance, span.low < span.high)
        )

    def _beyond(self, span: _Range, margin: float, counts: Bools | bool) -> Iterator[Limit]:
        for kind, sign, side in ((span.low_kind, -1, span.low), (span.high_kind, 1, span.high)):
            limit = np.broadcast_to(side, len(span.labels))
            for row, k in zip(*np.nonzero((sign * (span.value - limit) > margin) & counts), strict=True):
                yield Limit(
                    int(self.slots[row]),
                    kind,
                    span.labels[k],
                    float(span.value[row, k]),
                    float(limit[k]),
                    span.unit,
                )

    def _ranges(self) -> Iterator[_Range]:
        study, network, v = self.study, self.study.network, self.voltage_pu
        gens, lines, mva = network.generators, network.branches, LIMIT_PU * network.base_mva
        names = dict(zip(network.bus_node[::-1].tolist(), network.bus[::-1].tolist(), strict=True))
        buses = [
            f"bus {names[node]}" if node in names else network.node_name(node)
            for node in range(network.nodes)
        ]
        yield _Range(
            "minimum voltage",
            "maximum voltage",
            "pu",
            buses,
            abs(v),
            network.vmin_pu,
            network.vmax_pu,
            LIMIT_PU,
        )
        for name, unit, value, low, high in (
            ("active power", "MW", self.generation_mva.real, gens.pmin_mw, gens.pmax_mw),
            ("reactive power", "MVAr", self.generation_mva.imag, gens.qmin_mvar, gens.qmax_mvar),
        ):
            low, high = (np.where(gens.node >= 0, side, 0) for side in (low, high))
            yield _Range(f"minimum {name}", f"maximum {name}", unit, gens.label, value, low, high, mva)
        angle = np.angle(v[:, lines.start] / v[:, lines.end], deg=True)
        limits = (lines.angle_min_deg, lines.angle_max_deg, np.degrees(LIMIT_PU))
        yield _Range("minimum angle", "maximum angle", "degrees", lines.label, angle, *limits)
        if study.line_limits:
            loading = abs(self.flow_mva).max(axis=2)
            yield _Range("", "line rating", "MVA", lines.label, loading, -np.inf, lines.rating_mva, mva)
        drawn_kw = _sum_by(study.cars.station + 1, self.charge_kw, len(study.stations) + 1)[:, 1:]
        labels = [f"station {station.name}" for station in study.stations]
        limit_kw = np.array([station.max_kw for station in study.stations])
        yield _Range("", "station limit", "kW", labels, drawn_kw, -np.inf, limit_kw, STATION_KW)


def describe(limit: Limit) -> str:
    return f"the {limit.kind} of {limit.where} ({reading(limit)})"


def reading(limit: Limit) -> str:
    """The value beside its limit, with enough digits to tell them apart."""
    digits = next((k for k in range(5, 12) if f"{limit.value:.{k}g}" != f"{limit.limit:.{k}g}"), 5)
    return f"{limit.value:.{digits}g} {limit.unit} against {limit.limit:.{digits}g}"


def _sum_by(place: Ints, values: Floats, places: int) -> Floats:
    return np.array([np.bincount(place, row, places) for row in values], dtype=float)
