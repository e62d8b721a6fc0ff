"""MPC and the baselines, as policies in the one loop."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_studies import empty_net, feeder, night, profile, solve

import pevlib
from pevlib.solve import mpc
from pevlib.solve.baselines import allocate, controller_of
from pevlib.solve.certify import certify
from pevlib.solve.problem import Problem
from pevlib.solve.runs import run_rule
from pevlib.solve.simulator import Simulator

PRICE = (60, 55, 52, 50, 58)
CARS = [(4, 0, 5, 200, 200), (3, 2, 5, 150, 200)]
every_planner = pytest.mark.parametrize("planner", ["feeder", "local", "relaxation"])


@every_planner
def test_mpc_cannot_peek(planner):
    alone, joined = (night(feeder(), cars, PRICE) for cars in (CARS[:1], CARS))
    early_kw = [pevlib.mpc(study, planner=planner).charging_kw["car0"].iloc[:2] for study in (alone, joined)]
    assert early_kw[0].tolist() == pytest.approx(early_kw[1].tolist(), abs=1e-6)
    assert pevlib.offline(joined).charging_kw["car0"].iloc[:2].sum() > early_kw[1].sum() + 10


@every_planner
def test_mpcs_bound_is_the_one_with_hindsight(planner):
    study = night(feeder(), CARS, PRICE)
    online, best = pevlib.mpc(study, planner=planner), pevlib.offline(study)
    assert online.cost > best.cost * 1.001
    assert online.lower_bound == pytest.approx(best.cost, rel=1e-5)


@every_planner
def test_mpc_plans_only_when_a_car_arrives(monkeypatch, planner):
    planned, planned_at = mpc.Mpc._replan, []
    monkeypatch.setattr(
        mpc.Mpc, "_replan", lambda self, view: planned_at.append(view.slot) or planned(self, view)
    )
    result = pevlib.mpc(night(feeder(), CARS, PRICE), planner=planner)
    assert planned_at == [0, 2]
    assert np.diag(result.planned_kw) == pytest.approx(result.charging_kw.sum(axis=1).to_numpy())


@every_planner
def test_a_true_forecast_changes_nothing(planner):
    plain, told = (
        pevlib.mpc(night(feeder(), CARS, PRICE, **keys), planner=planner)
        for keys in ({}, {"forecast": profile(PRICE), "forecast_error": 0})
    )
    assert np.array_equal(plain.charging_kw, told.charging_kw)


@every_planner
@pytest.mark.parametrize(
    "keys",
    [{"forecast_error": 0.3}, {"forecast": profile(PRICE[::-1], load=[9] * 5)}],
    ids=["noise", "a load beyond the grid"],
)
def test_a_wrong_forecast_is_billed_and_checked_on_the_truth(planner, keys):
    study = night(feeder(), CARS[:1], PRICE, **keys)
    result = pevlib.mpc(study, planner=planner)
    assert result.feasible
    assert not result.shortfall_kwh.any()
    assert result.charging_cost == pytest.approx(result.totals["charging_mw"] @ PRICE / 2)
    assert result.cost > pevlib.offline(study).cost * 1.001


def test_uncontrolled_is_plain_arithmetic_and_dearer_than_mpc():
    study = night(feeder(), [(4, 0, 5, 50, 50), (3, 2, 5, 10, 100)], PRICE, efficiency=0.8)
    result = pevlib.baseline(study, "uncontrolled")
    assert result.charging_kw.T.to_numpy() == pytest.approx(np.array([[50, 50, 25, 0, 0], [0, 0, 25, 0, 0]]))
    assert result.feasible
    assert result.cost > pevlib.mpc(study).cost


@pytest.mark.parametrize(
    ("network", "keys", "max_kw", "kind"),
    [
        ({}, {}, 400, "minimum voltage"),
        ({"rating_mva": 0.45}, {}, 200, "line rating"),
        ({"pmax_mw": 0.45}, {}, 200, "maximum active power"),
        ({}, {"stations": {"depot": {"bus": 4, "max_kw": 80}}}, 200, "station limit"),
    ],
)
def test_uncontrolled_reports_what_it_breaks(network, keys, max_kw, kind):
    result = pevlib.baseline(
        night(feeder(**network), [(4, 1, 3, max_kw / 2, max_kw)], **keys), "uncontrolled"
    )
    assert result.charging_kw["car0"].tolist() == pytest.approx([0, max_kw, 0])
    assert set(zip(result.violations["slot"], result.violations["kind"], strict=True)) == {(1, kind)}
    assert result.vm_pu[1].tolist() == pytest.approx([1, 1, 1])
    assert f"The {kind} is broken in 1 slot, worst at" in result.notes[-1]


def test_uncontrolled_says_where_the_voltage_collapses():
    with pytest.raises(pevlib.SolveError, match=r"slot 1 .* power flow has no solution"):
        pevlib.baseline(night(feeder(), [(4, 1, 3, 9000, 9000)]), "uncontrolled")


@pytest.mark.parametrize(("rule", "first_kw"), [("edf", [20, 100]), ("llf", [100, 20])])
def test_priority_at_a_station(rule, first_kw):
    """The second car leaves sooner, but the first has less time to spare."""
    cars = [(4, 0, 5, 220, 100), (4, 0, 3, 50, 100)]
    result = pevlib.baseline(night(feeder(), cars, PRICE, stations={"a": {"bus": 4, "max_kw": 120}}), rule)
    assert result.charging_kw.iloc[0].tolist() == pytest.approx(first_kw, abs=1e-3)


@pytest.mark.parametrize(("rule", "favoured"), [("edf", "car1"), ("llf", "car0")])
def test_priority_under_a_voltage_limit(rule, favoured):
    result = solve(night(feeder(), [(4, 0, 3, 370, 250), (3, 0, 2, 125, 250)]), rule)
    assert result.charging_kw[favoured].iloc[0] == pytest.approx(250, abs=1e-2)
    assert result.vm_pu[4].iloc[0] == pytest.approx(0.95, abs=1e-5)


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.integers(0, 10**6))
def test_allocation_is_one_car_after_another(seed):
    rng = np.random.default_rng(seed)
    wish, left = rng.uniform(0, 10, 12), rng.uniform(0, 30, 3)
    weights = rng.uniform(0.1, 1, (3, 12)) * (rng.random((3, 12)) < 0.6)
    charge = allocate(wish, weights, left)
    for car, weight in enumerate(weights.T):
        assert charge[car] == pytest.approx(
            min([wish[car], *left[weight > 0] / weight[weight > 0]]), abs=1e-9
        )
        left = left - weight * charge[car]


def test_a_rule_on_a_feeder_with_a_loop_obeys_the_ac_equations_at_a_negative_price():
    """The cone program is paid to invent losses there, so it cannot give the second look at a slot."""
    import pandapower as pp

    net = empty_net()
    pp.create_buses(net, 8, 20)
    pp.create_ext_grid(net, 1, 1.01)
    for ends in [(1, 0), (2, 0), (3, 1), (3, 4), (4, 5), (3, 6), (6, 7), (5, 3)]:
        pp.create_line(net, *ends, 4, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, range(8), 0.4, 0.1)
    cars = [(bus, 0, 3, 13500, 9000) for bus in (4, 1, 3)]
    result = pevlib.baseline(night(net, cars, (90, -40, 60), tariff={"peak_per_kw": 0.02}), "edf")
    assert result.mismatch_pu < 1e-6


@pytest.mark.parametrize("device", ["cars", "batteries"])
def test_mpc_plans_from_the_measured_levels(device):
    """In the first slot the device takes 2 kW less than it was told to, and MPC makes up for it."""
    shed = {"shed": {"bus": 3, "capacity_kwh": 20, "max_kw": 5}}
    study = night(feeder(), [(4, 0, 4, 12, 11)], (10, 900, 60, 50), batteries=shed, tariff={})
    problem = Problem(study)
    simulator, controller = Simulator(study, problem.opf), mpc.Mpc(problem.planners[0](problem.options))
    for slot in range(study.slots):
        action = controller.step(simulator.observe())
        lost = 2 * (slot == 0) / problem.grid.base_kw
        simulator.apply(replace(action, power=action.power | {device: action.power[device] - lost}))
    last = simulator.cars if device == "cars" else simulator._states.others[device]
    assert last.need * problem.grid.base_kw == pytest.approx([0], abs=1e-3)


def test_any_schedule_can_be_certified():
    study = night(feeder(), CARS, PRICE)
    problem = Problem(study)
    outcome = certify(problem, run_rule(problem, controller_of(problem.study, "edf")))
    assert outcome.lower_bound == pytest.approx(pevlib.offline(study).cost, rel=1e-5)
    assert outcome.lower_bound < outcome.schedule.cost
