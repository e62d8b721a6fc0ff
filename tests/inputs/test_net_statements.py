"""Whatever a pandapower net states is honoured, by the judgement of runpp, or else named in a note."""

import copy
import inspect
import json
import re
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as examples
import pytest
from pandapower.network_structure import get_structure_dict
from small_studies import edited, empty_net, night, solve

import pevlib
from pevlib.inputs.networks.pandapower.plain import COSTS, MODELLED
from pevlib.inputs.networks.pandapower.taps import apply_simbench_taps
from pevlib.inputs.networks.sources import read_network

pytestmark = pytest.mark.filterwarnings(
    "ignore:tap_dependency_table is missing", "ignore:::pandapower.build_branch"
)

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
CARS = [(bus, 0, 3, 900, 2500) for bus in (3, 4)]


@pytest.fixture(scope="module")
def original():
    """0 feeds 1 - 2 - 3 through a transformer, and 4 and 5 through one with three windings."""
    net = empty_net()
    pp.create_buses(net, 6, [110, 20, 20, 20, 20, 10])
    pp.create_ext_grid(net, 0, vm_pu=1.02, va_degree=5)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_transformer3w(net, 0, 4, 5, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, 1, 2, "b", z_ohm=0.05)
    pp.create_line(net, 2, 3, 6, CABLE, max_loading_percent=80)
    pp.create_loads(net, [3, 4, 5], 1, 0.3)
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


def flow_of(net, study, result, slot):
    """runpp on the user's own net, with the slot's load and cars."""
    net = copy.deepcopy(net)
    net.load["scaling"] = study.load_factor[slot]
    if len(study.cars):
        pp.create_loads(net, result.vehicles["bus"], result.charging_kw.iloc[slot].to_numpy() / 1e3)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return net


def assert_voltages_are_runpps(net, source=None):
    study = night(net if source is None else source, price=[40])
    result = pevlib.offline(study)
    for solved in (flow_of(net, study, result, 0), pevlib.to_pandapower(study, result, 0)):
        pp.runpp(solved, numba=False)
        np.testing.assert_allclose(result.vm_pu.iloc[0], solved.res_bus.vm_pu, atol=1e-7)
        np.testing.assert_allclose(result.va_deg.iloc[0], solved.res_bus.va_degree, atol=1e-5)
    return study


def noted(source, pattern):
    return any(re.search(pattern, note) for note in source.notes)


@pytest.mark.parametrize("method", ["offline", "mpc", "edf"])
@pytest.mark.parametrize(
    ("bus", "element", "kind", "in_ka"),
    [(3, 0, "l", 0.07), (1, 0, "t", 0.07), (0, 0, "t", 0.013), (4, 0, "t3", 0.07), (1, 2, "b", 0.07)],
)
def test_a_switch_keeps_its_rated_current(net, bus, element, kind, in_ka, method):
    if kind == "b":
        net.switch["in_ka"] = in_ka
    else:
        pp.create_switch(net, bus, element, kind, in_ka=in_ka)
    pp.create_switch(net, 2, 0, "l", in_ka=0.4)
    study = night(net, CARS)
    result = solve(study, method)
    ours = result.line_loading_percent
    switch = ours.filter(like=f"switch {int(kind != 'b')} ").iloc[:, 0]
    assert switch.max() == pytest.approx(100, abs=0.01)
    solved = flow_of(net, study, result, slot := int(switch.argmax()))
    i_ka = solved.res_trafo3w.i_mv_ka[0] if kind == "t3" else solved.res_switch.i_ka[int(kind != "b")]
    assert i_ka == pytest.approx(in_ka, rel=1e-4)
    assert ours["line 0 (2-3)"].iloc[slot] == pytest.approx(solved.res_line.loading_percent[0], abs=1e-4)
    assert ours["trafo 0 (0-1)"].iloc[slot] == pytest.approx(solved.res_trafo.loading_percent[0], abs=1e-4)


def test_a_switchs_rating_is_a_nameplate_beside_its_lines_stated_limit(net):
    pp.create_switch(net, 3, 0, "l", in_ka=0.02)
    assert noted(night(net), r"Even without cars.*switch 1 \(bus 3\)")
    result = pevlib.offline(night(net, [(3, 0, 3, 4500, 9000)], unstated_limits="none"))
    assert result.line_loading_percent["line 0 (2-3)"].max() == pytest.approx(80, abs=0.01)


@pytest.mark.parametrize("method", ["offline", "mpc"])
@pytest.mark.parametrize(
    ("stated", "range_kw"),
    [
        ({"min_p_mw": -0.005, "max_p_mw": 0.01, "controllable": True}, (-5, 10)),
        ({"min_p_mw": -0.02, "max_p_mw": 0.015, "controllable": True, "sn_mva": np.nan}, (-20, 15)),
        ({"min_p_mw": -0.9, "max_p_mw": 0.9, "controllable": True}, (-50, 50)),
        ({"min_p_mw": -0.02, "controllable": True}, (-20, 50)),
        ({"min_p_mw": -0.05, "max_p_mw": 0, "controllable": True}, (0, 0)),
        ({"min_p_mw": -0.05, "max_p_mw": 0, "controllable": False}, (-50, 50)),
    ],
)
def test_only_controllable_storage_keeps_its_power_limits(net, stated, range_kw, method):
    pp.create_storage(net, 3, 0, 1, soc_percent=50, **{"sn_mva": 0.05} | stated)
    study = night(net, price=(10, 300, 310, 320, 330, 20), flexible=["storage"], tariff={})
    result = solve(study, method)
    kw = result.battery_kw.to_numpy()
    assert (kw.min(), kw.max()) == pytest.approx(range_kw, abs=1e-2)
    assert result.lower_bound == pytest.approx(result.cost, rel=1e-4)
    assert noted(study, "do not limit the battery: storage 0") != stated["controllable"]
    assert noted(night(net), "Held at p_mw.*storage 0") == stated["controllable"]


def test_storage_that_cannot_rest_is_refused(net):
    pp.create_storage(net, 3, 0, 1, sn_mva=0.05, min_p_mw=0.01, controllable=True)
    with pytest.raises(pevlib.InputError, match="storage 0: min_p_mw is above 0"):
        night(net, flexible=["storage"])


@pytest.mark.parametrize(
    ("table", "cells", "cause"),
    [
        ("trafo", {}, None),
        ("trafo3w", {}, None),
        ("trafo", {"tap_changer_type": None}, "tap_changer_type is empty"),
        ("trafo3w", {"tap_changer_type": "ratio"}, "tap_changer_type is empty or unknown"),
        ("trafo", {"tap_side": None}, "tap_side names no side"),
        ("trafo", {"tap_neutral": np.nan}, "tap_neutral or"),
        ("trafo", {"tap_step_percent": np.nan}, "tap_neutral or tap_step_percent"),
        ("trafo3w", {"tap_at_star_point": True, "tap_step_degree": np.nan}, "star point"),
    ],
)
def test_a_tap_is_noted_exactly_where_runpp_ignores_it(net, table, cells, cause):
    pp.runpp(net, numba=False)
    neutral_pu = net.res_bus.vm_pu.copy()
    net[table] = net[table].assign(tap_pos=2, **cells)
    study = assert_voltages_are_runpps(net)
    pp.runpp(net, numba=False)
    assert np.allclose(net.res_bus.vm_pu, neutral_pu) == (cause is not None)
    assert noted(study, f"tap_pos has no effect.*{cause or ''}.*: {table} 0") == (cause is not None)


def test_simbenchs_taps_get_their_type(net):
    net.trafo["tap_pos"] = 2
    right = read_network(net).admittance_pu()
    net.trafo["tap_changer_type"] = np.nan
    apply_simbench_taps(net)
    np.testing.assert_array_equal(read_network(net).admittance_pu(), right)


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (
            lambda net: net.update(ext_grid=net.ext_grid.assign(controllable=True)),
            "vm_pu is not held.*ext_grid 0",
        ),
        (lambda net: pp.create_gen(net, 3, 0, max_p_mw=1), "vm_pu is not held.*gen 0"),
        (lambda net: pp.create_sgen(net, 3, 0.1, type="PV"), "day and night.*sgen 0"),
        (lambda net: pp.create_sgen(net, 3, 0, controllable=True, max_p_mw=1), "day and night.*sgen 0"),
        (lambda net: pp.create_sgen(net, 3, 0, controllable=True), "no min_q_mvar.*sgen 0"),
        (lambda net: pp.create_sgen(net, 3, 2, max_p_mw=1), "p_mw stands.*sgen 0"),
        (
            lambda net: pp.create_switch(net, 3, pp.create_bus(net, 20), "b", in_ka=1),
            "in_ka is not.*switch 1",
        ),
        (lambda net: pp.create_switch(net, 3, 0, "l", in_ka=0), "in_ka of 0.*no rating: switch 1"),
        (lambda net: pp.create_storage(net, 3, -0.1, 0.2), "however full.*storage 0"),
        (lambda net: net.update(line=net.line.assign(max_i_ka=np.nan)), "no rating: line 0"),
        (lambda net: net.update(line=net.line.assign(max_loading_percent=0)), "0 is no limit: line 0"),
        (lambda net: net.update(bus=net.bus.assign(min_vm_pu=0, max_vm_pu=1.1)), "taken as meant.*bus 0"),
        (lambda net: pp.create_shunt(net, 3, 0.1, step=3), "above max_step: shunt 0"),
        (lambda net: net.update(bus=net.bus.assign(max_vm_pu=1.01)), "holds its vm_pu, though.*bus 0"),
        (lambda net: net.update(trafo=net.trafo.assign(tap_pos=12)), "outside tap_min to tap_max: trafo 0"),
        (lambda net: net.update(trafo=net.trafo.assign(oltc=True)), "stays at tap_pos.*trafo 0"),
        (lambda net: pp.create_ext_grid(net, 3), r"ext_grid 1 at bus 3 holds 0°.*near -145°"),
        (lambda net: pp.set_user_pf_options(net, trafo_loading="power"), "trafo_loading = 'power'"),
        (lambda net: pp.set_user_pf_options(net, distributed_slack=True), "distributed_slack = True"),
        (lambda net: pp.set_user_pf_options(net, trafo_modell="pi"), "trafo_modell"),
    ],
)
def test_what_is_not_followed_is_named(net, change, note):
    change(net)
    assert noted(night(net), note)


@pytest.mark.parametrize("cheap", ["ext_grid", "gen", None])
def test_a_controllable_slack_gen_absorbs_power_only_as_the_sole_slack(cheap):
    net = empty_net()
    pp.create_buses(net, 3, 20)
    pp.create_lines(net, [0, 1], [1, 2], 2, CABLE)
    pp.create_loads(net, [1, 2], 1, 0.2)
    dear = pp.create_gen(net, 0, 0, slack=True, max_p_mw=3)
    pp.create_poly_cost(net, dear, "gen", 50)
    if cheap == "ext_grid":
        pp.create_poly_cost(net, pp.create_ext_grid(net, 0), cheap, 20)
    elif cheap == "gen":
        pp.create_poly_cost(net, pp.create_gen(net, 2, 0, slack=True, max_p_mw=5), cheap, 20)
    else:
        pp.create_sgen(net, 2, 3)
    study = night(net, price=[40])
    given_mw = pevlib.offline(study).pg_mw["gen 0 at bus 0"].item()
    assert given_mw == (pytest.approx(0, abs=1e-5) if cheap else pytest.approx(-1, abs=0.02))
    assert noted(study, "floor of 0: gen 0") == bool(cheap)


def test_a_plain_net_gets_notes_only_on_the_defaults(net):
    assert [note.split()[:3] for note in night(net).notes] == [
        ["The", "network", "states"],
        ["Missing", "voltage", "limits"],
        ["The", "limit", "is"],
    ]


@pytest.mark.parametrize("angles", [False, np.False_, np.True_, "auto"])
def test_calculate_voltage_angles_is_honoured_from_a_file_too(net, angles, tmp_path):
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    net.trafo.loc[1, "shift_degree"] += 1
    pp.set_user_pf_options(net, calculate_voltage_angles=angles, init="dc", trafo_loading="current")
    pp.to_json(net, tmp_path / "net.json")
    for source in (net, tmp_path / "net.json"):
        assert not noted(assert_voltages_are_runpps(net, source), "user_pf_options")


def test_the_per_unit_base_changes_nothing():
    net, costs = examples.case9(), []
    pp.create_impedance(net, 3, 6, 0.05, 0.3, 200, bf_pu=0.01)
    for net["sn_mva"] in (100, 1, 0.001, 1e4):
        study = night(net, [(4, 0, 3, 900, 2500)])
        costs.append((result := pevlib.offline(study)).cost)
        pp.runpp(solved := pevlib.to_pandapower(study, result, 1))
        np.testing.assert_allclose(solved.res_bus.vm_pu, result.vm_pu.iloc[1], atol=1e-6)
    assert costs == pytest.approx([costs[0]] * 4, rel=1e-12)


def test_a_tiny_base_of_a_case_changes_nothing_either():
    tiny = edited("case39", "mpc.baseMVA = 0.01; mpc.branch(:, 3:5) = mpc.branch(:, 3:5) .* [1e-4 1e-4 1e4];")
    costs = [pevlib.offline(night(network, price=[40])).cost for network in (tiny, "case39")]
    assert costs[0] == pytest.approx(costs[1], rel=1e-8)


@pytest.mark.parametrize("missing", ["ext_grid", "sgen", "shunt", "sn_mva", "f_hz"])
def test_what_a_file_lacks_is_filled_as_pandapower_fills_it(net, missing, tmp_path):
    net.ext_grid = net.ext_grid.iloc[:0]
    pp.create_gen(net, 0, 0, slack=True)
    document = json.loads(pp.to_json(net))
    del document["_object"][missing]
    (path := tmp_path / "net.json").write_text(json.dumps(document))
    study = assert_voltages_are_runpps(pp.from_json(path), path)
    assert noted(study, rf"{missing} is missing|are missing.*{missing}") == (
        missing not in ("shunt", "sn_mva")
    )


def as_pandapower_1(table, frame):
    """In kW, with generation negative, and with the columns' old names."""
    frame = frame.drop(columns=frame.filter(regex="^(const_|geo|id_|slack|z_ohm|in_ka|tap_(ch|dep))").columns)
    for column in frame.filter(regex="_(mw|mvar|mva)$"):
        frame[column] *= -1e3 if table == "sgen" and column in ("p_mw", "q_mvar") else 1e3
    old = {
        "_mw$": "_kw",
        "_mva": "_kva",
        "^vk": "vsc",
        "_neutral": "_mid",
        "_step_": "_st_",
        "^tap_(?!at)": "tp_",
    }
    for pattern, name in old.items():
        frame.columns = frame.columns.str.replace(pattern, name, regex=True)
    return frame


@pytest.mark.parametrize("version", [1.5, 1.6])
def test_a_file_of_pandapower_1_is_read(net, version, tmp_path):
    pp.create_sgen(net, 3, 0.4, 0.1)
    net.trafo["tap_pos"], net.switch["z_ohm"] = 2, 0.0
    names = ("bus", "line", "trafo", "trafo3w", "switch", "load", "sgen", "gen", "ext_grid")
    tables = {name: as_pandapower_1(name, net[name]) for name in names}
    values = {"version": version, "sn_kva": 1000, "f_hz": 50}
    if version == 1.5:
        document = {name: json.loads(frame.to_json()) for name, frame in tables.items()}
        document["parameters"] = {"parameter": values}
    else:
        document = json.loads(pp.to_json(pp.pandapowerNet(tables | values)))
    (path := tmp_path / "old.json").write_text(json.dumps(document))
    assert noted(assert_voltages_are_runpps(net, path), f"format of pandapower {version}")


def test_an_old_file_that_pandapower_cannot_convert_is_named_as_old(net, tmp_path):
    pp.create_sgen(net, 3, 0.4)
    net.version = net.format_version = "1.6.1"
    pp.to_json(net, tmp_path / "old.json")
    with pytest.raises(pevlib.InputError, match=r"format of pandapower 1\.6\.1"):
        read_network(tmp_path / "old.json")


def test_the_manual_names_every_column_and_option():
    manual = (
        Path(pevlib.__file__).parents[1].joinpath("docs/reference/networks.md").read_text(encoding="utf-8")
    )
    words = set(re.findall(r"[\w*]+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
    patterns = re.compile("|".join(word.replace("*", r"\w*") for word in words if word.strip("*")))
    structure = get_structure_dict()
    names = {column for table in MODELLED + COSTS for column in structure[table]}
    names |= set(inspect.signature(pp.runpp).parameters) - {"net", "kwargs"}
    assert not [name for name in sorted(names) if not patterns.fullmatch(name)]
