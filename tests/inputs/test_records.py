"""Charging records as they are published: split times, durations, units, no ids and no buses."""

import json
import re
from collections import Counter

import numpy as np
import pytest

from pevlib.inputs.networks.sources import read_network
from pevlib.inputs.studies import make_study
from pevlib.model.errors import InputError

NETWORK = read_network("case9")
STAY = "2024-03-14 19:00,2024-03-15 01:30"
PLAIN = "arrival,departure,energy_kwh"
SPLIT = "Start Date,Start Time,End Date,End Time,energy_kwh\n14/03/2024,19:00,15/03/2024,1:30 AM,12\n"
BOTH = {"arrival": ["Start Date", "Start Time"], "departure": ["End Date", "End Time"]}
ACN = {
    "sessionID": "s1",
    "stationID": "CA-303",
    "connectionTime": "Thu, 14 Mar 2024 18:00:00 GMT",
    "disconnectTime": "Fri, 15 Mar 2024 00:30:00 GMT",
    "kWhDelivered": 12,
    "timezone": "Europe/Oslo",
    "userInputs": [{"requestedDeparture": f"Fri, 15 Mar 2024 0{hour}:00:00 GMT"} for hour in (1, 4)],
}


@pytest.fixture
def study(tmp_path):
    def study(text, expected=None, **keys):
        for key, content in (("fleet", text), ("expected_fleet", expected)):
            if content is not None:
                keys[key] = tmp_path / f"{key}.csv"
                keys[key].write_text(content)
        usual = {
            "price": 50,
            "start": "2024-03-14 18:00",
            "timezone": "Europe/Oslo",
            "max_kw": 11,
            "placement": 5,
        }
        return make_study(network=NETWORK, **usual | keys)

    return study


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (SPLIT, {"fleet_columns": BOTH}),
        (SPLIT.replace("2024,", "2024 00:00:00,"), {"fleet_columns": BOTH}),
        *(
            (f"arrival,{header},energy_kwh\n2024-03-14 19:00,{cell},12\n", {})
            for header, cell in [
                ("duration", "6:30"),
                ("duration", "06:30:00"),
                ("duration", "0 days 06:30:00"),
                ("duration", "6h 30m"),
                ("duration", "PT6H30M"),
                ("Duration (min)", "390"),
                ("Duration (mm:ss)", "390:00"),
            ]
        ),
        ("arrival,duration,energy_kwh\n2024-03-14 19:00,6.5,12\n", {"fleet_units": {"duration": "h"}}),
        (f"{PLAIN},stay_s\n2024-03-14 19:00,,12,23400\n", {"fleet_columns": {"duration": "stay_s"}}),
        (
            f"arrival,departure,Energy (Wh),Pmax (W)\n{STAY},12000,11000\n",
            {"fleet_columns": {"max_kw": "Pmax"}},
        ),
        (f"arrival,departure,energy\n{STAY},12000\n", {"fleet_units": {"energy_kwh": "Wh"}}),
        ("Arrival (UTC),Departure (UTC),energy_kwh\n2024-03-14 18:00,2024-03-15 00:30,12\n", {}),
        (
            "utcstart,departure,energy_kwh\n2024-03-14 18:00,2024-03-15 00:30,12\n",
            {"fleet_columns": {"arrival": "UTCStart"}},
        ),
        (f"{PLAIN},Start Time Zone,End Time Zone\n2024-03-14 11:00,2024-03-15 00:30,12,PDT,UTC\n", {}),
        (f"Arrival (IST),Departure (IST),energy_kwh\n{STAY},12\n", {"timezone": "Asia/Kolkata"}),
        (f"Arrival (CST),Departure (CST),energy_kwh\n{STAY},12\n", {"timezone": "Asia/Shanghai"}),
        (
            f"{PLAIN}\n{STAY},12\n2023-02-29 10:00,2023-02-30 10:00,1\n0014-11-18 15:40,0014-11-18 17:11,1\n",
            {},
        ),
        (json.dumps({"_meta": {}, "_items": [ACN]}), {}),
        (json.dumps([ACN]), {"timezone": None}),
    ],
)
def test_one_stay_in_many_layouts(study, text, keys):
    cars = study(text, **keys).cars
    found = (cars.arrival_minutes, cars.departure_minutes, cars.energy_kwh, cars.max_kw, cars.bus)
    assert np.concatenate(found).tolist() == [60, 450, 12, 11, 5]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            SPLIT,
            {"fleet_columns": {"arrival": "Start Date", "departure": "End Date"}},
            '["Start Date", "Start Time"]',
        ),
        (SPLIT, {"fleet_columns": BOTH | {"departure": "End Date"}}, 'departure = ["End Date", "End Time"]'),
        (
            SPLIT.replace("19:00", "late"),
            {"fleet_columns": BOTH},
            "line 2: Start Time 'late' is not a time of day",
        ),
        (SPLIT, {"fleet_columns": BOTH | {"duration": "End Time"}}, "both departure and duration"),
        ("arrival,duration,energy_kwh\n2024-03-14 19:00,390,12\n", {}, "could be hours, minutes or seconds"),
        (f"arrival,departure,Energy (MJ)\n{STAY},12\n", {}, "'MJ', which is no unit of energy"),
        (f"arrival,departure,Energy (kW)\n{STAY},12\n", {}, "'kW', which is no unit of energy"),
        (
            f"{PLAIN}\n{STAY},12\n",
            {"fleet_units": {"energy_kwh": "Wh"}},
            "is in kWh, but fleet_units.energy_kwh is 'Wh'",
        ),
        (f"Arrival (IST),departure,energy_kwh\n{STAY},12\n", {}, "names the clock IST"),
        (
            f"{PLAIN}\n2024-02-30 19:00,2024-03-02 01:00,12\n",
            {"start": "2024-03-01 18:00"},
            "arrival '2024-02-30 19:00' is not a date",
        ),
        (
            f"{PLAIN}\n2024-03-14 19:00,2023-02-29 01:00,12\n",
            {},
            "departure '2023-02-29 01:00' is not a date",
        ),
        (f"{PLAIN}\n{STAY},12\n", {"placement": None}, 'placement = "loads"'),
        (f"{PLAIN}\n{STAY},12\n", {"placement": 41}, "key placement: bus 41 is not in case9"),
        (
            f"{PLAIN},discharge_kw\n{STAY},12,11\n",
            {},
            "line 2: discharge_kw '11' needs the capacity_kwh of car 1",
        ),
        (
            f"{PLAIN},capacity_kwh,arrival_kwh\n{STAY},12,50,60\n",
            {},
            "arrival_kwh '60' is above the capacity of car 1",
        ),
        (f"{PLAIN},capacity_kwh,min_kwh\n{STAY},12,50,60\n", {}, "min_kwh '60' is above the capacity"),
        (f"{PLAIN}\n{STAY},12\n", {"min_kw": 12}, "key min_kw: 12 kW is above the max_kw of car 1, 11"),
    ],
)
def test_refusals(study, text, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        study(text, **keys)


@pytest.mark.parametrize(
    ("text", "keys", "note"),
    [
        (f"arrival,departure,energy\n{STAY},12000\n", {}, 'fleet_units = { energy_kwh = "Wh" }'),
        (f"arrival,departure,energy\n{STAY},0.012\n", {}, "looks like MWh"),
        (
            f"{PLAIN}\n{STAY},12\n",
            {"taper_from": 0.8},
            "taper_from is not used, as no car has a capacity_kwh",
        ),
        (
            f"{PLAIN},capacity_kwh,arrival_kwh\n{STAY},12,50,45\n",
            {},
            "first that of 1 (line 2) from 12 to 5 kWh",
        ),
    ],
)
def test_notes(study, text, keys, note):
    assert [note in found for found in study(text, **keys).notes] == [True]


def test_rows_with_no_id_keep_their_number_on_any_night(study):
    assert study(f"{PLAIN}\n{STAY.replace('03', '01')},1\n{STAY},1\n{STAY},1\n").cars.id == ("2", "3")
    assert study(f"id,{PLAIN}\n2,{STAY},1\n,{STAY},1\n").cars.id == ("2", "row 2")


def test_a_duration_is_real_time(study):
    cars = study("arrival,duration,energy_kwh\n2024-03-30 22:00,8:00,12\n", start="2024-03-30 22:00").cars
    assert cars.departure_minutes.tolist() == [480]


def test_placement_spreads_stations_over_the_loads_and_keeps_each_together(study):
    text = f"station,bus,{PLAIN}\n" + "".join(f"site {k % 6},,{STAY},1\n" for k in range(18))
    text += f"listed,,{STAY},1\nsite 0,2,{STAY},1\n"
    keys = {"placement": "loads", "stations": {"listed": {"bus": 4}}}
    read = study(text, f"station,{PLAIN}\nsite 4,{STAY},1\n", **keys)
    bus = read.cars.bus.tolist()
    assert (bus[:18], bus[18:], Counter(bus[:18])) == (bus[:6] * 3, [4, 2], {5: 6, 7: 6, 9: 6})
    assert read.expected_cars.bus.tolist() == [bus[4]]
    assert len({tuple(study(text, seed=seed, **keys).cars.bus) for seed in range(5)}) > 1


def test_the_last_stated_departure_counts(study):
    cars = study(json.dumps([ACN, ACN | {"sessionID": "s2", "userInputs": None}])).cars
    assert (cars.id, cars.stated_end_slot.tolist(), cars.end_slot.tolist()) == (
        ("s1", "s2"),
        [22, 15],
        [15, 15],
    )


def test_the_expected_fleet_is_moved_by_whole_days_of_the_clock(study):
    summer = "2023-07-01 19:00,2023-07-02 01:30,12\n2023-07-02 02:00,2023-07-02 05:00,3\n"
    read = study(None, f"{PLAIN}\n2023-06-01 20:00,2023-06-02 01:00,1\n{summer}", fleet_scale=2, min_kw=4)
    cars = read.expected_cars
    assert (cars.first_slot.tolist(), cars.energy_kwh.tolist(), read.min_kw) == ([2, 16], [24, 6], 8)


def test_batteries_and_stated_departures_are_handed_back(study):
    text = "arrival,departure,energy,stated_departure,capacity_kwh,arrival_kwh,min_kwh,discharge_kw\n"
    text += f"{STAY},12000,2024-03-15 05:00,50,45,10,7\n{STAY},9000,,,,,\n"
    first = study(text, fleet_units={"energy_kwh": "Wh"})
    assert (first.cars.energy_kwh.tolist(), first.cars.capacity_kwh.tolist()) == ([5, 9], [50, np.inf])
    again = study(None, fleet=first.fleet, fleet_units={"energy_kwh": "Wh"})
    for name, values in vars(first.cars).items():
        assert list(values) == list(getattr(again.cars, name)), name
