"""What a figure or a summary calls the worst is the extreme of the result's own tables."""

import pytest
from small_studies import cable_net, feeder, fleet, grid, night

import pevlib
from pevlib import plot
from pevlib.show import pages


def note_of(figure):
    return " ".join(note.text for note in figure.layout.annotations).replace("<br>", " ")


@pytest.fixture(scope="module")
def study():
    """The houses alone overload the transformer in slots 0 and 1. A car adds a little in 0, and much in 2."""
    return night(cable_net(4, 0.01), [(3, 0, 1, 1, 2), (3, 2, 3, 4, 8)], load=(2, 1.5, 0.5), load_scale=1.4)


@pytest.fixture(scope="module")
def widened(study):
    return pevlib.baseline(study, "uncontrolled")


def test_a_peak_counts_although_its_limit_was_widened(widened):
    peak_percent, furthest = (
        widened.line_loading_percent.max(axis=None),
        widened.violations.nlargest(1, "excess"),
    )
    assert furthest.value.item() < peak_percent - 10
    assert f"reaches {peak_percent:.1f} % at worst, in 3 slots" in note_of(plot.loading(widened))
    assert f"{furthest.value.item():.5g} % against 100 when furthest beyond it" in str(widened)


def test_the_largest_excess_is_that_of_the_table():
    cars = fleet([(3, 0, 1, 1, 2), (3, 2, 3, 25, 50)]).assign(station="yard")
    study = night(feeder(), fleet=cars, stations={"yard": {"bus": 3, "max_kw": {"18:00": 0, "18:30": 20}}})
    result = pevlib.baseline(study, "uncontrolled")
    assert result.violations.excess.tolist() == pytest.approx([2, 30])
    assert "50 kW against 20 when furthest beyond it" in str(result)


def test_an_overload_says_that_it_leaves_out_the_broken_slots(study, widened):
    assert "in 1 slot (18:30 to 19:00), not counting the slots of its violations" in str(widened)
    assert "lives with, not counting the broken limits above" in pages.report(widened, study)
    assert "under uncontrolled, besides the broken limits" in repr(pevlib.compare(widened))


def test_ratings_in_mva_are_ranked_by_their_loading():
    buses = [(3, 0, 0, 1, 1), *((1, mw, 0, 0.9, 1.1) for mw in (0.1, 0.01, 0.1))]
    lines = [(1, bus, 0.001, 0.001, 0, mva) for bus, mva in ((2, 2), (3, 0.05), (4, 2))]
    cars = [(2, 0, 1, 1100, 2200), (3, 0, 1, 70, 140), (4, 0, 1, 1050, 2100)]
    result = pevlib.baseline(night(grid(buses, [(1, 0, 50, -5, 5, 20, 30)], lines, 1), cars), "uncontrolled")
    peaks = result.line_loading_percent.max()
    assert f"Beyond a limit: {peaks.idxmax()} reaches {peaks.max():.1f} %" in note_of(plot.loading(result))
    assert f"line rating of {peaks.idxmax()}:" in str(result)
    assert any(f"worst at {peaks.idxmax()} " in note for note in result.notes)
