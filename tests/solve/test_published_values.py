"""MATPOWER's single-slot optima, and the offline costs that Shi et al. print."""

import pytest
from small_studies import night

import pevlib


def one_hour(name):
    return night(name, price=[0], slot_minutes=60)


@pytest.mark.parametrize(
    ("name", "optimum", "relaxed"),
    [
        ("case9", 5296.687, 5296.687),
        ("case14", 8081.525, 8081.525),
        ("case30", 576.892, 576.892),
        ("case118", 129660.70, 129654.6),
        ("case300", 719725.10, 719711.7),
    ],
)
def test_single_slot_optimum_and_bound(name, optimum, relaxed):
    result = pevlib.offline(one_hour(name), proof_gap=1e-6)
    assert result.cost == pytest.approx(optimum, rel=1e-6)
    assert result.lower_bound == pytest.approx(relaxed, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "profile", "printed", "share"),
    [
        ("case9", 1, 31963.1, 0.015),
        ("case9", 2, 27978.1, 0.015),
        ("case9", 3, 30885.1, 0.015),
        ("case9", 4, 29870.9, 0.015),
        ("case14", 2, 40800.7, 0.015),
        ("case30", 2, 4935.6, 0.015),
        ("case30", 3, 10330.8, 0.03),
        ("case30", 4, 8087.2, 0.015),
        ("case118mod", 2, 644233.9, 0.015),
    ],
)
def test_offline_cost_is_near_the_papers(name, profile, printed, share):
    result = pevlib.offline(pevlib.paper_study(name, profile), planner="local")
    assert result.cost == pytest.approx(printed, rel=share)
    assert not result.shortfall_kwh.any()
