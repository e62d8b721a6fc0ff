"""From a study file, or the same keys in Python, to a Study."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from pevlib.inputs import fleets, preset, profiles
from pevlib.inputs.horizon import Horizon, make_horizon, moment_at
from pevlib.inputs.keys import DEFAULTS, overridden, validated
from pevlib.inputs.networks.sources import read_network
from pevlib.inputs.study_files import read_study_file
from pevlib.inputs.tables.stamps import DAY_MS, HOUR_MS, MINUTE_MS, Stamps, read_stamps, to_ms
from pevlib.inputs.tables.table import Hints
from pevlib.model.arrays import Floats
from pevlib.model.devices import Cars, Plants, Station
from pevlib.model.errors import InputError
from pevlib.model.network import Network
from pevlib.model.study import Forecast, Study

MAX_SLOTS_TIMES_BUSES = 5_000_000


def load_study(path: str | os.PathLike[str], /, **overrides: Any) -> Study:
    """Read a study file. An override replaces a key, or removes it if None.

    Paths in the file start from its folder, and paths in overrides from the working folder. A dotted key
    changes one entry of a table: `load_study("depot.toml", **{"stations.north.max_kw": 50})`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load_study takes the path of a study file, not a {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    keys, notes = read_study_file(file)
    return _build(_Keys.of(keys, overrides, file), notes)


def make_study(**keys: Any) -> Study:
    """A study from the keys of a study file. Tables may be DataFrames, and the network a pandapower net."""
    return _build(_Keys.of({}, keys, None), [])


def paper_study(network: Any = "case30", profile: Any = 2, **keys: Any) -> Study:
    """The paper's set-up on one network and one of its four nights. Any study key changes it."""
    return make_study(**{"preset": "paper", "network": network, "profile": profile, **keys})


@dataclass(frozen=True)
class _Keys:
    """Checked values with their defaults, and where each came from."""

    file: Path | None
    overrides: frozenset[str]
    given: frozenset[str] = frozenset()
    values: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, in_file: Mapping[str, Any], overrides: Mapping[str, Any], file: Path | None) -> "_Keys":
        keys, merged = cls(file, frozenset(overrides)), overridden(in_file, overrides)
        filled = (preset.PAPER_KEYS if "preset" in merged else {}) | merged
        keys = replace(keys, given=frozenset(merged), values=DEFAULTS | validated(filled, keys.origin))
        for key, example in (("network", '"case30"'), ("profile", '"prices.csv"')):
            if key not in filled:
                raise InputError(
                    f"{keys.origin(key)}key {key} is missing. "
                    f'Add a line like {key} = {example}, or preset = "paper".'
                )
        return keys

    def __getitem__(self, key: str) -> Any:
        return self.values.get(key)

    def origin(self, key: str) -> str:
        """What a message about `key` starts with."""
        overridden_key = any(f"{key}.".startswith(f"{name}.") for name in self.overrides)
        return "" if self.file is None or overridden_key else f"{self.file}: "

    def folder(self, key: str) -> Path | None:
        return self.file.parent if self.file and self.origin(key) else None

    def local(self, key: str, source: Any) -> Any:
        """A path as this system writes it; anything else as it is."""
        if not isinstance(source, str | os.PathLike):
            return source
        text = os.path.expanduser(source)
        return (
            text if os.path.exists((self.folder(key) or Path()) / text) else text.strip().replace("\\", "/")
        )

    def table(self, key: str, source: Any) -> Any:
        source = self.local(key, source)
        return (self.folder(key) or Path()) / source if isinstance(source, str) else source

    @property
    def hints(self) -> Hints:
        return Hints(self["date_order"], self["decimal"], self["encoding"], self["sheet"] or ())

    def series(self, key: str, aware: bool) -> list[profiles.Series]:
        sources = [self.table(key, source) for source in self[key]]
        return profiles.read_series(sources, key, self.hints, self["timezone"], aware)


def _build(keys: _Keys, notes: list[str]) -> Study:
    network = read_network(keys.local("network", keys["network"]), keys.folder("network"))
    if keys["slots"] * len(network.bus) > MAX_SLOTS_TIMES_BUSES:
        raise InputError(
            f"{keys.origin('slots')}key slots: {keys['slots']:,} slots times {len(network.bus):,} buses "
            f"is over the limit of {MAX_SLOTS_TIMES_BUSES:,}. Use fewer and longer slots."
        )
    start = _given_start(keys, notes)
    parts = keys.series("profile", aware=start is not None and start.tzinfo is not None)
    stamps = Stamps(
        *np.concatenate([(part.stamps.clock_ms, part.stamps.offset_ms) for part in parts], axis=1)
    )
    start = start or _default_start(keys, parts)
    horizon = make_horizon(start, keys["slots"], keys["slot_minutes"], keys["timezone"], stamps)
    load, price = profiles.by_slot(parts, horizon)
    notes += [note for part in parts for note in part.table.notes]
    if start.tzinfo is None and horizon.offsets is not None:
        notes.append(f"start is read on the profile's clock, as {horizon.name_of(0)}; timezone sets another.")
    if load.mean() <= 1e-9 * np.abs(load).max():
        raise InputError(
            f"{parts[0].table.sheet.name}: the mean load over the horizon is {load.mean():.3g}. "
            "It must be above 0; for a grid with no load, write any constant and set load_scale = 0."
        )
    stations = _stations(keys, network)
    cars = _cars(keys, network, horizon, stations, notes)
    forecast = _forecast(keys, network, horizon, load, price, notes)
    return Study(
        network=network,
        line_limits=keys["line_limits"],
        start=horizon.start,
        slot_minutes=horizon.slot_minutes,
        load=load,
        load_factor=keys["load_scale"] * load / load.mean(),
        load_mva=np.outer(keys["load_scale"] * load / load.mean(), network.load_mva),
        plants=Plants(np.zeros((horizon.slots, 0))),
        price_per_mwh=keys["price_scale"] * price,
        cars=cars.scaled(keys["fleet_scale"]),
        efficiency=keys["efficiency"],
        stations=stations,
        forecast=forecast,
        notes=tuple(dict.fromkeys((*network.notes, *notes))),
    )


def _given_start(keys: _Keys, notes: list[str]) -> datetime | None:
    if keys["start"] is None:
        return None
    place = f"{keys.origin('start')}key start"
    stamp = read_stamps(
        [keys["start"]], lambda _: place, keys["date_order"], lambda text: notes.append(f"start {text}.")
    )
    if np.isnan(stamp.clock_ms[0]):
        raise InputError(f'{place} must be a date and time, such as "2024-03-05 18:00".')
    return moment_at(stamp.clock_ms[0], stamp.offset_ms[0])


def _default_start(keys: _Keys, parts: list[profiles.Series]) -> datetime:
    """The profile's first time or, under the preset, its first 18:00 if the horizon fits after that."""
    clock_ms, offset_ms, length_ms = profiles.extent(parts, keys["slot_minutes"])
    start = moment_at(clock_ms, offset_ms)
    if keys["timezone"] is not None:
        start = start.astimezone(keys["timezone"])
    wait_ms = (preset.FIRST_ARRIVAL_H * HOUR_MS - to_ms(start)) % DAY_MS
    if keys["preset"] and wait_ms + keys["slots"] * keys["slot_minutes"] * MINUTE_MS <= length_ms:
        return moment_at(to_ms(start) + wait_ms, np.nan) if wait_ms else start
    return start


def _stations(keys: _Keys, network: Network) -> tuple[Station, ...]:
    stations = tuple(Station(name, **entry) for name, entry in keys["stations"].items())
    for station in stations:
        if fault := fleets.bus_fault(station.bus, network):
            key = f"stations.{station.name}.bus"
            raise InputError(f"{keys.origin(key)}key {key}: {fault}")
    return stations


def _cars(
    keys: _Keys, network: Network, horizon: Horizon, stations: tuple[Station, ...], notes: list[str]
) -> Cars:
    def unused(reason: str, *names: str) -> None:
        notes.extend(f"{name} is not used, as {reason}." for name in names if name in keys.given)

    of_the_draw = ("cars_per_station", "arrival_mean_h", "arrival_spread_h")
    if keys["fleet"] is not None:
        table = fleets.fleet_table(keys.table("fleet", keys["fleet"]), keys["fleet_columns"], keys.hints)
        cars = fleets.read_cars(table, horizon, network, stations, keys["max_kw"])
        notes += table.notes
        unused("a fleet is given", *of_the_draw)
        if "max_kw" in table.cells:
            unused("the fleet has such a column", "max_kw")
        return cars
    if keys["preset"] is None:
        unused("there is no fleet and no preset", *of_the_draw, "max_kw", "fleet_columns", "fleet_scale")
        return fleets.no_cars(horizon)
    cars, remarks = preset.draw_cars(
        network,
        horizon,
        stations,
        seed=keys["seed"],
        cars_per_station=keys["cars_per_station"],
        mean_h=keys["arrival_mean_h"],
        spread_h=keys["arrival_spread_h"],
        max_kw=keys["max_kw"],
    )
    notes += remarks
    unused("there is no fleet file", "fleet_columns")
    return cars


def _forecast(
    keys: _Keys, network: Network, horizon: Horizon, true_load: Floats, true_price: Floats, notes: list[str]
) -> Forecast | None:
    error, load, price = keys["forecast_error"], true_load, true_price
    if keys["forecast"] is None and not error:
        return None
    if keys["forecast"] is not None:
        parts = keys.series("forecast", aware=horizon.start.tzinfo is not None)
        if isinstance(keys["forecast"][0], int):
            horizon = Horizon(horizon.start.replace(tzinfo=None), horizon.slots, horizon.slot_minutes)
            parts = [profiles.on_the_night_of(parts[0], horizon)]
        try:
            load, price = profiles.by_slot(parts, horizon)
        except InputError as fault:
            raise InputError(f"key forecast: {fault}") from None
        notes += [note for part in parts for note in part.table.notes]
    if error:
        seed = keys["seed"] if keys["forecast_seed"] is None else keys["forecast_seed"]
        # A child of the seed, so that the noise is independent of the fleet's draw.
        noise = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,))).normal(
            size=(horizon.slots, 2)
        )
        # Log-normal, to keep the load positive, with mean 1 and the asked deviation.
        variance = np.log1p(error**2)
        load = load * np.exp(np.sqrt(variance) * noise[:, 0] - variance / 2)
        price = price * (1 + error * noise[:, 1])
    return Forecast(
        keys["load_scale"] * load / true_load.mean(),
        np.outer(keys["load_scale"] * load / true_load.mean(), network.load_mva),
        keys["price_scale"] * price,
        np.zeros((horizon.slots, 0)),
    )
