"""Batteries, solar and cars that feed back, in figures, tables, the spreadsheet and the report."""

import io
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from small_studies import START, empty_net, feeder, fleet, grid, night, profile

import pevlib
from pevlib import explore, notebook, plot
from pevlib.show import pages
from pevlib.show.spreadsheet import schedule_csv


@pytest.fixture(scope="module")
def day():
    """A cheap, sunny slot and a dear, dark one. The battery and the car each move 10 kWh between them."""
    car = fleet([(3, 0, 2, 0, 20)]).assign(capacity_kwh=50, arrival_kwh=25, discharge_kw=20)
    sun = pd.DataFrame({"time": profile((0, 0))["time"], "share": [1.0, 0.0]})
    study = night(
        grid(
            [(3, 0, 0, 1, 1), (1, 0, 0, 0.9, 1.1), (1, 0.1, 0, 0.9, 1.1)],
            [(1, -0.2, 5, -5, 5, 0, 0)],
            [(1, 2, 1e-4, 1e-4, 0, 0.9), (2, 3, 1e-4, 1e-4, 0, 0.4)],
            base_mva=1,
        ),
        price=(10, 200),
        load=(1, 1),
        fleet=car,
        solar={"<b>roof": {"bus": 3, "peak_kw": 400, "profile": sun}},
        batteries={"=cellar": {"bus": 3, "capacity_kwh": 40, "max_kw": 20, "efficiency": 1}},
        tariff={"peak_per_kw": 0.1},
        wear_per_mwh=50,
    )
    return study, pevlib.offline(study)


def drawn(figure):
    return [(trace.name, pytest.approx(list(trace.y[:2]), abs=0.1)) for trace in figure.data]


def test_the_balance_stacks_each_part_between_the_connections_limits(day):
    assert drawn(plot.balance(*day)) == [
        ("load and losses", [100, 100]),
        ("solar", [-340, 0]),
        ("batteries", [20, 0]),
        ("batteries", [0, -20]),
        ("cars", [20, 0]),
        ("cars", [0, -20]),
        ("curtailed", [-60, 0]),
        ("from the grid", [-200, 60]),
        ("connection's limit", [400, 400]),  # the weaker of two branches in series
        ("connection's limit", [-200, -200]),  # the supply's own
    ]


def test_a_limit_far_out_is_named_and_an_unlimited_connection_has_none():
    study = night(feeder(pmax_mw=5))
    best = pevlib.offline(study)
    far = plot.balance(study, best).data[-1]
    assert (far.name, far.visible) == ("connection's limit (5,000 kW)", "legendonly")
    assert plot.balance(night(feeder(pmax_mw="Inf")), best).data[-1].name == "from the grid"
    with pytest.raises(pevlib.InputError, match="no level to draw"):
        plot.levels(study, best)


def test_levels_start_where_the_day_does(day):
    car, battery = plot.levels(*day).data
    assert (car.y, battery.y) == (
        pytest.approx((50, 70, 50), abs=0.02),
        pytest.approx((50, 75, 50), abs=0.02),
    )
    assert car.x[0] == str(START)


def test_many_cars_become_a_band_of_those_plugged_in():
    cars = fleet([(2, k % 2, 2, 1, 2) for k in range(42)]).assign(capacity_kwh=10, arrival_kwh=[2, 6] * 21)
    study = night(feeder(), fleet=cars)
    rule = pevlib.baseline(study, "uncontrolled")
    table = pd.read_csv(io.BytesIO(schedule_csv(rule)), index_col="vehicle")
    assert table.loc["car1"].tolist() == pytest.approx([2, 1, 0, 0, 2, 0, 6, 7, 7])  # kW, then levels
    low, high, mean = plot.levels(study, rule).data
    assert np.array([low.y, high.y, mean.y]) == pytest.approx(
        np.array([[20, 30, 30], [20, 60, 70], [20, 45, 50]])
    )


def test_feeding_back_stays_in_sight(day):
    study, best = day
    cars = next(trace for trace in plot.grid(study, best, 1).data if trace.name == "cars")
    assert (cars.marker.symbol, cars.customdata) == ((5,), (-20,))
    online = replace(best, _plans_kw=((20, -30), (-20,)))
    assert plot.plan(online, 0).layout.yaxis.range[0] < -30


def test_compare_carries_the_devices_and_the_costs_parts(day):
    expected = {
        "energy_cost": 0.03 * 200,
        "exports_cost": -0.1 * 10,
        "peak_cost": 60 * 0.1,
        "wear_cost": 0.02 * 50,
        "peak_import_mw": 0.06,
        "peak_export_mw": 0.2,
        "solar_kwh": 170,
        "curtailed_kwh": 30,
        "battery_charged_kwh": 10,
        "battery_discharged_kwh": 10,
        "battery_lowest_kwh": 20,
        "battery_highest_kwh": 30,
        "fed_back_kwh": 10,
    }
    row = pevlib.compare(day[1]).iloc[0]
    assert row.iloc[13:26].to_dict() == pytest.approx(expected, rel=1e-3)
    assert row.filter(like="_cost").sum() == pytest.approx(row["cost"])


def test_the_spreadsheet_has_a_row_for_each_quantity(day):
    table = pd.read_csv(io.BytesIO(schedule_csv(day[1])), index_col=["kind", "name", "quantity"]).sort_index()
    assert list(table) == ["bus", "value", "2024-03-01 18:00", "2024-03-01 18:30"]
    for row, values in {
        ("vehicle", "car0", "power_kw"): [20, -20],
        ("vehicle", "car0", "level_kwh"): [35, 25],
        ("battery", "'=cellar", "power_kw"): [20, -20],
        ("battery", "'=cellar", "level_kwh"): [30, 20],
        ("solar", "<b>roof", "output_kw"): [340, 0],
        ("solar", "<b>roof", "curtailed_kw"): [60, 0],
    }.items():
        assert table.loc[row].dropna().tolist() == pytest.approx([3, *values], abs=0.1)
    assert table.loc["cost", "value"].sum() == pytest.approx(day[1].cost, abs=1e-3)


def test_the_report_shows_the_devices_with_their_names_as_text(day):
    body = pages.report(*day[::-1]).partition("<body>")[2]
    for text in ("The power balance", "The levels", "The cost in its parts", "&lt;b&gt;roof", "=cellar"):
        assert text in body
    assert "<b>roof" not in body


def test_a_nets_own_roofs_count_as_solar():
    net = empty_net()
    pp.create_buses(net, 2, 0.4, index=[4, 7])
    pp.create_ext_grid(net, 4)
    pp.create_line(net, 4, 7, 0.01, "NAYY 4x150 SE")
    pp.create_sgen(net, 7, 0.01, name="Barn at bus stop", index=3)
    study = night(net, flexible=["solar"], tariff={}, price=(50, -50))
    best = pevlib.offline(study)
    assert pevlib.compare(best)[["solar_kwh", "curtailed_kwh"]].iloc[0].tolist() == pytest.approx(
        [5, 5], abs=1e-2
    )
    assert ("solar", [-10, 0]) in drawn(plot.balance(study, best))
    assert b"\nsolar,sgen 3,7,curtailed_kw," in schedule_csv(best)


def test_shares_stand_in_order_and_a_shortfall_brings_its_ceiling():
    study = night(feeder(), [(2, 0, 3, 30, 20), (4, 0, 3, 900, 900)])
    best = pevlib.offline(study)
    (line,) = plot.energy_shares(study, best).data
    assert line.y == pytest.approx((best.vehicles.delivered_kwh["car1"] / 9, 100, 100), abs=0.01)
    assert line.text[0] == "car1 at bus 4"
    assert pevlib.compare(best).iloc[0, 13:].loc[:"bill"].iloc[:-1].to_dict() == {
        "energy_ceiling_kwh": best.energy_ceiling_kwh
    }
    assert schedule_csv(best).startswith(b"vehicle,bus,delivered_kwh,shortfall_kwh,2024")


def test_the_code_under_the_villages_panel_gives_its_day():
    panel = explore.devices(notebook.example("village"))
    for name, value in {
        "solar_scale": 0.5,
        "battery_scale": 2,
        "feeding_share": 0.25,
        "wear_per_mwh": 90,
    }.items():
        panel.controls[name].value = value
    assert panel.wait(120)
    names = {"pevlib": pevlib}
    exec(panel.frame.code, names)
    study, best = names["study"], names["best"]
    assert study.available_kw.sum() == pytest.approx(names["given"].available_kw.sum() / 2)
    assert (study.devices["batteries"].capacity_kwh.tolist(), study.wear_per_mwh) == ([80, 80], 90)
    assert (best.charging_kw.min() < -1).sum() == 4
    assert f"costs {best.cost:,.2f}" in panel.frame.message
