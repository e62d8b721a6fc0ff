"""Long horizons: the duration curve, the heat map, the table by month, and what thinning must keep."""

import io
import json
from base64 import b64decode
from dataclasses import replace

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from plotly.offline import get_plotlyjs
from small_studies import cable_net, feeder, night, village

import pevlib
from pevlib import plot
from pevlib.model.spans import Spans
from pevlib.show import pages, spreadsheet

START, DAYS = pd.Timestamp("2024-01-20 12:00"), 180
PEAK, DIP = 9_001, 4_003  # one quarter of an hour each
FEE, SELL, PEAK_PER_KW = 60, 30, 90


@pytest.fixture(scope="module")
def study():
    """Half a year of quarter hours behind a 30 kVA transformer, with two new cars each evening."""
    rng, times = np.random.default_rng(0), pd.date_range(START, periods=96 * DAYS, freq="15min")
    load = rng.uniform(0.8, 1.2, len(times))
    load[[PEAK, DIP]] = 7, 0.01
    arrival = (START + pd.to_timedelta(24 * np.arange(DAYS) + 6, unit="h")).repeat(2)
    cars = pd.DataFrame(
        {"bus": [3, 5] * DAYS, "arrival": arrival, "departure": arrival + pd.Timedelta("12h")}
    )
    cars = cars.assign(id=[f"car{k}" for k in cars.index], energy_kwh=rng.uniform(5, 20, len(cars)))
    return pevlib.make_study(
        network=cable_net(trafo_mva=0.03),
        profile=pd.DataFrame({"time": times, "load": load, "price": rng.uniform(50, 300, len(times))}),
        slots=len(times),
        slot_minutes=15,
        fleet=cars.assign(max_kw=11.0, capacity_kwh=50.0, arrival_kwh=rng.uniform(5, 25, len(cars))),
        batteries={"shed": {"bus": 4, "capacity_kwh": 12, "max_kw": 8}},
        tariff={"fee_per_mwh": FEE, "sell": SELL, "peak_per_kw": PEAK_PER_KW},
    )


@pytest.fixture(scope="module")
def result(study):
    return pevlib.baseline(study, "uncontrolled", progress=False)


@pytest.fixture(scope="module")
def percent(result):
    return result.line_loading_percent.filter(like="trafo").squeeze()


@pytest.fixture
def no_whole_table(monkeypatch):
    monkeypatch.setattr(Spans, "__array__", lambda *_, **__: pytest.fail("the cars' whole table was made"))


def by_day(band):
    """The lowest and the highest that a band of one run draws for each day."""
    days = (len(band.x) - 3) // 2
    assert band.x[: days + 1] == band.x[days + 1 : -1][::-1]
    return np.array(band.y[days + 1 : 2 * days + 1][::-1]), np.array(band.y[:days])


def cells(trace):
    z = trace.to_plotly_json()["z"]
    return np.frombuffer(b64decode(z["bdata"]), "<f4").reshape([int(n) for n in z["shape"].split(",")])


def test_a_long_curve_keeps_each_days_peak_and_dip_and_says_so(result, percent):
    figure = plot.loading(result, branch="transformer")
    low, high = by_day(figure.data[0])
    assert low == pytest.approx(percent.resample("D").min().to_numpy())
    assert high == pytest.approx(percent.resample("D").max().to_numpy())
    assert (low.min(), high.max()) == (percent.iloc[DIP], percent.iloc[PEAK])
    assert (figure.data[0].x[0], figure.data[0].x[1]) == (str(START), "2024-01-21 00:00:00")
    assert figure.layout.xaxis.title.text == "Time (lowest to highest of each day)"
    assert figure.data[1].y == (100, 100)


def test_the_bands_of_voltages_levels_and_the_balance_reach_the_extremes(study, result):
    low, high = by_day(plot.voltages(study, result).data[0])
    assert low == pytest.approx(result.vm_pu.min(axis=1).resample("D").min().to_numpy())
    assert high == pytest.approx(result.vm_pu.max(axis=1).resample("D").max().to_numpy())
    cars, fleet = plot.levels(study, result).data[0], study.fleet
    assert min(cars.y) == pytest.approx(2 * fleet.arrival_kwh.min(), abs=0.01)
    assert max(cars.y) == pytest.approx(2 * (fleet.arrival_kwh + fleet.energy_kwh).max(), abs=0.01)
    parts = {trace.name: trace for trace in plot.balance(study, result).data}
    assert max(parts["cars"].y) == pytest.approx(22)
    assert max(parts["from the grid"].y) == pytest.approx(1e3 * result.totals.supply_mw.max())
    assert not any(trace.stackgroup for trace in parts.values())


def test_the_map_keeps_the_worst_slots_and_the_one_asked_for(study, result):
    (slider,) = plot.grid(study, result, slot=77).layout.sliders
    slots = [int(step.value) for step in slider.steps]
    assert slots[slider.active] == 77
    assert PEAK in slots
    assert len(slots) < 160
    assert "Only the worst slots" in slider.currentvalue.prefix


def test_nodal_prices_keep_each_buses_extremes(result):
    z, prices = np.array(plot.nodal_prices(result).data[0].z), result.nodal_price_per_mwh.resample("D")
    assert pytest.approx(np.hstack([prices.min(), prices.max()]), abs=1e-4) == z.T


def test_every_figure_is_small_valid_and_needs_no_whole_table(study, result, no_whole_table):
    planned = replace(result, _plans_kw=(np.ones(144),) * (study.slots - 144))
    of_results = (plot.charging, plot.generation, plot.loading, plot.nodal_prices)
    of_both = (plot.lowest_voltage, plot.voltages, plot.balance, plot.levels, plot.grid, plot.energy_shares)
    figures = [draw(result) for draw in (*of_results, plot.duration_curve, plot.day_by_hour)]
    figures += [draw(study, result) for draw in of_both]
    figures += [plot.loads(study), plot.prices(study), plot.arrivals(study, pevlib.notebook.arrival_density)]
    figures += [plot.plugged_in(study, PEAK), plot.plan(planned, PEAK)]
    for figure in figures:
        text = figure.to_json(validate=False)
        assert len(text) < 150_000
        assert len(go.Figure(json.loads(text)).data) == len(figure.data)


def test_the_report_and_the_summary_stay_short(study, result, percent, no_whole_table):
    page = pages.report(result, study)
    over = percent[percent > 100.001].drop(percent.index[PEAK])  # that one is the houses' own overload
    assert len(page) - len(get_plotlyjs()) < 700_000
    assert all(words in page for words in ("By month", "2024-07", "Hours at this loading", "Hour of the day"))
    days, worst = over.index.normalize().nunique(), over.idxmax()
    assert f"in {len(over):,} slots (on {days} days, furthest {worst:%d %b %H:%M})" in repr(result)


def test_the_reports_levels_of_cars_are_those_of_the_whole_table():
    result = pevlib.offline(village(price=(90, 400, 20, 60)))
    cars, level = dict(pages._tables(result))["Cars"].set_index("vehicle"), result.vehicle_level_kwh
    assert cars.lowest_kwh.to_dict() == pytest.approx(level.min().to_dict(), abs=1e-3)
    assert cars.final_kwh.to_dict() == pytest.approx(level.iloc[-1].to_dict(), abs=1e-3)
    fed_back_kwh = -result.charging_kw.clip(upper=0).sum() / 2
    assert fed_back_kwh.any()
    assert cars.fed_back_kwh.to_dict() == pytest.approx(fed_back_kwh.to_dict(), abs=1e-3)


def test_a_long_csv_has_a_row_for_each_value(study, result, no_whole_table):
    table = pd.read_csv(io.BytesIO(spreadsheet.schedule_csv(result)))
    assert list(table) == ["kind", "name", "bus", "quantity", "time", "value"]
    power = table[(table.kind == "vehicle") & (table.quantity == "power_kw")]
    asked_kwh = study.fleet.set_index("id").energy_kwh.to_dict()
    assert (power.groupby("name").value.sum() / 4).to_dict() == pytest.approx(asked_kwh, abs=1e-3)
    assert power.iloc[0].tolist() == ["vehicle", "car0", 3, "power_kw", "2024-01-20 18:00", 11]
    assert len(power) == 48 * len(asked_kwh)
    assert table[table.kind == "cost"].value.sum() == pytest.approx(result.cost, abs=1e-3)


def test_the_duration_curve_is_never_below_the_truth_and_crosses_at_the_hours_of_overload(result, percent):
    figure = plot.duration_curve(result, branch="transformer")
    x, y = np.array(figure.data[0].x), np.array(figure.data[0].y)
    truth = np.sort(percent)[::-1]
    drawn = y[np.searchsorted(x, np.arange(len(truth)) / 4, side="right") - 1]
    assert ((drawn > truth - 1e-4) & (drawn < truth + 0.1)).all()
    assert (y[0], y[-1], x[-1]) == pytest.approx((truth[0], truth[-1], 24 * DAYS), abs=1e-4)
    hours = (percent > 100.001).sum() / 4
    assert x[np.argmax(y <= 100.001)] == hours > 0
    assert f"{hours:g} h above the rating" in figure.layout.annotations[0].text


def test_the_heat_map_has_each_slot_at_its_day_and_hour(result, percent):
    (trace,) = plot.day_by_hour(result, branch="transformer").data
    truth = percent.groupby([percent.index.time, percent.index.date]).max().unstack()
    np.testing.assert_allclose(cells(trace), truth, rtol=1e-6)
    assert (trace.x[0], trace.y[1], trace.y[-1]) == ("2024-01-20 00:00:00", 0.25, 24)


def test_the_heat_map_names_the_clock_that_it_keeps_in_summer_time():
    keys = {"start": "2024-03-30 00:00", "timezone": "Europe/Berlin", "days": 3, "slot_minutes": 60}
    cars = pd.DataFrame(
        {"bus": [5], "arrival": "2024-03-31 22:00", "departure": "2024-04-01 06:00", "energy_kwh": 40}
    )
    study = pevlib.make_study(network=cable_net(), price=50, fleet=cars.assign(max_kw=40), **keys)
    figure = plot.day_by_hour(pevlib.baseline(study, "uncontrolled"))
    assert cells(figure.data[0])[:, 1].argmax() == 21
    assert figure.layout.yaxis.title.text == "Hour of the day (UTC+01:00)"


@pytest.mark.parametrize(("minutes", "expected"), [(5, [92]), (50, [92, 93, 94, 95, 96, 97, 98])])
def test_the_heat_map_shows_a_peak_in_slots_that_do_not_tile_a_day(minutes, expected):
    times = pd.date_range("2024-03-01 23:00", periods=12, freq=f"{minutes}min")
    profile = pd.DataFrame({"time": times, "load": [9, 9] + [1] * 10, "price": 1})
    study = pevlib.make_study(network=cable_net(), profile=profile, slots=12, slot_minutes=minutes)
    quarters = cells(plot.day_by_hour(pevlib.baseline(study, "uncontrolled")).data[0]).T.ravel()
    assert np.flatnonzero(quarters > 0.99 * np.nanmax(quarters)).tolist() == expected


def test_months_match_a_bill_from_the_meter_with_one_peak_charge(study, result, percent):
    table, totals = pevlib.by_month(study, result, ambient_c=30), result.totals
    month = totals.index.to_period("M")
    bill = (totals.supply_mw * (totals.price_per_mwh + FEE) / 4).groupby(month).sum()
    bill[month[PEAK]] += PEAK_PER_KW * 1e3 * totals.supply_mw.iloc[PEAK]
    assert table.cost.to_dict() == pytest.approx(bill.to_dict())
    assert (table.cost.sum(), table.bill.sum()) == pytest.approx((result.cost, result.bill))
    assert list(table.index[table.peak_cost > 0]) == [month[PEAK]]
    assert table.days.tolist() == pytest.approx([11.5, 29, 31, 30, 31, 30, 17.5])
    assert table.partial.tolist() == [True, *[False] * 5, True]
    assert table.hours_over_limit.tolist() == ((percent > 100.001).groupby(month).sum() / 4).tolist()
    heat = pevlib.transformer_heat(study, result, 30)
    assert np.average(table.ageing, weights=table.days) == pytest.approx(heat.ageing.item())
    assert table.hot_spot_c.max() == heat.hot_spot_c.max().item()


def test_a_month_from_its_first_to_its_last_minute_is_whole():
    study = pevlib.make_study(
        network=cable_net(), load="household", price=100, start="2025-02-01", days=28, slot_minutes=60
    )
    assert pevlib.by_month(study, pevlib.baseline(study, "uncontrolled")).partial.tolist() == [False]


def test_months_pass_on_a_doubt_about_the_air(tmp_path):
    study = night(cable_net())
    pd.Series(60, study.times, name="temperature").to_csv(file := tmp_path / "air.csv")
    with pytest.warns(UserWarning, match="names no unit, and is taken as °C"):
        pevlib.by_month(study, pevlib.baseline(study, "uncontrolled"), file)


def test_months_add_up_with_sun_and_wear_and_from_a_stored_result(tmp_path):
    study = village(price=(90, 400, 20, 60), wear_per_mwh=10)
    result = pevlib.load_result(pevlib.offline(study).save(tmp_path / "result.json"))
    table = pevlib.by_month(study, result)
    assert result.costs["wear"] > 0
    assert (table.cost.sum(), table.bill.sum()) == pytest.approx((result.cost, result.bill))


def test_months_have_no_ageing_without_a_transformer_and_refuse_other_prices():
    cars = [(3, 0, 3, 20, 30)]
    study = night(feeder(), cars)
    result = pevlib.baseline(study, "uncontrolled")
    table = pevlib.by_month(study, result)
    assert list(table) == ["days", "partial", "cost", "bill", "hours_over_limit"]
    assert table.cost.sum() == pytest.approx(result.cost)
    for other in (night(feeder(), cars, price=(1, 2, 3)), night(feeder(), cars, tariff={"fee_per_mwh": 5})):
        with pytest.raises(pevlib.InputError, match="prices or costs are not this study's"):
            pevlib.by_month(other, result)
