"""A study as a frozen value: a grid, a horizon of loads and prices, a fleet and other devices."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from pevlib.model.arrays import Bools, Complexes, Floats, ReadOnlyArrays
from pevlib.model.circuit import Circuit, PhaseLoads
from pevlib.model.labels import Summarized, per_mwh, slot_starts
from pevlib.model.limits import SlotLimits
from pevlib.model.network import Network
from pevlib.model.notes import weightiest_first

if TYPE_CHECKING:
    import pandas as pd

    from pevlib.devices.cars import Cars, Station
    from pevlib.devices.kind import Kind
    from pevlib.inputs.drawn_fleets import Drawn
    from pevlib.inputs.horizon import Horizon


@dataclass(frozen=True, eq=False)
class Forecast(ReadOnlyArrays):
    """What MPC believes of the slots still to come, in the units of the study's own series."""

    load_factor: Floats
    load_mva: Complexes
    price_per_mwh: Floats
    available_kw: Floats  # of the plants
    widened: SlotLimits | None = None  # as that load and sun would widen the limits
    by_phase: PhaseLoads | None = None


@dataclass(frozen=True, repr=False)
class Readings(Summarized):
    """How each table was read, in plain words: its columns, rows, unit, clock and interval."""

    facts: tuple[tuple[str, str, str], ...] = ()  # the study key, what is told, and the words

    @classmethod
    def of(cls, by_key: Mapping[str, Mapping[str, str]]) -> Readings:
        return cls(tuple((key, *fact) for key, facts in by_key.items() for fact in facts.items()))

    def _facts(self) -> list[tuple[str, str]]:
        return [(f"{key}: {what}", words) for key, what, words in self.facts] or [("tables", "none")]


@dataclass(frozen=True, eq=False, repr=False)
class Study(ReadOnlyArrays, Summarized):
    """Everything a solve needs. Make one with `load_study`, `make_study` or `paper_study`.

    It is frozen, and prints as a summary.

    Attributes
    ----------
    start : datetime
        When the first slot begins.
    slot_minutes : float
        The length of a slot.
    price_per_mwh, load_factor : array
        By slot: the price, and what multiplies each bus's nominal load.
    efficiency : float
        The share of the energy drawn that reaches a car's battery.
    currency : str
        The label for money, or "".
    readings : Readings
        Prints how each file was read: its columns, rows, unit, clock and interval.
    notes : tuple of str
        What was left out, assumed or far from plausible.
    cars, network : Cars, Network
        The stays and the grid as arrays. `network.admittance_pu()` gives the balanced admittance matrix, which an
        OpenDSS circuit does not have.
    """

    network: Network
    line_limits: bool
    start: datetime  # plain clock time, or with one fixed UTC offset
    slot_minutes: float
    load: Floats  # the profile's load by slot, in the profile's own unit
    load_factor: Floats  # by slot: what multiplies the nominal load of a bus with no series of its own
    load_mva: Complexes  # slots x nodes: all that is drawn and not scheduled
    price_per_mwh: Floats
    available_kw: Floats  # slots x plants: what the sun or a profile offers
    cars: Cars
    devices: Mapping[str, Any]  # every other kind of device, as a `Kind` under its study key
    wear_per_mwh: float = 0.0
    taper_from: float = 1.0
    min_kw: float = 0.0
    charger_limit_kw: Floats | None = None  # by slot, of every charger and both ways; 0 or at least min_kw
    shortfall: str = "most"  # or "fair"
    expected_cars: Cars | None = None  # what MPC expects of the cars still to come
    departure_margin_minutes: float = 0.0
    lookahead_hours: float | None = None
    efficiency: float = 1.0
    currency: str = ""  # a label for money, which converts nothing
    stations: tuple[Station, ...] = ()
    forecast: Forecast | None = None
    notes: tuple[str, ...] = ()  # what the readers left out or assumed, the network's notes included
    readings: Readings = field(default_factory=Readings)
    widened: SlotLimits | None = None  # None where the network's own limits hold in every slot
    circuit: Circuit | None = None  # on three phases, like the next, which then holds the limits
    by_phase: PhaseLoads | None = None
    drawn: Drawn | None = None  # how the cars were drawn, where they were drawn at houses
    load_scaled_by: str = ""  # "mean" for a shape of the user's under load_scale, and "peak" under load_peak
    # For a series that is read later: the study's clock, and its keys that say how a table is written.
    horizon: Horizon | None = None
    table_keys: tuple[tuple[str, Any], ...] = ()

    @property
    def slots(self) -> int:
        """How many slots the horizon has."""
        return len(self.load_factor)

    @property
    def slot_hours(self) -> float:
        """The length of a slot."""
        return self.slot_minutes / 60

    @property
    def lookahead_slots(self) -> int:
        """How many slots a plan has."""
        hours = np.inf if self.lookahead_hours is None else self.lookahead_hours
        return int(min(np.ceil(hours / self.slot_hours - 1e-9), self.slots))

    @property
    def in_windows(self) -> bool:
        return self.lookahead_slots < self.slots

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of each slot."""
        return slot_starts(self.start, self.slot_minutes, self.slots)

    @property
    def phase_model(self) -> str:
        """The model of the grid: "balanced" or "three-phase"."""
        return "balanced" if self.circuit is None else "three-phase"

    @property
    def kinds(self) -> dict[str, Kind]:
        """Every kind of device, in the order in which a plan lists their units."""
        return {"cars": self.cars, **self.devices}

    @property
    def metered(self) -> bool:
        """Whether the grid connection pays for energy, in place of the devices and the supply's own cost."""
        return any(kind.reads_meter for kind in self.devices.values())

    @property
    def replaced_generators(self) -> Bools:
        """The network's generators whose active power is a device's."""
        units = np.concatenate([kind.generators for kind in self.kinds.values()])
        return np.isin(np.arange(len(self.network.generators.label)), units)

    @property
    def limits(self) -> SlotLimits:
        return self.widened or SlotLimits.of(self.network, self.slots)

    @property
    def deliverable_kwh(self) -> Floats:
        """By stay: its request, or all that its charger can store in that time if that is less."""
        return self.cars.deliverable_kwh(self)

    @property
    def profile(self) -> pd.DataFrame:
        """By slot: the profile's load, the network's total load without cars, the price, and any sun."""
        import pandas as pd

        load_mw = self.load_mva.real.sum(axis=1)
        columns = {"load": self.load, "load_mw": load_mw, "price_per_mwh": self.price_per_mwh}
        if self.available_kw.size:
            columns["solar_kw"] = self.available_kw.sum(axis=1)
        return pd.DataFrame(columns, index=self.times)

    @property
    def fleet(self) -> pd.DataFrame:
        """A row for each stay, as a table that can be edited and handed back as the `fleet` key."""
        import pandas as pd

        def clock(minutes: Floats) -> pd.DatetimeIndex:
            return pd.Timestamp(self.start) + pd.to_timedelta(minutes, unit="min").round("ms")

        cars = self.cars
        table = pd.DataFrame({"id": list(cars.id), "bus": cars.bus})
        table["arrival"], table["departure"] = clock(cars.arrival_minutes), clock(cars.departure_minutes)
        table["energy_kwh"], table["max_kw"] = cars.energy_kwh, cars.max_kw
        if any(cars.phases):
            table["phases"] = cars.phases
        if (cars.station >= 0).any():
            table["station"] = [self.stations[k].name if k >= 0 else "" for k in cars.station]
        if (cars.stated_departure_minutes != cars.departure_minutes).any():
            table["stated_departure"] = clock(cars.stated_departure_minutes)
        if np.isfinite(cars.capacity_kwh).any():
            table["capacity_kwh"] = np.where(np.isfinite(cars.capacity_kwh), cars.capacity_kwh, np.nan)
            for column in ("arrival_kwh", "min_kwh", "discharge_kw"):
                table[column] = getattr(cars, column)
        return table

    @property
    def load_key(self) -> str:
        """The study key that scales its load, for a remedy."""
        return "load_peak" if self.load_scaled_by == "peak" else "load_scale"

    def offer_of_load_peak(self, overloaded_slots: Iterable[int]) -> str:
        """A sentence for a message, where an overload may come from taking load_scale for the shape's peak."""
        factor = self.load_factor
        if (
            self.load_scaled_by != "mean"
            or not (factor[list(overloaded_slots)] > 1.001 * factor.mean()).any()
        ):
            return ""
        return (
            f" load_scale sets the mean of the load's shape, whose peak is then {factor.max():.3g} times the nominal "
            f"load. To set the peak instead, write load_peak = {factor.mean():.3g}."
        )

    def slot_name(self, slot: int) -> str:
        """What a message calls a slot."""
        return f"slot {slot} ({self.start + timedelta(minutes=slot * self.slot_minutes):%Y-%m-%d %H:%M})"

    def _facts(self) -> list[tuple[str, str]]:
        network, cars = self.network, self.cars
        load_mw = self.load_mva.real.sum(axis=1)
        load, unit = (1e3 * load_mw, "kW") if abs(load_mw).max() < 1 else (load_mw, "MW")
        limited = sum(np.isfinite(station.max_kw).any() for station in self.stations)
        buses = len(set(cars.bus.tolist()))
        fleet = f"{cars.count_in_words()} at {buses} buses, asking for {cars.energy_kwh.sum():,.1f} kWh"
        facts = [
            ("network", repr(network).removeprefix("Network ")),
            ("line limits", "enforced" if self.line_limits else "not enforced"),
            (
                "horizon",
                f"{self.slots} slots of {self.slot_minutes:g} minutes from {self.start:%Y-%m-%d %H:%M%z}",
            ),
            ("load", f"{load.min():.5g} to {load.max():.5g} {unit} without cars"),
            (
                "price",
                f"{self.price_per_mwh.min():.5g} to {self.price_per_mwh.max():.5g} {per_mwh(self.currency)}",
            ),
            ("cars", f"{fleet} at efficiency {self.efficiency:g}" if len(cars) else "none"),
        ]
        if self.drawn is not None:
            facts.append(("drawn", str(self.drawn)))
            weekly_kwh = self.drawn.typical_weekly_kwh(self.efficiency)
            facts.append(
                ("energy", f"about {weekly_kwh:,.0f} kWh per car and week, as a mean over many draws")
            )
        if self.circuit is not None:
            unbalance = self.circuit.max_unbalance_percent
            limit = f"; unbalance at most {unbalance:g} %" * (unbalance < np.inf)
            facts.insert(
                1, ("phase model", f"three-phase, {len(self.circuit.connections):,} connections{limit}")
            )
        if self.in_windows:
            facts.append(
                ("lookahead", f"plans are made in rolling windows of {self.lookahead_hours:g} hours")
            )
        if self.stations:
            facts.append(("stations", f"{len(self.stations)}, of which {limited} with a limit"))
        facts += [fact for kind in self.kinds.values() for fact in kind.facts(self)]
        if self.wear_per_mwh:
            facts.append(("wear", f"{self.wear_per_mwh:g} {per_mwh(self.currency)} fed back"))
        if self.forecast is not None:
            facts.append(("forecast", "MPC plans later slots on a forecast"))
        return facts + [("note", note) for note in weightiest_first(self.notes)]
