"""The transformer's hot spot, against a numerical integration and other programs' currents."""

import json
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from small_circuits import SPLIT_PHASE, parked, street, study_of
from small_studies import cable_net, edited, empty_net, night

import pevlib
from pevlib.model.heat import Thermal

DEFAULTS = (55, 23, 5, 0.8, 1.6, 180, 4, 1, 1, 2)
NAMES = "oil_rise_k hot_spot_rise_k loss_ratio oil_exponent winding_exponent oil_minutes winding_minutes k11 k21 k22"
HOURS = pd.date_range("2024-03-30", periods=72, freq="h")
AIR_C = np.round(5 + 8 * np.sin(np.arange(72) / 4), 1)


def integrated(load, ambient_c, minutes, constants):
    oil_k, hot_k, ratio, x, y, tau_o, tau_w, k11, k21, k22 = constants

    def steady(k, air_c):
        oil_c = air_c + oil_k * ((1 + ratio * k**2) / (1 + ratio)) ** x
        return np.array([oil_c, k21 * hot_k * k**y, (k21 - 1) * hot_k * k**y])

    def slope(_, state, k, air_c):
        return (steady(k, air_c) - state) / [k11 * tau_o, k22 * tau_w, tau_o / k22]

    state, hot_c = steady(load[0], ambient_c[0]), []
    for now in zip(load, ambient_c, strict=True):
        state = solve_ivp(slope, (0, minutes), state, args=now, rtol=1e-10, atol=1e-10).y[:, -1]
        hot_c.append(state[0] + state[1] - state[2])
    return np.array(hot_c)


def solved(study):
    return study, pevlib.baseline(study, "uncontrolled")


def substation(**trafo):
    net = empty_net()
    pp.create_buses(net, 2, vn_kv=[20, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 0.1, 20, 0.4, 1.2, 4, 0.2, 0.3, 150, **trafo)
    pp.create_load(net, 1, 0.07, 0.02)
    return net


def steadily(net, **keys):
    return solved(night(net, load=[1, 1, 1], **keys))


@pytest.fixture(scope="module")
def berlin():
    """A day in which the clocks go forward. It starts at 23:00 UTC."""
    keys = {"start": "2024-03-31 00:00", "timezone": "Europe/Berlin", "slots": 24, "slot_minutes": 60}
    return solved(pevlib.make_study(network=cable_net(), price=50, **keys))


@pytest.mark.parametrize("minutes", [1, 15, 120])
@pytest.mark.parametrize("constants", [DEFAULTS, (52, 26, 6, 0.9, 1.3, 150, 7, 0.5, 2, 3)])
def test_the_steps_agree_with_a_numerical_integration(minutes, constants):
    random = np.random.default_rng(0)
    load, ambient_c = random.uniform(0, 1.8, (20, 2)), random.uniform(-10, 35, 20)
    hot_c = Thermal(*constants).hot_spot_c(load, ambient_c, minutes)
    for k in range(2):
        assert hot_c[:, k] == pytest.approx(integrated(load[:, k], ambient_c, minutes, constants), abs=1e-6)


@pytest.mark.parametrize("constants", [None, (52, 26, 6, 0.9, 1.3, 150, 7, 0.5, 2, 3)])
def test_a_night_from_the_public_function(constants, tmp_path):
    study, result = solved(night(substation(), [(1, 1, 3, 40, 50)], price=[50] * 5))
    ambient_c = pd.Series([10.0, 11, 15, 16, 30], study.times)
    given = dict(zip(NAMES.split(), constants or (), strict=False))
    heat = pevlib.transformer_heat(
        study, pevlib.load_result(result.save(tmp_path / "r.json")), ambient_c, **given
    )
    load = result.line_loading_percent.iloc[:, 0].to_numpy() / 100
    hot_c = integrated(load, ambient_c.to_numpy(), 30, constants or DEFAULTS)
    assert heat.hot_spot_c["trafo 0 (0-1)"].to_numpy() == pytest.approx(hot_c, abs=1e-4)
    assert heat.hot_spot_c.index.equals(study.times)
    assert heat.ageing["trafo 0 (0-1)"] == pytest.approx(np.mean(2 ** ((hot_c - 98) / 6)), rel=1e-4)
    assert f"up to {hot_c.max():.1f} °C" in repr(heat) and "10.0 to 30.0 °C" in repr(heat)


@pytest.mark.parametrize("model", ["balanced", "three-phase"])
def test_the_load_is_over_the_rated_current_whatever_the_limits(model):
    plain, limited = substation(parallel=2), substation(parallel=2, df=0.5, max_loading_percent=60)
    pp.create_switch(limited, 1, 0, "t", in_ka=0.05)
    pp.runpp(plain, numba=False)
    load = pevlib.transformer_heat(*steadily(limited, phase_model=model)).load_factor
    assert list(load) == ["trafo 0 (0-1)"]
    assert load.to_numpy() == pytest.approx(plain.res_trafo.loading_percent[0] / 100, rel=1e-3)


@pytest.mark.parametrize("model", ["balanced", "three-phase"])
def test_three_windings_are_one_transformer_among_several(model):
    net = empty_net()
    pp.create_buses(net, 5, vn_kv=[110, 20, 10, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    pp.create_transformers(net, [1, 1], [3, 4], "0.4 MVA 20/0.4 kV")
    pp.create_loads(net, [1, 2, 3, 4], [20, 5, 0.2, 0.1])
    pp.runpp(net, numba=False)
    heat = pevlib.transformer_heat(*steadily(net, phase_model=model))
    truth = {
        "trafo 0 (1-3)": net.res_trafo.loading_percent[0],
        "trafo 1 (1-4)": net.res_trafo.loading_percent[1],
        "trafo3w 0": net.res_trafo3w.loading_percent[0],
    }
    assert (100 * heat.load_factor.iloc[0]).to_dict() == pytest.approx(truth, rel=1e-3)


def test_on_three_phases_the_most_loaded_winding_counts_and_not_the_neutral(tmp_path):
    loads = """
New Load.A bus1=street.1 phases=1 kv=0.23 kw=60 kvar=0
New Load.B bus1=street.2 phases=1 kv=0.23 kw=1 kvar=-50
"""
    study, result = solved(study_of(tmp_path, street() + loads))
    rated_a, volts = 250e3 / 400 / np.sqrt(3), result.phase_vm_pu["A"]["street"] * 400 / np.sqrt(3)
    assert (result.neutral_current_a["transformer.t"] > 1.5 * 60e3 / volts).all()
    load = pevlib.transformer_heat(study, result).load_factor["transformer.t"]
    assert load.to_numpy() == pytest.approx((60e3 / volts / rated_a).to_numpy(), rel=1e-3)


def test_a_centre_tapped_transformer_is_one(tmp_path):
    study, result = solved(study_of(tmp_path, SPLIT_PHASE, fleet=parked("drop AB")))
    load = pevlib.transformer_heat(study, result).load_factor
    assert list(load) == ["transformer.can"] and load.iloc[1, 0] == pytest.approx(7 / 50, rel=0.02)


def test_a_matpower_transformer_is_loaded_by_its_current():
    study, result = solved(night(edited("case9", "mpc.branch(4, 9) = 1; mpc.branch(7, [6 9]) = [0 1];")))
    mva = np.hypot(result.pg_mw.iloc[:, 2], result.qg_mvar.iloc[:, 2])  # all of it passes branch 4
    heat = pevlib.transformer_heat(study, result)
    assert heat.load_factor.iloc[:, 0].to_numpy() == pytest.approx((mva / result.vm_pu[3] / 300).to_numpy())
    assert len(heat.ageing) == 1 and "RATE_A" in repr(heat) and "no rating: branch 7" in repr(heat)


def test_a_dangerous_hot_spot_is_noted():
    heat = pevlib.transformer_heat(*steadily(substation(), load_scale=2.2))
    assert heat.hot_spot_c.min(axis=None) > 140 and "passes 140 °C in 3 slots" in repr(heat)


def open_meteo(header, values):
    top = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n52.5,13.4,38.0,0,GMT,GMT\n\n"
    rows = (f"{time:%Y-%m-%dT%H:%M},80,{value:.6f},1.0\n" for time, value in zip(HOURS, values, strict=True))
    return f"{top}time,relative_humidity_2m (%),{header},dew_point_2m (°C)\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("header", "values", "keys"),
    [
        ("temperature_2m (°C)", AIR_C, {}),
        ("temperature_2m (°F)", AIR_C * 1.8 + 32, {}),
        ("Ambient Temperature (C)", AIR_C, {}),
        ("t2m [K]", AIR_C + 273.15, {}),
        ("TempF", AIR_C * 1.8 + 32, {}),
        ("air_temp_degF", AIR_C * 1.8 + 32, {}),
        ("outside", AIR_C * 1.8 + 32, {"column": "outside", "unit": "F"}),
    ],
)
def test_a_weather_file_is_read_in_its_unit_and_on_its_clock(berlin, tmp_path, header, values, keys):
    (file := tmp_path / "weather.csv").write_text(open_meteo(header, values), encoding="utf-8")
    heat = pevlib.transformer_heat(*berlin, {"file": file, **keys} if keys else file)
    assert heat.ambient_c.to_numpy() == pytest.approx(AIR_C[23:47], abs=1e-5)
    assert not heat.notes and header in repr(heat.readings)


def test_open_meteos_json(berlin, tmp_path):
    content = {
        "utc_offset_seconds": 0,
        "timezone": "GMT",
        "hourly_units": {"time": "iso8601", "temperature_2m": "°F"},
        "hourly": {"time": list(HOURS.strftime("%Y-%m-%dT%H:%M")), "temperature_2m": list(AIR_C * 1.8 + 32)},
    }
    (file := tmp_path / "weather.json").write_text(json.dumps(content))
    assert pevlib.transformer_heat(*berlin, file).ambient_c.to_numpy() == pytest.approx(AIR_C[23:47])


def test_a_file_with_no_unit_is_noted(berlin, tmp_path):
    (file := tmp_path / "weather.csv").write_text(open_meteo("temperature", AIR_C), encoding="utf-8")
    assert "names no unit, and is taken as °C" in repr(pevlib.transformer_heat(*berlin, file))


def test_typed_times_follow_the_studys_summer_time(berlin):
    study = pickle.loads(pickle.dumps(berlin[0]))
    heat = pevlib.transformer_heat(study, berlin[1], {"06:00": 68, "20:00": 50, "unit": "°F"})
    assert heat.ambient_c.to_numpy() == pytest.approx([10] * 5 + [20] * 14 + [10] * 5)


@pytest.mark.parametrize(("name", "index_name"), [("time", "time"), ("Time", None), (None, "time")])
def test_a_series_may_be_named_like_its_index(berlin, name, index_name):
    series = pd.Series(AIR_C[:24], berlin[0].times.rename(index_name), name=name)
    assert pevlib.transformer_heat(*berlin, series).ambient_c.tolist() == AIR_C[:24].tolist()
    study = pevlib.make_study(network=cable_net(), price=series, slots=24, slot_minutes=60)
    assert study.price_per_mwh.tolist() == AIR_C[:24].tolist()


def test_a_rising_temperature_is_no_meter(berlin):
    rising = pd.Series(np.linspace(0, 35.5, 72), HOURS.tz_localize("UTC"), name="outside")
    assert pevlib.transformer_heat(*berlin, rising).ambient_c.to_numpy() == pytest.approx(
        rising.iloc[23:47].to_numpy()
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ambient_c": 293.15}, "ambient_c is 293.15, but must be a number from -70 to 70"),
        ({"ambient_c": np.nan}, "must be a number from"),
        ({"ambient_c": None}, "ambient_c"),
        ({"ambient_c": [10, 20]}, "must be the path of a table"),
        ({"ambient_c": {"00:00": 290}}, 'unit = "°F" or "K"'),
        ({"ambient_c": {"00:00": 20, "unit": "kW"}}, "no unit of temperature"),
        ({"ambient_c": pd.Series(10.0, HOURS[:30].tz_localize("UTC"))}, "2024-03-31"),
        ({"oil_minutes": 0}, "oil_minutes is 0, but must be a number above 0"),
        ({"k21": 0.5}, "k21 is 0.5"),
        ({"oil_rise": 50}, "nearest known key is oil_rise_k"),
    ],
)
def test_bad_arguments_are_refused(berlin, keys, words):
    with pytest.raises(pevlib.InputError, match=words):
        pevlib.transformer_heat(*berlin, **keys)


def test_a_result_of_another_study_is_refused(berlin):
    study, result = steadily(substation())
    others = {
        "other slots": berlin[0],
        "other lines": night(cable_net()),
        "another load": night(substation(), load_scale=2),
        "another phase_model": night(substation(), phase_model="three-phase"),
    }
    for words, other in others.items():
        with pytest.raises(pevlib.InputError, match=words):
            pevlib.transformer_heat(other, result)
    with pytest.raises(pevlib.InputError, match="in that order"):
        pevlib.transformer_heat(result, study)


@pytest.mark.parametrize(
    ("edit", "words"), [("", "has no transformer"), ("mpc.branch(4, [6 9]) = [0 1];", "has a rating")]
)
def test_a_grid_with_no_rated_transformer_is_refused(edit, words):
    with pytest.raises(pevlib.InputError, match=words):
        pevlib.transformer_heat(*solved(night(edited("case9", edit))))
