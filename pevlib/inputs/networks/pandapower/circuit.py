"""A net's nodes, branches and shunts. pandapower's own code gives the impedances, so they equal its own."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors

from pevlib.inputs.networks.pandapower.plain import pandapower_at_work
from pevlib.inputs.networks.pandapower.tables import Elements
from pevlib.inputs.networks.supply import listed
from pevlib.model.arrays import Complexes, Floats, Ints
from pevlib.model.errors import InputError
from pevlib.model.network import Branches

SIDES = ("hv", "mv", "lv")
ENDS = {
    "bus": (),
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "shunt": ("bus",),
    "switch": ("bus",),
}
POSITIVE = {
    "bus": "vn_kv",
    "line": "parallel",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv parallel df",
    "trafo3w": "sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv",
    "impedance": "sn_mva",
}
FINITE = {
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km",
    "trafo": "vk_percent vkr_percent pfe_kw i0_percent shift_degree",
    "trafo3w": "vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent "
    "pfe_kw i0_percent shift_mv_degree shift_lv_degree",
    "impedance": "rft_pu xft_pu rtf_pu xtf_pu",
    "shunt": "p_mw q_mvar step",
}
OPTIONAL = ("tap_pos", "tap_neutral", "tap_step_percent", "tap_step_degree", "z_ohm", "vn_kv")
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


@dataclass(frozen=True)
class Circuit:
    bus_node: Ints  # -1 for a bus out of service
    shunt_pu: Complexes  # by node
    branches: Branches


def read_circuit(net: pp.pandapowerNet, tables: Mapping[str, Elements], notes: list[str]) -> Circuit:
    place, bus_on = tables["bus"].place, tables["bus"].flags("in_service")
    if not bus_on.any():
        raise InputError(f"{place}: every bus is out of service. Put some in service.")
    passive = _passive_net(net, tables)
    with pandapower_at_work(place):
        # pandapower wants a slack bus. Which parts have supply is settled later.
        pp.create_ext_grid(passive, int(bus_on.argmax()))
        _init_runpp_options(
            passive,
            algorithm="nr",
            calculate_voltage_angles=True,
            init="flat",
            max_iteration="auto",
            tolerance_mva=1e-8,
            trafo_model="t",
            trafo_loading="power",
            enforce_p_lims=False,
            enforce_q_lims=False,
            check_connectivity=True,
            voltage_depend_loads=False,
            passed_parameters={},
            numba=False,
            lightsim2grid=False,
        )
        case = _pd2ppc(passive)[0]
        bus, branch = case["bus"], case["branch"]
        y_tt, y_ff, y_ft, y_tf = branch_vectors(branch, len(branch))
        shunt_pu = (bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / net.sn_mva

    lookups = passive["_pd2ppc_lookups"]
    bus_node = lookups["bus"][: len(bus_on)]
    start, end = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int).T
    on = (branch[:, idx_brch.BR_STATUS] > 0) & ~np.isin([start, end], bus_node[~bus_on]).any(axis=0)
    label = np.empty(len(branch), dtype=object)
    rating_mva = np.full(len(branch), np.inf)
    for name, (first, last) in lookups["branch"].items():
        rows = passive["_impedance_bb_switches"] if name == "switch" else slice(None)
        label[first:last] = np.array(_labels(tables[name]), dtype=object)[rows]
        rating_mva[first:last] = _ratings_mva(tables[name], tables["bus"])[rows]

    y_pu = np.column_stack([y_ff, y_ft, y_tf, y_tt]).reshape(-1, 2, 2)
    for wrong, cause in (
        (~np.isfinite(y_pu).all(axis=(1, 2)), "its impedance is zero or undefined. Correct its parameters."),
        (rating_mva <= 0, "its rating is not above 0. Correct it, or leave max_loading_percent empty."),
    ):
        if (on & wrong).any():
            raise InputError(f"{place}, {label[on & wrong][0]}: {cause}")
    if not np.isfinite(shunt_pu).all():
        raise InputError(f"{place}: a shunt's admittance is undefined. Check vn_kv in table shunt.")
    unrated = [text for text in label[on & np.isinf(rating_mva)] if text.startswith(("line", "trafo"))]
    if unrated:
        notes.append(
            f"No rating is enforced where max_loading_percent is not set: {listed(unrated, shown=2)}. "
            "Set it to 100 to enforce max_i_ka and sn_mva."
        )
    unlimited = np.full(on.sum(), np.inf)
    branches = Branches(
        label=tuple(label[on]),
        start=start[on],
        end=end[on],
        y_pu=y_pu[on],
        shift_deg=branch[on, idx_brch.SHIFT],
        rating_mva=rating_mva[on],
        angle_min_deg=-unlimited,
        angle_max_deg=unlimited,
        nameplate_mva=np.full((on.sum(), 2), np.inf),
        max_loading_percent=unlimited,
    )
    return Circuit(np.where(bus_on, bus_node, -1), shunt_pu, branches)


def _passive_net(net: pp.pandapowerNet, tables: Mapping[str, Elements]) -> pp.pandapowerNet:
    """The checked branches and shunts, numbered from 0, since pandapower allocates by the highest index."""
    passive = pp.create_empty_network(f_hz=net.f_hz, sn_mva=net.sn_mva, add_stdtypes=False)
    passive["user_pf_options"] = dict(net.user_pf_options)
    for name in ("trafo_characteristic_table", "shunt_characteristic_table"):
        if name in net:
            passive[name] = net[name].copy()
    for name, ends in ENDS.items():
        table = tables[name]
        if not len(table):
            continue
        state = "closed" if name == "switch" else "in_service"
        checked = {
            state: table.flags(state),
            **{column: table.numbers(column, np.nan) for column in OPTIONAL if column in table.frame},
            **{column: table.numbers(column) for column in FINITE.get(name, "").split()},
            **{column: table.positive(column) for column in POSITIVE.get(name, "").split()},
            **{column: table.rows_in(tables["bus"], column) for column in ends},
        }
        if name == "switch":
            checked["element"] = _switched_rows(tables)
        frame = table.frame.reset_index(drop=True).assign(**checked)
        passive[name] = frame.drop(columns="max_loading_percent", errors="ignore")
    _refuse_zero_impedance(tables, passive)
    return passive


def _refuse_zero_impedance(tables: Mapping[str, Elements], passive: pp.pandapowerNet) -> None:
    line, trafo = passive.line, passive.trafo
    ohm = (line.length_km * (line.r_ohm_per_km.abs() + line.x_ohm_per_km.abs())).to_numpy()
    tables["line"].refuse(
        line.in_service.to_numpy() & (ohm <= 0),
        lambda _: "its impedance is zero or its length negative. Correct it, or use a closed bus switch.",
    )
    tables["trafo"].refuse(
        (
            trafo.in_service & ((trafo.vk_percent == 0) | (trafo.vk_percent.abs() < trafo.vkr_percent.abs()))
        ).to_numpy(),
        lambda _: "vk_percent is zero or below vkr_percent. Correct one.",
    )


def _switched_rows(tables: Mapping[str, Elements]) -> Ints:
    switch = tables["switch"]
    kind, bus = switch.cells("et").astype(str).to_numpy(), switch.numbers("bus")
    switch.refuse(~np.isin(kind, list(SWITCHED)), lambda k: f"et is {kind[k]!r}. Use b, l, t or t3.")
    rows = np.zeros(len(switch), dtype=int)
    for letter, name in SWITCHED.items():
        these = kind == letter
        rows[these] = switch.rows_in(tables[name], "element", where=these)[these]
        if name != "bus":
            ends = [tables[name].numbers(column)[rows[these]] for column in ENDS[name]]
            elsewhere = np.flatnonzero(these)[(ends != bus[these]).all(axis=0)]
            if len(elsewhere):
                raise switch.error(int(elsewhere[0]), f"its bus is not an end of its {name}. Correct one.")
    return rows


def _labels(table: Elements) -> list[str]:
    index: pd.Index = table.frame.index
    if table.name == "trafo3w":
        return [
            f"trafo3w {k} ({side} side, bus {bus:.15g})"
            for side in SIDES
            for k, bus in zip(index, table.numbers(f"{side}_bus"), strict=True)
        ]
    ends = (table.numbers(column) for column in (*ENDS[table.name], "element")[:2])
    return [f"{table.name} {k} ({a:.15g}-{b:.15g})" for k, a, b in zip(index, *ends, strict=True)]


def _ratings_mva(table: Elements, bus: Elements) -> Floats:
    """As in pandapower's optimal power flow, only what has a max_loading_percent is limited."""
    if table.name == "line":
        vn_kv = bus.numbers("vn_kv")[table.rows_in(bus, "from_bus")]
        full_mva = np.sqrt(3) * vn_kv * table.numbers("max_i_ka", np.inf)
    elif table.name == "trafo3w":
        full_mva = np.array([table.numbers(f"sn_{side}_mva") for side in SIDES])
    else:
        full_mva = table.numbers("sn_mva", np.inf)
    full_mva = full_mva * table.numbers("df", 1) * table.numbers("parallel", 1)
    share = table.numbers("max_loading_percent", np.inf) / 100
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(share), np.inf, np.nan_to_num(share * full_mva, posinf=np.inf)).ravel()
