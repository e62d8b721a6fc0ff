"""Stations, batteries, solar plants and the tariff, from their tables of keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pevlib.inputs.records.places import bus_fault
from pevlib.inputs.settings import Settings
from pevlib.model.arrays import Floats
from pevlib.model.devices import Batteries, Plants, Station, Tariff, joined
from pevlib.model.network import Network

BATTERY_EFFICIENCY = 0.95


def _buses(keys: Settings, key: str, network: Network) -> Any:
    for name, entry in keys[key].items():
        if fault := bus_fault(entry["bus"], network):
            raise keys.error(f"{key}.{name}.bus", fault)
    return np.array([entry["bus"] for entry in keys[key].values()], dtype=int)


def _beside(keys: Settings, key: str, of_the_network: Any, of_the_study: Any) -> Any:
    for name in of_the_study.name:
        if name in of_the_network.name:
            raise keys.error(f"{key}.{name}", "the network has an element of this name. Choose another.")
    return joined(of_the_network, of_the_study)


def stations(keys: Settings, network: Network) -> tuple[Station, ...]:
    _buses(keys, "stations", network)
    return tuple(Station(name, **entry) for name, entry in keys["stations"].items())


def batteries(keys: Settings, network: Network, of_the_network: Batteries) -> Batteries:
    entries = []
    for name, given in keys["batteries"].items():
        capacity_kwh, min_kwh = given["capacity_kwh"], given.get("min_kwh", 0.0)
        defaults = {"efficiency": BATTERY_EFFICIENCY, "initial_kwh": max(capacity_kwh / 2, min_kwh)}
        entry = defaults | {"min_kwh": min_kwh} | given
        for low, high in (
            ("min_kwh", "capacity_kwh"),
            ("initial_kwh", "capacity_kwh"),
            ("min_kwh", "initial_kwh"),
        ):
            if entry[low] > entry[high]:
                complaint = f"{entry[low]:g} kWh is above its {high}, {entry[high]:g}. Correct one of them."
                raise keys.error(f"batteries.{name}.{low}", complaint)
        entries.append(entry)
    sizes = ("capacity_kwh", "max_kw", "efficiency", "initial_kwh", "min_kwh")
    columns = (np.array([entry[size] for entry in entries], dtype=float) for size in sizes)
    own = Batteries(tuple(keys["batteries"]), _buses(keys, "batteries", network), *columns)
    return _beside(keys, "batteries", of_the_network, own)


def plants(
    keys: Settings, network: Network, of_the_network: Plants, output_kw: Mapping[str, Floats]
) -> Plants:
    slots, count = len(of_the_network.available_kw), len(output_kw)
    own = Plants(
        np.array(list(output_kw.values())).reshape(count, slots).T,
        tuple(output_kw),
        _buses(keys, "solar", network),
        np.full(count, -1),
        np.ones(count, dtype=bool),
    )
    return _beside(keys, "solar", of_the_network, own)


def tariff(keys: Settings) -> Tariff | None:
    given = keys["tariff"]
    if given is None:
        return None
    return Tariff(given.get("fee_per_mwh", 0.0), given.get("sell"), given.get("peak_per_kw", 0.0))
