"""Load and price by slot: averaging, AEMO's files, clocks, and forecasts."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from pevlib.inputs.studies import make_study, paper_study
from pevlib.model.errors import InputError


def table(start="2024-03-05 18:00", minutes=30, rows=8, tz=None):
    """Each row's price is its number."""
    times = pd.date_range(start, periods=rows, freq=f"{minutes}min", tz=tz)
    return pd.DataFrame(
        {"time": times, "load": 100.0 + np.arange(rows), "price": np.arange(rows, dtype=float)}
    )


def study(profile, slots=4, **keys):
    return make_study(network="case9", profile=profile, slots=slots, **keys)


def prices(profile, **keys):
    return study(profile, **keys).price_per_mwh.tolist()


def aemo(path, frame, date_format='"%Y/%m/%d %H:%M:%S"', region="NSW1"):
    lines = [f"{region},{row.time:{date_format}},{row.load},{-row.price},TRADE" for row in frame.itertuples()]
    path.write_text("\n".join(["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", *lines, ""]))
    return path


def test_load_is_scaled_by_its_mean_over_the_horizon():
    read = study(table(), load_scale=0.5, price_scale=2)
    assert read.start == datetime(2024, 3, 5, 18)
    assert read.load_factor == pytest.approx(0.5 * np.array([100, 101, 102, 103]) / 101.5)
    assert prices(read.profile) == [0, 2, 4, 6]


def test_finer_rows_are_averaged_by_time_and_coarser_ones_held():
    assert prices(table(minutes=15)) == [0.5, 2.5, 4.5, 6.5]
    assert prices(table(minutes=60)) == [0, 0, 1, 1]
    assert prices(table(minutes=20)) == pytest.approx([1 / 3, 5 / 3, 10 / 3, 14 / 3])
    assert prices(table(), start="2024-03-05 18:15") == [0.5, 1.5, 2.5, 3.5]


def test_order_repeats_and_faults_outside_the_horizon_do_not_matter():
    frame = pd.concat([table(rows=12).drop(9), table()[1:2], table(rows=12)[10:].assign(price=np.nan)])
    assert prices(frame[::-1]) == [0, 1, 2, 3]
    assert "1 repeated row" in study(frame).notes[0]


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (table().drop(2), {}, "row 2: a gap before this row, from 2024-03-05 19:00 to 2024-03-05 19:30"),
        (table(rows=4).drop(1), {}, "a gap"),
        (table(rows=12).drop([4, 5]), {"start": "2024-03-05 20:30"}, "a gap .* from 2024-03-05 20:00"),
        (
            pd.concat([table(), table()[1:2].assign(price=9)]),
            {},
            "row 8: a duplicate .* conflicts with row 1",
        ),
        (table(rows=3), {}, "row 2: the profile ends at 2024-03-05 19:30"),
        (table(), {"start": "2024-03-05 17:00"}, "row 0: the profile starts at 2024-03-05 18:00"),
        (table().assign(load=0), {}, "mean load"),
        (table(rows=0), {}, "no rows"),
    ],
)
def test_refusals(frame, keys, message):
    with pytest.raises(InputError, match=message):
        study(frame, **keys)


@pytest.mark.parametrize("date_format", ['"%Y/%m/%d %H:%M:%S"', "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"])
def test_an_aemo_stamp_ends_its_interval(tmp_path, date_format):
    read = study(aemo(tmp_path / "a.csv", table("2024-03-05 23:15", 15), date_format))
    assert read.start == datetime(2024, 3, 5, 23)
    assert read.price_per_mwh.tolist() == [-0.5, -2.5, -4.5, -6.5]


def test_a_night_across_two_aemo_files_of_different_spacing(tmp_path):
    first = aemo(tmp_path / "9.csv", table("2021-09-30 22:30", 30, 4))
    second = aemo(tmp_path / "10.csv", table("2021-10-01 00:05", 5, 12))
    joined = tmp_path / "both.csv"
    joined.write_text(first.read_text() + second.read_text())
    for profile in ([second, first], joined):
        assert prices(profile, start="2021-09-30 23:00") == pytest.approx([-2, -3, -2.5, -8.5])
    with pytest.raises(InputError, match="regions 'NSW1' and 'TAS1'"):
        study([first, aemo(second, table("2021-10-01 00:05", 5, 12), region="TAS1")])


def test_aemo_keeps_market_time_in_summer(tmp_path):
    path = aemo(tmp_path / "a.csv", table("2024-01-05 17:30"))
    assert prices(path, start="2024-01-05 18:00") == [-2, -3, -4, -5]
    assert prices(path, start="2024-01-05 18:00", timezone="Australia/Sydney") == [0, -1, -2, -3]


@pytest.mark.parametrize(
    ("day", "offset_h", "fault"), [("2024-03-31", 1, "gap"), ("2024-10-27", 2, "duplicate")]
)
def test_a_change_of_daylight_saving(day, offset_h, fault):
    frame = table(f"{day} 00:00", rows=12, tz="Europe/Oslo")
    read = study(frame, slots=10, start=f"{day} 01:00")
    assert (read.start.hour, read.start.utcoffset()) == (1, timedelta(hours=offset_h))
    assert read.price_per_mwh.tolist() == list(range(2, 12))
    clock_only = frame.assign(time=frame.time.dt.tz_localize(None))
    with pytest.raises(InputError, match=f"{fault}.*timezone"):
        study(clock_only, slots=12)
    for rows in (clock_only, clock_only[::-1], frame.assign(time=frame.time.dt.tz_convert("UTC"))):
        assert prices(rows, slots=10, start=f"{day} 01:00", timezone="Europe/Oslo") == list(range(2, 12))


def test_a_forecast_shows_its_bias():
    assert study(table()).forecast is None
    read = study(table(), forecast=table().assign(load=table().load * 1.1), price_scale=3)
    assert read.forecast.load_factor == pytest.approx(1.1 * read.load_factor)
    assert read.forecast.price_per_mwh.tolist() == [0, 3, 6, 9]


def test_a_paper_night_is_a_forecast_by_clock_time():
    read = study(table("2024-03-06 01:00", tz="Europe/Oslo"), forecast=3)
    assert read.forecast.price_per_mwh.tolist() == paper_study("case9", 3).price_per_mwh[14:18].tolist()


def test_forecast_noise_is_seeded_and_has_the_asked_size():
    flat = table(rows=2000).assign(load=5, price=10)
    noisy = study(flat, slots=2000, forecast_error=0.5, seed=4).forecast
    for ratio in (noisy.load_factor, noisy.price_per_mwh / 10):
        assert (ratio.mean(), ratio.std()) == pytest.approx((1, 0.5), abs=0.04)
    assert noisy.load_factor.min() > 0
    for keys, same in (({"forecast_seed": 4}, True), ({"seed": 4, "forecast_seed": 5}, False)):
        other = study(flat, slots=2000, forecast_error=0.5, **keys).forecast
        assert np.array_equal(other.load_factor, noisy.load_factor) == same


def test_a_car_stamped_in_utc_arrives_in_market_time(tmp_path):
    path = aemo(tmp_path / "a.csv", table("2024-01-15 17:30"))
    car = {"bus": 5, "arrival": "2024-01-15T08:00Z", "departure": "2024-01-15T09:00Z", "energy_kwh": 1}
    for start in (None, "2024-01-15 17:00", "2024-01-15T07:00Z"):
        read = study(path, fleet=pd.DataFrame([car]), max_kw=7, start=start)
        assert (read.cars.arrival_minutes.tolist(), read.price_per_mwh.tolist()) == ([60], [0, -1, -2, -3])


def test_a_profile_honours_the_units_and_clock_of_its_headers():
    named = table().rename(columns={"time": "time (UTC)", "price": "Price (ct/kWh)"})
    assert prices(named, start="2024-03-05 19:30", timezone="Europe/Oslo") == [10, 20, 30, 40]
