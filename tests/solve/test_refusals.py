"""A study that cannot be served is refused early, with a cause and a remedy that are true."""

import numpy as np
import pandapower as pp
import pandapower.networks as examples
import pytest
from small_studies import built_once, edited, empty_net, feeder, night, solve, trap

import pevlib
from pevlib.solve import methods

LONG = {"price": np.full(50, 40.0), "load": np.ones(50)}
case9 = built_once(examples.case9)


def two_generators(far_pu):
    net = empty_net()
    pp.create_buses(net, 3, 20)
    pp.create_gen(net, 0, 0, 1.01, slack=True, min_q_mvar=-1, max_q_mvar=1)
    pp.create_gen(net, 2, 0.5, far_pu, controllable=False, min_q_mvar=-1, max_q_mvar=1)
    pp.create_sgen(net, 1, 0.5, -0.2)
    pp.create_load(net, 1, 1)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, 0.01, 0.1, 0, 5)
    return net


def test_a_refusal_blames_the_set_points_and_no_fixed_output():
    with pytest.raises(pevlib.InfeasibleError, match=r"reactive power of gen.*Check the voltages") as refusal:
        pevlib.offline(night(two_generators(1.0)))
    assert "sgen" not in str(refusal.value)
    assert refusal.match(r"gen 0 at bus 0, gen 1 at bus 2\. If they are right, \w+ load_scale, or widen")
    assert pevlib.offline(night(two_generators(1.01))).feasible


def test_less_load_is_offered_where_it_helps():
    net = two_generators(1.01)
    net.load["q_mvar"] = 2.5
    with pytest.raises(pevlib.InfeasibleError, match="Lower load_scale"):
        pevlib.offline(night(net))
    assert pevlib.offline(night(net, load_scale=0.6)).feasible


@pytest.mark.parametrize(
    ("own_scale", "load_scale", "remedy"),
    [
        (1, 2.5, "Lower"),
        (1, 3, "Lower"),
        (1, 5, "Lower"),
        (1, 40, "Lower"),
        (1, 0.2, "Raise"),
        (3, 1, "Lower"),
        (5, 1, "Lower"),
        (0.4, 1, "Raise"),
    ],
)
def test_a_narrow_band_of_loads_that_can_be_served_is_found(own_scale, load_scale, remedy):
    net = case9()
    net.gen["controllable"] = False
    net.load["scaling"] = own_scale
    with pytest.raises(pevlib.InfeasibleError, match=f"{remedy} load_scale") as refusal:
        pevlib.offline(night(net, price=[40], load_scale=load_scale))
    assert "Check the voltages" not in str(refusal.value)
    assert pevlib.offline(night(net, price=[40], load_scale=1 / own_scale)).feasible


def test_one_source_is_not_blamed_for_holding_a_voltage_against_itself():
    network = edited("case9", "mpc.bus([1 5], [12 13]) = 1; mpc.bus(:, 3) = 1000 * mpc.bus(:, 3);")
    with pytest.raises(pevlib.InfeasibleError, match="Lower load_scale") as refusal:
        pevlib.offline(night(network, price=[40]))
    assert "Check the voltages" not in str(refusal.value)


@pytest.mark.parametrize("method", ["offline", "mpc"])
@pytest.mark.parametrize("network", [feeder, lambda: "case9"])
def test_the_first_slot_is_refused_before_the_horizon_is_planned(network, method, monkeypatch):
    monkeypatch.setattr(methods, f"run_{method}", lambda _: pytest.fail("the horizon was planned"))
    with pytest.raises(pevlib.InfeasibleError, match="slot 0"):
        solve(night(network(), [(4, 0, 50, 5, 11)], load_scale=3, **LONG), method)


def test_cars_that_take_up_a_surplus_are_not_refused():
    study = night("case9", [(5, 0, 50, 7e5, 4e4)], load_scale=0.02, **LONG)
    assert pevlib.offline(study).feasible


def test_a_grid_with_local_optima_is_not_refused():
    assert pevlib.offline(night(trap(), **LONG)).feasible
