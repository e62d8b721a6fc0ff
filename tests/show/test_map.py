"""The map, and where its nodes stand."""

from base64 import b64decode
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from small_studies import feeder, grid, night

import pevlib
from pevlib import plot
from pevlib.inputs.networks.sources import read_network
from pevlib.show.plot.positions import positions


@pytest.fixture(scope="module")
def solved():
    study = night(feeder(rating_mva=0.5), [(4, 1, 3, 100, 200), (2, 0, 1, 25, 50)], load=(1, 1, 1))
    return study, pevlib.baseline(study, "uncontrolled")


def named(figure, name):
    return next(trace for trace in figure.data if trace.name == name)


def test_it_opens_on_the_overload_and_sizes_cars_by_area(solved):
    study, result = solved
    figure, earlier = plot.grid(study, result), plot.grid(study, result, 0)
    assert figure.layout.sliders[0].active == 1
    assert named(figure, "overloaded").x == pytest.approx((0, 1 / 3, None), abs=1e-4)  # buses 1 and 2
    assert named(earlier, "overloaded").x == (None,)
    colours = np.frombuffer(b64decode(named(figure, "buses").marker.color["bdata"]), "<f4")
    assert colours == pytest.approx(list(result.vm_pu.iloc[1]), abs=1e-4)
    (_, at_200_kw), (at_50_kw, idle) = (named(shown, "cars").marker.size for shown in (figure, earlier))
    assert (at_200_kw / at_50_kw, idle) == pytest.approx((2, 0), abs=0.02)


@pytest.mark.parametrize("slot", [3, -1, 1.5, "18:00"])
def test_a_slot_outside_the_night_is_refused(solved, slot):
    with pytest.raises(pevlib.InputError, match="Give 0 to 2"):
        plot.grid(*solved, slot)


def test_another_studys_result_is_refused(solved):
    with pytest.raises(pevlib.InputError, match="its cars are not this study's"):
        plot.grid(night(feeder()), solved[1])
    with pytest.raises(pevlib.InputError, match="the study first"):
        plot.grid(*solved[::-1])


def test_own_coordinates_keep_their_shape_and_a_missing_bus_joins_its_neighbour():
    xy = np.array([[0, 0], [300, 0], [300, 400], [np.nan, np.nan]]) + 5e5
    place, to_scale = positions(replace(feeder(), bus_xy=xy))
    first, second, last = np.hypot(*np.diff(place, axis=0).T)
    assert to_scale
    assert first / second == pytest.approx(3 / 4, abs=1e-3)
    assert 0 < last < first / 2


def test_a_degree_of_longitude_is_half_as_long_at_sixty_north():
    xy = np.array([[10, 60], [10.02, 60], [10.02, 60.01], [10, 60.01]])
    assert np.ptp(positions(replace(feeder(), bus_xy=xy))[0], axis=0) == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_coordinates_that_say_nothing_give_way_to_the_layout(value):
    place, to_scale = positions(replace(feeder(), bus_xy=np.full((4, 2), value)))
    assert not to_scale
    assert len(np.unique(place, axis=0)) == 4


@pytest.mark.parametrize("seed", range(8))
def test_no_two_lines_of_random_feeders_cross(seed):
    random, roots = np.random.default_rng(seed), (1, 41, 60)[: 1 + seed % 3]
    lines = [
        (random.integers(max(k - 1 - seed, max(r for r in roots if r < k)), k), k, 0.01, 0.01, 0, 0)
        for k in range(2, 61)
        if k not in roots
    ]
    buses = [(3 if k in roots else 1, 0, 0, 0.9, 1.1) for k in range(1, 61)]
    network = grid(buses, [(root, 0, 1, -1, 1, 0, 1) for root in roots], lines)
    z = positions(network)[0] @ [1, 1j]

    def parts(a, b, c, d):
        return ((z[c] - z[a]) / (z[b] - z[a])).imag * ((z[d] - z[a]) / (z[b] - z[a])).imag < -1e-9

    assert len(set(z)) == 60
    ends = zip(network.branches.start, network.branches.end, strict=True)
    assert not any(parts(*one, *two) and parts(*two, *one) for one, two in combinations(ends, 2))


@pytest.mark.parametrize("name", ["case5", "case30", "case300"])
def test_in_a_mesh_neighbours_stand_close_but_apart(name):
    network = read_network(name)
    z = positions(network)[0] @ [1, 1j]
    apart = abs(z[:, None] - z)[np.triu_indices(len(z), 1)]
    assert apart.min() > 0
    assert abs(z[network.branches.start] - z[network.branches.end]).mean() < apart.mean() * 2 / len(z) ** 0.4
