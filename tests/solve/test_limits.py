"""Station limits, overload, loads that cannot be served, and what a limit does to prices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from small_studies import feeder, night, solve

import pevlib

CARS = [(4, 0, 3, 100, 150), (3, 1, 3, 60, 100)]
OPTIONS = [{"planner": "local"}, {"planner": "relaxation"}, {"form": "chordal"}, {"form": "dense"}, {}]
every_planner = pytest.mark.parametrize(
    ("method", "options"), [(method, options) for method in ("offline", "mpc") for options in OPTIONS]
)


def far_voltage_pu(charging_mw):
    """At the feeder's bus 4, by a backward and forward sweep."""
    v, load = np.ones(3, dtype=complex), np.array([0.1, 0.1, 0.1 + charging_mw]) + 0.03j
    for _ in range(50):
        v = 1 - np.cumsum((0.03 + 0.02j) * np.cumsum((load / v).conj()[::-1])[::-1])
    return abs(v[-1])


@every_planner
def test_a_station_limit_pushes_charging_into_dearer_slots(method, options):
    study = night(feeder(), CARS[:1], stations={"depot": {"bus": 4, "max_kw": 80}})
    result = solve(study, method, **options)
    assert result.charging_kw["car0"].tolist() == pytest.approx([40, 80, 80], abs=1e-3)
    assert result.gap < 1e-5


@pytest.mark.parametrize(("method", "options"), [("offline", OPTIONS[0]), ("mpc", OPTIONS[1]), ("llf", {})])
def test_a_closed_station_leaves_only_its_own_cars_short(method, options):
    result = solve(night(feeder(), CARS, stations={"depot": {"bus": 4, "max_kw": 0}}), method, **options)
    assert result.shortfall_kwh.tolist() == pytest.approx([100, 0], abs=1e-3)
    assert set(result.binding["kind"]) == {"station limit"}


@every_planner
def test_an_overloaded_feeder_delivers_all_that_its_voltage_allows(method, options):
    most_mw = brentq(lambda mw: far_voltage_pu(mw) - 0.95, 0, 1)
    result = solve(night(feeder(), [(4, 0, 2, 900, 1000)], price=(5000, 40), load=(1, 1)), method, **options)
    assert result.totals["charging_mw"].tolist() == pytest.approx([most_mw] * 2, rel=1e-4)
    assert result.feasible
    assert result.gap < 1e-4
    assert result.energy_ceiling_kwh == pytest.approx(1e3 * most_mw, rel=1e-4)
    assert "car0 short by" in result.notes[0]
    assert "the minimum voltage of bus 4 in 2 slots" in result.notes[0]


@pytest.mark.parametrize(
    ("limit", "kind"), [({"rating_mva": 0.4}, "line rating"), ({"pmax_mw": 0.4}, "maximum active power")]
)
def test_the_limit_that_leaves_cars_short_is_named(limit, kind):
    assert set(pevlib.offline(night(feeder(**limit), CARS, fleet_scale=2)).binding["kind"]) == {kind}


@pytest.mark.parametrize(
    ("method", "options"), [("offline", {}), ("mpc", OPTIONS[0]), ("mpc", OPTIONS[1]), ("edf", {})]
)
def test_an_infeasible_load_names_the_slot_and_the_limit(method, options):
    with pytest.raises(
        pevlib.InfeasibleError, match=r"slot 1 \(2024-03-01 18:30\).*minimum voltage of bus 4"
    ):
        solve(night(feeder(), CARS, load=(1, 3, 1), load_scale=1.5), method, **options)


@pytest.mark.parametrize(
    ("load_scale", "message"), [(3, "maximum active power.*Lower"), (0.02, "minimum active power.*Raise")]
)
def test_too_much_and_too_little_load_are_told_apart(load_scale, message):
    with pytest.raises(pevlib.InfeasibleError, match=message):
        pevlib.offline(night("case9", price=[40], load_scale=load_scale))


def test_nodal_prices_are_finite_differences():
    study = night(feeder(), [(4, 0, 3, 250, 600)], price=(90, 40, 60))
    result = pevlib.offline(study)
    assert result.vm_pu[4].iloc[1] == pytest.approx(0.95, abs=1e-6)

    def cost(bus, slot, probe_kw):
        """Without the bill of a car that has to draw `probe_kw` in that slot."""
        probe = (bus, slot, slot + 1, probe_kw / 2, probe_kw)
        cars = night(feeder(), [(4, 0, 3, 250, 600), probe]).cars
        return pevlib.offline(replace(study, cars=cars)).cost - study.price_per_mwh[slot] * probe_kw / 2e3

    for bus, slot in [(2, 0), (2, 1), (4, 1), (3, 2)]:
        # A one-sided difference of second order, as a car cannot draw less than nothing.
        slope = (4 * cost(bus, slot, 1) - cost(bus, slot, 2) - 3 * result.cost) / 2
        assert result.nodal_price_per_mwh[bus].iloc[slot] == pytest.approx(slope * 2e3, rel=1e-3)
