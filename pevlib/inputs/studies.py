"""From a study file, or the same keys in Python, to a Study."""

import os
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from pevlib.inputs import devices, elements, fleets, preset, profiles
from pevlib.inputs.horizon import Horizon, make_horizon, moment_at
from pevlib.inputs.networks.sources import read_network
from pevlib.inputs.settings import Settings
from pevlib.inputs.study_files import read_study_file
from pevlib.inputs.tables.headers import Layout
from pevlib.inputs.tables.stamps import DAY_MS, HOUR_MS, MINUTE_MS, Stamps, read_stamps, to_ms
from pevlib.model.devices import Cars, Station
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
    return _build(Settings.of(keys, overrides, file), notes)


def make_study(**keys: Any) -> Study:
    """A study from the keys of a study file. Tables may be DataFrames, and the network a pandapower net."""
    return _build(Settings.of({}, keys, None), [])


def paper_study(network: Any = "case30", profile: Any = 2, **keys: Any) -> Study:
    """The paper's set-up on one network and one of its four nights. Any study key changes it."""
    return make_study(**{"preset": "paper", "network": network, "profile": profile, **keys})


def _build(keys: Settings, notes: list[str]) -> Study:
    network = read_network(keys.local("network", keys["network"]), keys.folder("network"))
    if keys["slots"] * len(network.bus) > MAX_SLOTS_TIMES_BUSES:
        raise InputError(
            f"{keys.origin('slots')}key slots: {keys['slots']:,} slots times {len(network.bus):,} buses "
            f"is over the limit of {MAX_SLOTS_TIMES_BUSES:,}. Use fewer and longer slots."
        )
    start = _given_start(keys, notes)
    aware = start is not None and start.tzinfo is not None
    series = {}

    def read(key: str, sources: Any, layouts: Any = (profiles.PLAIN, profiles.AEMO)) -> Any:
        files = [keys.table(key, source) for source in sources]
        series[key] = profiles.read_series(files, key, keys.hints, keys["timezone"], aware, layouts)
        return series[key]

    def layout(columns: dict[str, Any], *required: str) -> Layout:
        headers = {"time": profiles.PLAIN.headers["time"], **columns}
        return Layout(headers, ("time", *required), dict.fromkeys(columns, ""), "")

    for key in ("price", "load"):
        if isinstance(keys[key], dict):
            read(
                key,
                keys[key]["file"],
                [replace(x, required=("time", key)) for x in (profiles.PLAIN, profiles.AEMO)],
            )
    if keys["profile"] is not None and (keys["price"] is None or keys["load"] is None):
        read("profile", keys["profile"])
    if keys["bus_loads"] is not None:
        read("bus_loads", keys["bus_loads"]["file"], [layout({str(b): (str(b),) for b in network.bus})])
    for name, plant in keys["solar"].items():
        read(f"solar.{name}.profile", plant["profile"]["file"], [layout({"share": ("share",)}, "share")])
    parts = next(iter(series.values()), [])
    if start is None and not parts:
        raise keys.error(
            "start", 'it is missing, and no file gives a time. Add a line like start = "2024-03-05 18:00".'
        )
    stamps = Stamps(
        *np.concatenate([np.zeros((2, 0))] + [(p.stamps.clock_ms, p.stamps.offset_ms) for p in parts], axis=1)
    )
    start = start or _default_start(keys, parts)
    horizon = make_horizon(start, keys["slots"], keys["slot_minutes"], keys["timezone"], stamps)
    if isinstance(keys["price"], float):
        price = np.full(horizon.slots, keys["price"])
    else:
        price = profiles.by_slot(series.get("price") or series["profile"], horizon, "price")
    shape = series.get("load") or series.get("profile")
    own = elements.own_elements(network, horizon, keys["flexible"], shape is None, notes)
    nominal_mw = network.load_mva.real.sum()
    if shape is not None:
        load = profiles.by_slot(shape, horizon, "load")
        if load.mean() <= 1e-9 * np.abs(load).max():
            raise InputError(
                f"{shape[0].table.sheet.name}: the mean load over the horizon is {load.mean():.3g}. "
                "It must be above 0; for a grid with no load, write any constant and set load_scale = 0."
            )
        unit = load.mean()
    elif own.load_mva is not None and nominal_mw:
        load, unit = own.load_mva.real.sum(axis=1), nominal_mw
    else:
        load, unit = np.full(horizon.slots, nominal_mw or 1.0), nominal_mw or 1.0
    factor = keys["load_scale"] * load / unit
    load_mva = (
        np.outer(factor, network.load_mva) if own.load_mva is None else keys["load_scale"] * own.load_mva
    )
    metered = np.zeros(network.nodes, dtype=bool)
    for bus in series["bus_loads"][0].table.cells.keys() - {"time"} if "bus_loads" in series else ():
        node = network.node_of(np.array([int(bus)]))[0]
        nominal, metered[node] = network.load_mva[node], True
        load_mva[:, node] = profiles.by_slot(series["bus_loads"], horizon, bus) * (
            nominal / nominal.real if nominal.real else 1
        )
    sun_kw = {
        name: plant["peak_kw"] * profiles.by_slot(series[f"solar.{name}.profile"], horizon, "share")
        for name, plant in keys["solar"].items()
    }
    plants = devices.plants(keys, network, own.plants, sun_kw)
    notes += [note for files in series.values() for part in files for note in part.table.notes]
    if start.tzinfo is None and horizon.offsets is not None:
        notes.append(f"start is read on the profile's clock, as {horizon.name_of(0)}; timezone sets another.")
    stations = devices.stations(keys, network)
    cars, expected = _cars(keys, network, horizon, stations, notes), None
    if keys["expected_fleet"] is not None:
        table = fleets.fleet_table(
            keys.table("expected_fleet", keys["expected_fleet"]), keys["fleet_columns"], keys.hints
        )
        expected = fleets.read_cars(
            table, fleets.on_its_own_night(table, horizon), network, stations, keys["max_kw"]
        )
        expected = expected.scaled(keys["fleet_scale"])
        notes += table.notes
    forecast = None
    if keys["forecast"] is not None or keys["forecast_error"]:
        believed_load, believed_price, believed_mva, night = load, price, load_mva.copy(), horizon
        if keys["forecast"] is not None:
            aware = horizon.start.tzinfo is not None
            parts = read("forecast", keys["forecast"])
            if isinstance(keys["forecast"][0], int):
                night = Horizon(horizon.start.replace(tzinfo=None), horizon.slots, horizon.slot_minutes)
                parts = [profiles.on_the_night_of(parts[0], night)]
            try:
                believed_load, believed_price = (profiles.by_slot(parts, night, c) for c in ("load", "price"))
            except InputError as fault:
                raise InputError(f"key forecast: {fault}") from None
            notes += [note for part in parts for note in part.table.notes]
            believed_mva[:, ~metered] = np.outer(
                keys["load_scale"] * believed_load / unit, network.load_mva[~metered]
            )
        error, seed = (
            keys["forecast_error"],
            keys["seed"] if keys["forecast_seed"] is None else keys["forecast_seed"],
        )
        noise = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,))).normal(
            size=(horizon.slots, 2)
        )
        sun_noise = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,))).normal(
            size=horizon.slots
        )
        variance = np.log1p(error**2)
        more_load, more_sun = (np.exp(np.sqrt(variance) * x - variance / 2) for x in (noise[:, 0], sun_noise))
        forecast = Forecast(
            keys["load_scale"] * (believed_load * more_load) / unit,
            believed_mva * more_load[:, None] + own.fixed_mva,
            keys["price_scale"] * (believed_price * (1 + error * noise[:, 1])),
            plants.available_kw * more_sun[:, None],
        )
    study = Study(
        network=network,
        line_limits=keys["line_limits"],
        start=horizon.start,
        slot_minutes=horizon.slot_minutes,
        load=load,
        load_factor=factor,
        load_mva=load_mva + own.fixed_mva,
        price_per_mwh=keys["price_scale"] * price,
        cars=cars.scaled(keys["fleet_scale"]),
        plants=plants,
        batteries=devices.batteries(keys, network, own.batteries),
        tariff=devices.tariff(keys),
        wear_per_mwh=keys["wear_per_mwh"],
        taper_from=keys["taper_from"],
        min_kw=keys["min_kw"] * keys["fleet_scale"],
        shortfall=keys["shortfall"],
        expected_cars=expected,
        departure_margin_minutes=keys["departure_margin_minutes"],
        efficiency=keys["efficiency"],
        stations=stations,
        forecast=forecast,
        notes=tuple(dict.fromkeys((*network.notes, *notes))),
    )
    return elements.with_unstated_limits(study, keys["unstated_limits"])


def _given_start(keys: Settings, notes: list[str]) -> datetime | None:
    if keys["start"] is None:
        return None
    place = f"{keys.origin('start')}key start"
    stamp = read_stamps(
        [keys["start"]], lambda _: place, keys["date_order"], lambda text: notes.append(f"start {text}.")
    )
    if np.isnan(stamp.clock_ms[0]):
        raise InputError(f'{place} must be a date and time, such as "2024-03-05 18:00".')
    return moment_at(stamp.clock_ms[0], stamp.offset_ms[0])


def _default_start(keys: Settings, parts: list[profiles.Series]) -> datetime:
    """The profile's first time or, under the preset, its first 18:00 if the horizon fits after that."""
    clock_ms, offset_ms, length_ms = profiles.extent(parts, keys["slot_minutes"])
    start = moment_at(clock_ms, offset_ms)
    if keys["timezone"] is not None:
        start = start.astimezone(keys["timezone"])
    wait_ms = (preset.FIRST_ARRIVAL_H * HOUR_MS - to_ms(start)) % DAY_MS
    if keys["preset"] and wait_ms + keys["slots"] * keys["slot_minutes"] * MINUTE_MS <= length_ms:
        return moment_at(to_ms(start) + wait_ms, np.nan) if wait_ms else start
    return start


def _cars(
    keys: Settings, network: Network, horizon: Horizon, stations: tuple[Station, ...], notes: list[str]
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
