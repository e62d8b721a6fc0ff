"""The two ends of a hosting capacity hold when they are run."""

import numpy as np
import pytest
from small_studies import feeder, night, solve

import pevlib

CARS = [(4, 0, 2, 60, 150), (3, 1, 2, 30, 100)]


def copes(result):
    return result.feasible and not result.shortfall_kwh.any()


@pytest.mark.parametrize("method", ["offline", "mpc", "uncontrolled", "llf"])
def test_bracket_on_a_feeder(method):
    def study(size=1.0):
        return night(feeder(), CARS, price=(90, 40), fleet_scale=size)

    found = pevlib.hosting_capacity(study(), method)
    assert found.fits < found.fails <= 1.02 * found.fits
    assert found.proven == (method == "offline")
    assert copes(found.result)
    assert found.result.vehicles["delivered_kwh"].sum() == pytest.approx(90 * found.fits)
    assert not copes(solve(study(found.fails), method))


@pytest.mark.parametrize(
    ("method", "size"), [("offline", 80 / 60), ("edf", 80 / 60), ("uncontrolled", 80 / 120)]
)
def test_a_station_limit_gives_the_size_by_arithmetic(method, size):
    study = night(feeder(), CARS, price=(90, 40), stations={"depot": {"bus": 4, "max_kw": 80}})
    found = pevlib.hosting_capacity(study, method)
    assert 0.98 * size <= found.fits <= size <= found.fails <= 1.02 * size


def test_bracket_on_a_meshed_grid():
    found = pevlib.hosting_capacity(
        night("case9", [(5, 0, 2, 6000, 10_000), (7, 1, 2, 3000, 9000)], price=(90, 40))
    )
    assert found.proven
    assert found.fits < found.fails <= 1.02 * found.fits


def test_no_failure_is_claimed_where_none_was_found():
    found = pevlib.hosting_capacity(night(feeder(pmax_mw="Inf"), [(1, 0, 1, 4, 11)], price=[40]))
    assert (found.fails, found.proven) == (np.inf, False)


@pytest.mark.parametrize(
    ("cars", "keys", "message"),
    [
        ([], {}, "nothing to scale"),
        (CARS, {"stations": {"depot": {"bus": 4, "max_kw": 0}}}, "stations.depot.max_kw"),
    ],
)
def test_a_fleet_with_no_capacity_is_refused(cars, keys, message):
    with pytest.raises(pevlib.InputError, match=message):
        pevlib.hosting_capacity(night(feeder(), cars, **keys))
