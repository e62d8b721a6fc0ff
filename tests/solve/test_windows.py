"""Rolling windows and their one bound, against the whole problem solved at once."""

import json
import tracemalloc
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small_circuits import opendss, volts_across
from small_studies import START, cable_net

import pevlib
from pevlib.grids.planner import Options
from pevlib.model import result_file
from pevlib.solve import sizes
from pevlib.solve.peak_search import roll_at_best_peak
from pevlib.solve.problem import Problem
from pevlib.solve.whole_bound import whole_bound
from pevlib.solve.windows import FirstThatSucceeds, roll
from pevlib.studies.fleet_search import first_guess
from pevlib.studies.fleet_trials import try_fleet

SHED = {"shed": {"bus": 3, "capacity_kwh": 40, "max_kw": 10}}
BARN = {"barn": {"bus": 4, "peak_kw": 40, "profile": {"09:00": 0.8, "15:00": 0}}}


def commuters(days):
    """Their stays overlap, so that the horizon never falls apart."""
    day, car = np.indices((days - 1, 6)).reshape(2, -1)
    arrival = START + pd.to_timedelta(24 * day + 3 * car, "h")
    stays = {"arrival": arrival, "departure": arrival + pd.Timedelta("14h")}
    energy_kwh = np.random.default_rng(0).uniform(10, 30, len(car))
    return pd.DataFrame({"id": car, "bus": 2 + car % 4, **stays, "energy_kwh": energy_kwh, "max_kw": 11})


def days_of(days=4, trafo_mva=0.1, cheaper=0, **keys):
    times, wave = pd.date_range(START, periods=24 * days, freq="h"), np.cos(np.arange(24 * days) * np.pi / 12)
    price = 120 - cheaper + 60 * wave + np.random.default_rng(0).normal(0, 15, len(times))
    series = {"price": pd.Series(price, times), "load": pd.Series(1 + 0.3 * wave, times)}
    own = {
        "network": cable_net(4, trafo_mva),
        "slots": len(times),
        "slot_minutes": 60,
        "fleet": commuters(days),
    }
    return pevlib.make_study(**own | series | keys)


FEEDING = commuters(4).assign(capacity_kwh=60, arrival_kwh=20, discharge_kw=11)
LARGE = commuters(4).assign(bus=5, energy_kwh=2e4, max_kw=11e3)
# Each with the most that the windows may lose, in the schedule and in the bound.
CASES = {
    "cars": ({}, 1e-5, 1e-5),
    "battery and roof": (
        {"batteries": SHED, "solar": BARN, "tariff": {"fee_per_mwh": 50, "sell": 40}},
        1e-3,
        2e-3,
    ),
    "dear peak": ({"tariff": {"peak_per_kw": 2}, "batteries": SHED}, 5e-3, 0.03),
    "cheap peak": ({"tariff": {"peak_per_kw": 0.1}}, 1e-3, 0.01),
    "full transformer": ({"trafo_mva": 0.02}, 1e-3, 0.02),
    "station": ({"stations": {"yard": {"bus": 2, "max_kw": 4}}}, 1e-4, 1e-4),
    "limits by the clock": (
        {"import_limit_kw": 25, "charger_limit_kw": {"17:00": 3, "23:00": 11}},
        1e-3,
        5e-3,
    ),
    "feeding back": ({"fleet": FEEDING, "taper_from": 0.7, "efficiency": 0.9}, 1e-3, 1e-3),
    "least power": ({"min_kw": 4.1}, 1e-3, 1e-3),
    "negative prices": ({"cheaper": 100, "tariff": {}}, 5e-3, 0.05),
    "mesh": ({"network": "case9", "fleet": LARGE, "load_scale": 0.8}, 1e-5, 1e-4),
    "three phases": ({"fleet": commuters(4).assign(phases="A"), "trafo_mva": 0.06}, 1e-3, 2e-3),
}


@cache
def at_once(case):
    return pevlib.offline(days_of(lookahead_hours=None, **CASES[case][0]))


@pytest.mark.parametrize("case", CASES)
def test_windows_lose_little_and_their_bound_is_the_whole_horizons(case):
    keys, regret, looseness = CASES[case]
    whole, rolled = at_once(case), pevlib.offline(days_of(lookahead_hours=36, **keys))
    assert rolled.shortfall_kwh.sum() == 0
    assert whole.cost * (1 - looseness) <= rolled.lower_bound <= whole.cost * (1 + 1e-6)
    assert whole.lower_bound <= rolled.cost * (1 + 1e-6) <= whole.cost * (1 + regret)


def test_a_short_lookahead_costs_more_and_says_so_and_its_bound_still_holds():
    keys = CASES["battery and roof"][0]
    whole, rolled = at_once("battery and roof"), pevlib.offline(days_of(lookahead_hours=4, **keys))
    assert rolled.lower_bound <= whole.cost < 0.98 * rolled.cost
    assert rolled.shortfall_kwh.sum() == 0
    assert any("lookahead_hours" in note for note in rolled.notes)


@pytest.mark.parametrize("case", ["dear peak", "limits by the clock", "feeding back", "three phases"])
def test_any_prices_give_a_valid_bound(case):
    keys, random = CASES[case][0], np.random.default_rng(0)
    study, best = days_of(lookahead_hours=36, **keys), at_once(case).cost
    opf = Problem(study).opf
    rolled = roll(study, opf, lambda window, _: opf.grid.solve_for_multipliers(window), "")
    y = rolled.multipliers
    for by in (1e-3, 0.03, 1):
        factor = random.lognormal(0, by, (opf.slots, 1))
        shaken = replace(
            rolled,
            multipliers=type(y)(*(part * factor for part in y.arrays())),
            meter_prices=rolled.meter_prices + by * random.normal(size=len(rolled.meter_prices)),
        )
        assert -np.inf < whole_bound(opf, shaken, Options(), best).bound <= best * (1 + 1e-6)


def test_where_cars_go_short_the_bound_and_the_ceiling_hold():
    whole, rolled = (pevlib.offline(days_of(trafo_mva=0.012, lookahead_hours=hours)) for hours in (None, 36))
    most_kwh, stored_kwh = (x.vehicles["delivered_kwh"].sum() for x in (whole, rolled))
    assert rolled.shortfall_kwh.sum() > 10
    assert (
        0.999 * most_kwh < stored_kwh <= most_kwh + 0.01 < rolled.energy_ceiling_kwh + 0.02 < 1.01 * most_kwh
    )
    assert 0.7 * rolled.cost < rolled.lower_bound <= rolled.cost


@pytest.mark.parametrize("method", [pevlib.offline, pevlib.mpc])
def test_a_battery_is_not_drained_and_the_peak_is_paid_once(method):
    result = method(days_of(3, lookahead_hours=12, batteries=SHED, tariff={"peak_per_kw": 0.5}))
    assert result.battery_level_kwh.iloc[-1, 0] >= 20 - 1e-3
    assert result.costs["peak"] == pytest.approx(0.5 * 1e3 * result.totals["supply_mw"].max())
    assert result.lower_bound <= result.cost


def test_mpc_plans_no_further_than_its_lookahead():
    plans = pevlib.mpc(days_of(2, lookahead_hours=10, batteries=SHED)).planned_kw
    assert plans.notna().sum(axis=1).max() == 10


def test_a_car_that_stays_longer_than_a_window_is_filled():
    car = commuters(2)[:1].assign(departure=START + pd.Timedelta("4D"), energy_kwh=900)
    for method in (pevlib.offline, pevlib.mpc):
        assert method(days_of(fleet=car, lookahead_hours=12)).vehicles["delivered_kwh"].iloc[
            0
        ] == pytest.approx(900)


@pytest.mark.parametrize("method", [pevlib.offline, pevlib.mpc])
def test_a_window_that_fails_names_its_date(method):
    limit_kw = pd.Series(50.0, pd.date_range(START, periods=24 * 25, freq="h"))
    limit_kw["2024-03-03 07:00"] = 1
    with pytest.raises(pevlib.InfeasibleError, match="2024-03-03 07:00"):
        method(days_of(25, lookahead_hours=12, import_limit_kw=limit_kw))


def test_a_study_too_large_for_the_memory_is_sent_to_the_windows(monkeypatch):
    monkeypatch.setattr(sizes, "_memory_bytes", lambda: 4e6)
    with pytest.raises(pevlib.InputError, match=r"too large to plan at once.*lookahead_hours"):
        pevlib.offline(days_of())
    assert pevlib.offline(days_of(lookahead_hours=24)).feasible
    assert pevlib.simulate(days_of(), lambda view: view.cars.max_kw).lower_bound is None


def test_a_rules_memory_grows_with_the_stays_and_not_with_slots_times_stays(tmp_path):
    def peak_bytes(days):
        study = days_of(days, fleet=commuters(days).drop(columns="id"))
        tracemalloc.start()
        result = pevlib.baseline(study, "cheapest")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak, result

    peak_bytes(2)  # the imports
    (small, _), (large, result) = peak_bytes(20), peak_bytes(200)
    assert large < 12 * small
    path = result.save(tmp_path / "year.json")
    assert path.stat().st_size < 8 * 24 * 200 * len(result.vehicles) / 5
    again = pevlib.load_result(path)
    assert again.charging_kw.equals(result.charging_kw)
    assert again.vehicle_level_kwh.equals(result.vehicle_level_kwh)


def test_opendss_confirms_the_worst_slot_of_a_week_in_windows(tmp_path):
    keys = {
        "profile": None,
        "price": {"06:00": 320, "22:00": 180},
        "load": "household",
        "fleet": {"share": 1},
    }
    circuit = Path(pevlib.notebook.example("opendss_street")).with_name("master.dss")
    horizon = {"start": "2025-01-13 12:00", "days": 7, "slot_minutes": 60, "lookahead_hours": 36}
    study = pevlib.make_study(network=circuit, **horizon, **keys)
    result = pevlib.offline(study)
    assert result.feasible
    assert result.gap < 0.01
    slot, folder = int(result.connection_vm_pu.min(axis=1).argmin()), tmp_path / "solved"
    pevlib.to_opendss(study, result, folder)
    dss = opendss(f'redirect "{folder}/circuit.dss"\nredirect "{folder}/slot_{slot:03}.dss"')
    vm_pu = volts_across(dss, result.connection_vm_pu.columns) / (400 / np.sqrt(3))
    assert vm_pu == pytest.approx(result.connection_vm_pu.iloc[slot].to_numpy(), abs=1e-6)


@pytest.mark.parametrize("method", [pevlib.offline, pevlib.mpc])
def test_a_window_may_end_while_the_load_needs_the_battery(method):
    full = {"shed": SHED["shed"] | {"initial_kwh": 40}}
    keys = {"slots": 36, "fleet": commuters(2)[:1].assign(energy_kwh=1), "import_limit_kw": 10.1}
    whole = pevlib.offline(days_of(batteries=full, **keys))
    rolled = method(days_of(lookahead_hours=12, batteries=full, **keys), planner="feeder")
    assert rolled.feasible
    assert rolled.battery_level_kwh.iloc[-1, 0] == pytest.approx(40, abs=1e-3)
    assert rolled.lower_bound <= whole.cost * (1 + 1e-6)


def test_mpc_drops_an_expected_car_just_as_the_next_comes_into_view():
    keys = {"days": 2, "fleet": commuters(2)[:1], "lookahead_hours": 25, "slots": 44}
    result = pevlib.mpc(days_of(expected_fleet=commuters(3).query("id == 4"), **keys), planner="feeder")
    assert result.cost == pytest.approx(pevlib.offline(days_of(**keys)).cost, rel=1e-4)


def test_the_search_for_the_peak_does_not_save_by_leaving_cars_short():
    study = days_of(3, trafo_mva=0.0135, lookahead_hours=6, tariff={"peak_per_kw": 0.3})
    problem = Problem(study)
    planner = FirstThatSucceeds([problem.planners[0](Options())])
    first, best = (x(study, problem.opf, planner, "").power["cars"] for x in (roll, roll_at_best_peak))
    assert best.values.sum() >= first.values.sum() * (1 - 1e-5)


def test_a_shortfall_that_the_windows_may_have_caused_says_so():
    whole, rolled = (pevlib.offline(days_of(2, trafo_mva=0.0135, lookahead_hours=x)) for x in (None, 3))
    assert rolled.shortfall_kwh.sum() > whole.shortfall_kwh.sum() + 1
    assert any("lookahead_hours may deliver more" in note for note in rolled.notes)


def test_windows_that_plan_to_go_short_do_not_ruin_the_bound():
    keys = {"days": 3, "trafo_mva": 0.015, "tariff": {"peak_per_kw": 0.3}}
    whole, rolled = (pevlib.offline(days_of(lookahead_hours=hours, **keys)) for hours in (None, 6))
    assert rolled.shortfall_kwh.sum() == 0
    assert 0.7 * whole.cost < rolled.lower_bound <= whole.cost


def test_a_policys_gap_is_not_blamed_on_the_lookahead():
    result = pevlib.simulate(days_of(2, lookahead_hours=36), lambda view: view.cars.max_kw)
    assert result.gap > 0.1
    assert not any("lookahead_hours" in note for note in result.notes)


def test_a_search_for_the_capacity_refuses_what_it_cannot_plan_at_once(monkeypatch):
    monkeypatch.setattr(sizes, "_memory_bytes", lambda: 4e6)
    with pytest.raises(pevlib.InputError, match="whole horizon at once, whatever lookahead_hours"):
        pevlib.hosting_capacity(days_of(lookahead_hours=24))
    with pytest.raises(pevlib.InputError, match=r"too large to plan at once"):
        try_fleet(days_of(), "mpc", Problem(days_of()).grid)
    assert first_guess(days_of(lookahead_hours=24), 6) == 3


@pytest.mark.parametrize(
    "damage",
    [
        {"column": [0] * 6},
        {"column": [0.5, 1, 2, 3, 4, 5]},
        {"column": 0, "first": 0, "end": 1, "values": [1]},
        {"column": [[0]], "first": [[0]], "end": [[1]], "values": [1]},
        {"values": [1]},
    ],
)
def test_damaged_stays_in_a_stored_result_are_refused(damage, monkeypatch, tmp_path):
    monkeypatch.setattr(result_file, "MOST_ROW_VALUES", 0)
    monkeypatch.setattr(result_file, "LEAST_FILLED", 1e9)
    result = pevlib.baseline(days_of(2, fleet=commuters(2).assign(capacity_kwh=60, arrival_kwh=20)), "even")
    path = result.save(tmp_path / "result.json")
    assert pevlib.load_result(path).vehicle_level_kwh.equals(result.vehicle_level_kwh)
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"charge_kw": content["charge_kw"] | damage}))
    with pytest.raises(pevlib.InputError, match=r"damaged.*stays of charge_kw"):
        pevlib.load_result(path)
