"""Tapers, least powers, crowds, expected cars and drivers who leave early."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from small_studies import SLOT, cable_net, feeder, fleet, grid, night, profile, solve

import pevlib

METHODS = ["offline", "mpc", "uncontrolled", "edf", "llf"]
DEPOT = {"stations": {"depot": {"bus": 4, "max_kw": 100}}}


@pytest.mark.parametrize("method", METHODS)
def test_a_taper_halves_the_rate_with_the_room(method):
    """With 10 kWh of room, at the knee, 10 kW store 5 kWh. Then 5 kW store 2.5."""
    cars = fleet([(4, 0, 3, 10, 10)]).assign(capacity_kwh=50, arrival_kwh=40)
    result = solve(night(feeder(), fleet=cars, taper_from=0.8), method)
    assert result.charging_kw["car0"].tolist() == pytest.approx([10, 5, 2.5], abs=1e-3)
    assert result.shortfall_kwh.item() == pytest.approx(1.25, abs=1e-3)


@pytest.mark.parametrize("method", METHODS[:2] + METHODS[3:])
@settings(derandomize=True, deadline=None, database=None, max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_a_charger_is_off_or_above_its_least_power(method, seed):
    """A flat price spreads the convex plan thinly, and a small transformer leaves little room to round in."""
    rng = np.random.default_rng(seed)
    cars = [(rng.integers(2, 6), rng.integers(0, 2), 8, rng.uniform(1, 9), 11) for _ in range(10)]
    keys = {"network": cable_net(4, 0.03), "cars": cars, "price": 50 + rng.uniform(0, 0.5, 8), "tariff": {}}
    result = solve(night(**keys, min_kw=4.14), method)
    assert ((result.charging_kw > 1e-3) & (result.charging_kw < 4.139)).sum().max() <= 1
    assert not result.shortfall_kwh.any()
    if method == "offline":
        assert result.lower_bound == pytest.approx(pevlib.offline(night(**keys)).cost, rel=1e-5)
        assert result.gap < 2e-3


@pytest.mark.parametrize("planner", ["feeder", "local", "relaxation"])
@pytest.mark.parametrize("method", ["offline", "mpc"])
def test_a_station_is_shared_fairly(method, planner):
    """150 kWh fit, of the 300 that are wanted."""
    study = night(feeder(), [(4, 0, 3, 200, 200), (4, 0, 3, 100, 200)], shortfall="fair", **DEPOT)
    result = solve(study, method, planner=planner)
    assert result.vehicles["delivered_kwh"].tolist() == pytest.approx([100, 50], rel=2e-3)
    assert result.energy_ceiling_kwh == pytest.approx(150, rel=1e-4)
    assert result.gap < 1e-3


def test_fairness_costs_energy_under_a_voltage_limit():
    cars = [(2, 0, 3, 1200, 800), (4, 0, 3, 600, 400)]
    most, fair = (pevlib.offline(night(feeder(), cars, shortfall=rule)) for rule in ("most", "fair"))
    (near, far), (fair_near, fair_far) = (x.vehicles["delivered_kwh"] / [1200, 600] for x in (most, fair))
    assert far < 0.1 < fair_far == pytest.approx(fair_near, rel=0.01)
    assert near > fair_near
    assert most.vehicles["delivered_kwh"].sum() == pytest.approx(most.energy_ceiling_kwh, rel=1e-4)
    assert fair.energy_ceiling_kwh == pytest.approx(most.energy_ceiling_kwh)


def test_a_night_that_fills_every_car_has_no_ceiling():
    assert pevlib.offline(night(feeder(), [(4, 0, 3, 50, 100)])).energy_ceiling_kwh is None


EARLY, LATE, PRICE = (4, 0, 4, 100, 100), (4, 2, 4, 100, 100), (90, 80, 20, 10)


def expecting(cars, expected):
    other = fleet(expected)
    other[["arrival", "departure"]] -= 7 * 48 * SLOT
    return pevlib.mpc(night(feeder(), cars, PRICE, expected_fleet=other, **DEPOT))


def test_expected_cars_hold_room():
    assert pevlib.mpc(night(feeder(), [EARLY, LATE], PRICE, **DEPOT)).shortfall_kwh.sum() == pytest.approx(
        100, abs=0.01
    )
    assert not expecting([EARLY, LATE], [EARLY, LATE]).shortfall_kwh.any()


def test_expected_cars_are_not_charged_and_true_ones_not_seen():
    came, stayed_away = (expecting(cars, [(4, 2, 4, 60, 100)]) for cars in ([EARLY, LATE], [EARLY]))
    assert came.charging_kw["car0"].iloc[:2].tolist() == stayed_away.charging_kw["car0"].iloc[:2].tolist()
    assert came.planned_kw.iloc[:2].equals(stayed_away.planned_kw.iloc[:2])
    assert stayed_away.charging_kw["car0"].tolist() == pytest.approx([20, 100, 0, 80], abs=0.01)
    assert stayed_away.charging_cost == pytest.approx((20 * 90 + 100 * 80 + 80 * 10) / 2e3, rel=1e-4)


def test_a_margin_covers_drivers_who_leave_two_hours_early():
    cars = fleet([(2 + k % 3, 0, 12, 10, 11) for k in range(6)])
    cars = cars.assign(stated_departure=cars["departure"])
    cars.loc[:1, "departure"] -= 4 * SLOT
    keys = {"network": feeder(), "fleet": cars, "price": np.linspace(90, 20, 12)}
    surprised = pevlib.mpc(night(**keys))
    assert surprised.shortfall_kwh.tolist() == pytest.approx([10, 10, 0, 0, 0, 0], abs=1e-3)
    assert "Leaving before the stated departure leaves 2 cars short" in surprised.notes[-1]
    assert not pevlib.mpc(night(**keys, departure_margin_minutes=120)).shortfall_kwh.any()
    assert not pevlib.offline(night(**keys)).shortfall_kwh.any()


def test_a_car_that_was_to_feed_back_may_leave_early_with_more_than_it_asked_for():
    cars = fleet([(4, 0, 1, 2, 10)]).assign(capacity_kwh=40, arrival_kwh=20, discharge_kw=10)
    result = pevlib.mpc(
        night(feeder(), price=(-90, 900), fleet=cars.assign(stated_departure=cars["arrival"] + 2 * SLOT))
    )
    assert result.vehicles["delivered_kwh"].item() == pytest.approx(5, abs=1e-3)
    assert result.gap < 1e-4


def test_a_margin_gives_way_where_the_stay_is_too_short():
    result = pevlib.mpc(night(feeder(), [(4, 0, 3, 12, 10)], (90, 80, 10), departure_margin_minutes=30))
    assert result.charging_kw["car0"].tolist() == pytest.approx([10, 10, 4], abs=1e-3)


@pytest.mark.parametrize("method", ["mpc", "llf"])
def test_a_car_that_outstays_its_word_goes_on_charging(method):
    cars = fleet([(4, 0, 3, 12, 10)])
    result = solve(night(feeder(), fleet=cars.assign(stated_departure=cars["arrival"] + SLOT)), method)
    assert result.charging_kw["car0"].tolist() == pytest.approx([10, 10, 4], abs=1e-3)


def test_the_dear_tail_of_a_taper_does_not_lift_the_bound_above_the_cost():
    """Its last Wh need every slot at full rate, and so the peak charge, which rounding can escape."""
    cars = fleet([(4, 0, 6, 20, 22), (3, 1, 3, 6, 11)]).assign(capacity_kwh=40, arrival_kwh=20)
    study = night(
        cable_net(), price=[60] * 6, fleet=cars, taper_from=0.7, tariff={"peak_per_kw": 5}, efficiency=0.9
    )
    for planner in ("feeder", "local", "relaxation"):
        assert pevlib.mpc(study, planner=planner).shortfall_kwh.max() < 0.01
        assert pevlib.offline(study, planner=planner).gap < 0.01


def test_a_least_power_leaves_no_car_short_while_slots_are_free():
    """No two cars fit through the station at once, so each slot is one car's."""
    cars = [(4, 0, 8, kwh, 11) for kwh in (5, 6.5, 5.5)]
    keys = {"price": [114, 45, 146, 182, 204, 65, 87, 201], "stations": {"yard": {"bus": 4, "max_kw": 7}}}
    for method in ("offline", "mpc"):
        assert not solve(night(feeder(), cars, min_kw=4.1, **keys), method).shortfall_kwh.any()


@pytest.mark.parametrize("planner", ["feeder", "local", "relaxation"])
def test_switching_matches_a_search_of_every_pattern(planner):
    """Two cars behind a station of 7 kW, on a grid whose generation is free."""
    price, need_kw = np.array([90.0, 30, 60, 45]), [13, 9]
    free = grid(
        [(3, 0, 0, 1, 1), (1, 0.1, 0, 0.9, 1.1)], [(1, 0, 5, -5, 5, 0, 0)], [(1, 2, 0.01, 0.01, 0, 0)], 1
    )
    cars, keys = [(2, 0, 4, kw / 2, 11) for kw in need_kw], {"stations": {"yard": {"bus": 2, "max_kw": 7}}}
    ranges = [(0, 0), (4.1, 11), (0, 4.1)]
    patterns = [kinds for kinds in product(range(3), repeat=4) if kinds.count(2) <= 1]
    sums = {
        "A_eq": np.kron(np.eye(2), np.ones(4)),
        "b_eq": need_kw,
        "A_ub": np.tile(np.eye(4), 2),
        "b_ub": [7] * 4,
    }
    answers = (
        linprog(np.tile(price, 2), bounds=[ranges[k] for k in first + second], **sums)
        for first, second in product(patterns, repeat=2)
        if first.count(1) and second.count(1)  # a trickle alone fills neither
        if (1, 1) not in zip(first, second, strict=True)
    )
    least = min(answer.fun for answer in answers if answer.success) / 2e3
    result = pevlib.offline(night(free, cars, price, min_kw=4.1, **keys), planner=planner)
    assert result.cost == pytest.approx(least, rel=1e-5)


def stalling(slots=16):
    """Its taper reaches 4.1 kW with 4.1 / 11 * 16 kWh of room left."""
    cars = fleet([(4, 0, slots, 20, 11)]).assign(capacity_kwh=80, arrival_kwh=60)
    return night(feeder(), price=np.linspace(240, 50, slots), fleet=cars, taper_from=0.8, min_kw=4.1)


@pytest.mark.parametrize("method", ["offline", "mpc"])
def test_a_taper_below_the_least_power_ends_the_charging_and_is_named(method):
    """At best one slot begins just at 4.1 kW, and one trickles. Each takes 5.5 / 16 of the room."""
    result = solve(stalling(), method)
    assert result.shortfall_kwh.item() == pytest.approx(4.1 / 11 * 16 * (1 - 5.5 / 16) ** 2, abs=1e-3)
    assert not result.charging_kw.iloc[:9].any(axis=None)
    assert "The taper falls below min_kw" in result.notes[-1]
    assert not any(note.startswith("The limits") for note in result.notes)


@pytest.mark.parametrize("method", ["offline", "edf"])
def test_hosting_counts_a_car_as_served_once_its_taper_stalls(method):
    capacity = pevlib.hosting_capacity(stalling(slots=6), method)
    assert capacity.fits > 10
    assert "min_kw" in repr(capacity)


def test_hosting_says_why_no_size_fits():
    with pytest.raises(pevlib.SolveError, match=r"serves no share .* The policy leaves car0 short"):
        pevlib.hosting_capacity(night(feeder(), [(4, 0, 3, 5, 11)]), lambda view: 0 * view.cars.max_kw)


@pytest.mark.parametrize("shortfall", ["most", "fair"])
def test_mpc_gives_back_what_it_borrows(shortfall):
    """The forecast makes it plan anew in each slot."""
    cars = fleet([(4, 0, 6, 0, 11), (4, 0, 5, 25, 22)])
    cars = cars.assign(capacity_kwh=60, arrival_kwh=[40, 0], discharge_kw=[11, 0])
    keys = {"stations": {"yard": {"bus": 4, "max_kw": 7}}, "shortfall": shortfall, "forecast_error": 0.1}
    result = pevlib.mpc(night(feeder(), price=[177, 126, 125, 240, 44, 196], fleet=cars, **keys))
    assert result.charging_kw["car0"].min() < -1
    assert result.vehicles["delivered_kwh"].tolist() == pytest.approx([0, 21], abs=0.05)


def test_a_loan_that_the_grid_cannot_return_is_named():
    """The last slot was to be quiet, and its true load leaves the generator 2 kW."""
    cars = fleet([(4, 0, 2, 0, 20)]).assign(capacity_kwh=60, arrival_kwh=40, discharge_kw=20)
    keys = {"price": (400, 10), "load": (0.9, 1.1), "forecast": profile((400, 10), (0.9, 0.9))}
    result = pevlib.mpc(night(feeder(pmax_mw=0.338), fleet=cars, **keys))
    assert -10 < result.vehicles["delivered_kwh"].item() < -5
    assert "fed back and not returned" in " ".join(result.notes)


@pytest.mark.parametrize("method", ["mpc", "policy"])
def test_the_ceiling_allows_for_a_car_that_leaves_emptier(method):
    """What the far car gives lifts the lowest voltage, so that the near one can take three times as much."""
    cars = fleet([(2, 0, 1, 900, 2000), (4, 0, 1, 1, 100)])
    cars = cars.assign(capacity_kwh=[2000, 200], arrival_kwh=[0, 100], discharge_kw=[0, 100])
    plain = pevlib.offline(night(feeder(), fleet=cars))
    if method == "mpc":
        cars["stated_departure"] = cars["departure"] + SLOT * np.array([0, 2])
        result = pevlib.mpc(night(feeder(), fleet=cars))
    else:
        kw = [plain.charging_kw["car0"].iloc[0] + 250, -100]
        result = pevlib.simulate(night(feeder(), fleet=cars), lambda view: kw[: len(view.cars)])
    stored_kwh = result.vehicles["delivered_kwh"].sum()
    assert result.feasible and stored_kwh > plain.vehicles["delivered_kwh"].sum() + 50
    assert min(result.energy_ceiling_kwh, plain.energy_ceiling_kwh) >= stored_kwh - 1e-3


def test_min_kw_is_not_blamed_where_the_station_alone_leaves_a_car_short():
    keys = {"stations": {"yard": {"bus": 4, "max_kw": 7}}, "min_kw": 1.4}
    assert (
        pevlib.offline(night(feeder(), [(4, 0, 3, 30, 22)], **keys)).notes[-1].startswith("The limits leave")
    )


def test_switching_works_in_a_thread_that_has_run_highs_with_more_threads():
    def after_own_program():
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("threads", 2)
        solver.minimize(solver.addIntegral(1, 3))
        return pevlib.offline(stalling())

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(after_own_program).result().shortfall_kwh.item() < 3
