"""The hosting curve: each count is held against the public method on a study that is made anew."""

import subprocess
import sys

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from small_studies import feeder

import pevlib
from pevlib.cli import main
from pevlib.studies import fleet_trials
from pevlib.studies.fleet_search import find_edge

DAY = {
    "load": "household",
    "price": {"06:00": 320, "22:00": 180},
    "start": "2025-01-15 12:00",
    "days": 1,
    "slot_minutes": 120,
}
FEEDER = DAY | {"network": feeder(rating_mva=0.04), "load_scale": 0.1}
CIRCUIT = DAY | {"network": str(pevlib.notebook.data_file("opendss_street/master.dss"))}
pytestmark = pytest.mark.filterwarnings("ignore:The horizon's edges")


def street(keys, cars=1, **more):
    return pevlib.make_study(**keys | more, fleet={"cars": int(cars)})


def curve(keys, methods, draws=1, **options):
    return pevlib.hosting_curve(street(keys), methods, draws, **{"workers": 0, "progress": False} | options)


def solved(keys, method, cars, seed):
    study = street(keys, cars, seed=int(seed))
    if callable(method):
        return pevlib.simulate(study, method)
    return getattr(pevlib, method)(study) if method in ("mpc", "offline") else pevlib.baseline(study, method)


def fits(*run):
    return serves_all(solved(*run))


def serves_all(result):
    """No drawn car asks for more than its stay allows."""
    return not len(result.violations) and result.shortfall_kwh.sum() < 1e-3


def flat_out(view):
    return view.cars.max_kw


@pytest.mark.parametrize("method", ["uncontrolled", "cheapest", "even", "llf", "mpc", "offline", flat_out])
def test_the_count_fits_and_one_more_car_does_not(method):
    keys = FEEDER | {"slot_minutes": 240} if method in ("llf", "mpc") else FEEDER  # these solve in each slot
    for row in curve(keys, [method], 2).itertuples():
        last, beyond = (solved(keys, method, row.cars + more, row.seed) for more in (0, 1))
        assert serves_all(last) and not serves_all(beyond)
        assert row.share == row.cars / 3 and row.limit_met and row.error == ""
        places = {*beyond.violations["where"], *beyond.binding["where"]}
        assert row.limit in {f"line rating of {place}" for place in places}


def test_a_draw_has_the_forecast_of_its_own_seed():
    keys = FEEDER | {"forecast_error": 0.2, "seed": 4}
    table = curve(keys, ["mpc"], 2)
    assert table["seed"].tolist() == [4, 5]
    assert [fits(keys, "mpc", table["cars"][1] + more, 5) for more in (0, 1)] == [True, False]


def test_on_three_phases_every_smaller_fleet_fits_too():
    for row in curve(CIRCUIT, ["cheapest"], 2).itertuples():
        verdicts = [fits(CIRCUIT, "cheapest", cars, row.seed) for cars in range(row.cars + 2)]
        assert verdicts == [True] * (row.cars + 1) + [False]


def test_mpc_is_counted_on_three_phases():
    keys = CIRCUIT | {"import_limit_kw": 30, "load_scale": 0.3}
    row = curve(keys, ["mpc"]).iloc[0]
    assert [fits(keys, "mpc", row.cars + more, 0) for more in (0, 1)] == [True, False]
    assert "import" in row.limit


@pytest.mark.parametrize("surplus", [0, 1, 7, 1000])
def test_a_wrong_estimate_costs_trials_and_never_the_count(surplus):
    class Verdict:
        def __init__(self, cars):
            self.fits = cars <= edge
            tried.append(cars)

    for edge in (-1, 0, 1, 37, 299, 300):
        for start in (0, 40, 300):
            tried = []
            found = find_edge(Verdict, start, 300, lambda _: surplus)
            assert found.cars == edge and (found.beyond is None) == (edge == 300)
            assert len(set(tried)) == len(tried) < 25


def test_a_search_that_meets_no_limit_names_none():
    table = curve(FEEDER | {"network": feeder()}, ["even", "mpc"], max_cars=5)
    assert table["cars"].tolist() == [5, 5] and not table["limit_met"].any()
    assert set(table["limit"]) == {"no limit met up to 5 cars"}
    figure = pevlib.plot.hosting(table)
    assert "no limit met up to 5 cars" in figure.layout.annotations[0].text
    assert {y for trace in figure.data for y in trace.y} == {100}


def test_no_car_may_fit_and_the_houses_overload_is_named():
    keys = DAY | {"network": "kerber_dorfnetz", "load": {"00:00": 1, "12:00": 1.01}, "load_scale": 1.4}
    table = curve(keys, ["uncontrolled"])
    assert table["cars"][0] == 0 and table["limit_met"][0] and not fits(keys, "uncontrolled", 1, 0)
    assert table["limit"][0].startswith("transformer rating of trafo 0")
    assert "trafo 0" in table["overloads"][0]
    assert "overload: trafo 0" in pevlib.plot.hosting(table).layout.annotations[0].text


@pytest.mark.parametrize("keys", [{"load_scale": 2}, {"import_limit_kw": 5}])
def test_a_grid_that_fails_without_cars_has_no_count(keys):
    with pytest.raises(pevlib.InfeasibleError, match="even without cars"):
        curve(FEEDER | keys, ["uncontrolled", "mpc"])


def test_a_solvers_failure_is_no_limit_of_the_grid(monkeypatch):
    run = fleet_trials.run_baseline

    def fail_from_three_cars(problem, rule):
        if problem.study.drawn.cars >= 3:
            raise pevlib.SolveError("Ipopt stopped")
        return run(problem, rule)

    monkeypatch.setattr(fleet_trials, "run_baseline", fail_from_three_cars)
    with pytest.warns(UserWarning, match="Ipopt stopped"):
        row = curve(FEEDER, ["edf"]).iloc[0]
    assert row.cars == 2 and not row.limit_met and "not known" in row.limit and "3 cars" in row.error


def test_a_lazy_policy_is_not_blamed_on_the_grid():
    row = curve(FEEDER, [lambda view: 0 * view.cars.max_kw]).iloc[0]
    assert row.cars == 0 and "no limit of the grid" in row.limit


def test_a_policy_that_crashes_leaves_the_other_methods_their_counts():
    def broken(view):
        return 1 / 0

    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        table = curve(FEEDER, ["even", broken])
    assert table["cars"].isna().tolist() == [False, True]
    assert "ZeroDivisionError" in pevlib.plot.hosting(table).layout.annotations[0].text
    with pytest.raises(pevlib.SolveError, match="ZeroDivisionError"):
        curve(FEEDER, [broken])


def test_the_note_on_the_edges_reaches_the_user():
    with pytest.warns(UserWarning, match="noon"):
        table = curve(FEEDER | {"start": "2025-01-15 00:00"}, ["even"])
    assert "noon" in table["note"][0] and "noon" in pevlib.plot.hosting(table).layout.annotations[0].text


def test_a_plain_script_gets_the_same_table_from_workers(tmp_path):
    script = f"""
import pevlib
def flat_out(view):
    return view.cars.max_kw
study = pevlib.make_study(**{CIRCUIT!r}, fleet={{"share": 0.4}})
pevlib.hosting_curve(study, ["cheapest", flat_out], 2, max_cars=12, workers=2).to_pickle("table.pickle")
"""
    (tmp_path / "script.py").write_text(script, encoding="utf-8")
    ran = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "4/4" in ran.stderr
    here = curve(CIRCUIT, ["cheapest", flat_out], 2, max_cars=12)
    pd.testing.assert_frame_equal(pd.read_pickle(tmp_path / "table.pickle"), here)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws: give a whole number"),
        ({"draws": 2.5}, "draws: give a whole number"),
        ({"max_cars": -1}, "max_cars"),
        ({"workers": -1}, "workers"),
        ({"methods": []}, "at least one"),
        ({"methods": "best"}, "cheapest"),
        ({"methods": ["even", "even"]}, "each once"),
        ({"methods": [lambda view: "all"]}, "not numbers"),
    ],
)
def test_a_slip_gets_a_message(options, message):
    with pytest.raises(pevlib.InputError, match=message):
        curve(FEEDER, **{"methods": ["even"]} | options)


def test_a_fleet_from_a_file_is_sent_to_hosting_capacity():
    with pytest.raises(pevlib.InputError, match="hosting_capacity"):
        pevlib.hosting_curve(pevlib.load_study(pevlib.notebook.example("small_night")))
    with pytest.raises(pevlib.InputError, match="hosting_curve"):
        pevlib.plot.hosting(pd.DataFrame({"method": ["mpc"]}))


def test_the_figure_gives_the_share_of_the_draws_that_fit():
    table = pd.DataFrame({"method": "even", "share": [0.2, 0.5, 0.5, 0.8], "limit": "<b>", "limit_met": True})
    figure = go.Figure(pevlib.plot.hosting(table).to_dict())
    (line,) = figure.data
    assert (line.x, line.y, line.line.shape) == ((0, 20, 50, 80, 80), (100, 100, 75, 25, 0), "vh")
    assert "&lt;b&gt; in 4 of 4 draws" in figure.layout.annotations[0].text
    table.loc[0, "limit_met"] = False
    low, high, _ = go.Figure(pevlib.plot.hosting(table).to_dict()).data
    assert np.subtract(high.y, low.y).tolist() == [0, 0, 25, 25]


def test_the_command_prints_and_writes_the_curve(tmp_path, capsys):
    study, out, page = (tmp_path / name for name in ("study.toml", "table.csv", "curve.html"))
    keys = DAY | {"network": "kerber_dorfnetz", "start": "2025-01-15 00:00", "price": 100}
    lines = [f"{key} = {value!r}" for key, value in keys.items()]
    study.write_text("\n".join([*lines, "fleet = { share = 0.4 }"]), encoding="utf-8")
    command = ["hosting", str(study), "--methods", "uncontrolled", "--draws", "3", "--workers", "0"]
    assert main([*command, "--out", str(out), "--plot", str(page)]) == 0
    said, table = capsys.readouterr(), pd.read_csv(out)
    assert table["cars"].tolist() == curve(keys, ["uncontrolled"], 3)["cars"].tolist()
    assert f"{table['cars'].median():.0f} cars" in said.out and said.err.count("noon") == 1
    assert "Chance that they fit" in page.read_text("utf-8") and pevlib.plot.hosting(table).data
    assert main([*command, "--out", str(study)]) == 1


def test_the_streets_panel_follows_the_share():
    panel = pevlib.explore.street(0.1, network="kerber_dorfnetz", **DAY)
    assert "6 cars for 57 houses" in panel.frame.message
    panel.controls["share"].value = 1.0
    panel.wait()
    assert "57 cars for 57 houses" in panel.frame.message and "'share': 1.0" in panel.frame.code


def test_the_streets_panel_drops_neither_a_key_nor_the_note_on_the_edges():
    with pytest.raises(pevlib.InputError, match=r"fleet\.cars.*share"):
        pevlib.explore.street(**FEEDER, fleet={"cars": 2})
    panel = pevlib.explore.street(**FEEDER | {"start": "2025-01-15 00:00"})
    assert panel.frame.message.count("Start at noon") == 1
