"""Drawn fleets: their houses, their stays, the horizon's edges, and drawing again."""

import json
import pickle
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from small_studies import cable_net, fleet, grid, pandapower_cable

import pevlib
from pevlib.cli import main
from pevlib.inputs.drawn_fleets import redrawn
from pevlib.model.errors import InputError
from pevlib.model.files import bundled
from pevlib.studies.cache import Entry

CIRCUIT = bundled("data") / "opendss_street" / "master.dss"
HOUR = pd.Timedelta(hours=1)


def street(**keys):
    own = {"network": cable_net(10), "price": 100, "start": "2025-01-13 12:00", "days": 1, "slot_minutes": 60}
    return pevlib.make_study(**own | keys)


def hours(times):
    return times.dt.hour + times.dt.minute / 60


def noted(study, words):
    return [note for note in study.notes if words in note]


def fingerprint(study):
    return Entry(None, study).path


def test_a_house_gets_a_second_car_only_when_all_have_one():
    assert street(fleet={"share": 0.36}).fleet.bus.nunique() == 4
    stays = street(fleet={"cars": 13, "chargers": [3.7, 11]}, days=7).fleet
    assert sorted(stays.groupby("bus").id.nunique()) == [1] * 7 + [2] * 3
    assert (stays.groupby("id")[["bus", "max_kw"]].nunique() == 1).all(axis=None)


def test_more_cars_and_more_days_keep_the_earlier_stays():
    few = street(fleet={"cars": 7, "chargers": [3.7, 11]}, days=3, seed=2).fleet
    many = street(fleet={"cars": 30, "chargers": [3.7, 11]}, days=3, seed=2).fleet
    pd.testing.assert_frame_equal(few, many[: len(few)])
    longer = street(fleet={"cars": 7, "chargers": [3.7, 11]}, days=9, seed=2).fleet
    assert len(few.merge(longer, on=["id", "bus", "arrival", "departure", "max_kw"])) == len(few)


def test_home_is_like_the_records_from_trondheim():
    stays = street(fleet={"cars": 200, "days_a_week": 4}, days=28, slot_minutes=15).fleet
    stay_h, hour = (stays.departure - stays.arrival) / HOUR, hours(stays.arrival)
    assert len(stays) / 200 / 4 == pytest.approx(4, abs=0.2)
    assert [hour.median(), stay_h.median(), stays.energy_kwh.median()] == pytest.approx(
        [17.2, 11.5, 8.5], abs=0.7
    )
    assert [stay_h[hour // 1 == h].median() for h in (17, 22)] == pytest.approx([14.1, 9.7], abs=0.7)
    assert stay_h.corr(stays.energy_kwh, "spearman") == pytest.approx(0.35, abs=0.07)


def test_work_keeps_to_weekdays():
    stays = street(fleet={"cars": 100, "pattern": "work"}, start="2025-01-13 00:00", days=14).fleet
    stay_h, hour = (stays.departure - stays.arrival) / HOUR, hours(stays.arrival)
    assert len(stays) == 100 * 10 and stays.arrival.dt.dayofweek.max() == 4
    assert hour.median() == pytest.approx(9.1, abs=0.3)
    assert [stay_h[hour // 1 == h].mean() for h in (7, 13)] == pytest.approx([8.4, 3.3], abs=0.4)


@pytest.mark.parametrize("start", ["2025-03-28 12:10", "2025-10-24 03:00"])
def test_stays_never_overlap_and_fit_their_whole_slots(start):
    keys = {"start": start, "days": 4, "timezone": "Europe/Oslo", "efficiency": 0.8}
    study = street(fleet={"cars": 600, "chargers": 2.3}, **keys)
    stays = study.fleet
    assert (stays.departure > stays.arrival).all()
    assert not (stays.arrival < stays.groupby("id").departure.shift()).any()
    first, last = ((stays[end] - study.times[0]) / HOUR for end in ("arrival", "departure"))
    most_kwh = 2.3 * 0.8 * (np.floor(last.clip(upper=96)) - np.ceil(first)).clip(lower=0)
    assert (stays.energy_kwh <= most_kwh + 1e-9).all() and np.isclose(stays.energy_kwh, most_kwh).mean() > 0.1
    # The reader of records takes them back as they are.
    assert np.allclose(street(fleet=stays, **keys).cars.energy_kwh.sum(), stays.energy_kwh.sum())


def test_drivers_keep_to_the_clock_on_the_wall():
    keys = {"fleet": {"cars": 20, "pattern": "work"}, "start": "2025-03-28 00:00", "days": 5}
    plain, zoned = street(**keys).fleet, street(**keys, timezone="Europe/Oslo").fleet
    for end in ("arrival", "departure"):
        assert (zoned[end].dt.tz_convert("Europe/Oslo").dt.tz_localize(None) == plain[end]).all()


def test_the_edges_cut_a_request_as_the_manual_says():
    keys = {"fleet": {"cars": 200, "chargers": 3.7}, "efficiency": 0.9}
    start, end = pd.Timestamp("2025-01-14 20:00"), pd.Timestamp("2025-01-15 20:00")
    whole = street(**keys, start="2025-01-05 12:00", days=20).fleet
    whole = whole[(whole.departure > start) & (whole.arrival < end)].reset_index(drop=True)
    cut, first = street(**keys, start=start).fleet, whole.arrival.clip(lower=start)
    left_kwh = (whole.energy_kwh - 3.7 * 0.9 * ((first - whole.arrival) / HOUR)).clip(lower=0)
    last = whole.departure.clip(upper=end)
    most_kwh = 3.7 * 0.9 * ((last.dt.floor("h") - first.dt.ceil("h")) / HOUR).clip(lower=0)
    assert (cut.arrival == first).all() and (whole.arrival < start).any() and (whole.departure > end).any()
    assert np.allclose(
        cut.energy_kwh, np.minimum(left_kwh * ((last - first) / (whole.departure - first)), most_kwh)
    )


def test_a_note_gives_the_share_that_the_edges_cut_off():
    study = street(fleet={"cars": 2000}, start="2025-01-15 00:00")
    whole = street(fleet={"cars": 2000}, start="2025-01-12 12:00", days=8).fleet
    lost = 1 - study.cars.energy_kwh.sum() / whole.energy_kwh[whole.arrival.dt.day == 15].sum()
    [note] = noted(study, "edges")
    assert int(re.search(r"(\d+) %", note)[1]) == pytest.approx(100 * lost, abs=4)
    assert 'noon, with start = "2025-01-15 12:00"' in note
    assert not noted(street(fleet={"cars": 20}, start="2025-01-15 12:00"), "edges")
    assert "midnight" in noted(street(fleet={"cars": 20, "pattern": "work"}), "edges")[0]


def test_a_note_gives_the_share_that_long_slots_cut_off():
    fine, coarse = (street(fleet={"cars": 300}, days=7, slot_minutes=minutes) for minutes in (5, 240))
    [note] = noted(coarse, "Long slots")
    lost = 1 - coarse.cars.energy_kwh.sum() / fine.cars.energy_kwh.sum()
    assert int(re.search(r"(\d+) %", note)[1]) == pytest.approx(100 * lost, abs=3)
    assert not noted(street(fleet={"cars": 5}), "Long slots")


def test_a_weekend_at_work_gets_a_note():
    friday, saturday = (
        street(fleet={"cars": 5, "pattern": "work"}, start=f"2025-01-{day} 00:00") for day in (17, 18)
    )
    assert (
        len(saturday.cars) == 0
        and noted(saturday, "Start on a weekday")
        and not noted(friday, "No drawn car")
    )


def test_a_note_says_that_results_do_not_follow_the_clocks():
    keys = {"fleet": {"cars": 5}, "timezone": "Europe/Oslo"}
    [note] = noted(street(**keys, start="2025-03-29 12:00"), "clocks change")
    assert "2025-03-30 03:00 UTC+02:00" in note and "all times in UTC+01:00" in note
    assert not noted(street(**keys, start="2025-03-30 12:00"), "clocks change")


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"slot_minutes": 240}, "Long slots cut off"), ({"charger_limit_kw": 0}, "withholds 100 %")],
)
def test_a_hosting_curve_tells_of_energy_that_its_cars_never_get(keys, words):
    study = street(fleet={"cars": 5}, **keys)
    with pytest.warns(UserWarning, match=words):
        table = pevlib.hosting_curve(study, ["uncontrolled"], draws=1, max_cars=2, workers=0, progress=False)
    assert words in table["note"][0]


def test_the_expected_fleet_shares_houses_and_chargers_but_no_stay():
    study = street(fleet={"cars": 8, "chargers": [3.7, 11, 22]}, expected_fleet={"cars": 8}, days=3)
    real, expected = study.cars, study.expected_cars
    assert len({*zip(real.id, real.bus, real.max_kw, strict=True)}) == 8
    assert {*zip(real.id, real.bus, real.max_kw, strict=True)} == {
        *zip(expected.id, expected.bus, expected.max_kw, strict=True)
    }
    assert not {*zip(real.id, real.departure_minutes, strict=True)} & {
        *zip(expected.id, expected.departure_minutes, strict=True)
    }
    assert pevlib.mpc(study).shortfall_kwh.sum() < 1e-3


def test_small_chargers_take_one_phase_but_never_switch_the_model():
    keys = {"fleet": {"cars": 40, "chargers": [7.4, 11]}}
    balanced, phased = street(**keys), street(**keys, phase_model="three-phase")
    assert balanced.phase_model == "balanced" and noted(balanced, 'set phase_model = "three-phase".')
    pd.testing.assert_frame_equal(balanced.fleet, phased.fleet.drop(columns="phases"))
    assert phased.fleet.groupby("max_kw").phases.agg(set).to_dict() == {7.4: {"A", "B", "C"}, 11: {"ABC"}}


def test_each_load_of_a_circuit_is_a_house_with_its_own_phase():
    stays = street(network=CIRCUIT, fleet={"share": 1}).fleet.drop_duplicates("id")
    loads = re.findall(r"bus1=(\w+)\.(\d)", CIRCUIT.with_name("houses.dss").read_text())
    assert sorted(zip(stays.bus, stays.phases, strict=True)) == sorted(
        (b, "ABC"[int(n) - 1]) for b, n in loads
    )
    assert set(stays.max_kw) == {7.4}


def test_a_house_in_delta_charges_between_phases(tmp_path):
    path = tmp_path / "delta.dss"
    path.write_text(
        "New Circuit.c bus1=a basekv=11\n"
        "New Transformer.t buses=[a b] conns=[delta delta] kvs=[11 0.23] kvas=[500 500]\n"
        "New Load.all bus1=b conn=delta kv=0.23 kw=5\nNew Load.off bus1=b conn=delta kv=0.23 kw=5 enabled=no\n"
        "Set VoltageBases=[11 0.23]\nCalcVoltageBases\n"
    )
    study = street(network=path, fleet={"cars": 12, "chargers": 3.7})
    assert study.drawn.houses == 1 and set(study.cars.phases) == {"AB", "BC", "AC"}
    assert pevlib.baseline(study, "uncontrolled").shortfall_kwh.sum() < 1e-3


def test_an_asymmetric_load_is_the_same_house_on_both_models():
    import pandapower as pp

    net = pandapower_cable(2)
    net.load = net.load[net.load.bus == 2]
    pp.create_asymmetric_load(net, 3, p_b_mw=0.002)
    phased, balanced = (
        street(network=net, fleet={"share": 1}, phase_model=m).fleet for m in ("auto", "balanced")
    )
    assert {*zip(phased.bus, phased.max_kw, phased.phases, strict=True)} == {(2, 11, "ABC"), (3, 7.4, "B")}
    pd.testing.assert_frame_equal(balanced, phased.drop(columns="phases"))


@pytest.mark.parametrize(
    "keys",
    [
        {"fleet_scale": 2, "stations": {"yard": {"bus": 3, "max_kw": 9}}, "start": "2025-01-13 00:00"},
        {"network": CIRCUIT},
        {"phase_model": "three-phase"},
        {"forecast_error": 0.1},
    ],
)
def test_drawing_again_gives_the_study_that_the_keys_give(keys):
    def made(cars, seed):
        drawn = {"cars": cars, "chargers": [3.7, 11]}
        return street(fleet=drawn, expected_fleet=drawn, seed=seed, **keys)

    first = pickle.loads(pickle.dumps(made(2, 0)))
    assert fingerprint(redrawn(first, 14, 5)) == fingerprint(made(14, 5)) != fingerprint(made(14, 6))
    assert len(redrawn(first, 0, 5).cars) == 0


@pytest.mark.parametrize("larger", [{"cars": 2000, "days": 20}, {"cars": 200, "days": 200}])
def test_memory_grows_with_cars_and_days(larger):
    def peak_bytes(cars, days):
        study = street(fleet={"cars": 1}, days=days, slot_minutes=240)
        tracemalloc.start()
        redrawn(study, cars, 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(**larger) < 12 * peak_bytes(200, 20)


def test_a_night_of_cars_in_a_week_gets_a_note():
    keys = {"fleet": fleet([(2, 0, 24, 10, 11)]), "start": "2024-03-01 12:00"}
    assert noted(street(**keys, days=7), "covers only 2024-03-01 18:00 to 2024-03-02 06:00")
    assert not noted(street(**keys), "covers only") + noted(street(fleet={"cars": 1}, days=7), "covers only")


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"fleet": {"share": 40}}, "for 40 % of the houses write 0.4"),
        ({"fleet": {"share": "40 %"}}, "write 0.4"),
        ({"fleet": 0.4}, "{ share = 0.4 }"),
        ({"fleet": 23}, "{ cars = 23 }"),
        ({"fleet": "home"}, 'fleet = { share = 0.4, pattern = "home" }'),
        ({"cars": 23}, "fleet = { cars = 23"),
        ({"load": "H0"}, 'load = "household"'),
        ({"price": {"25:00": 1, "06:00": 2}}, "'25:00' is no time of day"),
        ({"fleet": {"share": 1, "pattern": "house"}}, '"home" or "work"'),
        ({"fleet": {"pattern": "work"}}, "no share, cars or file"),
        ({"fleet": {"share": 1, "cars": 3}}, "Keep one"),
        ({"fleet": {"share": 1, "file": "cars.csv"}}, "Keep one"),
        ({"fleet": {"cars": 1, "pattern": "work", "days_a_week": 6}}, "Write 5 or less"),
        ({"fleet": {"cars": 1, "chargers": []}}, "like [3.7, 11]"),
        ({"fleet": {"cars": 1, "chargers": [3.7, 11]}, "min_kw": 4.2}, "set fleet.chargers"),
        ({"fleet": {"cars": 10**9}}, "Use fewer"),
        ({"slots": 24}, "Keep one"),
        ({"slot_minutes": 7}, "no whole number"),
        ({"days": 50_000}, "raise slot_minutes"),
        ({"load_peak": 1, "load_scale": 1}, "Keep one"),
    ],
)
def test_a_slip_gets_its_remedy(keys, remedy):
    with pytest.raises(InputError, match=re.escape(remedy)):
        street(**keys)


def test_a_network_with_no_load_has_no_houses():
    empty = grid([(3, 0, 0, 1, 1), (1, 0, 0, 0.9, 1.1)], [(1, 0, 5, -5, 5, 0, 1)], [(1, 2, 0.01, 0.01, 0, 0)])
    with pytest.raises(InputError, match=r"has no load\. Add loads"):
        street(network=empty, fleet={"cars": 3})


def test_settings_replace_the_keys_that_they_stand_for(tmp_path, capsys):
    path = tmp_path / "street.toml"
    path.write_text(
        'network = "case33bw"\nprice = 100\nstart = "2025-01-13 12:00"\nslots = 4\nload_scale = 0.5\n'
        "fleet = { share = 0.5, days_a_week = 4 }\n"
    )
    settings = ["fleet.cars=5", "fleet.chargers=3.7,11", "days=2", "load=household", "load_peak=0.7"]
    assert main(["check", str(path), "--json", "--set", *settings]) == 0
    told = json.loads(capsys.readouterr().out)
    assert told["slots"] == 96 and max(told["load_factor"]) == pytest.approx(0.7)
    assert (told["drawn"]["cars"], told["drawn"]["houses"], told["drawn"]["days_a_week"]) == (5, 32, 4)
    assert main(["check", str(path), "--set", *settings]) == 0
    assert "5 cars for 32 houses by seed 0, at home 4 days a week, on 3.7 or 11 kW" in capsys.readouterr().out
    for slip in ("fleet=0.4", "fleet={share=0.4,pattern=work}"):
        assert main(["check", str(path), "--set", slip]) == 1
        assert "{ share = 0.4" in capsys.readouterr().err


def test_a_dotted_key_also_replaces_its_rival_in_a_table_beside_it():
    assert street(fleet={"share": 1}, **{"fleet.cars": 3}).drawn.cars == 3
