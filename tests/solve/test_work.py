import threading
import time

from pevlib.solve import cores as work


def test_long_work_shows_a_bar_even_within_one_step(monkeypatch, capsys):
    monkeypatch.setattr(work, "QUIET_SECONDS", 0)
    shown = ""
    with work.showing_progress(True), work.progress_bar("thinking", 3):
        for _ in range(3000):
            if "thinking" in (shown := shown + capsys.readouterr().err):
                break
            time.sleep(0.01)
    assert "thinking" in shown


def test_no_bar_unless_asked_for(monkeypatch, capsys):
    monkeypatch.setattr(work, "QUIET_SECONDS", 0)
    assert work.on_all_cores("quiet", abs, [-1, -2, -3]) == [1, 2, 3]
    assert capsys.readouterr().err == ""


def test_slots_run_at_the_same_time(monkeypatch):
    monkeypatch.setattr(work, "cores", lambda: 2)
    both = threading.Barrier(2)
    assert sorted(work.on_all_cores("slots", lambda _: both.wait(60), "ab")) == [0, 1]
