"""A checked schedule as a frozen value, read through labelled tables."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pevlib.arrays import Floats, Ints, ReadOnlyArrays
from pevlib.files import write_atomically
from pevlib.labels import Summarized, counted, slot_starts

if TYPE_CHECKING:
    import pandas as pd

SHORT_KWH = 1e-3  # a smaller shortfall is rounding
LEAST_COST = 0.01  # a gap is measured against no less, or rounding would look large on a night that is free


class Limit(NamedTuple):
    """A limit in one slot, broken or binding."""

    slot: int
    kind: str  # such as "minimum voltage", "line rating", "station limit"
    where: str
    value: float
    limit: float
    unit: str


class NoaStep(NamedTuple):
    """One iterate of NOA. Iteration 0 is the relaxation, and its `mu` is 0."""

    slot: int  # -1 for Algorithm 2, which repairs the whole night at once
    iteration: int
    mu: float
    cost: float
    rank_gap: float


class RelaxedSlot(NamedTuple):
    """What the relaxation and NOA made of one applied slot. Neither cost belongs to a checked schedule."""

    relaxed_cost: float
    rank: int
    rank_gap: float
    noa_cost: float
    noa_rank_gap: float
    iterations: int
    mu: float  # the last one used; 0 where NOA was not needed


@dataclass(frozen=True, eq=False)
class Arrays(ReadOnlyArrays):
    """A result's numbers without labels; slots come first."""

    bus: Ints
    vm_pu: Floats
    va_deg: Floats
    nodal_price_per_mwh: Floats
    pg_mw: Floats
    qg_mvar: Floats
    line_loading_percent: Floats  # NaN where a branch has no rating
    vehicle_bus: Ints
    charge_kw: Floats
    delivered_kwh: Floats
    shortfall_kwh: Floats
    load_mw: Floats
    price_per_mwh: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarized):
    """A schedule that was checked against the AC equations and every limit.

    Only `uncontrolled` may break a limit, and `violations` then lists each.
    """

    method: str
    planner: str  # the route that produced the schedule: "local" or "relaxation"
    network: str
    start: datetime
    slot_minutes: float
    generation_cost: float
    charging_cost: float
    lower_bound: float | None  # proven; None for a baseline, or where the grid leaves cars short
    mismatch_pu: float  # the largest error in the AC power balance
    notes: tuple[str, ...] = ()
    seconds: Mapping[str, float] = field(default_factory=dict)  # "total", "schedule", "bound", "repair"
    _arrays: Arrays = field(kw_only=True)
    _vehicles: tuple[str, ...] = field(kw_only=True)
    _generators: tuple[str, ...] = field(kw_only=True)
    _branches: tuple[str, ...] = field(kw_only=True)
    _violations: tuple[Limit, ...] = field(default=(), kw_only=True)
    _binding: tuple[Limit, ...] = field(default=(), kw_only=True)
    _plans_kw: tuple[tuple[float, ...], ...] = field(default=(), kw_only=True)
    _relaxed: tuple[RelaxedSlot, ...] = field(default=(), kw_only=True)
    _noa_steps: tuple[NoaStep, ...] = field(default=(), kw_only=True)

    @property
    def cost(self) -> float:
        return self.generation_cost + self.charging_cost

    @property
    def gap(self) -> float | None:
        """(cost - lower_bound) / |cost|: the most that any schedule could save, as a share."""
        if self.lower_bound is None:
            return None
        return max(self.cost - self.lower_bound, 0.0) / max(abs(self.cost), LEAST_COST)

    @property
    def feasible(self) -> bool:
        """Whether every limit is kept. Cars may still be short: see `shortfall_kwh`."""
        return not self._violations

    @property
    def times(self) -> pd.DatetimeIndex:
        return slot_starts(self.start, self.slot_minutes, len(self._arrays.load_mw))

    @property
    def vm_pu(self) -> pd.DataFrame:
        """Voltage magnitude, time x bus; 0 at a bus with no supply."""
        return self._by_time(self._arrays.vm_pu, self._arrays.bus.tolist(), "bus")

    @property
    def va_deg(self) -> pd.DataFrame:
        return self._by_time(self._arrays.va_deg, self._arrays.bus.tolist(), "bus")

    @property
    def nodal_price_per_mwh(self) -> pd.DataFrame:
        """What one more MWh of load would add to the cost, time x bus."""
        return self._by_time(self._arrays.nodal_price_per_mwh, self._arrays.bus.tolist(), "bus")

    @property
    def pg_mw(self) -> pd.DataFrame:
        return self._by_time(self._arrays.pg_mw, self._generators, "generator")

    @property
    def qg_mvar(self) -> pd.DataFrame:
        return self._by_time(self._arrays.qg_mvar, self._generators, "generator")

    @property
    def line_loading_percent(self) -> pd.DataFrame:
        """The more loaded end over the MVA rating, time x branch; NaN with no rating."""
        return self._by_time(self._arrays.line_loading_percent, self._branches, "branch")

    @property
    def charging_kw(self) -> pd.DataFrame:
        """Power drawn, time x vehicle."""
        return self._by_time(self._arrays.charge_kw, self._vehicles, "vehicle")

    @property
    def vehicles(self) -> pd.DataFrame:
        """By vehicle: `bus`, `delivered_kwh` (stored) and `shortfall_kwh`."""
        import pandas as pd

        a = self._arrays
        columns = {"bus": a.vehicle_bus, "delivered_kwh": a.delivered_kwh, "shortfall_kwh": a.shortfall_kwh}
        return pd.DataFrame(columns, index=pd.Index(self._vehicles, name="vehicle"))

    @property
    def shortfall_kwh(self) -> pd.Series:
        return self.vehicles["shortfall_kwh"]

    @property
    def totals(self) -> pd.DataFrame:
        """By time: `load_mw`, `charging_mw`, `generation_mw`, `losses_mw` and `price_per_mwh`."""
        import pandas as pd

        a = self._arrays
        charging_mw, generation_mw = a.charge_kw.sum(axis=1) / 1e3, a.pg_mw.sum(axis=1)
        columns = {
            "load_mw": a.load_mw,
            "charging_mw": charging_mw,
            "generation_mw": generation_mw,
            "losses_mw": generation_mw - a.load_mw - charging_mw,
            "price_per_mwh": a.price_per_mwh,
        }
        return pd.DataFrame(columns, index=self.times)

    @property
    def violations(self) -> pd.DataFrame:
        """Each broken limit: `time`, `slot`, `kind`, `where`, `value`, `limit`, `unit` and `excess`."""
        table = self._limits(self._violations)
        return table.assign(excess=(table["value"] - table["limit"]).abs())

    @property
    def binding(self) -> pd.DataFrame:
        """The limits that are reached while a car that the grid leaves short could still draw more."""
        return self._limits(self._binding)

    @property
    def planned_kw(self) -> pd.DataFrame:
        """MPC's plans: total charging, time of the decision x time planned for; NaN outside its horizon."""
        import pandas as pd

        times = self.times
        values = np.full((len(self._plans_kw), len(times)), np.nan)
        for slot, plan in enumerate(self._plans_kw):
            values[slot, slot : slot + len(plan)] = plan
        return pd.DataFrame(values, index=times[: len(values)].rename("decided"), columns=times)

    @property
    def relaxation(self) -> pd.DataFrame:
        """By time, on the paper's route: cost, rank and rank gap before and after NOA. Otherwise empty."""
        import pandas as pd

        return pd.DataFrame(
            self._relaxed, columns=RelaxedSlot._fields, index=self.times[: len(self._relaxed)]
        )

    @property
    def noa_history(self) -> pd.DataFrame:
        """On the paper's route, every iterate: `slot`, `iteration`, `mu`, `cost` and `rank_gap`."""
        import pandas as pd

        return pd.DataFrame(self._noa_steps, columns=NoaStep._fields)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the result as JSON, which `load_result` reads back whole."""
        from pevlib.result_file import encode

        return write_atomically(path, encode(self))

    def _by_time(self, values: Floats, columns: Sequence[Any], name: str) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(values, index=self.times, columns=pd.Index(columns, name=name), copy=True)

    def _limits(self, limits: Sequence[Limit]) -> pd.DataFrame:
        import pandas as pd

        table = pd.DataFrame(limits, columns=Limit._fields).astype(
            {"slot": int, "value": float, "limit": float}
        )
        table.insert(0, "time", self.times[table["slot"].to_numpy()])
        return table

    def _facts(self) -> list[tuple[str, str]]:
        a = self._arrays
        short = int((a.shortfall_kwh > SHORT_KWH).sum())
        costs = f"generation {self.generation_cost:,.2f}, charging {self.charging_cost:,.2f}"
        fleet = counted(len(self._vehicles), "car")
        cars = f"{short:,} of {fleet} short by {a.shortfall_kwh.sum():,.1f} kWh in all"
        limits = "every limit kept" if self.feasible else f"{counted(len(self._violations), 'limit')} broken"
        facts = [
            ("method", f"{self.method} on {self.network}, by the {self.planner} planner"),
            ("cost", f"{self.cost:,.2f} ({costs})"),
            ("lower bound", "none" if self.lower_bound is None else f"{self.lower_bound:,.2f}, proven"),
            ("gap", "none" if self.gap is None else f"{100 * self.gap:.4f} %"),
            ("energy delivered", f"{a.delivered_kwh.sum():,.1f} kWh; {cars if short else 'no car short'}"),
            ("check", f"AC power balance holds to {self.mismatch_pu:.0e} pu; {limits}"),
        ]
        return facts + [("note", note) for note in self.notes]
