"""From a study file, or the same keys in Python, to a Study."""

import inspect
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pevlib.inputs import key_help
from pevlib.inputs.devices import DeviceReader
from pevlib.inputs.drawn_fleets import Drawn, is_drawn, possible_chargers, read_draws, with_drawn_cars
from pevlib.inputs.elements import own_elements
from pevlib.inputs.fleets import Fleets
from pevlib.inputs.horizon import Horizon
from pevlib.inputs.loads import forecast, read_loads
from pevlib.inputs.networks.costs import with_true_cost_note
from pevlib.inputs.networks.sources import read_network
from pevlib.inputs.networks.unstated import widened, with_default_limits
from pevlib.inputs.phases.choice import is_three_phase, placed_units
from pevlib.inputs.profiles import Sources
from pevlib.inputs.quantities import Quantities
from pevlib.inputs.settings import Settings
from pevlib.inputs.study_files import read_study_file
from pevlib.model.errors import InputError
from pevlib.model.network import Network
from pevlib.model.study import Readings, Study

MAX_SLOTS_TIMES_BUSES = 5_000_000
MAX_SLOTS_TIMES_UNITS = 25_000_000


def load_study(path: str | os.PathLike[str], /, **overrides: Any) -> Study:
    """Read a study file.

    Paths in the file start from its folder, and paths in overrides from the working folder. A dotted key
    changes one entry of a table: `load_study("depot.toml", **{"stations.north.max_kw": 50})`.

    Parameters
    ----------
    path : str or path
        The file.
    **overrides : Any
        Study keys, which `help(pevlib.make_study)` lists. Each replaces the file's, or removes it if None.

    Returns
    -------
    Study
        The checked, frozen study.

    Examples
    --------
    >>> pevlib.load_study(pevlib.notebook.example("small_night"), efficiency=0.9).efficiency
    0.9
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load_study takes the path of a study file, not a {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    keys, notes = read_study_file(file)
    return _build(Settings.of(keys, overrides, file), notes)


def make_study(**keys: Any) -> Study:
    """Make a study without a file: a grid, prices and loads over some time, and cars.

    Parameters
    ----------
    **keys : Any
        The keys of a study, which are the same as in a study file. It needs `network`, and `price` or `profile`.
        Tables may be DataFrames, and the network a pandapower net.

    Returns
    -------
    Study
        The checked, frozen study.

    Examples
    --------
    >>> study = pevlib.make_study(network="kerber_dorfnetz", load="household", fleet={"share": 0.4},
    ...                           price={"06:00": 320, "22:00": 180}, start="2025-01-15 12:00", days=1)
    >>> study.slots
    48
    """
    return _build(Settings.of({}, keys, None), [])


make_study.__doc__ = f"{inspect.getdoc(make_study)}\n\n{key_help.as_text()}"


def paper_study(network: Any = "case30", profile: Any = 2, **keys: Any) -> Study:
    """Make the paper's set-up on one network and one of its four nights.

    Parameters
    ----------
    network : str
        A network, such as "case9".
    profile : int
        One of the paper's four nights, 1 to 4.
    **keys : Any
        Study keys that change the set-up. `help(pevlib.make_study)` lists them.

    Returns
    -------
    Study
        The checked, frozen study.

    Examples
    --------
    >>> study = pevlib.paper_study("case9", cars_per_station=2)
    >>> len(study.cars)
    6
    """
    return make_study(**{"preset": "paper", "network": network, "profile": profile, **keys})


class _Rebuild:
    """Makes a study anew with another count of drawn cars and another seed."""

    def __init__(self, keys: Settings, notes: list[str]) -> None:
        self.keys, self.notes = keys, list(notes)

    def __call__(self, cars: int, seed: int) -> Study:
        keys = self.keys
        fleets = {
            key: keys[key] | {"cars": cars} for key in ("fleet", "expected_fleet") if is_drawn(keys[key])
        }
        return _build(replace(keys, values=keys.values | fleets | {"seed": seed}), list(self.notes))

    def __repr__(self) -> str:
        return "rebuild"  # with no address, so that the cache knows the study again


def _build(keys: Settings, notes: list[str]) -> Study:
    is_noisy = keys["forecast_error"] and keys["forecast_seed"] is None
    is_placed = keys["placement"] == "loads" and "file" in (keys["expected_fleet"] or ())
    rebuild = _Rebuild(keys, notes) if is_noisy or is_placed else None
    network = read_network(keys.local("network", keys["network"]), keys.folder("network"))
    if network.opendss_script is not None:
        from pevlib.inputs.networks.opendss.ratings import with_line_ratings

        network = with_line_ratings(
            network,
            keys["line_ratings"],
            lambda name, complaint: keys.error(f"line_ratings.{name}", complaint),
        )
    _check_size(keys, network)
    sources = Sources(keys, notes)
    horizon = sources.horizon(notes)
    notes += horizon.clock_notes()
    if "profile" in keys.given and keys["price"] is not None and keys["load"] is not None:
        notes.append("profile is not used, as price and load are given.")
    remarks: list[str] = []  # on the values, which follow the notes on how the files were read
    read, shape = Quantities(sources, horizon, remarks), sources.of("load")
    price = read.price(sources.of("price") or keys["price"])
    own_shapes = shape is None and keys["load"] != "household"
    own = own_elements(network, horizon, keys["flexible"], own_shapes, remarks)
    loads = read_loads(read, network, shape, own)
    sun_kw = [read.sun_kw(name, plant) for name, plant in keys["solar"].items()]
    available_kw = np.column_stack([own.available_kw, *sun_kw])
    reader = DeviceReader(keys, network, remarks, keys["flexible"], own.plant_generators, read)
    stations, devices = reader.stations(), reader.devices()
    fleets = Fleets(keys, network, horizon, stations, remarks, read.readings)
    cars, expected_cars = fleets.read()
    draws = read_draws(keys, network, horizon, remarks)
    believed = forecast(read, network, loads, own.fixed_mva, price, available_kw)
    study = Study(
        network=network,
        line_limits=keys["line_limits"],
        start=horizon.start,
        slot_minutes=horizon.slot_minutes,
        load=loads.load,
        load_factor=loads.factor(loads.load),
        load_mva=loads.mva + own.fixed_mva,
        load_scaled_by="peak" if keys["load_peak"] is not None else "mean" * (shape is not None),
        price_per_mwh=keys["price_scale"] * price,
        available_kw=available_kw,
        cars=cars,
        devices=devices,
        wear_per_mwh=keys["wear_per_mwh"],
        taper_from=keys["taper_from"],
        min_kw=keys["min_kw"] * keys["fleet_scale"],
        charger_limit_kw=reader.charger_limit_kw(),
        shortfall=keys["shortfall"],
        expected_cars=expected_cars,
        departure_margin_minutes=keys["departure_margin_minutes"],
        lookahead_hours=_lookahead_hours(keys),
        efficiency=keys["efficiency"],
        currency=read.currency(),
        stations=stations,
        forecast=believed,
        notes=tuple(dict.fromkeys((*network.notes, *notes, *sources.notes, *remarks))),
        readings=Readings.of(read.readings),
        horizon=horizon,
        table_keys=tuple((key, keys[key]) for key in ("date_order", "decimal", "encoding", "sheet")),
    )
    study = with_true_cost_note(with_default_limits(study, keys["unstated_limits"], keys["voltage_band"]))
    study = _on_its_model(study, keys, horizon, fleets, own_shapes, draws.values())
    fleet = replace(draws["fleet"], rebuild=rebuild) if "fleet" in draws else None
    return with_drawn_cars(study, fleet, draws.get("expected_fleet"))


def _check_size(keys: Settings, network: Network) -> None:
    """Refuse a study whose tables by slot would not fit in memory, before any is made."""
    own = network.own
    units = sum(len(keys[key]) for key in ("stations", "solar", "batteries"))
    units += sum(len(x.name) for x in (own.loads, own.storage, own.fixed, own.generators)) if own else 0
    for count, noun, limit in (
        (len(network.bus), "buses", MAX_SLOTS_TIMES_BUSES),
        (units, "loads, plants, batteries and stations", MAX_SLOTS_TIMES_UNITS),
    ):
        if keys["slots"] * count > limit:
            raise keys.error(
                "slots" if keys["days"] is None else "days",
                f"{keys['slots']:,} slots times {count:,} {noun} is over the limit of {limit:,}. "
                "Use fewer and longer slots.",
            )


def _on_its_model(
    study: Study, keys: Settings, horizon: Horizon, fleets: Fleets, own_shapes: bool, draws: Iterable[Drawn]
) -> Study:
    """Put the study on three phases where it is to be, and widen the limits that its model's grid passes."""
    notes, units = list(study.notes), list(placed_units(study, keys, fleets.place_of))
    if not is_three_phase(study, keys, units, notes):
        return widened(replace(study, notes=tuple(notes)), keys["unstated_limits"])
    from pevlib.inputs.phases.circuit import on_three_phases  # it loads OpenDSS
    from pevlib.inputs.phases.limits import widened_by_phase

    units += [possible_chargers(drawn, study.network) for drawn in draws]
    unbalance_percent = keys["max_unbalance_percent"] or np.inf
    study = on_three_phases(replace(study, notes=tuple(notes)), horizon, own_shapes, units, unbalance_percent)
    return widened_by_phase(study) if keys["unstated_limits"] == "nameplate" else study


def _lookahead_hours(keys: Settings) -> float | None:
    hours, least = keys["lookahead_hours"], 2 * keys["slot_minutes"] / 60
    if hours is not None and hours < least:
        raise keys.error(
            "lookahead_hours", f"{hours:g} is less than two slots. Give {least:g} or more, such as 36."
        )
    return hours
