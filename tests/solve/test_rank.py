"""A rank is the relaxation's own, or is reported as not resolved. It is never the solver's noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import pevlib
from pevlib.grids.balanced.paper import rank
from pevlib.notebook import highest_rank


def one_slot(network, load_scale=0.48):
    return pevlib.paper_study(network, slots=1, cars_per_station=0, load_scale=load_scale)


def nudged(study, seed):
    """The study with each load changed by up to 1e-9 of itself."""
    change = np.random.default_rng(seed).uniform(-1e-9, 1e-9, study.load_mva.shape)
    return replace(study, load_mva=study.load_mva * (1 + change))


@pytest.mark.parametrize(
    ("network", "profile", "expected"),
    [("case9", 2, 4), ("case14", 2, 2), *(("case30", profile, 2) for profile in (1, 2, 3, 4))],
)
def test_the_papers_ranks_survive_a_change_of_the_loads_by_1e_9(network, profile, expected):
    """`expected` is the rank with no change, as in the tables of `figures/`, which .ci/run makes again."""
    relaxed = pevlib.relax(nudged(pevlib.paper_study(network, profile), profile))
    assert set(relaxed.rank) == {expected}
    assert relaxed.rank_resolved.all()
    assert (relaxed.eigenvalues > 1e-4).sum(axis=1).tolist() == relaxed.rank.tolist()


def test_mpcs_ranks_survive_it_too():
    study = pevlib.paper_study("case30", 3, slots=6)
    for changed in (study, nudged(study, 0)):
        assert highest_rank(pevlib.mpc(changed, planner="relaxation")) == 2


def test_a_rough_solve_does_not_raise_the_rank(monkeypatch):
    from pevlib.grids.planning.cone_solvers import SETTINGS

    monkeypatch.setitem(SETTINGS, "clarabel", SETTINGS["clarabel"] | {"tol_gap_rel": 1e-4, "tol_feas": 1e-4})
    accurate = pevlib.relax(one_slot("case30"))
    assert highest_rank(accurate) == 2
    assert accurate.eigenvalues[3].item() < 1e-6
    monkeypatch.setattr(rank, "ACCURATE", ())
    rough = pevlib.relax(one_slot("case30"))
    assert rough.rank.item() > 2
    assert highest_rank(rough) == "not resolved"


def test_an_eigenvalue_at_the_threshold_is_not_resolved(tmp_path):
    """As case14's load rises, a real second eigenvalue falls to zero."""

    def above_threshold(load_scale):
        return pevlib.relax(one_slot("case14", load_scale)).eigenvalues[2].item() - 1e-4

    load_scale = brentq(above_threshold, 0.48, 1, xtol=1e-6)
    study = one_slot("case14", load_scale)
    assert "not resolved in 1 of 1 slot" in repr(pevlib.relax(study))
    result = pevlib.load_result(pevlib.offline(study, planner="relaxation").save(tmp_path / "result.json"))
    assert result.feasible
    assert highest_rank(result) == "not resolved"
    assert "not resolved in 1 slot" in result.notes[-1]


def test_a_result_with_no_ranks_has_no_highest():
    with pytest.raises(pevlib.InputError, match="no ranks"):
        highest_rank(pevlib.offline(one_slot("case9"), planner="local"))
