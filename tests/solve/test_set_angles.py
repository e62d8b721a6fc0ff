"""Every external grid keeps its angle, so that runpp on the user's own net confirms a schedule."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from small_studies import edited, empty_net, night, solve

import pevlib
from pevlib.grids.planner import Options
from pevlib.solve.problem import Problem
from pevlib.solve.runs import run_offline

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
CARS = [(1, 0, 3, 5500, 9000), (2, 0, 3, 500, 600)]


def two_sided(kind="ring"):
    """0 - 1 - 2 - 3, fed from both ends. The short line 0 - 1 limits the cars."""
    net = empty_net()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0, vm_pu=1.01, va_degree=10)
    for start, km in enumerate((1, 3, 4)):
        pp.create_line(net, start, start + 1, km, CABLE, max_loading_percent=100)
    pp.create_loads(net, [1, 2], [4, 1], [1, 0.2])
    if kind == "transformer":
        far = pp.create_bus(net, 110)
        pp.create_transformer(net, far, 3, "25 MVA 110/20 kV")
        pp.create_ext_grid(net, far, vm_pu=1.02, va_degree=160.5)
    elif kind == "slack gen":
        net.ext_grid["va_degree"] = 0.1
        pp.create_gen(net, 3, 0, vm_pu=1.005, slack=True)
    else:
        pp.create_ext_grid(net, 2 if kind == "parallel" else 3, vm_pu=1.005, va_degree=9.9)
    if kind == "loop":  # the limit binds at the second source, on a mesh
        net.line["length_km"] = 4, 0.2, 1
        pp.create_line(net, 0, 2, 9, CABLE)
        net.ext_grid[["vm_pu", "va_degree"]] = 1.01, 10
    if kind == "direct":
        pp.create_line(net, 3, 0, 5, CABLE)
    if kind in ("one controllable", "both controllable"):
        net.ext_grid["controllable"] = [True, kind == "both controllable"]
        net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.01
    if kind == "islands":
        pp.create_buses(net, 2, 20)
        pp.create_ext_grid(net, 4, va_degree=-30)
        pp.create_line(net, 4, 5, 1, CABLE)
        pp.create_load(net, 5, 1)
    return net


def assert_runpp_agrees(net, study, result):
    for slot in range(study.slots):
        own = copy.deepcopy(net)
        own.load["scaling"] = study.load_factor[slot]
        pp.create_loads(own, result.vehicles["bus"], result.charging_kw.iloc[slot].to_numpy() / 1e3)
        chosen = own.ext_grid.controllable
        own.ext_grid.loc[chosen, "vm_pu"] = result.vm_pu.iloc[slot][own.ext_grid.bus[chosen]].to_numpy()
        pp.runpp(own, numba=False, tolerance_mva=1e-9)
        np.testing.assert_allclose(result.va_deg.iloc[slot], own.res_bus.va_degree, atol=1e-5)
        ours = result.line_loading_percent.filter(like="line").iloc[slot]
        np.testing.assert_allclose(ours, own.res_line.loading_percent, atol=1e-3)


@pytest.mark.parametrize(
    ("kind", "planner"),
    [
        *((kind, planner) for kind in ("ring", "parallel") for planner in ("feeder", "local", "relaxation")),
        *((kind, "auto") for kind in ("transformer", "slack gen", "direct", "loop", "islands")),
        *(
            (kind, planner)
            for kind in ("one controllable", "both controllable")
            for planner in ("auto", "relaxation")
        ),
    ],
)
def test_every_planner_keeps_the_angles_and_proves_its_cost(kind, planner):
    net = two_sided(kind)
    study = night(net, CARS)
    result = pevlib.offline(study, planner=planner)
    assert_runpp_agrees(net, study, result)
    assert result.line_loading_percent.max(axis=None) == pytest.approx(100, abs=1e-2)
    assert result.shortfall_kwh.sum() == 0
    assert result.lower_bound == pytest.approx(result.cost, rel=1e-4)


@pytest.mark.parametrize("kind", ["ring", "one controllable"])
@pytest.mark.parametrize("method", ["mpc", "edf", "uncontrolled"])
def test_mpc_and_the_baselines_keep_the_angles(kind, method):
    net = two_sided(kind)
    study = night(net, CARS)
    result = solve(study, method)
    assert_runpp_agrees(net, study, result)
    assert result.feasible == (result.line_loading_percent.max(axis=None) < 100.01)
    assert result.feasible or method == "uncontrolled"


def test_the_check_refuses_a_moved_angle():
    study = night(two_sided(), CARS)
    schedule = run_offline(Problem(study, Options())).schedule
    turned = replace(study.network, set_angle_deg=study.network.set_angle_deg + np.array([0, 0, 0, 1e-4]))
    with pytest.raises(pevlib.SolveError, match="moves the angle that a source holds at bus 3"):
        _ = replace(schedule, study=replace(study, network=turned)).verified


def test_two_angles_at_one_bus_are_refused():
    net = two_sided()
    pp.create_ext_grid(net, 0, vm_pu=1.01, va_degree=5)
    with pytest.raises(pevlib.InputError, match=r"ext_grid 2: va_degree is 5, but another .* at 10"):
        night(net)


def test_a_second_reference_bus_of_a_case_keeps_its_angle():
    network = edited("case9", "mpc.bus(2, 2) = 3; mpc.bus(1, 9) = 10; mpc.bus(2, 9) = 17;")
    study = night(network, [(5, 0, 3, 900, 2500)])
    result = pevlib.offline(study)
    np.testing.assert_allclose(result.va_deg[[1, 2]], [[0, 7]] * 3, atol=1e-8)
    free = pevlib.offline(night("case9", [(5, 0, 3, 900, 2500)]))
    assert free.cost < result.lower_bound < result.cost


@pytest.mark.parametrize(("case", "cost"), [("case9", 9883.97), ("case14", 15298.53)])
def test_a_reference_bus_with_no_generator_holds_no_angle(case, cost):
    network = edited(case, "mpc.gen(1, 8) = 0; mpc.bus(2, 2) = 3;")
    assert pevlib.offline(night(network, [(5, 0, 3, 900, 2500)])).cost == pytest.approx(cost, abs=0.01)


def test_angles_count_from_the_first_reference_bus_with_a_generator():
    edit = "mpc.gen(1, 8) = 0; mpc.bus([2 3], 2) = 3; mpc.bus(2, 9) = 10; mpc.bus(3, 9) = 7;"
    result, without = (
        pevlib.offline(night(edited("case9", edit + more), load_scale=0.8))
        for more in ("", "mpc.bus(1, 2) = 1;")
    )
    np.testing.assert_allclose(result.va_deg[[2, 3]], [[0, -3]] * 3, atol=1e-8)
    assert result.cost == pytest.approx(without.cost)


def test_the_net_handed_back_keeps_an_angle_beyond_half_a_turn():
    net = empty_net()
    pp.create_buses(net, 4, [110, 20, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_transformer(net, 1, 2, "0.4 MVA 20/0.4 kV")
    pp.create_line(net, 2, 3, 0.3, "NAYY 4x150 SE")
    pp.create_ext_grid(net, 3, va_degree=-300)
    pp.create_load(net, 2, 0.1)
    study = night(net)
    result = pevlib.offline(study)
    solved = pevlib.to_pandapower(study, result, 1)
    assert solved.ext_grid.va_degree.tolist() == [0, -300]
    pp.runpp(solved, numba=False)
    np.testing.assert_allclose(solved.res_bus.vm_pu, result.vm_pu.iloc[1], atol=1e-7)
