"""From a study file, or the same keys in Python, to a Study."""

import csv
import os
import tomllib
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from pevlib.files import bundled
from pevlib.inputs.networks import read_network
from pevlib.study import Cars, Station, Study

PAPER = {"network": "case30", "profile": 2, "line_limits": False, "load_scale": 0.48, "efficiency": 0.8}


def load_study(path: str | os.PathLike[str], /, **overrides: Any) -> Study:
    keys = tomllib.loads(Path(path).read_text())
    return _build(keys | overrides, Path(path).parent)


def make_study(**keys: Any) -> Study:
    return _build(keys, Path())


def paper_study(network: Any = "case30", profile: Any = 2, **keys: Any) -> Study:
    return make_study(preset="paper", network=network, profile=profile, **keys)


def _rows(path: Path) -> list[dict[str, Any]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def _build(keys: dict[str, Any], folder: Path) -> Study:
    keys = PAPER | keys if "preset" in keys else keys
    network = read_network(keys["network"], folder)
    if isinstance(keys["profile"], int):
        rows = [
            r for r in _rows(bundled("data") / "paper_nights.csv") if int(r["profile"]) == keys["profile"]
        ]
    else:
        rows = _rows(folder / keys["profile"])
    slots, start = keys.get("slots", 24), datetime.fromisoformat(rows[0]["time"])
    load, price = (np.array([float(row[name]) for row in rows[:slots]]) for name in ("load", "price"))
    stations = tuple(Station(name, **entry) for name, entry in keys.get("stations", {}).items())
    if "fleet" in keys:
        rows = _rows(folder / keys["fleet"])
        ids, bus = tuple(row["id"] for row in rows), np.array([int(row["bus"]) for row in rows])
        arrival, departure = (
            np.array([(datetime.fromisoformat(row[name]) - start) / timedelta(minutes=1) for row in rows])
            for name in ("arrival", "departure")
        )
        energy, rating = (np.array([float(row[name]) for row in rows]) for name in ("energy_kwh", "max_kw"))
    else:
        each = keys.get("cars_per_station", 97) if "preset" in keys else 0
        bus = np.repeat(network.bus[np.isin(network.bus_node, network.generators.node)], each)
        hours = np.random.default_rng(keys.get("seed", 0)).normal(2, 1.5, 4 * len(bus))
        arrival = np.floor(hours[(hours >= 0) & (hours < 6)][: len(bus)] * 2) * 30
        ids, departure = tuple(f"ev{k + 1}" for k in range(len(bus))), arrival + 390
        energy, rating = np.full(len(bus), 80.0), np.full(len(bus), 20.0)
    first = np.minimum(np.ceil(arrival / 30), slots).astype(int)
    end = np.clip(np.floor(departure / 30), first, slots).astype(int)
    at_bus = {station.bus: k for k, station in enumerate(stations)}
    station = np.array([at_bus.get(b, -1) for b in bus], dtype=int)
    cars = Cars(ids, bus, station, arrival, departure, first, end, energy, rating)
    factor = keys.get("load_scale", 1) * load / load.mean()
    limits, efficiency = keys.get("line_limits", True), keys.get("efficiency", 1.0)
    return Study(
        network, limits, start, 30.0, load, factor, price, cars, efficiency, stations, None, network.notes
    )
