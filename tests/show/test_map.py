"""The map, and where its nodes stand."""

from base64 import b64decode
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandapower
import pytest
from small_studies import cable_net, feeder, fleet, grid, night, pandapower_cable, profile

import pevlib
from pevlib import plot
from pevlib.inputs.networks.sources import read_network
from pevlib.show.plot.positions import positions
from pevlib.show.plot.voltage_bar import LIMIT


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


def opened(figure):
    (slider,) = figure.layout.sliders
    return int(slider.steps[slider.active].value)


def said(figure):
    return named(figure, "limits in words").text[0].split("<br>")


def ringed(figure, name):
    """The buses under that trace's rings, and None for a ring on a branch."""
    buses, rings = named(figure, "buses"), named(figure, name)
    bus_at = dict(zip(zip(buses.x, buses.y, strict=True), buses.text, strict=True))
    return [bus_at.get(spot) for spot in zip(rings.x, rings.y, strict=True) if spot[0] is not None]


def uncontrolled(study):
    return study, pevlib.baseline(study, "uncontrolled")


def test_a_broken_rating_is_marked_and_named_and_the_slider_moves_both(solved):
    figure = plot.grid(*solved)
    assert named(figure, "beyond a limit").x == pytest.approx([1 / 6], abs=1e-4)
    assert said(figure)[0].startswith("Broken: line rating of branch 1 (1-2) (0.5")
    assert sorted(named(figure, "bus numbers").text) == ["1", "2", "3", "4"]
    frame = figure.layout.sliders[0].steps[0].args[0]
    first = {figure.data[k].name: now for k, now in zip(frame["traces"], frame["data"], strict=True)}
    assert first["beyond a limit"]["x"] == [None]
    assert first["limits in words"]["text"][0].startswith("Most strained: line rating of branch 1")


def test_a_voltage_at_its_limit_outweighs_a_higher_loading_that_is_far_from_the_rating(tmp_path):
    study = night(feeder(rating_mva=2), [(2, 0, 1, 200, 400), (4, 2, 3, 400, 800)], load=(1, 1, 1))
    result = pevlib.load_result(pevlib.offline(study).save(tmp_path / "result.json"))
    figure = plot.grid(study, result)
    assert (result.line_loading_percent.max(axis=1).argmax(), opened(figure)) == (0, 2)
    assert (ringed(figure, "at a limit"), ringed(figure, "beyond a limit")) == (["4"], [])
    assert said(figure) == ["At its limit while cars go short: minimum voltage of bus 4 (0.95 pu)"]
    assert not named(figure, "beyond a limit").showlegend


def test_of_slots_at_one_limit_it_opens_where_the_cars_draw_the_most():
    study = night(feeder(), [(4, 0, 3, 900, 800)], load=(1.2, 0.5, 1))
    result = pevlib.offline(study)
    assert set(result.binding.slot) == {0, 1, 2}
    assert opened(plot.grid(study, result)) == 1


@pytest.mark.parametrize("supply", [(1.05, 1.05), (0.95, 1.05)])
def test_a_voltage_that_is_held_at_the_upper_limit_is_no_strain(supply):
    buses = [(3, 0, 0, *supply), (1, 0.01, 0, 0.95, 1.05), (1, 0.2, 0.05, 0.95, 1.05)]
    lines = [(1, 2, 1e-4, 1e-4, 0, 0), (2, 3, 0.05, 0.03, 0, 0)]
    study = night(grid(buses, [(1, 0, 50, -5, 5, 20, 30)], lines, base_mva=1), load=(0.2, 2, 1))
    result = pevlib.offline(study)
    figure = plot.grid(study, result)
    assert result.vm_pu[[1, 2]].min(axis=None) > 1.0499
    assert (opened(figure), ringed(figure, "at a limit")) == (1, [])
    assert said(figure)[0].startswith("Most strained: minimum voltage of bus 3")


def test_an_upper_limit_that_curtails_the_sun_is_marked():
    sun = profile((90, 40, 60), (0.1, 1, 0.1))[["time", "load"]].rename(columns={"load": "share"})
    study = night(
        cable_net(trafo_mva=0.4),
        solar={"barn": {"bus": 5, "peak_kw": 80, "profile": sun}},
        voltage_band=[0.9, 1.03],
        tariff={},
    )
    figure = plot.grid(study, pevlib.offline(study))
    assert (opened(figure), said(figure)) == (1, ["At its limit: maximum voltage of bus 5 (1.03 pu)"])


@pytest.mark.parametrize(
    ("keys", "bus", "words"),
    [
        ({"stations": {"<b>": {"bus": 3, "max_kw": 30}}}, "3", "station limit of station &lt;b&gt; (30 kW)"),
        ({"import_limit_kw": 340}, "1", "import limit of the grid connection (340 kW)"),
    ],
)
def test_the_limit_of_a_station_or_the_connection_is_marked_though_no_car_is_short(keys, bus, words):
    cars = fleet([(3, 1, 3, 20, 100)]).assign(**{"station": "<b>"} if "stations" in keys else {})
    study = night(feeder(), fleet=cars, load=(1, 1, 1), **keys)
    result = pevlib.offline(study)
    figure = plot.grid(study, result)
    assert result.binding.empty
    assert (opened(figure), ringed(figure, "at a limit")) == (1, [bus])
    assert said(figure) == [f"At its limit: {words}"]


def test_the_colour_bar_reaches_the_limits_and_draws_them_where_it_names_them(solved):
    figure = plot.grid(*solved)
    marker = named(figure, "colour bar").marker
    ticks = zip(marker.colorbar.tickvals, marker.colorbar.ticktext, strict=True)
    assert [pu for pu, text in ticks if "limit" in text] == [0.95, 1.05]
    at_pu = np.interp([at for at, _ in marker.colorscale], [0, 1], [marker.cmin, marker.cmax])
    colours = np.array([colour for _, colour in marker.colorscale])
    assert at_pu[colours == LIMIT].reshape(2, 2).mean(axis=1) == pytest.approx([0.95, 1.05], abs=1e-4)
    buses = named(figure, "buses").marker
    ends = at_pu[colours == "#440154"].min(), at_pu[colours == "#fde725"].max()
    assert ends == pytest.approx((buses.cmin, buses.cmax), abs=1e-4)


def test_a_large_grid_numbers_only_a_few_buses_and_caps_its_rings():
    buses = [(3, 0, 0, 1, 1), *[(1, 0.002, 0, 0.95, 1.05)] * 199]
    lines = [(k, k + 1, 0.001, 0.001, 0, 0) for k in range(1, 200)]
    network = grid(buses, [(1, 0, 5, -5, 5, 20, 30)], lines, base_mva=1)
    study, result = uncontrolled(night(network, [(200, 1, 2, 150, 300)], load=(1, 1, 1)))
    figure, broken = plot.grid(study, result), len(result.violations)
    rings = [int(bus) for bus in ringed(figure, "beyond a limit")]
    assert len(rings) <= 60 < broken
    assert (min(rings), max(rings)) == (pytest.approx(201 - broken, abs=5), 200)  # over all that is broken
    assert said(figure)[0].endswith(f"and {broken - 1} more")
    numbers = named(figure, "bus numbers").text
    assert numbers[0] == "200" and "1" in numbers and len(numbers) <= 12
    assert named(plot.grid(study, result, 0), "bus numbers").text == ("200", "1")


def test_each_phase_has_its_own_marks():
    study, result = uncontrolled(pevlib.load_study(pevlib.notebook.example("opendss_street")))
    on_all, on_a, on_b = (plot.grid(study, result, 1, phase=phase) for phase in (None, "A", "B"))
    broken = result.violations.query("slot == 1")["where"]
    buses = {where.split()[1].split(".")[0] for where in broken if where.startswith("connection")}
    assert set(ringed(on_a, "beyond a limit")) == set(ringed(on_all, "beyond a limit")) == {*buses, None}
    assert buses and not ringed(on_b, "beyond a limit")
    assert ", phase B (" in said(on_b)[0]
    assert "cottage" in named(on_all, "bus numbers").text


def test_side_by_side_keeps_each_maps_marks_and_colour_bar(solved):
    both = plot.side_by_side({"quiet": plot.grid(*solved, 0), "strained": plot.grid(*solved)})
    rings = [trace for trace in both.data if trace.name == "beyond a limit"]
    assert [(trace.xaxis, trace.x[0] is None) for trace in rings] == [("x", True), ("x2", False)]
    left, right = (trace.marker.colorbar.x for trace in both.data if trace.name == "colour bar")
    assert left < both.layout.xaxis2.domain[0] < right


@pytest.mark.parametrize("model", ["balanced", "three-phase"])
def test_a_limit_of_zero_that_always_holds_is_reached_and_not_passed(model):
    sun = profile((90, 40, 60), (1, 1, 1))[["time", "load"]].rename(columns={"load": "share"})
    solar = {"barn": {"bus": 5, "peak_kw": 80, "profile": sun}}
    study = night(cable_net(trafo_mva=0.4), solar=solar, export_limit_kw=0, tariff={}, phase_model=model)
    assert said(plot.grid(study, pevlib.offline(study)))[0].startswith("At its limit: export limit")


def test_an_allowed_overload_does_not_choose_among_broken_slots():
    cars = [(4, 0, 1, 150, 300), (4, 2, 3, 190, 380), (2, 0, 1, 300, 600)]
    study = night(feeder(0.3), cars, load=(0.3, 0.3, 1.2), line_limits=False)
    result = pevlib.baseline(study, "uncontrolled")
    assert result.line_loading_percent.max(axis=1).argmax() == 0 and 0 in set(result.violations.slot)
    assert opened(plot.grid(study, result)) == result.vm_pu.min(axis=1).argmin() == 2


def test_an_allowed_overload_of_the_same_kind_does_not_choose_either():
    net = pandapower_cable(4, 0.1)
    yard = pandapower.create_bus(net, 0.4)
    pandapower.create_transformer_from_parameters(
        net, 0, yard, 0.05, 20, 0.4, 1.2, 4, 0.2, 0.3, shift_degree=150
    )
    pandapower.create_load(net, yard, 0.05)
    study = night(net, [(2, 0, 1, 46, 92), (2, 2, 3, 62, 124)], load=(2, 0.5, 0.5))
    result = pevlib.baseline(study, "uncontrolled")
    assert result.overloads.slot.tolist() == [0] and result.overloads.value[0] > result.violations.value.max()
    assert result.violations.groupby("slot").excess.max().round().to_dict() == {0: 15, 2: 37}
    assert opened(plot.grid(study, result)) == 2


@pytest.mark.parametrize(("closed_kw", "open_kw", "slot"), [(80, 21, 0), (2, 50, 2), (0.1, 21, 2)])
def test_a_closed_station_counts_by_the_power_that_it_draws(closed_kw, open_kw, slot):
    cars = fleet([(3, 0, 1, closed_kw / 2, closed_kw), (3, 2, 3, open_kw / 2, open_kw)]).assign(
        station="yard"
    )
    study = night(feeder(), fleet=cars, stations={"yard": {"bus": 3, "max_kw": {"18:00": 0, "18:30": 20}}})
    result = pevlib.baseline(study, "uncontrolled")
    assert result.violations.slot.tolist() == [0, 2] and opened(plot.grid(study, result)) == slot


def test_a_trickle_at_a_closed_station_does_not_hide_another_stations_excess():
    cars = fleet([(3, 0, 1, 1, 2), (2, 0, 1, 25, 50)]).assign(station=["shut", "open"])
    stations = {"shut": {"bus": 3, "max_kw": 0}, "open": {"bus": 2, "max_kw": 20}}
    study = night(feeder(), fleet=cars, stations=stations)
    assert (
        "station open (50 kW against 20)" in said(plot.grid(study, pevlib.baseline(study, "uncontrolled")))[0]
    )


def test_a_widened_voltage_limit_is_passed_from_where_it_holds():
    net = pandapower_cable(4, 1.0)
    net.line["max_i_ka"] = 10.0
    study = night(net, [(5, 0, 1, 1, 2), (5, 2, 3, 60, 120)], load=(2, 0.1, 0.1), load_scale=11)
    result = pevlib.baseline(study, "uncontrolled")
    assert result.vm_pu.min(axis=1).argmin() == 0 and 0 in set(result.violations.slot)
    assert set(result.violations.kind) == {"minimum voltage"} and opened(plot.grid(study, result)) == 2


def test_of_many_voltage_limits_the_colour_bar_has_the_one_that_binds():
    buses = [(3, 0, 0, 1, 1), *((1, 0.02, 0, low, 1.1) for low in (0.85, 0.88, 0.9, 0.95))]
    lines = [(k, k + 1, 0.03, 0.02, 0, 0) for k in range(1, 5)]
    study = night(grid(buses, [(1, 0, 5, -5, 5, 20, 30)], lines, 1), [(5, 0, 3, 900, 900)])
    bar = named(plot.grid(study, pevlib.offline(study)), "colour bar").marker.colorbar
    assert any("0.95 limit" in text for text in bar.ticktext)


def test_each_island_measures_its_voltages_from_its_own_supply():
    house = (1, 0.1, 0, 0.95, 1.06)
    buses = [(3, 0, 0, 1.05, 1.05), house, (3, 0, 0, 1.01, 1.01), house]
    supplies = [(bus, 0, 5, -5, 5, 20, 30) for bus in (1, 3)]
    study = night(grid(buses, supplies, [(1, 2, 0.3, 0.01, 0, 0), (3, 4, 0.001, 0.001, 0, 0)], 1))
    assert "minimum voltage of bus 2" in said(plot.grid(study, pevlib.offline(study)))[0]
