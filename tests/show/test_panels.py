import threading

import ipywidgets as widgets
import plotly.graph_objects as go
import pytest

import pevlib
from pevlib import explore, notebook
from pevlib.grids.running.cancel import is_cancelled, stop_if_cancelled
from pevlib.show.panel import Frame, Panel


def move(panel, **values):
    for name, value in values.items():
        panel.controls[name].value = value
    assert panel.wait(120)
    return panel.frame


def test_busy_shows_at_once_and_the_last_change_wins():
    started, release, drawn = threading.Event(), threading.Event(), []

    def draw(left, x):
        drawn.append(x)
        if x == 1:
            started.set()
            assert release.wait(60)
        return Frame(go.Figure(), f"x is {x}")

    panel = Panel({"x": widgets.IntSlider(0)}, draw)
    statuses = []
    panel._status.observe(lambda change: statuses.append(change["new"]), "value")
    panel.controls["x"].value = 1
    assert "pevlib-busy" in panel._status.value
    assert started.wait(60)
    panel.controls["x"].value = 2
    panel.controls["x"].value = 3
    release.set()
    assert panel.wait(60)
    assert drawn == [0, 1, 3]
    assert panel.frame.message == "x is 3"
    assert not any("x is 1" in status for status in statuses)


@pytest.mark.parametrize(
    ("change", "cancelled"),
    [({"profile": 4}, [True, False]), ({"slot": 9}, [False]), ({"mu": 1.0}, [False])],
)
def test_a_change_cancels_the_night_unless_it_is_still_wanted(monkeypatch, change, cancelled):
    panel, solve = explore.mpc("case9"), pevlib.cached
    started, changed, seen = threading.Event(), threading.Event(), []

    def held(*arguments, **options):
        started.set()
        assert changed.wait(60)
        seen.append(is_cancelled())
        stop_if_cancelled()
        return solve(*arguments, **options)

    monkeypatch.setattr(pevlib, "cached", held, raising=False)
    panel.controls["profile"].value = 3
    assert started.wait(60)
    ((name, value),) = change.items()
    panel.controls[name].value = value
    assert panel._canvas.feed.stale
    changed.set()
    assert "MPC costs" in move(panel).message
    assert seen == cancelled
    assert not panel._canvas.feed.stale


def test_a_bug_is_shown_as_text_and_the_next_change_works():
    def draw(left, x):
        if x == 1:
            raise KeyError("<b>")
        return Frame(go.Figure(), "fine")

    panel = Panel({"x": widgets.IntSlider(0)}, draw)
    assert move(panel, x=1).figure is None
    assert "&lt;b&gt;" in panel._status.value
    assert move(panel, x=2).message == "fine"


def test_an_infeasible_setting_says_why():
    panel = explore.sdr("case33bw")
    failed = move(panel, load_scale=1.6)
    assert failed.figure is None
    assert "minimum voltage" in failed.message
    assert "rank 1" in move(panel, load_scale=1.0).message


def test_noa_opens_on_a_stall_and_says_when_there_is_nothing_to_repair():
    panel = explore.noa()
    assert "stalls" in panel.frame.message
    assert "converges" in move(panel, mu=1000).message
    assert "already rank one" in explore.noa("case12da").frame.message


def test_the_code_on_show_gives_the_plotted_data():
    panel = explore.comparison("case9")
    frame = move(panel, profile=3, cars_per_station=10, paper_route=True)
    names = {"pevlib": pevlib}
    exec(frame.code, names)
    assert names["online"].planner == names["best"].planner == "relaxation"
    assert len(names["study"].cars) == 30
    (charging,) = (trace for trace in frame.figure.data if trace.name == "MPC" and trace.xaxis == "x")
    assert charging.y[:-1] == pytest.approx(list(1e3 * names["online"].totals.charging_mw), abs=1e-3)


def test_a_step_in_time_or_mu_does_not_solve_the_night_again(monkeypatch):
    panel = explore.mpc("case9")
    monkeypatch.setattr(pevlib, "cached", lambda *_, **__: pytest.fail("solved again"), raising=False)
    assert "22:00" in move(panel, slot=8, mu=1).message


@pytest.mark.parametrize(
    ("name", "change", "said"),
    [("policies", {"rule": "edf"}, "edf costs"), ("hosting", {"fleet_scale": 3.0}, "short")],
)
def test_the_planning_panels_follow_their_controls(name, change, said):
    panel = getattr(explore, name)(notebook.example("example"))
    assert said not in panel.frame.message
    assert said in move(panel, **change).message
