"""A grid that passes an unstated limit without any car: the limit widens in that slot and direction alone."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import merge_nets
from small_studies import empty_net, fleet, night, profile, solve

import pevlib
from pevlib import plot
from pevlib.show.pages import report
from pevlib.studies.panels.planning import verdict

PLANNED = [
    (method, planner) for method in ("offline", "mpc") for planner in ("feeder", "local", "relaxation")
]
TRAFO, LOAD, CARS = "trafo 0 (0-1)", (2, 0.5, 0.5), [(2, 0, 3, 90, 60)]


def street(house_kw=30, ring=False, km=0.02):
    """A 50 kVA transformer, and houses at bus 2. At twice their load they overload it."""
    net = empty_net()
    pp.create_buses(net, 4, vn_kv=[20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 0.05, 20, 0.4, 1.2, 4, 0.2, 0.3)
    for start, end in [(1, 2), (1, 3), (2, 3)][: 2 + ring]:
        pp.create_line(net, start, end, km, "NAYY 4x150 SE")
    pp.create_load(net, 2, house_kw / 1e3, house_kw / 1e4)
    return net


def alone(net, factor):
    net = copy.deepcopy(net)
    net.load["scaling"] = factor
    pp.runpp(net, numba=False)
    return net


@pytest.mark.parametrize("ring", [False, True])
@pytest.mark.parametrize(("method", "planner"), [*PLANNED, ("edf", None)])
def test_a_rating_widens_in_its_own_slot_alone(method, planner, ring):
    net = street(ring=ring)
    options = {"planner": "auto" if ring and planner == "feeder" else planner}
    result = solve(night(net, CARS, (10, 40, 60), LOAD), method, **options)
    peak = alone(net, 2).res_trafo.loading_percent.item()
    assert result.line_loading_percent[TRAFO].tolist() == pytest.approx([peak + 0.01, 100, 100], abs=0.011)
    assert result.overloads[["kind", "where"]].to_numpy().tolist() == [["line rating", TRAFO]]
    assert "every limit kept" not in repr(result)
    assert f"{TRAFO} reaches {peak:.1f} % in 1 slot (18:00 to 18:30)" in repr(result)
    if planner:
        assert result.vehicles["delivered_kwh"].sum() == pytest.approx(result.energy_ceiling_kwh, rel=2e-3)


@pytest.mark.parametrize(("method", "planner"), PLANNED)
def test_a_voltage_limit_widens_in_its_own_slot_alone(method, planner):
    net = street(house_kw=20, km=2)
    result = solve(night(net, CARS, (10, 40, 60), LOAD), method, planner=planner)
    dip = alone(net, 2).res_bus.vm_pu[2]
    assert dip < 0.89
    assert result.vm_pu[2].tolist() == pytest.approx([dip, 0.9, 0.9], abs=2e-5)
    assert result.overloads["kind"].tolist() == ["minimum voltage"]


def sunny(curtailable, cars=CARS):
    net = street(house_kw=5)
    pp.create_sgen(net, 2, 0.08)
    return night(net, cars, load=(1, 1, 1), **{"flexible": ["solar"]} if curtailable else {})


def test_roofs_that_can_be_curtailed_widen_nothing():
    study = sunny(curtailable=True, cars=[])
    result = pevlib.offline(study)
    assert study.widened is None and result.overloads.empty
    assert result.line_loading_percent[TRAFO].max() == pytest.approx(100, abs=1e-3)


@pytest.mark.parametrize(("method", "planner"), [*PLANNED, ("llf", None)])
def test_an_overload_by_export_lets_nothing_import_past_the_nameplate(method, planner):
    result = solve(sunny(curtailable=False, cars=[(2, 0, 3, 400, 300)]), method, planner=planner)
    assert (result.totals["supply_mw"] > 0).all()
    assert result.line_loading_percent[TRAFO].tolist() == pytest.approx([100] * 3, abs=0.02)
    assert "every limit kept" in repr(result)


def test_a_rule_that_imports_past_the_nameplate_breaks_it():
    result = pevlib.baseline(sunny(curtailable=False, cars=[(2, 0, 3, 400, 135)]), "uncontrolled")
    assert result.violations[["where", "limit"]].to_numpy().tolist() == [[TRAFO, 100]] * 3


def test_mpc_learns_no_future_load_from_the_limits():
    forecast = profile((10, 40, 60), (1, 1, 1))
    keys = {"network": street(), "cars": [(2, 0, 3, 12, 60)], "price": (60, 40, 10), "forecast": forecast}
    calm, peaky = (pevlib.mpc(night(load=(1, 1, x), load_scale=(2 + x) / 3, **keys)) for x in (1, 2))
    assert not peaky.overloads.empty
    pd.testing.assert_frame_equal(calm.planned_kw.iloc[:2], peaky.planned_kw.iloc[:2], atol=1e-3)


def test_each_island_has_its_own_limits():
    net = merge_nets(street(), street(house_kw=10), validate=False, net2_reindex_log_level=None)
    result = pevlib.offline(night(net, [*CARS, (6, 0, 3, 90, 60)], load=LOAD))
    loading = result.line_loading_percent.filter(like="trafo").to_numpy()
    assert loading[0, 0] > 120
    assert loading.ravel()[1:] == pytest.approx(np.full(5, 100), abs=1e-3)


@pytest.mark.parametrize("keys", [{"line_limits": False}, {"unstated_limits": "none"}])
def test_a_rating_that_is_not_enforced_is_still_named(keys):
    result = pevlib.offline(night(street(), [(2, 0, 3, 60, 60)], load=(1, 1, 1), **keys))
    assert result.feasible and set(result.overloads["where"]) == {TRAFO}
    assert "every limit kept" not in repr(result)


@pytest.mark.parametrize("method", ["offline", "mpc"])
def test_a_station_limits_what_its_cars_feed_back(method):
    cars = fleet([(2, 0, 4, 0, 11)] * 3).assign(capacity_kwh=60, arrival_kwh=40, discharge_kw=11)
    keys = {"fleet": cars, "stations": {"yard": {"bus": 2, "max_kw": 11}}}
    result = solve(night(street(10), price=(400, 50, 50, 50), **keys), method)
    assert result.charging_kw.sum(axis=1).min() == pytest.approx(-11, abs=1e-3)


def test_whatever_shows_a_schedule_names_its_overload():
    study = night(street(km=1.2), [(2, 0, 3, 5, 11)], load=LOAD)
    best, rule = pevlib.offline(study), pevlib.baseline(study, "edf")
    rating, voltage = f"{TRAFO} reaches", "bus 2 falls to"
    assert pevlib.compare(best, rule)["overloads"].str.contains(rating, regex=False).all()
    capacity = pevlib.hosting_capacity(study)
    for text in (
        repr(capacity),
        report(best, study),
        verdict(best),
    ):
        assert rating in text and voltage in text and "18:00 to 18:30" in text
        assert "every limit kept" not in text and "keeps every limit" not in text
    for figure, words in (
        (plot.loading(best, rule), rating),
        (plot.lowest_voltage(study, best), voltage),
        (plot.voltages(study, best), voltage),
        (plot.grid(study, best), rating),
        (plot.capacities(capacity), rating),
    ):
        assert words in figure.layout.annotations[0].text.replace("<br>", " ")
    assert plot.loading(best).data[-1].y == (100, 100)
    assert not plot.loading(best, branch="line").layout.annotations
    assert "overloads" not in pevlib.compare(pevlib.offline(night(street(), load=(1, 1, 1))))


def test_a_charger_too_strong_for_the_nameplate_still_has_a_schedule():
    """Off, it leaves the overload by export. On, it would import past 100 %. Only its one weaker slot fits."""
    net = street(house_kw=5)
    pp.create_sgen(net, 2, 0.08)
    result = pevlib.offline(night(net, [(2, 0, 3, 140, 150)], load=(1, 1, 1), min_kw=130))
    assert (result.charging_kw["car0"] > 1).sum() == 1
    assert "The limits and min_kw leave" in result.notes[-1]
