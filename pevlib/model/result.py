"""A checked schedule as a frozen value, read through labelled tables."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pevlib.model import result_file, result_summary
from pevlib.model.arrays import Floats
from pevlib.model.errors import InputError
from pevlib.model.files import write_atomically
from pevlib.model.labels import Summarized, slot_starts
from pevlib.model.limits import NAMED_ELEMENTS, element_of, name_overloads
from pevlib.model.records import Costs, Limit, NoaStep, RelaxedSlot
from pevlib.model.spans import Spans

if TYPE_CHECKING:
    import pandas as pd

MOST_PLANS = 10_000
LEAST_COST = 0.01  # a gap is measured against no less, or rounding would look large on a night that is free


class _WithoutFieldLists(type):
    """Keeps the dataclass's lists of fields, most of them private, out of help()."""

    def __dir__(cls) -> list[str]:
        return [name for name in super().__dir__() if name not in ("__annotations__", "__dataclass_fields__")]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarized, metaclass=_WithoutFieldLists):
    """A schedule that was checked against the AC equations and every limit.

    `mpc`, `offline`, `baseline`, `simulate` and `load_result` return one. Print it for a summary. Its tables are
    pandas DataFrames. "time x bus" means a row for each slot, labelled by its start, and a column for each bus,
    under the network's own number or name.

    Only the rules that ignore the grid and a user's own policy may break a limit, and `violations` then lists
    each. Any method may have to live with an overload that the grid has without cars, and `overloads` lists those.

    Attributes
    ----------
    method : str
        "mpc", "offline", or the name of the rule or policy.
    planner : str
        How the schedule was found: "feeder" (a cone program), "local" (from a starting point to a local optimum)
        or "relaxation" (the paper's method).
    network : str
        The name of the grid.
    start : datetime
        When the first slot begins.
    slot_minutes : float
        The length of a slot.
    lower_bound : float or None
        No schedule that keeps the limits and gives each car the same energy costs less. None if nothing was
        proven, as for a baseline.
    energy_ceiling_kwh : float or None
        Where the grid leaves cars short: no schedule stores more energy. Otherwise None.
    mismatch_pu : float
        The largest error in the AC power balance or, on three phases, in the balance of currents.
    notes : tuple of str
        All that was assumed or left out, and every warning.
    seconds : dict
        The time taken: "total", and parts such as "schedule", "bound" and "repair".
    currency : str
        The label for its money, or "".
    """

    method: str
    planner: str
    network: str
    start: datetime
    slot_minutes: float
    lower_bound: float | None
    mismatch_pu: float
    notes: tuple[str, ...] = ()
    seconds: Mapping[str, float] = field(default_factory=dict)
    energy_ceiling_kwh: float | None = None
    currency: str = ""
    _transformers: tuple[str, ...] | None = field(
        default=None, kw_only=True
    )  # None where a file does not say
    _costs: Costs = field(kw_only=True)
    _values: Mapping[str, Any] = field(kw_only=True)  # arrays and labels, by their keys in the result file
    _axes: Mapping[str, tuple[str, ...]] = field(kw_only=True)  # of the arrays
    _violations: tuple[Limit, ...] = field(default=(), kw_only=True)
    _overloads: tuple[Limit, ...] = field(default=(), kw_only=True)
    _binding: tuple[Limit, ...] = field(default=(), kw_only=True)
    _plans_kw: tuple[Floats, ...] = field(default=(), kw_only=True)
    _relaxed: tuple[RelaxedSlot, ...] = field(default=(), kw_only=True)
    _noa_steps: tuple[NoaStep, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        for key in self._axes:
            table = self._values[key]
            (table.values if isinstance(table, Spans) else table).setflags(write=False)

    @property
    def cost(self) -> float:
        """What `mpc` and `offline` minimize: the `bill`, plus generation and battery wear."""
        return sum(self._costs)

    @property
    def generation_cost(self) -> float:
        """The generators' cost, for all load and the losses. Under a tariff it leaves out the supply."""
        return self._costs.generation

    @property
    def charging_cost(self) -> float:
        """What the cars draw, times the price. It is 0 under a tariff, where the grid connection pays."""
        return self._costs.charging

    @property
    def bill(self) -> float:
        """What is paid for electricity: by the cars or, under a tariff, by the grid connection for all behind it."""
        return self._costs.charging + self._costs.energy + self._costs.exports + self._costs.peak

    @property
    def costs(self) -> pd.Series:
        """The parts that add up to `cost`: generation, charging, energy, exports, peak and wear."""
        import pandas as pd

        return pd.Series(self._costs._asdict(), name="cost")

    @property
    def gap(self) -> float | None:
        """The most that any schedule could save, as a share of the cost; None where there is no `lower_bound`."""
        if self.lower_bound is None:
            return None
        return max(self.cost - self.lower_bound, 0.0) / max(abs(self.cost), LEAST_COST)

    @property
    def feasible(self) -> bool:
        """Whether no limit of the study is broken. There may still be `overloads`, and a `shortfall_kwh`."""
        return not self._violations

    @property
    def phase_model(self) -> str:
        """The model of the grid that it was solved on: "balanced" or "three-phase"."""
        return "three-phase" if "connection" in self._values else "balanced"

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of each slot."""
        return slot_starts(self.start, self.slot_minutes, len(self._values["load_mw"]))

    @property
    def vm_pu(self) -> pd.DataFrame:
        """Voltage magnitude, time x bus; 0 at a bus with no supply. On three phases, its lowest phase."""
        return self.table("vm_pu")

    @property
    def va_deg(self) -> pd.DataFrame:
        """Voltage angle, time x bus; on three phases, that of the bus's first phase."""
        return self.table("va_deg")

    @property
    def nodal_price_per_mwh(self) -> pd.DataFrame:
        """What one more MWh of load would add to the cost, time x bus; on three phases, NaN with no connection."""
        return self.table("nodal_price_per_mwh")

    @property
    def pg_mw(self) -> pd.DataFrame:
        """Active power given, time x generator; the supply is a generator too."""
        return self.table("pg_mw")

    @property
    def qg_mvar(self) -> pd.DataFrame:
        """Reactive power given, time x generator."""
        return self.table("qg_mvar")

    @property
    def line_loading_percent(self) -> pd.DataFrame:
        """Loading of lines and transformers, time x branch; NaN with no rating.

        It is that of the more loaded end and, on three phases, of the most loaded conductor.
        """
        return self.table("line_loading_percent")

    @property
    def connection_vm_pu(self) -> pd.DataFrame:
        """On three phases, the voltage across each connection over its nominal value, time x connection."""
        self._require_three_phases("connection_vm_pu")
        return self.table("connection_vm_pu")

    @property
    def phase_vm_pu(self) -> pd.DataFrame:
        """On three phases, time x (phase, bus), so that `["A"]` is time x bus; NaN where a bus lacks the phase."""
        self._require_three_phases("phase_vm_pu")
        return self._side_by_side(result_file.VOLTAGE_KEYS, "phase")

    @property
    def conductor_loading_percent(self) -> pd.DataFrame:
        """On three phases, current over rating, time x (conductor, branch); NaN with no such conductor or rating.

        The conductors are "A", "B", "C" and the neutral "N", so that `["N"]` is time x branch.
        """
        self._require_three_phases("conductor_loading_percent")
        return self._side_by_side(result_file.LOADING_KEYS, "conductor")

    @property
    def neutral_current_a(self) -> pd.DataFrame:
        """On three phases, the current in the neutral, time x branch; NaN where a branch has none."""
        self._require_three_phases("neutral_current_a")
        return self.table("neutral_current_a")

    @property
    def unbalance_percent(self) -> pd.DataFrame:
        """On three phases, negative over positive sequence voltage, time x bus; NaN where that is not defined."""
        self._require_three_phases("unbalance_percent")
        return self.table("unbalance_percent")

    @property
    def charging_kw(self) -> pd.DataFrame:
        """Power drawn, time x vehicle; negative where a car feeds back."""
        return self.table("charge_kw")

    @property
    def vehicle_level_kwh(self) -> pd.DataFrame:
        """What a car's battery holds at the end of each slot, time x vehicle; NaN with no `capacity_kwh`."""
        return self.table("vehicle_kwh")

    @property
    def battery_kw(self) -> pd.DataFrame:
        """Power drawn, time x battery; negative where it gives."""
        return self.table("battery_kw")

    @property
    def battery_level_kwh(self) -> pd.DataFrame:
        """What a battery holds at the end of each slot, time x battery."""
        return self.table("battery_kwh")

    @property
    def solar_kw(self) -> pd.DataFrame:
        """Output of the plants under `[solar]`, time x plant. The network's own are in `pg_mw`."""
        return self.table("solar_kw").rename_axis(columns="plant")

    @property
    def curtailed_kw(self) -> pd.DataFrame:
        """Available power that is not used, time x every plant that may be curtailed."""
        return self.table("curtailed_kw").rename_axis(columns="plant")

    @property
    def vehicles(self) -> pd.DataFrame:
        """By vehicle: `bus`, `delivered_kwh` (stored) and `shortfall_kwh`."""
        import pandas as pd

        a = self._values
        columns = {
            "bus": a["vehicle_bus"],
            "delivered_kwh": a["delivered_kwh"],
            "shortfall_kwh": a["shortfall_kwh"],
        }
        return pd.DataFrame(columns, index=pd.Index(a["vehicle"], name="vehicle"))

    @property
    def shortfall_kwh(self) -> pd.Series:
        """By vehicle: the energy that it asked for and did not get, summed over its stays."""
        return self.vehicles["shortfall_kwh"]

    @property
    def totals(self) -> pd.DataFrame:
        """The whole grid's power by time, and `price_per_mwh`.

        In each row, `generation_mw` + `solar_mw` = `load_mw` + `charging_mw` + `battery_mw` + `losses_mw`.
        `supply_mw` is the grid connection's part of the generation, and `curtailed_mw` is sun left unused.
        """
        import pandas as pd

        a = self._values
        charging_mw, generation_mw = a["charge_kw"].sum(axis=1) / 1e3, a["pg_mw"].sum(axis=1)
        battery_mw, solar_mw = a["battery_kw"].sum(axis=1) / 1e3, a["solar_kw"].sum(axis=1) / 1e3
        # Each kind of device that draws power has it in the table that is named after its axis.
        drawn = (a[key] for key, axes in self._axes.items() if key == f"{axes[-1]}_kw" != "solar_kw")
        drawn_mw = sum(kw.sum(axis=1) for kw in drawn) / 1e3
        columns = {
            "load_mw": a["load_mw"],
            "charging_mw": charging_mw,
            "generation_mw": generation_mw,
            "losses_mw": generation_mw + solar_mw - a["load_mw"] - charging_mw - drawn_mw,
            "price_per_mwh": a["price_per_mwh"],
            "battery_mw": battery_mw,
            "solar_mw": solar_mw,
            "supply_mw": a["supply_mw"],
            "curtailed_mw": a["curtailed_kw"].sum(axis=1) / 1e3,
        }
        return pd.DataFrame(columns, index=self.times)

    @property
    def violations(self) -> pd.DataFrame:
        """Each broken limit: `time`, `slot`, `kind`, `where`, `value`, `limit`, `unit`, `excess` and `element`.

        The rating of any branch has the kind "line rating", and `element` says "transformer" or "line".
        """
        table = self._limits(self._violations)
        table.insert(len(table.columns) - 1, "excess", (table["value"] - table["limit"]).abs())
        return table

    @property
    def overloads(self) -> pd.DataFrame:
        """What is beyond its usual limit without breaking the study's, by slot and in the columns of `binding`.

        That is where the houses alone overload an element, or where a rating is not enforced.
        """
        return self._limits(self._overloads)

    @property
    def binding(self) -> pd.DataFrame:
        """The limits that keep cars short, by slot, in the columns of `violations` but for `excess`."""
        return self._limits(self._binding)

    @property
    def planned_kw(self) -> pd.DataFrame:
        """MPC's plans: total charging, time of the decision x time planned for; NaN outside its horizon."""
        import pandas as pd

        times = self.times
        if len(self._plans_kw) > MOST_PLANS:
            raise InputError(
                f"planned_kw: a table of {len(times):,} x {len(times):,} slots is too large. Solve a shorter study, "
                'or read the list "planned_kw" in the saved result, where each plan has only its own slots.'
            )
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
        """Write the result as JSON, which `load_result` reads back whole.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        Path
            The file that was written.

        Examples
        --------
        >>> study = pevlib.load_study(pevlib.notebook.example("small_night"))
        >>> pevlib.offline(study).save("best.json").name
        'best.json'
        """
        return write_atomically(path, encode(self))

    def table(self, key: str) -> pd.DataFrame:
        """Get any table of the result file that has a row for each slot and a column for each element.

        Parameters
        ----------
        key : str
            Its key in the file, such as "battery_kw".

        Returns
        -------
        DataFrame
            Indexed by time, with labelled columns.

        Examples
        --------
        >>> study = pevlib.load_study(pevlib.notebook.example("small_night"))
        >>> pevlib.offline(study).table("vm_pu").shape
        (6, 9)
        """
        import pandas as pd

        if len(self._axes.get(key, ())) != 2:
            known = ", ".join(name for name, axes in self._axes.items() if len(axes) == 2)
            raise InputError(f"key: {key!r} is not a table by slot and element. Use one of {known}.")
        axis = self._axes[key][-1]
        return pd.DataFrame(np.array(self._values[key]), self.times, pd.Index(self._values[axis], name=axis))

    def _require_three_phases(self, name: str) -> None:
        if self.phase_model == "balanced":
            raise InputError(
                f'{name}: this result is of the balanced model. Solve the study with phase_model = "three-phase", '
                "on an OpenDSS circuit or a pandapower net."
            )

    def _side_by_side(self, keys: Mapping[str, str], level: str) -> pd.DataFrame:
        import pandas as pd

        return pd.concat({name: self.table(key) for name, key in keys.items()}, axis="columns", names=[level])

    def _limits(self, limits: Sequence[Limit]) -> pd.DataFrame:
        import pandas as pd

        table = pd.DataFrame(limits, columns=Limit._fields).astype(
            {"slot": int, "value": float, "limit": float}
        )
        table.insert(0, "time", self.times[table["slot"].to_numpy()])
        transformers = None if self._transformers is None else set(self._transformers)
        table["element"] = pd.Series([element_of(limit, transformers) for limit in limits], dtype=object)
        return table

    @property
    def _metered(self) -> bool:
        """Whether the bill is the grid connection's."""
        return bool(self._costs.energy or self._costs.exports or self._costs.peak)

    def _hours_of(self, limits: Sequence[Limit]) -> float:
        return len({limit.slot for limit in limits}) * self.slot_minutes / 60

    def _overloads_in_words(self, most: int = NAMED_ELEMENTS) -> list[str]:
        return name_overloads(self._overloads, self.start, self.slot_minutes, most, self._violations)

    def _facts(self) -> list[tuple[str, str]]:
        return result_summary.facts(self)


# Nobody outside makes a Result, so help() and Shift-Tab leave out the private arguments.
_ARGUMENTS = inspect.signature(Result.__init__).parameters.values()
Result.__init__.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [argument for argument in _ARGUMENTS if not argument.name.startswith("_")]
)


def encode(result: Result) -> bytes:
    return result_file.encode(vars(result), cost=result.cost, gap=result.gap)


def decode(text: bytes, path: str | os.PathLike[str]) -> Result:
    return Result(**result_file.decode(text, path))


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read what `Result.save` or `pevlib solve` wrote, in this or any earlier version.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Result
        The result as it was saved.

    Examples
    --------
    >>> study = pevlib.load_study(pevlib.notebook.example("small_night"))
    >>> path = pevlib.offline(study).save("best.json")
    >>> pevlib.load_result(path).method
    'offline'
    """
    try:
        return decode(Path(path).read_bytes(), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
