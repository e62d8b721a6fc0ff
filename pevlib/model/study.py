"""A study as a frozen value: a grid, a horizon of loads and prices, a fleet and other devices."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from pevlib.model.arrays import Complexes, Floats, ReadOnlyArrays
from pevlib.model.devices import Batteries, Cars, Plants, Station, Tariff, storable_kwh
from pevlib.model.labels import Summarized, slot_starts
from pevlib.model.network import Network

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Forecast(ReadOnlyArrays):
    """What MPC believes of the slots still to come, in the units of the study's own series."""

    load_factor: Floats
    load_mva: Complexes
    price_per_mwh: Floats
    available_kw: Floats  # of the plants


@dataclass(frozen=True, eq=False, repr=False)
class Study(ReadOnlyArrays, Summarized):
    """Everything a solve needs. Make one with `load_study`, `make_study` or `paper_study`."""

    network: Network
    line_limits: bool
    start: datetime  # plain clock time, or with one fixed UTC offset
    slot_minutes: float
    load: Floats  # the profile's load by slot, in the profile's own unit
    load_factor: Floats  # by slot: what multiplies the nominal load of a bus with no series of its own
    load_mva: Complexes  # slots x nodes: all that is drawn and not scheduled
    price_per_mwh: Floats
    cars: Cars
    plants: Plants
    batteries: Batteries = field(default_factory=Batteries)
    tariff: Tariff | None = None
    wear_per_mwh: float = 0.0
    taper_from: float = 1.0
    min_kw: float = 0.0
    shortfall: str = "most"  # or "fair"
    expected_cars: Cars | None = None  # what MPC expects of the cars still to come
    departure_margin_minutes: float = 0.0
    efficiency: float = 1.0
    stations: tuple[Station, ...] = ()
    forecast: Forecast | None = None
    notes: tuple[str, ...] = ()  # what the readers left out or assumed, the network's notes included

    @property
    def slots(self) -> int:
        return len(self.load_factor)

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of each slot."""
        return slot_starts(self.start, self.slot_minutes, self.slots)

    @property
    def deliverable_kwh(self) -> Floats:
        """By car: its request, or all that its charger can store in its stay if that is less."""
        cars = self.cars
        rate_kwh, room_kwh = (
            cars.max_kw * self.slot_hours * self.efficiency,
            cars.capacity_kwh - cars.arrival_kwh,
        )
        knee_kwh = np.where(np.isfinite(room_kwh), cars.capacity_kwh, 0) * (1 - self.taper_from)
        return np.minimum(
            cars.energy_kwh, storable_kwh(rate_kwh, room_kwh, knee_kwh, cars.end_slot - cars.first_slot)
        )

    @property
    def profile(self) -> pd.DataFrame:
        """By slot: the profile's load, the network's total load without cars, and the price."""
        import pandas as pd

        load_mw = self.load_mva.real.sum(axis=1)
        return pd.DataFrame(
            {"load": self.load, "load_mw": load_mw, "price_per_mwh": self.price_per_mwh}, index=self.times
        )

    @property
    def fleet(self) -> pd.DataFrame:
        """The cars as a table that can be edited and handed back as the `fleet` key."""
        import pandas as pd

        cars, start = self.cars, pd.Timestamp(self.start)
        table = pd.DataFrame({"id": list(cars.id), "bus": cars.bus})
        table["arrival"] = start + pd.to_timedelta(cars.arrival_minutes, unit="min").round("ms")
        table["departure"] = start + pd.to_timedelta(cars.departure_minutes, unit="min").round("ms")
        table["energy_kwh"], table["max_kw"] = cars.energy_kwh, cars.max_kw
        if (cars.station >= 0).any():
            table["station"] = [self.stations[k].name if k >= 0 else "" for k in cars.station]
        return table

    def slot_name(self, slot: int) -> str:
        """What a message calls a slot."""
        return f"slot {slot} ({self.start + timedelta(minutes=slot * self.slot_minutes):%Y-%m-%d %H:%M})"

    def _facts(self) -> list[tuple[str, str]]:
        network, cars = self.network, self.cars
        load_mw = self.load_mva.real.sum(axis=1)
        limited = sum(np.isfinite(station.max_kw) for station in self.stations)
        fleet = f"{len(cars):,} at {len(set(cars.bus.tolist()))} buses, asking for {cars.energy_kwh.sum():,.1f} kWh"
        facts = [
            ("network", repr(network).removeprefix("Network ")),
            ("line limits", "enforced" if self.line_limits else "not enforced"),
            (
                "horizon",
                f"{self.slots} slots of {self.slot_minutes:g} minutes from {self.start:%Y-%m-%d %H:%M%z}",
            ),
            ("load", f"{load_mw.min():.5g} to {load_mw.max():.5g} MW without cars"),
            ("price", f"{self.price_per_mwh.min():.5g} to {self.price_per_mwh.max():.5g} per MWh"),
            ("cars", f"{fleet} at efficiency {self.efficiency:g}" if len(cars) else "none"),
        ]
        if self.stations:
            facts.append(("stations", f"{len(self.stations)}, of which {limited} with a limit"))
        if self.forecast is not None:
            facts.append(("forecast", "MPC plans later slots on a forecast"))
        return facts + [("note", note) for note in self.notes]
