"""The feeder planner against Ipopt and pandapower: currents, loops, islands, and plans that spare most slots."""

from functools import cache

import numpy as np
import pandapower as pp
import pytest
from small_studies import edited, empty_net, night, solve

import pevlib
from pevlib.grids.balanced.equations.branch_flow import BranchFlow
from pevlib.grids.balanced.planners import feeder, large_nights
from pevlib.grids.balanced.planners.local import solve_locally
from pevlib.grids.models import build_opf
from pevlib.grids.planner import Options
from pevlib.inputs.networks.sources import read_network
from pevlib.solve import methods

PRICE = (90, 80, 70, 20, 10, 15, 60, 85)
CARS = [(3, 0, 8, 30, 44), (5, 0, 8, 45, 66), (4, 2, 8, 20, 44)]


@cache
def streets(islands=1, loop=False):
    """On each island a tapped transformer and two streets, one of two parallel cables, the other against the flow."""
    net = empty_net()
    for _ in range(islands):
        grid, bar, a, b, c, d = pp.create_buses(net, 6, vn_kv=[20] + [0.4] * 5)
        pp.create_ext_grid(net, grid, vm_pu=1.02)
        pp.create_transformer(net, grid, bar, "0.25 MVA 20/0.4 kV", tap_pos=1)
        for start, end in [(bar, a), (a, bar), (a, b), (c, bar), (d, c)] + [(b, d)] * loop:
            pp.create_line(net, start, end, 0.1, "NAYY 4x120 SE" if end == b else "NAYY 4x50 SE")
        pp.create_loads(net, [a, b, c, d], 0.01, 0.003)
    return read_network(net)


@pytest.mark.parametrize("loop", [False, True])
def test_branch_flows_are_the_slot_model_in_other_unknowns(loop):
    model = build_opf(night(streets(loop=loop))).grid
    flows, rng = BranchFlow(model), np.random.default_rng(0)
    vm, va = rng.uniform(0.95, 1.05, model.nodes), model.flat_angles + rng.uniform(-0.02, 0.02, model.nodes)
    v, x = vm * np.exp(1j * va), model.lift(vm, va)
    current = flows.two_port[:, 0, 0] * v[flows.parent] + flows.two_port[:, 0, 1] * v[flows.child]
    sent = v[flows.parent] * current.conj()
    z = np.r_[vm**2, sent.real, sent.imag, abs(current) ** 2]
    assert flows.to_entries @ z == pytest.approx(x)
    assert flows.balance @ z == pytest.approx(model.balance @ x)
    assert flows.current @ z == pytest.approx(model.current @ x)
    assert flows.far_voltage @ z == pytest.approx(vm[flows.child] ** 2)
    assert flows.loops @ np.subtract(*va[model.edges.T]) == pytest.approx([0] * loop)


@pytest.mark.parametrize("loop", [False, True])
@pytest.mark.parametrize("method", ["offline", "mpc"])
def test_a_cables_current_binds_where_pandapower_says(method, loop):
    study = night(streets(loop=loop), CARS, PRICE, fleet_scale=1 + loop)
    result, local = solve(study, method), solve(study, method, planner="local")
    assert result.planner == "feeder"
    assert result.cost == pytest.approx(local.cost, rel=2e-5)
    assert result.gap < 1e-4 or method == "mpc"
    net = pevlib.to_pandapower(study, result, 4)
    pp.runpp(net)
    loading = np.r_[net.res_line.loading_percent, net.res_trafo.loading_percent]
    assert loading == pytest.approx(result.line_loading_percent.iloc[4].to_numpy(), abs=1e-4)
    assert loading.max() == pytest.approx(100, abs=1e-3)


def test_every_state_lies_within_the_ranges_and_below_the_secants():
    whole = build_opf(night(streets(), CARS, PRICE, fleet_scale=0.5))
    flows, ranges, rng = whole.grid.compiled(BranchFlow), whole.ranges, np.random.default_rng(0)
    rows, limit = ranges.secants()
    for share in (0, 1, rng.random(len(whole.lp))):
        state = feeder.run_power_flow(
            whole.grid, whole.with_fixed_power(whole.lp.power_of(share * whole.lp.upper)).load
        )
        assert whole.keeps_limits(state)
        v = state.vm * np.exp(1j * state.va)
        current = flows.two_port[:, 0, 0] * v[:, flows.parent] + flows.two_port[:, 0, 1] * v[:, flows.child]
        sent = v[:, flows.parent] * current.conj()
        z = np.hstack([state.vm**2, sent.real, sent.imag, abs(current) ** 2])
        assert ((ranges.low - 1e-9 <= z) & (z <= ranges.high + 1e-9)).all()
        assert (rows @ z.ravel() <= limit.ravel() + 1e-9).all()


@pytest.mark.parametrize("method", ["offline", "mpc"])
@pytest.mark.parametrize("size", [1, 9], ids=["all full", "one island short"])
def test_islands_apart_are_the_islands_together(monkeypatch, method, size):
    cars = [*CARS, (11, 1, 8, 50 * size, 60 * size)]
    study = night(streets(2), cars, PRICE, batteries={"shed": {"bus": 9, "capacity_kwh": 9, "max_kw": 9}})
    apart = solve(study, method)
    monkeypatch.setattr(methods, "islands", lambda _: [])
    together = solve(study, method)
    assert apart.cost == pytest.approx(together.cost, rel=1e-4)
    assert apart.lower_bound == pytest.approx(together.lower_bound, rel=1e-4)
    assert (apart.energy_ceiling_kwh or 0) == pytest.approx(together.energy_ceiling_kwh or 0, rel=1e-5)
    assert apart.planned_kw.to_numpy() == pytest.approx(together.planned_kw.to_numpy(), abs=0.5, nan_ok=True)


def test_islands_that_share_a_peak_charge_stay_together():
    assert methods.islands(night(streets(2), CARS, PRICE, tariff={"fee_per_mwh": 9}))
    assert not methods.islands(night(streets(2), CARS, PRICE, tariff={"peak_per_kw": 1}))


def test_a_new_plan_leaves_dear_slots_out_and_is_still_the_best(monkeypatch):
    before, after = (build_opf(night(streets(), cars, PRICE)) for cars in (CARS[:2], CARS))
    guess, best = feeder.FeederPlanner(Options()).plan(before).dispatch, feeder.solve_cones(after)
    solved, slots = feeder._solve_branch_flows, []
    monkeypatch.setattr(
        feeder, "_solve_branch_flows", lambda part, near: slots.append(part.slots) or solved(part, near)
    )
    assert feeder.solve_cones(after, guess).cost == pytest.approx(best.cost, rel=1e-7)
    assert max(slots) < len(PRICE)


def test_a_large_mesh_starts_from_its_idle_slots(monkeypatch):
    whole = build_opf(night("case9", [(5, 0, 8, 40_000, 60_000), (7, 1, 8, 9000, 9000)], PRICE))
    monkeypatch.setattr(large_nights, "LARGE_NODES", 5)
    assert large_nights.solve_large(whole).cost == pytest.approx(solve_locally(whole).cost, rel=1e-7)


def test_ipopt_takes_over_where_the_cones_are_not_exact():
    """A generator that is paid to run would have the relaxation burn its power in the lines."""
    paid = "mpc.gen(2, :) = mpc.gen(1, :); mpc.gen(2, [GEN_BUS QMAX QMIN]) = [18 0 0];"
    study = night(
        edited("case33bw", paid + "mpc.gencost(2, :) = [2 0 0 3 0 -50 0];"), price=[30], load_scale=0.6
    )
    assert feeder.FeederPlanner(Options()).plan(build_opf(study)).dispatch.ipopt_duals is not None
    assert pevlib.offline(study).cost == pytest.approx(pevlib.offline(study, planner="local").cost, rel=1e-6)


def test_a_baselines_nodal_prices_are_those_of_ipopt():
    study = night(streets(), price=PRICE[:2], tariff={"fee_per_mwh": 30})
    flowed, optimized = pevlib.baseline(study, "uncontrolled"), pevlib.offline(study, planner="local")
    assert flowed.nodal_price_per_mwh.to_numpy() == pytest.approx(
        optimized.nodal_price_per_mwh.to_numpy(), rel=1e-5
    )
