"""Cars from a table of charging records."""

from __future__ import annotations

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pevlib.inputs.horizon import Horizon, moment_at, zone_offsets_ms
from pevlib.inputs.tables.decoding import shown
from pevlib.inputs.tables.stamps import DAY_MS, MINUTE_MS, MISSING, to_ms
from pevlib.inputs.tables.table import Hints, Layout, Table, read_table
from pevlib.model.arrays import Floats, Ints
from pevlib.model.devices import Cars, Station
from pevlib.model.errors import InputError
from pevlib.model.network import Network

if TYPE_CHECKING:
    import pandas as pd

MAX_CARS = 500_000
MAX_SLOTS_TIMES_CARS = 100_000_000

_BATTERY = {"capacity_kwh": "kWh", "arrival_kwh": "kWh", "min_kwh": "kWh", "discharge_kw": "kW"}
COLUMNS = (
    "id",
    "bus",
    "station",
    "arrival",
    "departure",
    "stated_departure",
    "energy_kwh",
    "max_kw",
    *_BATTERY,
)
STANDARD = Layout(
    {column: (column,) for column in COLUMNS},
    ("id", "arrival", "departure", "energy_kwh"),
    {"bus": "", "energy_kwh": "kWh", "max_kw": "kW", **_BATTERY},
    "A fleet has the columns id, bus, arrival, departure, energy_kwh and max_kw; "
    "give other headers under [fleet_columns].",
)


def check_fleet_size(place: str, cars: int, slots: int) -> None:
    if cars > MAX_CARS:
        raise InputError(f"{place}: {cars:,} cars are over the limit of {MAX_CARS:,}. Use fewer.")
    if cars * slots > MAX_SLOTS_TIMES_CARS:
        raise InputError(
            f"{place}: {cars:,} cars times {slots:,} slots is over the limit of {MAX_SLOTS_TIMES_CARS:,}. "
            "Use fewer cars, or fewer and longer slots."
        )


def bus_fault(bus: float, network: Network) -> str | None:
    """Why no car can charge at `bus`."""
    found = np.flatnonzero(network.bus == bus)
    if len(found):
        supplied = network.bus_node[found[0]] >= 0
        return (
            None if supplied else f"bus {bus:.15g} has no supply in {network.name}. Choose a connected bus."
        )
    low, high = network.bus.min(), network.bus.max()
    gaps = "" if high - low + 1 == len(network.bus) else ", with gaps"
    return f"bus {bus:.15g} is not in {network.name}, whose buses are {low} to {high}{gaps}."


def stations_by_bus(bus: Ints, stations: Sequence[Station]) -> Ints:
    """Each car's station where none is named: the tightest at its bus, whose limit implies the others."""
    loosest_first = sorted(range(len(stations)), key=lambda k: (-stations[k].max_kw, -k))
    tightest = {stations[k].bus: k for k in loosest_first}
    return np.array([tightest.get(number, -1) for number in bus.tolist()], dtype=int)


def make_cars(
    ids: Sequence[str],
    bus: Ints,
    station: Ints,
    stay_ms: tuple[Floats, Floats],
    energy_kwh: Floats,
    max_kw: Floats,
    horizon: Horizon,
) -> Cars:
    """Cars that charge in the slots lying wholly between an arrival and a departure."""
    arrival_ms, departure_ms = stay_ms
    first_slot = np.ceil(arrival_ms / horizon.slot_ms).astype(int)
    end_slot = np.clip(departure_ms // horizon.slot_ms, first_slot, horizon.slots).astype(int)
    arrival_minutes, departure_minutes = arrival_ms / MINUTE_MS, departure_ms / MINUTE_MS
    return Cars(
        tuple(ids), bus, station, arrival_minutes, departure_minutes, first_slot, end_slot, energy_kwh, max_kw
    )


def no_cars(horizon: Horizon) -> Cars:
    none, numbers = np.zeros(0), np.zeros(0, dtype=int)
    return make_cars((), numbers, numbers, (none, none), none, none, horizon)


def fleet_table(source: Path | pd.DataFrame, headers: Mapping[str, str], hints: Hints) -> Table:
    """The table under the user's headers or, like `Study.fleet` handed back, wholly under ours."""
    # A header given for one column is not also another column's by its standard name.
    taken = {header.strip().casefold() for header in headers.values()}
    names = {column: (headers.get(column, column),) for column in COLUMNS}
    unclaimed = {
        c: name for c, name in names.items() if c in headers or c in STANDARD.required or c not in taken
    }
    own = replace(STANDARD, headers=unclaimed, required=tuple(dict.fromkeys((*STANDARD.required, *headers))))
    handed_back = replace(STANDARD, required=(*STANDARD.required, "bus", "max_kw"))
    table = read_table(source, "fleet", (own,) if isinstance(source, Path) else (own, handed_back), hints)
    if table.layout is handed_back:
        table.note("it has the standard headers and not those of [fleet_columns], which is not used")
    return table


def read_cars(
    table: Table, horizon: Horizon, network: Network, stations: Sequence[Station], max_kw: float | None
) -> Cars:
    """The rows that arrive within the horizon and have a departure. `max_kw` stands in for that column."""
    name = table.sheet.name
    if "bus" not in table.cells and "station" not in table.cells:
        raise InputError(f"{name}: no column 'bus' or 'station'. Add one, or name it under [fleet_columns].")
    if "max_kw" not in table.cells and max_kw is None:
        raise InputError(f"{name}: no column 'max_kw'. Add it, or set the study key max_kw for every car.")
    rows, arrival_ms, departure_ms = _stays(table, horizon)
    check_fleet_size(name, len(rows), horizon.slots)
    ids = _ids(table, rows)
    bus, station = _places(table, rows, network, stations)
    energy_kwh = _amounts(table, "energy_kwh", rows)
    rating_kw = _amounts(table, "max_kw", rows) if "max_kw" in table.cells else np.full(len(rows), max_kw)
    cars = make_cars(ids, bus, station, (arrival_ms, departure_ms), energy_kwh, rating_kw, horizon)
    if "stated_departure" in table.cells:
        stated_ms = horizon.elapsed_ms(table.times("arrival", "stated_departure"), table.note)[
            len(table) + rows
        ]
        stated_ms = np.where(np.isnan(stated_ms), departure_ms, np.maximum(stated_ms, arrival_ms))
        end_slot = np.clip(stated_ms // horizon.slot_ms, cars.first_slot, horizon.slots).astype(int)
        cars = replace(cars, stated_departure_minutes=stated_ms / MINUTE_MS, stated_end_slot=end_slot)
    return _with_batteries(cars, table, rows)


def _with_batteries(cars: Cars, table: Table, rows: Ints) -> Cars:
    """An empty capacity is a car with no battery model."""
    given = {}
    for column in _BATTERY:
        given[column] = np.full(len(rows), np.nan)
        if column in table.cells:
            filled = np.array([table.cells[column][row].lower() not in MISSING for row in rows], dtype=bool)
            given[column][filled] = _amounts(table, column, rows[filled])
    capacity_kwh = np.nan_to_num(given.pop("capacity_kwh"), nan=np.inf)
    modelled = np.isfinite(capacity_kwh)
    for row in rows[capacity_kwh == 0][:1]:
        raise table.error(row, "capacity_kwh", "holds nothing. Write the battery's size, or leave it empty.")
    for column, amounts in given.items():
        for row in rows[~modelled & (amounts > 0)][:1]:
            raise table.error(row, column, "needs the car's capacity_kwh. Add that, and its arrival_kwh.")
        for k in np.flatnonzero((amounts > capacity_kwh) & (column != "discharge_kw"))[:1]:
            complaint = f"is above the capacity of car {cars.id[k]}, {capacity_kwh[k]:g} kWh. Correct one."
            raise table.error(rows[k], column, complaint)
    if unknown := np.count_nonzero(modelled & np.isnan(given["arrival_kwh"])):
        table.note(f"{unknown:,} car(s) with a capacity and no arrival_kwh are taken to arrive empty")
    levels = {column: np.nan_to_num(amounts) for column, amounts in given.items()}
    room_kwh = capacity_kwh - levels["arrival_kwh"]
    if len(over := np.flatnonzero(cars.energy_kwh > room_kwh + 1e-9)):
        k = over[0]
        table.note(
            f"{len(over):,} request(s) would overfill the car and are cut to what fits, first that of "
            f"{cars.id[k]} ({table.line(rows[k])}) from {cars.energy_kwh[k]:g} to {room_kwh[k]:g} kWh"
        )
    return replace(
        cars, energy_kwh=np.minimum(cars.energy_kwh, room_kwh), capacity_kwh=capacity_kwh, **levels
    )


def on_its_own_night(table: Table, horizon: Horizon) -> Horizon:
    """The horizon moved by whole days to where it holds the most of the table's arrivals."""
    arrival_ms = np.sort(horizon.elapsed_ms(table.times("arrival"), table.note))
    if not len(arrival_ms):
        return horizon
    days = np.unique(arrival_ms // DAY_MS)
    held = np.diff(np.searchsorted(arrival_ms, [days * DAY_MS, days * DAY_MS + horizon.length_ms]), axis=0)[0]
    start = horizon.start + timedelta(days=days[np.lexsort((np.abs(days), -held))[0]])
    if horizon.zone is not None:
        start = moment_at(to_ms(start), zone_offsets_ms(np.array([to_ms(start)]), horizon.zone)[0])
    return replace(horizon, start=start, offsets=None)


def _stays(table: Table, horizon: Horizon) -> tuple[Ints, Floats, Floats]:
    stamps = table.times("arrival", "departure")
    elapsed_ms = horizon.elapsed_ms(stamps, table.note)
    arrival_ms, departure_ms = elapsed_ms.reshape(2, -1)
    inside = (arrival_ms >= 0) & (arrival_ms < horizon.length_ms)
    rows = np.flatnonzero(inside & ~np.isnan(departure_ms))
    if horizon.zone is not None:
        cells = np.r_[rows, rows + len(table)]
        cells = cells[np.isnan(stamps.offset_ms[cells])]
        first, second = (
            zone_offsets_ms(stamps.clock_ms[cells], horizon.zone, second_pass=p) for p in (False, True)
        )
        for cell, shift_ms in zip(cells[first != second], (first - second)[first != second], strict=True):
            row = cell % len(table)
            if shift_ms < 0:
                column = "arrival" if cell == row else "departure"
                raise table.error(
                    row, column, f"was skipped by the clocks of {horizon.zone}. Correct the time."
                )
            if cell != row and departure_ms[row] < arrival_ms[row]:
                departure_ms[row] += shift_ms
        if repeated := np.count_nonzero(first > second):
            table.note(
                f"{repeated:,} time(s) in the hour that the clocks repeat are taken as early as can be"
            )
    for row in rows[departure_ms[rows] < arrival_ms[rows]][:1]:
        arrival = shown(table.cells["arrival"][row])
        raise table.error(row, "departure", f"is before the arrival, {arrival}. Correct one of them.")
    if len(rows) and not (stamps.clock_ms[np.r_[rows, rows + len(table)]] % DAY_MS).any():
        table.note(
            "every time is midnight; the arrival and departure columns must hold date and time together"
        )
    outside, undeparted = len(table) - inside.sum(), inside.sum() - len(rows)
    if outside or undeparted:
        reasons = [f"{outside:,} arriving outside the horizon"] * bool(outside)
        reasons += [f"{undeparted:,} with no departure"] * bool(undeparted)
        table.note(f"{outside + undeparted:,} of {len(table):,} rows are left out: {' and '.join(reasons)}")
    if not len(table):
        table.note("no rows below the header, so there are no cars")
    elif not inside.any():
        first_name, last_name = horizon.name_of(arrival_ms.min()), horizon.name_of(arrival_ms.max())
        table.note(f"there are no cars, as its arrivals run from {first_name} to {last_name}; check start")
    return rows, arrival_ms[rows], departure_ms[rows]


def _ids(table: Table, rows: Ints) -> list[str]:
    ids = table.texts("id", rows)
    seen: dict[str, int] = {}
    for row, name in zip(rows.tolist(), ids, strict=True):
        if not name:
            raise InputError(f"{table.place(row)}: {table.header['id']} has no value. Give each row an id.")
        if seen.setdefault(name, row) != row:
            raise table.error(
                row, "id", f"is repeated from {table.line(seen[name])}. Give each row its own id."
            )
    return ids


def _amounts(table: Table, column: str, rows: Ints) -> Floats:
    values = table.numbers(column, rows)
    for row in rows[values < 0][:1]:
        raise table.error(row, column, "is negative. Write 0 or more.")
    return values


def _places(table: Table, rows: Ints, network: Network, stations: Sequence[Station]) -> tuple[Ints, Ints]:
    """Each car's bus and station. Where a row gives both, they must agree."""
    by_name = "station" in table.cells and (bool(stations) or "bus" not in table.cells)
    if not by_name:
        if "station" in table.cells:
            table.note(f"the column {shown(table.header['station'])} is not used, as there is no [stations]")
        bus = _buses(table, rows, network)
        return bus, stations_by_bus(bus, stations)
    station = _named_stations(table, rows, stations)
    bus = np.array([*(entry.bus for entry in stations), 0])[station]
    if "bus" not in table.cells:
        for row in rows[station < 0][:1]:
            raise InputError(f"{table.place(row)}: {table.header['station']} has no value. Name a station.")
        return bus, station
    written = (station < 0) | np.array([bool(table.cells["bus"][row]) for row in rows], dtype=bool)
    own_bus = bus.copy()
    own_bus[written] = _buses(table, rows[written], network)
    for k in np.flatnonzero((station >= 0) & (own_bus != bus))[:1]:
        complaint = f"is at bus {bus[k]} under [stations], but this row has bus {own_bus[k]}. Correct one."
        raise table.error(rows[k], "station", complaint)
    return own_bus, station


def _buses(table: Table, rows: Ints, network: Network) -> Ints:
    bus = table.numbers("bus", rows)
    usable = set(network.bus[network.bus_node >= 0].tolist())
    for row, number in zip(rows.tolist(), bus.tolist(), strict=True):
        if number not in usable:
            raise InputError(f"{table.place(row)}: {bus_fault(number, network)}")
    return bus.astype(int)


def _named_stations(table: Table, rows: Ints, stations: Sequence[Station]) -> Ints:
    known = [station.name for station in stations]
    index = {name: k for k, name in enumerate(known)} | {"": -1}
    names = table.texts("station", rows)
    for row, name in zip(rows.tolist(), names, strict=True):
        if name in index:
            continue
        alike = [k for k, other in enumerate(known) if other.casefold() == name.casefold()]
        if len(alike) != 1:
            near = difflib.get_close_matches(name, known, 1)
            hint = f" (the nearest is {shown(near[0])})" if near else ""
            raise table.error(row, "station", f"is not under [stations]{hint}. Add it there with its bus.")
        index[name] = alike[0]
    return np.array([index[name] for name in names], dtype=int)
