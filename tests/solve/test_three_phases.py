"""Every method, device and tool on three phases, with OpenDSS as the judge."""

from dataclasses import replace

import numpy as np
import pytest
from small_circuits import BASES, FOUR_WIRES, TOWN, opendss, phasors, study_of
from small_studies import fleet, night, pandapower_cable, profile, solve, village

import pevlib
from pevlib.grids.models import build_opf
from pevlib.solve.outcome import Outcome

HOME = "New Load.Home phases=1 bus1=house.3.4 kv=0.231 kw=6 kvar=2 vminpu=0.1\n"
CARS = fleet([(0, 0, 4, 20, 22)] * 2).assign(bus="house", phases="A")


def crowded_phase(folder, **keys):
    """Two cars on phase A, whose cable carries one and a half of them."""
    keys = {"fleet": CARS, "efficiency": 1, "voltage_band": [0.8, 1.2]} | keys
    return study_of(folder, FOUR_WIRES + HOME, load=[1] * 4, **keys)


def lane_a(kw):
    """OpenDSS's current in each of the cable's four wires."""
    car = f"New Load.Cars phases=1 bus1=house.1.4 kv=0.231 kw={kw} kvar=0 vminpu=0.1\n"
    dss = opendss(TOWN + FOUR_WIRES + HOME + car + BASES + "set tolerance=1e-10\nsolve maxiter=99")
    dss.Circuit.SetActiveElement("line.lane")
    return abs(phasors(dss.CktElement.Currents()))[:4]


@pytest.mark.parametrize("method", ["offline", "mpc", "edf", "llf", "uncontrolled"])
def test_only_uncontrolled_charging_overloads_the_phase(tmp_path, method):
    result = solve(crowded_phase(tmp_path), method)
    highest_a = max(lane_a(kw).max() for kw in result.charging_kw.sum(axis=1))
    assert result.vehicles["delivered_kwh"].to_numpy() == pytest.approx(20, abs=1e-3)
    assert result.line_loading_percent["line.lane"].max() == pytest.approx(highest_a / 1.5, rel=1e-5)
    assert result.feasible == (method != "uncontrolled")
    assert highest_a > 200 if method == "uncontrolled" else highest_a == pytest.approx(150, abs=0.05)


def test_the_neutral_is_a_limit_too(tmp_path):
    thin = FOUR_WIRES.replace("normamps=150", "normamps=100")
    lagging = "New Load.Motor phases=1 bus1=house.2.4 kv=0.231 kw=0 kvar=-12 vminpu=0.1\n"
    keys = {"fleet": CARS[:1], "efficiency": 1, "voltage_band": [0.8, 1.2]}
    loading = pevlib.offline(study_of(tmp_path, thin + lagging, [1] * 4, **keys)).conductor_loading_percent
    highest = loading.xs("line.lane", axis=1, level=1).max()
    assert highest["N"] == pytest.approx(100, abs=0.05)
    assert highest.drop("N").max() < 90


def test_a_limit_on_unbalance_binds_and_costs_money(tmp_path):
    free, limited = (pevlib.offline(crowded_phase(tmp_path, **x)) for x in ({}, {"max_unbalance_percent": 1}))
    assert free.unbalance_percent.max().max() > 1.2
    assert limited.unbalance_percent.max().max() == pytest.approx(1, abs=1e-3)
    assert free.cost < limited.lower_bound <= limited.cost


def test_a_night_that_the_load_alone_breaks_is_refused_with_its_place(tmp_path):
    with pytest.raises(pevlib.InfeasibleError, match=r"unbalance.*bus house"):
        pevlib.offline(crowded_phase(tmp_path, max_unbalance_percent=0.05))


def test_equal_voltage_limits_hold_as_stated_where_there_is_no_source():
    net = pandapower_cable()
    net.bus.loc[5, ["min_vm_pu", "max_vm_pu"]] = 1.0
    with pytest.raises(pevlib.InfeasibleError, match=r"minimum voltage of connection 5\."):
        pevlib.offline(night(net, [(5, 0, 3, 5, 11)], phase_model="three-phase"))


def test_a_charger_that_collapses_the_voltage_is_scheduled_but_not_left_uncontrolled(tmp_path):
    study = crowded_phase(tmp_path, fleet=CARS[:1].assign(max_kw=900, energy_kwh=400))
    assert pevlib.offline(study).feasible
    with pytest.raises(pevlib.SolveError, match="no solution"):
        pevlib.baseline(study, "uncontrolled")


def test_a_study_without_cars_is_its_power_flow(tmp_path):
    result = pevlib.offline(study_of(tmp_path, FOUR_WIRES + HOME))
    assert result.line_loading_percent["line.lane"].max() == pytest.approx(lane_a(0).max() / 1.5, rel=1e-5)
    assert result.gap < 1e-6


@pytest.mark.parametrize("method", ["offline", "mpc", "llf", "uncontrolled"])
def test_every_device_agrees_with_the_balanced_model_on_a_balanced_night(method):
    keys = {"tariff": {"fee_per_mwh": 30, "peak_per_kw": 0.02}, "wear_per_mwh": 5}
    one, three = (solve(village(phase_model=model, **keys), method) for model in ("balanced", "three-phase"))
    assert three.phase_model == "three-phase"
    assert three.cost == pytest.approx(one.cost, rel=5e-4)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda x, p: (replace(x, vm=x.vm * np.linspace(1, 1.001, x.vm.shape[1])), p), "balance of currents"),
        (lambda x, p: (x, p[:, ::-1]), "balance of currents"),
        (lambda x, p: (replace(x, output=0.99 * x.output), p), "another power from the supply"),
    ],
)
def test_the_check_refuses_a_schedule_that_is_not_physics(tmp_path, change, complaint):
    study = crowded_phase(tmp_path, fleet=CARS.assign(phases=["A", "B"], energy_kwh=[20, 5]))
    opf = build_opf(study)
    plan = opf.grid.solve(opf)
    Outcome.checked("local", study, opf, plan.dispatch, plan.power)
    with pytest.raises(pevlib.SolveError, match=complaint):
        Outcome.checked("local", study, opf, *change(plan.dispatch, plan.power))


def test_the_check_refuses_a_plan_for_a_stronger_cable(tmp_path):
    opf = build_opf(crowded_phase(tmp_path, line_ratings={"lane": 151}))
    plan = opf.grid.solve(opf)
    with pytest.raises(pevlib.SolveError, match=r"line\.lane"):
        Outcome.checked("local", crowded_phase(tmp_path), opf, plan.dispatch, plan.power)


def test_hosting_capacity_ends_where_the_phase_is_full_all_night(tmp_path):
    capacity = pevlib.hosting_capacity(crowded_phase(tmp_path))
    assert capacity.proven
    assert lane_a(20 * capacity.fits).max() <= 150 <= lane_a(20 * capacity.fails).max()
    assert capacity.fails < 1.03 * capacity.fits


def test_a_policy_in_the_environment_is_judged_by_phase(tmp_path):
    study = crowded_phase(tmp_path)
    env = pevlib.environment(study)
    env.reset(seed=0)
    for _ in range(study.slots):
        env.step(env.action_space.high)
    assert env.result().cost == pytest.approx(pevlib.baseline(study, "uncontrolled").cost)
    assert not env.result().feasible


def test_a_sweep_varies_a_rating(tmp_path):
    crowded_phase(tmp_path)
    study = {
        "network": tmp_path / "town.dss",
        "profile": profile([90, 70, 50, 40]),
        "slots": 4,
        "fleet": CARS,
    }
    study |= {"efficiency": 1, "voltage_band": [0.7, 1.2]}
    table = pevlib.sweep(
        study, vary={"line_ratings": [{"lane": 120}, {"lane": 300}]}, methods=["offline"], workers=0
    )
    assert table["cost"].iloc[0] > table["cost"].iloc[1]


def test_a_circuit_with_no_load_can_be_compared(tmp_path):
    table = pevlib.compare(pevlib.offline(study_of(tmp_path, FOUR_WIRES)))
    assert table["lowest_voltage_pu"].isna().all()
