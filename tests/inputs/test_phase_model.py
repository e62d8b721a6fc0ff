"""Putting a study on three phases: the choice of the model, where each device draws, and the limits."""

import pickle

import numpy as np
import pandapower as pp
import pytest
from small_circuits import (
    BASES,
    FOUR_WIRES,
    SPLIT_PHASE,
    TOWN,
    opendss,
    parked,
    phasors,
    street,
    study_of,
    volts_across,
)
from small_studies import cable_net, feeder, fleet, night, pandapower_cable, profile

import pevlib
from pevlib.cli import main
from pevlib.model.errors import InputError

STEADY = "vminpu=0.1 vlowpu=0.01 vmaxpu=2"
HOME = f"New Load.Home bus1=house.2 phases=1 kv=0.23 kw=4 kvar=1 {STEADY}\n"
HEAVY = (
    f"New Load.Heavy bus1=house.1 phases=1 kv=0.23 kw=30 kvar=0 {STEADY}\n"  # some 90 % of the lane's 150 A
)
DELTA = street("delta delta") + "New Load.D bus1=house.1.3 phases=1 conn=delta kv=0.4 kw=5\n"
BATTERY = {"capacity_kwh": 10, "max_kw": 5}


def car(phases=None, kw=11, bus=3):
    cars = fleet([(bus, 0, 3, 5, kw)])
    return cars if phases is None else cars.assign(phases=phases)


def noted(study, words):
    return [note for note in study.notes if words in note]


def uneven_net():
    """Bus 5 has a load on B, and a generator on C."""
    net = pandapower_cable()
    net.load = net.load[net.load.bus != 5]
    pp.create_asymmetric_load(net, 5, p_b_mw=0.003)
    pp.create_asymmetric_sgen(net, 5, p_c_mw=0.002)
    return net


def shares(study, kind=None):
    """By connection, what the first unit draws there."""
    kind, circuit = kind or study.cars, study.circuit
    drawn = circuit.on_connections(kind.bus[:1], kind.phases[:1], np.ones((1, 1)))[0]
    return {str(name): share for name, share in zip(circuit.connections, drawn, strict=True) if share}


def evenly(names):
    return pytest.approx(dict.fromkeys(names.split(), 1 / len(names.split())))


def sun(*share):
    return profile(share, share)[["time", "load"]].rename(columns={"load": "share"})


def uncontrolled(study):
    return pevlib.baseline(study, "uncontrolled")


# The choice of the model


@pytest.mark.parametrize(
    ("keys", "model", "words"),
    [
        ({"fleet": car()}, "balanced", None),
        ({"fleet": car("ABC", kw=7)}, "balanced", None),
        (
            {"fleet": car("L2")},
            "three-phase",
            "since fleet has phases such as A or AB. To ignore them, set phase_model",
        ),
        ({"fleet": car(), "expected_fleet": car("AB")}, "three-phase", "since expected_fleet has phases"),
        (
            {"batteries": {"b": BATTERY | {"bus": 3, "phases": "C"}}},
            "three-phase",
            "since batteries has phases",
        ),
        ({"fleet": car("A"), "phase_model": "three-phase"}, "three-phase", None),
        (
            {"fleet": car("A"), "phase_model": "balanced"},
            "balanced",
            'To use them, set phase_model = "three-phase"',
        ),
        (
            {"fleet": car("1")},
            "balanced",
            "are ignored, as the model is balanced. To use them, write letters",
        ),
        ({"fleet": car(kw=7.4)}, "balanced", "this study has 1 such car. One phase may then be overloaded"),
        ({"fleet": car(kw=7.4), "fleet_scale": 3}, "balanced", "this study has 1 such car"),
        ({"fleet": car(kw=7.4, bus=0)}, "balanced", None),
        (
            {"max_unbalance_percent": 2},
            "balanced",
            "max_unbalance_percent is not used, as the model is balanced. Set",
        ),
    ],
)
def test_the_model_of_a_pandapower_net_and_what_is_said_of_it(keys, model, words):
    study = night(cable_net(), **keys)
    assert study.phase_model == model
    assert [words in note for note in noted(study, "phase_model")] == [True] * bool(words)


def test_asymmetric_elements_choose_three_phases_unless_that_is_overruled():
    assert night(uneven_net()).phase_model == "three-phase"
    assert noted(night(uneven_net(), phase_model="balanced"), "count as the sums of their phases")


@pytest.mark.parametrize("phases", ["A", "ABC", "3"])
def test_a_matpower_case_ignores_any_phases_with_a_warning(phases):
    study = night(feeder(), fleet=car(phases))
    assert study.phase_model == "balanced" and noted(
        study, "are ignored, as the model is balanced. A MATPOWER"
    )


def test_a_model_that_the_network_cannot_have_is_refused(tmp_path):
    with pytest.raises(InputError, match="key phase_model: a MATPOWER case says nothing of its phases"):
        night(feeder(), phase_model="three-phase")
    with pytest.raises(InputError, match="key phase_model: an OpenDSS circuit has no balanced model"):
        study_of(tmp_path, street(), phase_model="balanced")


# Where a device draws


@pytest.mark.parametrize(
    ("lines", "place", "connections"),
    [
        (street() + HOME, "house ", "house.2.0"),
        (street() + HOME + HEAVY, "house ", "house.1.0 house.2.0"),
        (street() + HOME, "street ", "street.1.0 street.2.0 street.3.0"),
        (
            street() + "New Generator.G bus1=house.1 phases=1 kv=0.23 kw=1",
            "house ",
            "house.1.0 house.2.0 house.3.0",
        ),
        (street() + HOME, "HOUSE L3", "house.3.0"),
        (street() + HOME, "house AC", "house.1.3"),
        (street() + "New Load.D bus1=house conn=delta kv=0.4", "house ABC", "house.1.0 house.2.0 house.3.0"),
        (FOUR_WIRES, "house B", "house.2.4"),
        (DELTA, "house ", "house.1.3"),
        (DELTA, "house ABC", "house.1.2 house.1.3 house.2.3"),
        (DELTA, "street ", "street.1.2 street.1.3 street.2.3"),
        (SPLIT_PHASE, "drop ", "drop.1.0 drop.2.0"),
        (SPLIT_PHASE, "drop AB", "drop.1.2"),
    ],
)
def test_the_connections_of_a_car(tmp_path, lines, place, connections):
    assert shares(study_of(tmp_path, lines, fleet=parked(place))) == evenly(connections)


@pytest.mark.parametrize("load_scale", [1, 0])
def test_on_a_net_the_default_is_the_phases_of_the_load_and_not_of_a_generator(load_scale):
    assert shares(night(uneven_net(), fleet=car(bus=5), load_scale=load_scale)) == evenly("5.2.0")
    assert shares(night(uneven_net(), fleet=car(bus=4), load_scale=load_scale)) == evenly("4.1.0 4.2.0 4.3.0")


SPUR = "New Line.Spur phases=1 bus1=house.1 bus2=shed.1 r1=0.01 x1=0.01\n"


@pytest.mark.parametrize(
    ("lines", "place", "message"),
    [
        (street(), "house 1", "phases is '1', which may be a count or one phase. Write A"),
        (street(), "house red", "which names no phase"),
        (SPLIT_PHASE, "drop ABC", "phases is 'ABC', but bus drop has only A and B"),
        (street() + SPUR, "shed B", "phases is 'B', but bus shed has only A"),
        (street() + SPUR.replace("shed.1", "shed.7"), "shed ", "bus shed has none of the nodes 1, 2 and 3"),
        (DELTA, "house A", "bus house has no neutral and no path to the ground"),
    ],
)
def test_phases_that_a_bus_cannot_give_are_refused_with_their_line(tmp_path, lines, place, message):
    parked("pole A", place).to_csv(tmp_path / "cars.csv", index=False)
    with pytest.raises(InputError, match=rf"cars\.csv, line 3: .*{message}"):
        study_of(tmp_path, lines, fleet=tmp_path / "cars.csv")


def test_a_refused_battery_is_named_by_its_key(tmp_path):
    with pytest.raises(InputError, match=r"key batteries\.shed: phases is 'C', but bus drop has only"):
        study_of(tmp_path, SPLIT_PHASE, batteries={"shed": BATTERY | {"bus": "drop", "phases": "C"}})


def test_a_phase_with_no_supply_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"the voltage across house\.3\.0 is 0\.\d\d times its base"):
        study_of(tmp_path, street() + HOME + "Open Line.Lane 1 3", fleet=parked("house C"))


def test_a_bus_with_one_phase_behind_a_delta_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"across shed\.1\.0 .* a path back through the ground"):
        study_of(tmp_path, DELTA + SPUR, fleet=parked("shed "))


@pytest.mark.parametrize("element", ["Load.Y kw=30", "PVSystem.Y pmpp=30 kva=30"])
def test_a_star_behind_a_delta_is_refused_and_not_called_an_overload(tmp_path, element):
    with pytest.raises(InputError, match=r"at bus house lies between a phase and the ground.* conn=delta"):
        study_of(tmp_path, f"{DELTA}New {element} bus1=house kv=0.4")


def test_small_chargers_with_no_phases_get_a_note(tmp_path):
    cars = parked("house ", "house A", "house ").assign(max_kw=[7.4, 7.4, 11])
    assert noted(study_of(tmp_path, street(), fleet=cars), "no phases for 1 car of 7.4 kW or less")
    assert not noted(study_of(tmp_path, street(), fleet=cars[1:]), "no phases")


# The limits


def test_a_line_whose_wires_state_no_rating_has_no_loading(tmp_path):
    lines = (
        "New WireData.W rac=0.3 runits=km gmrac=0.5 radius=0.7 gmrunits=cm radunits=cm\n"
        "New LineSpacing.S nconds=1 nphases=1 x=[0] h=[8] units=m\n"
        "New Line.Bare phases=1 bus1=house.1 bus2=farm.1 spacing=S wires=[W] length=0.1 units=km"
    )
    result = uncontrolled(study_of(tmp_path, street() + lines, fleet=parked("farm A")))
    assert result.line_loading_percent["line.bare"].isna().all()


def lane_limits(study, loads=None):
    """By slot and by conductor A, B and C at the lane's start: the most loading, and the way that it holds for."""
    limits, wires = (loads or study.by_phase).limits, study.circuit.conductors
    own = np.flatnonzero(wires.branch == study.network.branches.label.index("line.lane"))[:3]
    return limits.loading_percent[:, own], limits.direction[:, own]


def test_limits_widen_to_what_opendss_finds_in_the_overloaded_slot_alone(tmp_path):
    keys = {"voltage_band": [0.96, 1.05], "fleet": parked("house A", slots=3)}
    study = study_of(tmp_path, street() + HEAVY + HOME, (0.5, 0.5, 2), load_scale=0.75, **keys)
    dss = opendss(f"{TOWN}{street()}{HEAVY}{HOME}{BASES}set loadmult=1.5 tolerance=1e-10\nsolve")
    low_pu = volts_across(dss, ["house.1.0"])[0] * 3**0.5 / 400
    dss.Circuit.SetActiveElement("line.lane")
    worst = abs(phasors(dss.CktElement.Currents())).max() / 1.5

    percent, way = lane_limits(study)
    np.testing.assert_allclose(percent, [[100] * 3, [100] * 3, [worst + 0.01, worst + 0.01, 100]], atol=1e-5)
    assert way.tolist() == [[0, 0, 0], [0, 0, 0], [1, 1, 0]]
    np.testing.assert_allclose(study.by_phase.limits.vmin_pu[:, 0], [0.96, 0.96, low_pu - 1e-5], atol=1e-8)
    assert (study.by_phase.limits.vmin_pu[:, 1] == 0.96).all()
    [note] = noted(study, "Even without cars")
    assert "line.lane, phase A" in note and "house.1.0" in note

    result = pevlib.offline(study)
    assert result.feasible and result.charging_kw.iloc[2, 0] < 0.01
    assert set(result.overloads["slot"]) == {2} and "every limit kept" not in repr(result)


def test_an_overload_by_export_lets_nothing_import_past_the_rating(tmp_path):
    lines = street() + "New Generator.G bus1=house.1 phases=1 kv=0.23 kw=50 pf=1 vmaxpu=2"
    study = study_of(tmp_path, lines, fleet=parked("house A", kw=100), voltage_band=[0.7, 1.3])
    percent, way = lane_limits(study)
    assert (percent[:, 0] > 125).all() and (way[:, 0] == -1).all()
    result = pevlib.offline(study)
    assert result.charging_kw.iloc[1, 0] > 50
    assert result.conductor_loading_percent["A", "line.lane"].iloc[1] == pytest.approx(100, abs=0.01)


def test_a_plant_that_can_be_curtailed_widens_nothing(tmp_path):
    plant = {"bus": "house", "phases": "A", "peak_kw": 60, "profile": sun(1, 0.5)}
    study = study_of(tmp_path, street() + HOME, solar={"roof": plant}, voltage_band=[0.9, 1.02])
    assert (lane_limits(study)[0] == 100).all() and (study.by_phase.limits.vmax_pu == 1.02).all()
    assert pevlib.offline(study).curtailed_kw.iloc[0, 0] > 10


def test_a_limit_that_a_net_states_never_widens_and_holds_where_nothing_draws():
    net = pandapower_cable()
    net.line["max_loading_percent"], net.bus["min_vm_pu"] = [5, np.nan, np.nan, np.nan], np.nan
    net.bus.loc[1, "min_vm_pu"] = 0.999
    study = night(net, phase_model="three-phase", voltage_band=[0.998, 1.1])
    limits, names = study.by_phase.limits, list(map(str, study.circuit.connections))
    first_line = (study.circuit.conductors.branch == 0) & ~study.circuit.conductors.implied
    assert (limits.loading_percent[:, first_line] == 5).all()
    assert (limits.vmin_pu[:, names.index("1.2.0")] == 0.999).all()
    assert (limits.vmin_pu[:, names.index("5.2.0")] < 0.998).all()


def test_a_forecast_has_its_own_loads_taps_and_limits(tmp_path):
    lines = (
        street() + HEAVY + "New RegControl.R transformer=T winding=2 vreg=118 band=1 ptratio=2 r=5 ctprim=200"
    )
    study = study_of(tmp_path, lines, (1.5, 0.5), forecast={"profile": profile([50, 50], [0.5, 1.5])})
    true, believed = study.by_phase, study.forecast.by_phase
    np.testing.assert_allclose(true.mva, [[0.045], [0.015]], atol=1e-8)
    np.testing.assert_allclose(believed.mva, [[0.015], [0.045]], atol=1e-8)
    np.testing.assert_allclose(study.forecast.load_mva.sum(axis=1), [0.015, 0.045], atol=1e-8)
    assert true.position[0] != true.position[1] and believed.position[0] != believed.position[1]
    assert (lane_limits(study)[0][:, 0] > 100).tolist() == [True, False]
    assert (lane_limits(study, believed)[0][:, 0] > 100).tolist() == [False, True]
    assert pevlib.mpc(study).feasible


def test_line_ratings_hold_the_cars_back(tmp_path):
    study = study_of(tmp_path, street() + HOME, fleet=parked("house A", kw=20), line_ratings={"Lane": 40})
    result = pevlib.offline(study)
    amperes = (
        1e3 * result.charging_kw.iloc[1, 0] / (result.connection_vm_pu["house.1.0"].iloc[1] * 400 / 3**0.5)
    )
    assert amperes == pytest.approx(40, abs=0.01)
    assert noted(night(cable_net(), line_ratings={"lane": 40}), "line_ratings is not used")


@pytest.mark.parametrize("keys", [{"unstated_limits": "none"}, {"line_limits": False}])
def test_ratings_that_are_not_enforced_do_not_hold_the_cars_back(tmp_path, keys):
    study = study_of(tmp_path, street() + HEAVY, load_scale=1.2, fleet=parked("house A"), **keys)
    result = pevlib.offline(study)
    assert not noted(study, "Even without cars") and result.shortfall_kwh.sum() == 0
    assert result.feasible and "line.lane, phase A" in set(result.overloads["where"])


def test_the_limit_on_unbalance_never_widens(tmp_path):
    with pytest.raises(pevlib.InfeasibleError, match="unbalance"):
        pevlib.offline(study_of(tmp_path, street() + HEAVY, max_unbalance_percent=0.5))


def test_a_slot_with_no_power_flow_is_named_and_widens_nothing():
    study = night(cable_net(), load=(1, 1, 400), load_scale=60, phase_model="three-phase")
    assert noted(study, "no solution in 1 of the slots, from slot 2")
    assert (study.by_phase.limits.vmin_pu[2] == 0.9).all()


# The study as a value


@pytest.mark.parametrize("method", [pevlib.offline, pevlib.mpc, uncontrolled])
@pytest.mark.parametrize(("lines", "cars"), [("", None), (HOME, None), ("", parked("house A"))])
def test_a_study_needs_no_load_and_no_car(tmp_path, lines, cars, method):
    result = method(study_of(tmp_path, street() + lines, fleet=cars))
    expected_kw = 4 * bool(lines) + 7 * (cars is not None)
    assert result.feasible and 1e3 * result.pg_mw.iloc[1, 0] == pytest.approx(expected_kw, abs=0.2)


def test_a_study_survives_pickling_and_its_fleet_can_be_handed_back(tmp_path):
    study = study_of(tmp_path, street() + HOME, fleet=parked("house ", "house AC", "STREET L1"))
    assert study.fleet["phases"].tolist() == ["", "AC", "A"]
    for again in (pickle.loads(pickle.dumps(study)), study_of(tmp_path, street() + HOME, fleet=study.fleet)):
        assert uncontrolled(again).connection_vm_pu.equals(uncontrolled(study).connection_vm_pu)


def test_on_its_own_shapes_a_studys_load_is_what_the_circuit_draws(tmp_path):
    lines = street() + "New LoadShape.Day npts=2 interval=12 mult=[0.5 2]\n" + HOME + "~ daily=Day"
    study = study_of(tmp_path, lines, profile=None, price=50, start="2024-01-01 11:30")
    np.testing.assert_allclose(study.profile[["load", "load_mw"]], [[0.002] * 2, [0.008] * 2], atol=1e-9)


@pytest.mark.parametrize("name", ["town.dss", "parts/Lines.txt", "parts/day.csv", "xy.csv"])
def test_no_output_overwrites_a_file_that_the_circuit_reads(tmp_path, capsys, name):
    (tmp_path / "parts").mkdir()
    files = {
        "study.toml": 'network = "town.dss"\nstart = "2024-01-01 00:00"\nslots = 2\nprice = 50\n',
        "town.dss": TOWN + "Redirect PARTS\\lines.txt\n" + BASES + "BusCoords xy.csv\n",
        "parts/Lines.txt": street() + "New LoadShape.Day npts=2 interval=12 mult=(file=day.csv)\n",
        "parts/day.csv": "1\n2\n",
        "xy.csv": "house, 1, 2\n",
    }
    for file, text in files.items():
        (tmp_path / file).write_text(text)
    assert main(["solve", str(tmp_path / "study.toml"), "--out", str(tmp_path / name)]) != 0
    assert "would overwrite an input" in capsys.readouterr().err
    assert (tmp_path / name).read_text() == files[name]


def test_load_peak_goes_by_a_loads_last_daily_shape(tmp_path):
    shapes = "New LoadShape.Old npts=1 mult=[1]\nNew LoadShape.Day npts=2 interval=12 mult=[0.5 2]\n"
    lines = f"{street()}{shapes}{HOME}~ daily=Old\nEdit Load.Home daily=Day"
    study = study_of(tmp_path, lines, profile=None, price=50, start="2024-01-01 11:30", load_peak=1)
    np.testing.assert_allclose(study.by_phase.mva.real[:, 0], [0.001, 0.004], atol=1e-9)


def test_a_column_headed_phase_gets_a_note_whose_remedy_works():
    cars = car().assign(Phase="B")
    assert noted(night(cable_net(), fleet=cars), 'fleet_columns = { phases = "Phase" }')
    mapped = night(cable_net(), fleet=cars, fleet_columns={"phases": "Phase"})
    assert mapped.cars.phases.tolist() == ["B"] and not noted(mapped, "is not used")
