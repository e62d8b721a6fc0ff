"""What a planner hands back. All in per unit, and nothing in it has been checked."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pevlib.model.arrays import Floats
from pevlib.solve.problem.device import BySlot
from pevlib.solve.problem.grid import SlotModel
from pevlib.solve.problem.night import Night

UNMET_SLOTS = 1e-6  # a unit short of less than this many slots at full rate counts as served


@dataclass(frozen=True, eq=False)
class Multipliers(BySlot):
    """Prices of the grid's constraints, per hour. Any values give a valid bound, and good ones a tight one."""

    balance: Floats
    voltage: Floats  # of W_kk: above 0 for the upper limit, below 0 for the lower
    flow: Floats  # complex: P and Q
    current: Floats
    wedge: Floats
    secant: Floats  # by edge of a radial grid

    @classmethod
    def zeros(cls, model: SlotModel, slots: int) -> "Multipliers":
        n, edges = model.nodes, len(model.edges) * model.radial
        widths = (2 * n, n, len(model.rating), len(model.limited), model.wedge.shape[0], edges)
        return cls(*(np.zeros((slots, width)) for width in widths))


@dataclass(frozen=True, eq=False)
class Dispatch(BySlot):
    """The state of the grid by slot. Angles are in radians."""

    vm: Floats
    va: Floats
    output: Floats
    multipliers: Multipliers
    ipopt_duals: Floats | None = None  # for a warm start
    entries: Floats | None = None  # of a relaxation's W, as `Blocks` orders them


@dataclass(frozen=True, eq=False)
class Plan:
    night: Night
    dispatch: Dispatch
    x: Floats  # the block's unknowns
    row_prices: Floats  # the multipliers of its rows
    power: Floats  # slots x units
    unmet: float  # the energy that is left undelivered, or 0 where that is rounding
    rounding: float  # in slots at full rate, for the solver that made it
    origin: "Plan | None" = None  # the convex plan that this one was made from, for the bound

    @classmethod
    def of(
        cls, night: Night, dispatch: Dispatch, x: Floats, row_prices: Floats, rounding: float = UNMET_SLOTS
    ) -> "Plan":
        block = night.block
        x = np.clip(x, block.lower, block.upper)
        parts = night.by_device(block.power_of(x)).items()
        power = np.hstack(
            [np.zeros((night.slots, 0)), *(night.devices[k].tidied(p, rounding) for k, p in parts)]
        )
        short = (x[block.unmet > 0] > rounding).any()
        return cls(
            night,
            dispatch,
            x,
            row_prices,
            power,
            float(x @ (block.size * (block.unmet > 0))) * short,
            rounding,
        )

    @property
    def supply(self) -> Floats:
        return self.dispatch.output @ self.night.grid.meter

    @property
    def slot_costs(self) -> Floats:
        night, block = self.night, self.night.block
        devices = np.bincount(block.slot, block.cost * self.x, night.slots)
        return night.slot_hours * (night.grid.costs.each(self.dispatch.output).sum(axis=1) + devices)

    @property
    def cost(self) -> float:
        return float(self.slot_costs.sum())

    @property
    def size(self) -> float:
        """What differences in cost are measured against. Negative prices may bring the cost near 0."""
        return float(abs(self.slot_costs).sum()) or self.night.price_unit

    @property
    def entries(self) -> Floats:
        assert self.dispatch.entries is not None, "only a relaxation's plan has a W"
        return self.dispatch.entries

    def held(self, slot: int) -> "Plan":
        """One slot with the devices as load."""
        night = self.night.holding(self.power, slice(slot, slot + 1), self.supply.max())
        x = night.block.metered(self.supply[slot : slot + 1])
        return Plan.of(night, self.dispatch[slot : slot + 1], x, 0 * night.block.limit)

    def made_from(self, earlier: "Plan") -> "Plan":
        return replace(self, origin=earlier.origin or earlier)


Planner = Callable[[Night, Dispatch | None], Plan]  # of a night and a guess
