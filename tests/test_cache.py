"""The cache solves again exactly when it has to."""

import pytest
from small_studies import feeder, night

import pevlib
from pevlib.studies import cache

CAR = (4, 0, 3, 100, 150)


def solved_anew(folder, study, method=pevlib.offline, *rule, **options):
    """Each solve takes its own time, so equal timings mark a result that was kept."""
    first = pevlib.cached(pevlib.offline, night(feeder(), [CAR]), folder=folder)
    return pevlib.cached(method, study, *rule, folder=folder, **options).seconds != first.seconds


def test_an_equal_study_is_not_solved_again(tmp_path):
    assert not solved_anew(tmp_path, night(feeder(), [CAR]), progress=True, mu=None)


@pytest.mark.parametrize(
    "keys", [{"price_scale": 1.001}, {"load_scale": 0.999}, {"fleet_scale": 0.9}, {"efficiency": 0.9}]
)
def test_a_changed_key_is(tmp_path, keys):
    assert solved_anew(tmp_path, night(feeder(), [CAR], **keys))


def test_so_is_another_network_method_or_option(tmp_path):
    study = night(feeder(), [CAR])
    assert solved_anew(tmp_path, night(feeder(rating_mva=2), [CAR]))
    assert solved_anew(tmp_path, study, pevlib.mpc)
    assert solved_anew(tmp_path, study, planner="local")
    rules = [pevlib.cached(pevlib.baseline, study, rule, folder=tmp_path).method for rule in ("edf", "llf")]
    assert rules == ["edf", "llf"]


def test_so_is_everything_once_the_code_changes(tmp_path, monkeypatch):
    study = night(feeder(), [CAR])
    before = pevlib.cached(pevlib.offline, study, folder=tmp_path)
    monkeypatch.setattr(cache, "_code", lambda: b"other")
    assert pevlib.cached(pevlib.offline, study, folder=tmp_path).seconds != before.seconds


@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda text: text[:-40],
        lambda text: text.replace(b'"charging_cost":', b'"charging_cost":1'),
    ],
    ids=["emptied", "cut short", "one digit"],
)
def test_a_damaged_entry_is_computed_again(tmp_path, damage):
    study = night(feeder(), [CAR])
    cost = pevlib.cached(pevlib.offline, study, folder=tmp_path).cost
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert pevlib.cached(pevlib.offline, study, folder=tmp_path).cost == cost
    assert not solved_anew(tmp_path, study)


def test_a_folder_that_cannot_be_written_costs_no_result(tmp_path):
    (tmp_path / "file").touch()
    assert pevlib.cached(pevlib.offline, night(feeder(), [CAR]), folder=tmp_path / "file").feasible


def test_the_default_is_the_users_cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    pevlib.cached(pevlib.offline, night(feeder(), [CAR]))
    assert len(list(tmp_path.glob("pevlib/*.entry"))) == 1


def test_other_functions_are_refused():
    with pytest.raises(pevlib.InputError, match="can be cached"):
        pevlib.cached(pevlib.relax, night(feeder()))
