"""The problem that every planner is handed, and the plan that it hands back. All in per unit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from pevlib.model.arrays import Floats, Ints
from pevlib.model.study import Study
from pevlib.solve.problem.cars import Demand, merge
from pevlib.solve.problem.grid import SlotModel, Sparse

UNMET_SLOTS = 1e-6  # a group short of less than this many slots at full rate counts as served
ROUGH_SLOTS = 1e-3  # the same for a conic solver's answer, which is then topped up


class BySlot:
    """A dataclass whose fields are all indexed by slot, or None."""

    def __getitem__(self, slots: slice | Ints) -> Self:
        parts = (getattr(self, column.name) for column in fields(self))  # type: ignore[arg-type]
        return type(self)(*(None if part is None else part[slots] for part in parts))

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        def joined(parts: list[Any]) -> Any:
            if any(part is None for part in parts):
                return None
            return parts[0].join(parts) if isinstance(parts[0], BySlot) else np.concatenate(parts)

        names = [column.name for column in fields(cls)]  # type: ignore[arg-type]
        return cls(*(joined([getattr(piece, name) for piece in pieces]) for name in names))


@dataclass(frozen=True, eq=False)
class Multipliers(BySlot):
    """Prices of the constraints, per hour. Any values give a valid bound, and good ones a tight one."""

    balance: Floats
    voltage: Floats  # of W_kk: above 0 for the upper limit, below 0 for the lower
    flow: Floats  # complex: P and Q
    wedge: Floats
    station: Floats


@dataclass(frozen=True, eq=False)
class Dispatch(BySlot):
    """The state of the grid by slot. Angles are in radians."""

    vm: Floats
    va: Floats
    output: Floats
    multipliers: Multipliers
    ipopt_duals: Floats | None = None  # for a warm start


@dataclass(frozen=True, eq=False)
class Plan:
    dispatch: Dispatch
    charge: Floats  # slots x groups


@dataclass(frozen=True, eq=False)
class Night:
    """Consecutive slots of one grid with the cars known to want charge in them."""

    model: SlotModel
    slot_hours: float
    load: Floats  # slots x (every P, then every Q)
    price: Floats  # what the cars pay, per hour and per unit
    cars: Demand = field(default_factory=Demand.none)
    station_limit: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, study: Study) -> "Night":
        """The whole study, car by car."""
        model, cars = SlotModel(study.network, study.line_limits), study.cars
        base_kw = 1e3 * model.base_mva
        limit_kw = np.array([station.max_kw for station in study.stations])
        limited = np.isfinite(limit_kw)
        index = np.r_[np.where(limited, np.cumsum(limited) - 1, -1), -1]
        need = study.deliverable_kwh / study.efficiency / study.slot_hours / base_kw
        node = study.network.node_of(cars.bus)
        return cls(
            model,
            study.slot_hours,
            np.outer(study.load_factor, model.load),
            study.price_per_mwh * model.base_mva,
            Demand(node, index[cars.station], cars.first_slot, cars.end_slot, cars.max_kw / base_kw, need),
            limit_kw[limited] / base_kw,
        )

    @property
    def slots(self) -> int:
        return len(self.price)

    @property
    def price_unit(self) -> float:
        """The size of a typical price, which the solvers scale their objectives by."""
        return self.model.typical_price or float(abs(self.price).max()) or 1.0

    @property
    def unmet_price(self) -> float:
        """A price for undelivered energy that is far above what delivering it normally costs."""
        return 30 * (self.price_unit + float(abs(self.price).max()))

    def by_node(self, charge: Floats) -> Floats:
        """Slots x nodes from slots x cars."""
        return np.array([np.bincount(self.cars.node, row, self.model.nodes) for row in charge], dtype=float)

    def grid_only(self, charge: Floats | None = None) -> "Night":
        """The night with no cars to schedule, and `charge` as part of its load."""
        load = self.load.copy()
        if charge is not None:
            load[:, : self.model.nodes] += self.by_node(charge)
        return replace(self, load=load, cars=Demand.none())

    def slot(self, slot: int) -> "Night":
        """One slot. Its cars keep their windows, so start from a night with none, or go on to `grid_only`."""
        return replace(self, load=self.load[slot : slot + 1], price=self.price[slot : slot + 1])

    def head(self, slots: int) -> "Night":
        """The first slots alone. No car may stay beyond them."""
        return replace(self, load=self.load[:slots], price=self.price[:slots])

    def merged(self) -> "tuple[Night, Callable[[Floats], Floats]]":
        """The night with its cars in groups, and the way from the groups' charging back to each car's."""
        groups, split = merge(self.cars)
        return replace(self, cars=groups), split

    def costless(self) -> "Night":
        return replace(self, model=self.model.costless, price=0 * self.price)

    def slot_costs(self, output: Floats, charge: Floats) -> Floats:
        return self.slot_hours * (self.model.costs.each(output).sum(axis=1) + self.price * charge.sum(axis=1))

    def cost(self, plan: Plan) -> float:
        return float(self.slot_costs(plan.dispatch.output, plan.charge).sum())

    def size(self, plan: Plan) -> float:
        """What differences in cost are measured against. Negative prices may bring the cost near 0."""
        return float(abs(self.slot_costs(plan.dispatch.output, plan.charge)).sum()) or self.price_unit

    def unmet(self, charge: Floats, rounding: float = UNMET_SLOTS) -> float:
        """The need that `charge` leaves over, or 0 where that is rounding."""
        left = self.cars.need - charge.sum(axis=0)
        return float(left.sum()) if (left > rounding * self.cars.rate).any() else 0.0

    def car_prices(self, multipliers: Multipliers) -> Floats:
        """Slots x cars: the tariff, the nodal price and the price of the station's limit."""
        station = np.pad(np.maximum(multipliers.station, 0), [(0, 0), (0, 1)])
        return self.price[:, None] + multipliers.balance[:, self.cars.node] + station[:, self.cars.station]

    def cell_rows(self, rows_a_slot: int) -> tuple[Sparse, Sparse, Sparse]:
        """What each cell, as a share of its rate, adds to its node's balance, its car's need and its station.

        The first matrix has `rows_a_slot` rows for each slot, of which the nodes' come first.
        """
        slot, car = self.cars.cells
        cell, rate = np.arange(len(car)), self.cars.rate[car]
        station, stations = self.cars.station[car], len(self.station_limit)
        held = station >= 0

        def matrix(values: Floats, rows: Ints, columns: Ints, height: int) -> Sparse:
            return sp.csr_array((values, (rows, columns)), shape=(height, len(cell)))

        return (
            matrix(rate, slot * rows_a_slot + self.cars.node[car], cell, self.slots * rows_a_slot),
            matrix(np.ones(len(car)), car, cell, len(self.cars)),
            matrix(rate[held], (slot * stations + station)[held], cell[held], self.slots * stations),
        )

    def charge_of(self, shares: Floats) -> Floats:
        """Slots x cars from each cell's share of its rate."""
        charge = np.zeros((self.slots, len(self.cars)))
        charge[self.cars.cells] = np.clip(shares, 0, 1)
        return charge * self.cars.rate
