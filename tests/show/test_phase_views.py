"""Figures and tables of results on three phases."""

import json
from base64 import b64decode
from dataclasses import replace

import numpy as np
import plotly.graph_objects as go
import pytest
from small_studies import feeder, night

import pevlib
from pevlib import notebook, plot
from pevlib.show import pages
from pevlib.show.plot.distances import distances
from pevlib.show.plot.positions import positions
from pevlib.show.spreadsheet import schedule_csv

# Three wires behind a delta winding. The capacitor pulls phase A towards the ground, and the others away.
DELTA = """
new circuit.delta bus1=high basekv=33 pu=1.08
new transformer.t buses=[high mpc] conns=[delta delta] kvs=[33 4.16] kvas=[900 900] taps=[1.08 1] xhl=2
new line.one bus1=mpc bus2=007 length=2 r1=0.3 x1=0.3 c1=0 c0=0
new line.two bus1=007 bus2=<b>$x length=2 r1=0.3 x1=0.3 c1=0 c0=0
new capacitor.stray bus1=mpc.1 phases=1 kv=2.4 kvar=1
new load.all bus1=007 conn=delta kv=4.16 kw=150
new load.ab bus1=<b>$x.1.2 phases=1 conn=delta kv=4.16 kw=100
set voltagebases=[33 4.16]
calcvoltagebases
"""
SPLIT_PHASE = """
new circuit.split bus1=source basekv=12.47
new line.lateral bus1=source.3 bus2=pole.3 phases=1 length=1 units=mi
new transformer.t phases=1 windings=3 buses=[pole.3 x.1.0 x.0.2] kvs=[7.2 0.12 0.12] kvas=[25 25 25]
new line.drop bus1=x.1.2 bus2=house.1.2 phases=2 r1=0.0002 x1=0.0001 r0=0.0002 x0=0.0001 length=100 units=ft
new load.one bus1=house.1 phases=1 kv=0.12 kw=2
new load.two bus1=house.2 phases=1 kv=0.12 kw=1
set voltagebases=[12.47 0.208]
calcvoltagebases
"""


def solved(folder, script):
    (folder / "master.dss").write_text(script)
    study = pevlib.make_study(network=str(folder / "master.dss"), start="2025-01-15 18:00", slots=2, price=50)
    return study, pevlib.offline(study)


@pytest.fixture(scope="module")
def delta(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("delta"), DELTA)


@pytest.fixture(scope="module")
def street():
    study = pevlib.load_study(notebook.example("opendss_street"))
    return study, pevlib.baseline(study, "uncontrolled")


@pytest.fixture(scope="module")
def both_models():
    path = notebook.example("street")
    studies = [pevlib.load_study(path, phase_model=model) for model in ("balanced", "three-phase")]
    return [(study, pevlib.baseline(study, "uncontrolled")) for study in studies]


def named(figure, name, mode=None):
    return next(trace for trace in figure.data if trace.name == name and mode in (None, trace.mode))


def colours(figure):
    buses = named(figure, "buses")
    return dict(zip(buses.text, np.frombuffer(b64decode(buses.marker.color["bdata"]), "<f4"), strict=True))


def test_every_figure_is_valid_and_a_name_stays_text(street, delta):
    for study, result in (street, delta):
        figures = [plot.grid(study, result, phase=phase) for phase in (None, *"ABCN")]
        of_both = (plot.voltage_profile, plot.voltages, plot.lowest_voltage, plot.network, plot.balance)
        figures += [draw(study, result) for draw in of_both]
        figures += [draw(result) for draw in (plot.phase_loading, plot.loading, plot.nodal_prices)]
        for figure in figures:
            content = json.loads(figure.to_json(validate=False))
            go.Figure(content)
            assert "<b>" not in str(content)
    assert named(plot.network(*delta), "bus").text == ("high", "mpc", "007", "&lt;b&gt;&#36;x")
    assert plot.nodal_prices(delta[1]).data[0].y == ("007", "&lt;b&gt;&#36;x")


def test_the_report_and_the_csv_show_the_phases_and_the_names(street):
    page = pages.report(*street[::-1])
    assert all(words in page for words in ("along the feeder", "most loaded branch", "highest_unbalance"))
    assert b"\ncar4,cottage," in schedule_csv(street[1])


def test_voltages_that_float_or_feed_nothing_reach_no_table_and_no_scale(delta):
    study, result = delta
    across = result.connection_vm_pu
    low, high = across.min(axis=None), across.max(axis=None)
    assert result.vm_pu["007"].max() < 0.5 < 0.95 < low < high < 1.01 < 1.07 < result.vm_pu["high"].min()
    assert pevlib.compare(result)["lowest_voltage_pu"].item() == low
    assert plot.lowest_voltage(study, result).data[0].y[0] == pytest.approx(low)
    assert [trace.y[0] for trace in plot.voltages(study, result).data[:2]] == pytest.approx([low, high])
    marker = named(plot.grid(study, result), "buses").marker
    assert (marker.cmin, marker.cmax) == pytest.approx((low, high), abs=3e-3)  # a short scale is widened
    on_c = across[["007.1.3", "007.2.3"]].iloc[0].min()
    assert colours(plot.grid(study, result, 0, phase="C")) == pytest.approx(
        {"high": 1.08, "007": on_c}, abs=1e-3
    )
    profile = plot.voltage_profile(study, result, 0)
    assert {trace.name for trace in profile.data} == {
        "A to B",
        "B to C",
        "A to C",
        "limits of the connections",
    }
    assert named(profile, "A to B", "lines").x == (2, 3, None)
    assert "count of branches" in profile.layout.xaxis.title.text  # its lengths have no unit


def test_the_map_of_a_phase_has_its_voltages_and_cars_and_the_rest_is_faint(street):
    study, result = street
    on_a, on_b = (plot.grid(study, result, 1, phase=phase) for phase in "AB")
    assert colours(on_a) == pytest.approx(result.phase_vm_pu["A"].iloc[1].dropna().to_dict(), abs=1e-4)
    assert named(on_a, "other buses").text == ("cottage",)
    assert len(named(on_a, "no phase A").x) == 3  # the spur
    assert (len(named(on_a, "overloaded").x), named(on_b, "overloaded").x) == (6, (None,))
    assert on_a.layout.annotations and not on_b.layout.annotations
    cars = named(on_b, "cars")
    assert {bus: kw for bus, kw in zip(cars.text, cars.customdata, strict=True) if kw} == {
        "cottage": 3.7,
        "pole3": 3.7,
    }
    neutral = np.frombuffer(
        b64decode(named(plot.grid(study, result, 1, phase="N"), "branches").customdata["bdata"]), "<f4"
    )
    assert neutral == pytest.approx(list(result.conductor_loading_percent["N"].iloc[1].dropna()), abs=0.06)


def test_the_worst_phase_may_be_the_highest(street):
    study, result = street
    by_phase = result.phase_vm_pu.xs("pole4", axis="columns", level="bus")
    for slot, worst in ((1, by_phase.iloc[1].min()), (8, by_phase.iloc[8].max())):
        assert colours(plot.grid(study, result, slot))["pole4"] == pytest.approx(worst, abs=1e-4)


def test_the_profile_puts_each_connection_at_its_distance(street):
    study, result = street
    figure = plot.voltage_profile(study, result)
    dots = named(figure, "phase B", "markers")
    metres = {"pole2.2.4": 130, "pole3.2.4": 190, "pole4.2.4": 260, "cottage.2.4": 235}
    assert dict(zip(dots.text, dots.x, strict=True)) == pytest.approx(metres)
    assert dots.y == pytest.approx(list(result.connection_vm_pu[list(dots.text)].iloc[1]), abs=1e-5)
    assert (figure.layout.xaxis.title.text[-3:], figure.layout.yaxis.title.text) == (
        "(m)",
        "Voltage at 19:00 (pu)",
    )
    assert [trace.y[0] for trace in figure.data if trace.line.dash == "dash"] == [0.9, 1.1]


def test_the_halves_of_a_split_phase_service_are_not_called_phases(tmp_path):
    figure = plot.voltage_profile(*solved(tmp_path, SPLIT_PHASE))
    assert [trace.name for trace in figure.data[:-2]] == ["split-phase services", "phase C"]
    assert figure.data[0].x == pytest.approx([1609.344 + 30.48] * 2)


def test_a_balanced_profile_is_one_line_by_length_or_by_count(both_models):
    assert max(named(plot.voltage_profile(*both_models[0]), "buses", "markers").x) == pytest.approx(200)
    study = night(feeder())
    result = pevlib.offline(study)
    dots = named(plot.voltage_profile(study, result, 1), "buses", "markers")
    assert dots.x == (0, 1, 2, 3)
    assert dots.y == pytest.approx(list(result.vm_pu.iloc[1]), abs=1e-5)


def test_a_branch_with_both_ends_at_one_bus_moves_nothing():
    network = feeder()
    lines = network.branches
    looped = replace(
        lines, label=(*lines.label, "loop"), start=np.r_[lines.start, 1], end=np.r_[lines.end, 1]
    )
    with_loop = replace(network, branches=looped)
    assert np.array_equal(positions(with_loop)[0], positions(network)[0])
    assert distances(with_loop).by_node.tolist() == [0, 1, 2, 3]


def test_phase_loading_is_of_the_most_loaded_branch_or_the_named_one(street):
    result = street[1]
    for branch, label, conductors in (
        (None, "line.main1", "ABCN"),
        ("Line.Spur", "line.spur", "BN"),
        ("transformer", "transformer.station", "ABC"),
    ):
        *curves, rating = plot.phase_loading(result, branch=branch).data
        assert rating.y == (100, 100)
        for curve, conductor in zip(curves, conductors, strict=True):
            assert curve.y[:-1] == pytest.approx(
                list(result.conductor_loading_percent[conductor, label]), abs=1e-3
            )
    assert "line.main1, phase A" in plot.loading(result, branch="line.main1").layout.annotations[0].text


def test_both_models_of_one_net_stand_side_by_side(both_models):
    (flat, balanced), (study, real) = both_models
    table = pevlib.compare(balanced, real)
    assert table["highest_unbalance_percent"].tolist() == pytest.approx(
        [np.nan, real.unbalance_percent.max(axis=None)], nan_ok=True
    )
    assert "highest_unbalance_percent" not in pevlib.compare(balanced)
    for either in (flat, study):
        assert plot.lowest_voltage(either, balanced, real).data[-1].y == (0.9, 0.9)
    figure = plot.phase_loading(balanced, real)
    assert figure.layout.yaxis.range == figure.layout.yaxis2.range
    assert plot.grid(study, balanced).data


def test_what_cannot_be_drawn_is_refused(both_models, street):
    (flat, balanced), (study, real) = both_models
    refused = [
        (lambda: plot.grid(flat, balanced, phase="A"), "phase: this result is of the balanced model"),
        (lambda: plot.phase_loading(balanced), "results: this result is of the balanced model"),
        (lambda: plot.grid(study, real, phase="AB"), 'Give "A", "B", "C" or "N"'),
        (lambda: plot.grid(flat, real), "its phases are not this study's"),
        (lambda: plot.voltage_profile(study, real, 24), "Give 0 to 23"),
        (lambda: plot.phase_loading(street[1], branch="line.main"), "not a rated branch"),
        (lambda: plot.phase_loading(real, street[1]), "Give results of one network"),
    ]
    for draw, said in refused:
        with pytest.raises(pevlib.InputError, match=said):
            draw()


@pytest.mark.parametrize("name", ["policies", "hosting", "devices"])
def test_a_panel_opens_on_an_opendss_circuit(name):
    assert getattr(pevlib.explore, name)(notebook.example("opendss_street")).frame.figure is not None
