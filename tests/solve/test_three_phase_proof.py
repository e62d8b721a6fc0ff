"""The bound and the ceiling on three phases, against a search over every schedule that OpenDSS solves."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from small_circuits import BASES, FOUR_WIRES, TOWN, opendss, phasors, street, study_of, volts_across
from small_studies import fleet, night, pandapower_cable, profile

import pevlib
from pevlib.grids.models import build_opf
from pevlib.grids.three_phase import bound
from pevlib.grids.three_phase.equations import Multipliers

PRICE_PER_MWH = np.array([90, 40])  # those of `study_of`, in two slots of half an hour
MOST_KW, STEPS = 40, 21
HOME = "New Load.Home phases=1 bus1=house.3{} kv=0.231 kw=6 kvar=2 vminpu=0.1\n"
CASES = {
    "current": (street(), 0, 0.7),
    "voltage": (street(), 0, 0.97),
    "neutral wire": (FOUR_WIRES, 4, 0.94),
}


def two_cars(folder, case, energy_kwh):
    lines, neutral, low_pu = CASES[case]
    cars = fleet([(0, 0, 2, kwh, MOST_KW) for kwh in energy_kwh]).assign(bus="house", phases=["A", "B"])
    keys = {"fleet": cars, "efficiency": 1, "tariff": {}, "voltage_band": [low_pu, 1.1]}
    return study_of(folder, lines + HOME.format(f".{neutral}"), **keys)


def every_slot(case):
    """By the two cars' kW, the supply's kW where OpenDSS finds every limit kept, and else infinity."""
    lines, neutral, low_pu = CASES[case]
    cars = (
        f"New Load.Car{k} phases=1 bus1=house.{k}.{neutral} kv=0.231 vminpu=0.1 vmaxpu=2\n" for k in (1, 2)
    )
    dss = opendss(TOWN + lines + HOME.format(f".{neutral}") + "".join(cars) + BASES + "set tolerance=1e-9")
    supply_kw, steps_kw = np.full((STEPS, STEPS), np.inf), np.linspace(0, MOST_KW, STEPS)
    for a, b in product(range(STEPS), repeat=2):
        dss(
            f"edit load.car1 kw={steps_kw[a]} kvar=0\nedit load.car2 kw={steps_kw[b]} kvar=0\nsolve maxiter=99"
        )
        vm_pu = volts_across(dss, [f"house.{k}.{neutral}" for k in (1, 2, 3)]) / (400 / np.sqrt(3))
        dss.Circuit.SetActiveElement("line.lane")
        if (
            low_pu <= vm_pu.min()
            and vm_pu.max() <= 1.1
            and abs(phasors(dss.CktElement.Currents())).max() <= 150
        ):
            supply_kw[a, b] = -dss.Circuit.TotalPower()[0]
    return supply_kw


@pytest.mark.parametrize("case", CASES)
def test_no_schedule_costs_less_than_the_bound(tmp_path, case):
    supply_kw = every_slot(case)
    # Each car needs one slot at full rate, so what it takes in the second slot mirrors the first.
    cheapest = (PRICE_PER_MWH[0] * supply_kw + PRICE_PER_MWH[1] * supply_kw[::-1, ::-1]).min() / 2e3
    result = pevlib.offline(two_cars(tmp_path, case, [MOST_KW / 2] * 2))
    assert np.isinf(supply_kw[-1, -1]), "a limit must bind"
    assert result.lower_bound <= result.cost <= cheapest < 1.04 * result.cost
    assert result.gap < 1e-3


@pytest.mark.parametrize("case", CASES)
def test_no_schedule_stores_more_than_the_ceiling(tmp_path, case):
    steps = np.argwhere(np.isfinite(every_slot(case))).sum(axis=1).max()
    most_kwh = steps * MOST_KW / (STEPS - 1)
    result = pevlib.offline(two_cars(tmp_path, case, [MOST_KW] * 2))
    stored_kwh = result.vehicles["delivered_kwh"].sum()
    assert 0.92 * stored_kwh < most_kwh <= stored_kwh <= result.energy_ceiling_kwh + 1e-3
    assert result.energy_ceiling_kwh < 1.01 * stored_kwh


@pytest.mark.parametrize("case", CASES)
def test_any_multipliers_give_a_valid_bound(tmp_path, case):
    study, random = two_cars(tmp_path, case, [MOST_KW / 2] * 2), np.random.default_rng(1)
    opf = build_opf(replace(study, circuit=replace(study.circuit, max_unbalance_percent=5.0)))
    plan = opf.grid.solve(opf)

    def shaken(values, by):
        return values + by * (abs(values).max() or 1) * random.normal(size=values.shape)

    bounds = [
        opf.grid.dual_bound(
            opf,
            Multipliers(*(shaken(x, by) for x in plan.dispatch.multipliers.arrays())),
            shaken(plan.row_prices, by),
        )
        for by in np.r_[0, np.logspace(-6, 1, 60)]
    ]
    assert np.isfinite(bounds).all()
    assert max(bounds) <= plan.cost < 1.001 * bounds[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_limit_that_is_slack_earns_nothing_at_a_price_of_either_sign(tmp_path, sign):
    opf = build_opf(two_cars(tmp_path, "current", [5, 5]))
    plan = opf.grid.solve(opf)
    for kind in np.unique(opf.grid.kind):
        limit = np.tile(sign * 1e-3 * (opf.grid.kind == kind), (opf.slots, 1))
        priced = replace(plan.dispatch.multipliers, limit=limit)
        assert opf.grid.dual_bound(opf, priced, plan.row_prices) <= plan.cost


@pytest.mark.parametrize("price", [[90, 40], [-90, 40], [0, 0]])
def test_any_multipliers_give_a_valid_bound_with_two_sources_and_a_battery(tmp_path, price):
    """With the devices' power fixed, the discs are tiny. Then even wild nodal prices come near the cost."""
    far = (
        "New Vsource.Far bus1=far basekv=11 pu=1.005 mvasc3=50 mvasc1=40\n"
        "New Line.Tie bus1=far bus2=pole r1=3 x1=3 r0=4 x0=6\n"
    )
    shed = {"shed": {"bus": "house", "phases": "AB", "capacity_kwh": 30, "max_kw": 30}}
    keys = {"batteries": shed, "tariff": {}, "profile": profile(price, [1, 1])}
    whole = build_opf(study_of(tmp_path, FOUR_WIRES + far + HOME.format(".4"), **keys))
    opf, random = whole.with_fixed_power(whole.grid.solve(whole).power), np.random.default_rng(2)
    plan = opf.grid.solve(opf)
    for _ in range(10):
        y = plan.dispatch.multipliers
        wild = replace(y, balance=opf.price_unit * random.normal(size=y.balance.shape))
        assert plan.cost - 1e-3 < opf.grid.dual_bound(opf, wild, plan.row_prices) <= plan.cost + 1e-9


def test_the_discs_hold_the_current_of_every_power_flow():
    random = np.random.default_rng(3)
    v = bound._Affine(np.exp(-2j * np.pi / 3 * np.arange(3)), (0.04 + 0.02j) * (np.eye(3) + 0.5))
    least, most = np.array([[0, -1, 0.5 + 0.2j]]), np.array([[1.5, 1, 0.5 + 0.2j]])
    centre, radius = bound._discs(v, least, most, np.full((1, 3), 0.5))
    power = least + (most - least) * random.choice([0, 0.5, 1], (200, 3))
    current = 0 * power
    for _ in range(100):
        current = (power / (v.idle - current @ v.drop.T)).conj()
    furthest = abs(current - centre).max(axis=0)
    assert (furthest <= radius).all()
    assert (radius < 3 * furthest).all()


@pytest.mark.parametrize("eigen_size", [0, bound.EIGEN_SIZE])
def test_a_concave_quadratic_is_bounded_by_its_least_value_in_the_discs(monkeypatch, eigen_size):
    monkeypatch.setattr(bound, "EIGEN_SIZE", eigen_size)
    # -|u₁ + j u₂|² + 2 Re(0.1 u₁) is least where |u₁| = |u₂| = 1.
    curvature, slope = -np.array([[1, 1j], [-1j, 1]]), np.array([0.1 + 0j, 0])
    assert -3 * 4.2 < bound._least_in_discs(0.0, slope, curvature, np.ones(2), 1e-6) <= -4.2


def test_a_missing_bound_names_the_bus_with_no_lowest_voltage():
    net = pandapower_cable()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = np.where(net.bus.index == 4, 0, 0.9), 1.1
    result = pevlib.offline(night(net, [(5, 0, 3, 5, 11)], phase_model="three-phase"))
    assert result.lower_bound is None
    assert any("No lower bound" in note and "bus 4" in note for note in result.notes)


def test_a_loose_bound_is_said_to_be_loose(tmp_path):
    """Negative prices pay for losses, so the cost is concave in the cars' power."""
    cars = fleet([(0, 0, 2, 16, 32)] * 2).assign(bus="house", phases=["A", "B"])
    keys = {"fleet": cars, "efficiency": 1, "tariff": {}, "profile": profile([-100, -100], [1, 1])}
    result = pevlib.offline(study_of(tmp_path, street(), **keys))
    assert result.gap > 1e-3
    assert any("loosens" in note for note in result.notes)
