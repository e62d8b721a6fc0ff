"""The keys of three phases, the column `phases`, and buses that have names."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from small_studies import cable_net, empty_net, feeder, fleet, night, profile

import pevlib
from pevlib.inputs.fleets import Fleets
from pevlib.inputs.keys import parse_setting, validated
from pevlib.inputs.study_files import read_study_file
from pevlib.model.errors import InputError
from pevlib.show.spreadsheet import schedule_csv

NAMES = ["source", "671", "007", "x_12_3"]
BATTERY = {"capacity_kwh": 10, "max_kw": 5}


def named(names=NAMES):
    return replace(feeder(), bus=np.array(names, dtype=object))


def cars(*buses, **columns):
    return fleet([(2, 0, 3, 5, 11)] * len(buses)).assign(bus=list(buses), **columns)


def setting(text):
    key, value = parse_setting(text)
    return validated({key: value}, lambda _: "")[key]


@pytest.mark.parametrize("band", ["[0.95, 1.05]", "[.95,1.05]", "0.95,1.05"])
def test_a_band_in_a_setting(band):
    assert setting(f"voltage_band={band}") == (0.95, 1.05)


@pytest.mark.parametrize(
    "text",
    [
        *(f"voltage_band={x}" for x in ("[1.05,0.95]", "[95,105]", "[0,1.1]", "[0.05,0.1]", "0.9", "[1,1]")),
        "max_unbalance_percent=0",
        "phase_model=3",
        "line_ratings={ main = 0 }",
    ],
)
def test_values_that_are_refused(text):
    with pytest.raises(InputError, match=f"^key {text.partition('=')[0]}.* but must be"):
        setting(text)


def test_a_circuit_may_have_a_windows_path(tmp_path):
    (tmp_path / "study.toml").write_text(r'network = "feeders\new\Master.DSS"')
    assert read_study_file(tmp_path / "study.toml")[0] == {"network": "feeders/new/Master.DSS"}


def test_phases_in_every_spelling():
    spellings = {
        "A": ["a", "L1", "AN", "l1-n"],
        "C": ["L3", "C N"],
        "AB": ["BA", "L1L2", "L1-L2", "A,B", "a + b"],
        "AC": ["ca", "L3/L1"],
        "ABC": ["cba", "L1, L2, L3", "ABCN"],
        "": ["", None, "n/a"],
        "3": ["3", 3, 3.0, "3.0"],
        # Two phases and a neutral do not draw between the two.
        **{text: [text] for text in ("single", "3-phase", "ABN", "AA", "N", "L4", "12")},
    }
    written = [text for texts in spellings.values() for text in texts]
    study = night(feeder(), fleet=cars(*[2] * len(written), phases=written))
    assert study.cars.phases.tolist() == [meant for meant, texts in spellings.items() for _ in texts]


def test_a_row_may_end_before_its_phases(tmp_path):
    text = cars(2, 3, Phases=["", "B"]).to_csv(index=False, lineterminator="\n")
    (tmp_path / "fleet.csv").write_text(text.replace(",\n", "\n"))
    study = night(feeder(), fleet=tmp_path / "fleet.csv")
    assert study.cars.phases.tolist() == night(feeder(), fleet=study.fleet).cars.phases.tolist() == ["", "B"]


def test_phases_of_other_devices_and_under_another_header():
    batteries = {"a": {"bus": 2, "phases": "l2", **BATTERY}, "b": {"bus": 2, **BATTERY}}
    sun = profile([1, 1, 1])[["time", "load"]].rename(columns={"load": "share"})
    study = night(
        feeder(),
        fleet=cars(2, Leiter="L3"),
        fleet_columns={"phases": "Leiter"},
        batteries=batteries,
        solar={"roof": {"bus": 3, "phases": 1, "peak_kw": 5, "profile": sun}},
    )
    assert [kind.phases.tolist() for kind in study.kinds.values()] == [["C"], ["B", ""], ["1"]]
    with pytest.raises(InputError, match=re.escape("key batteries.a.phases is 'D', but must be")):
        night(feeder(), batteries={"a": {"bus": 2, "phases": "D", **BATTERY}})


def test_the_place_of_a_car_skips_the_rows_of_other_nights(tmp_path, monkeypatch):
    table, readers, read = cars(2, 3, 4), [], Fleets.read
    table.loc[0, ["arrival", "departure"]] -= pd.Timedelta(days=9)
    table.to_csv(tmp_path / "fleet.csv", index=False)
    monkeypatch.setattr(Fleets, "read", lambda self: readers.append(self) or read(self))
    night(feeder(), fleet=tmp_path / "fleet.csv")
    assert readers[0].place_of("fleet", 1).endswith("fleet.csv, line 4")


def test_names_in_any_case_and_numbers_as_names(tmp_path):
    table = cars("X_12_3", 671, 671.0, "671.0", "007")
    table.to_csv(tmp_path / "fleet.csv", index=False)
    for source in (table, tmp_path / "fleet.csv"):
        assert night(named(), fleet=source).cars.bus.tolist() == ["x_12_3", "671", "671", "671", "007"]


def test_a_name_that_looks_like_an_empty_cell_is_not_placed_elsewhere():
    study = night(named(["source", "a", "na", "b"]), fleet=cars("NA", ""), placement="B")
    assert study.cars.bus.tolist() == ["na", "b"]


def test_names_of_stations_and_devices():
    study = night(
        named(),
        fleet=cars("", 671, station=["Depot", ""]),
        stations={"Depot": {"bus": "X_12_3"}},
        batteries={"shed": {"bus": 671, **BATTERY}},
    )
    assert (study.cars.bus.tolist(), study.cars.station.tolist()) == (["x_12_3", "671"], [0, -1])
    assert study.devices["batteries"].bus.tolist() == ["671"]
    assert "battery,shed,671,power_kw" in schedule_csv(pevlib.offline(study)).decode()


@pytest.mark.parametrize(("text", "number"), [("007", None), ("0_3", None), ("003", 3), ("3.0", 3), ("3", 3)])
def test_a_bus_in_a_setting_is_a_name_or_a_number_as_the_network_has_it(text, number):
    network = feeder() if number else named(["source", "3", "007", "0_3"])
    keys = dict(map(parse_setting, (f"stations.depot.bus={text}", f"placement={text}")))
    study = night(network, fleet=cars(None), **keys)
    assert study.stations[0].bus == study.cars.bus[0] == (number or text)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fleet": cars("x_12_4")}, "bus 'x_12_4' is not in small. The nearest name is 'x_12_3'"),
        ({"fleet": cars(7)}, "The nearest name is '007'"),
        ({"fleet": cars("671.1.2")}, "Write the bus as '671', and give its nodes as phases"),
        ({"fleet": cars(671.1)}, "as phases"),
        ({"fleet": cars("671", "")}, "bus has no value. Write the name of a bus"),
        ({"stations": {"depot": {"bus": 671.1}}}, "key stations.depot.bus: bus '671.1' has node numbers"),
        ({"stations": {"depot": {"bus": [671]}}}, "must be the name of a bus"),
        ({"placement": "load"}, "key placement: bus 'load' is not in small"),
        ({"bus_loads": "loads.csv"}, "key bus_loads: it cannot be used on an OpenDSS circuit"),
    ],
)
def test_names_that_are_refused(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        night(named(), **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stations": {"a": {"bus": "2"}}}, "key stations.a.bus is '2', but must be a whole number"),
        ({"stations": {"a": {"bus": 2.5}}}, "key stations.a.bus is 2.5, but must be a whole number"),
        ({"placement": "2"}, "key placement is '2', but must be a bus number, or \"loads\""),
    ],
)
def test_a_numbered_network_takes_only_numbers(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        night(feeder(), **keys)


@pytest.mark.parametrize("placement", [None, "loads", 3])
def test_the_preset_draws_as_it_does_on_numbers(placement):
    by_number = pevlib.paper_study(feeder(), cars_per_station=5, placement=placement)
    by_name = pevlib.paper_study(
        named(), cars_per_station=5, placement="007" if placement == 3 else placement
    )
    assert by_name.cars.bus.tolist() == [NAMES[bus - 1] for bus in by_number.cars.bus]


def test_a_policy_sees_names_and_the_environment_their_index():
    study, seen = night(named(), fleet=cars("007", "671")), []
    pevlib.simulate(study, lambda view: seen.append(view.cars) or view.cars["max_kw"])
    assert seen[0]["bus"].tolist() == ["007", "671"]
    assert "phases" not in seen[0]
    assert pevlib.environment(study).reset(seed=0)[0]["bus"].tolist() == [2, 1]


def test_a_band_replaces_only_unstated_limits_and_widens_by_slot():
    import pandapower as pp

    net = empty_net()
    pp.create_buses(net, 6, vn_kv=0.4)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, range(5), range(1, 6), 0.06, "NAYY 4x50 SE")
    pp.create_loads(net, range(1, 6), 0.002)
    net.bus.loc[2, "min_vm_pu"] = 0.8
    study = night(net, load=(2.8, 0.1, 0.1), voltage_band=[0.99, 1.02])
    assert study.network.vmin_pu[1:].tolist() == [0.99, 0.8, 0.99, 0.99, 0.99]
    assert (study.network.vmax_pu[1:] == 1.02).all()
    net.load["scaling"] = 2.8
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[5] < 0.989
    assert study.limits.vmin_pu[:, 5] == pytest.approx([net.res_bus.vm_pu[5], 0.99, 0.99], abs=2e-5)


def test_a_band_holds_where_nothing_else_does():
    study = night(cable_net(), unstated_limits="none", voltage_band=[0.95, 1.05])
    assert (study.limits.vmin_pu[:, 1:] == 0.95).all()


def test_a_band_on_a_matpower_case_is_noted():
    study = night(feeder(), voltage_band=[0.5, 1.5])
    assert study.network.vmin_pu.tolist() == feeder().vmin_pu.tolist()
    assert any(note.startswith("voltage_band is not used") for note in study.notes)
