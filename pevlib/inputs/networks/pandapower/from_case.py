"""A pandapower net with the admittances of a network that came from a MATPOWER case."""

import numpy as np
import pandapower as pp

from pevlib.inputs.networks.pandapower.plain import empty_net
from pevlib.model.arrays import Complexes, Floats, Ints
from pevlib.model.errors import InputError
from pevlib.model.network import Network

# A Network is in per unit and some cases state no base voltage, so every bus gets this one.
NOMINAL_KV = 100.0
MAX_INDEX = 100_000_000  # pandapower allocates arrays as long as the highest bus index


def net_from_case(network: Network) -> pp.pandapowerNet:
    """Buses, branches, shunts and nominal loads; no sources. Each node must have exactly one bus."""
    if network.bus.max() > MAX_INDEX:
        raise InputError(
            f"{network.name}: bus number {network.bus.max()} is too high for a pandapower index. "
            f"Renumber the buses up to {MAX_INDEX:,}."
        )
    net = empty_net()
    net.name, net.sn_mva = network.name, network.base_mva
    pp.create_buses(
        net,
        len(network.bus),
        NOMINAL_KV,
        index=network.bus,
        min_vm_pu=network.vmin_pu[network.bus_node],
        max_vm_pu=network.vmax_pu[network.bus_node],
    )
    net.bus["in_service"] = network.bus_node >= 0
    bus = bus_of_node(network)
    shunt_mva = (network.shunt_pu + _add_branches(net, network, bus)).conj() * network.base_mva
    if (at := shunt_mva != 0).any():
        pp.create_shunts(net, bus[at], q_mvar=shunt_mva[at].imag, p_mw=shunt_mva[at].real, vn_kv=NOMINAL_KV)
    if (at := network.load_mva != 0).any():
        pp.create_loads(net, bus[at], p_mw=network.load_mva[at].real, q_mvar=network.load_mva[at].imag)
    return net


def bus_of_node(network: Network) -> Ints:
    """A bus at each node, or -1."""
    bus, supplied = np.full(network.nodes, -1), network.bus_node >= 0
    bus[network.bus_node[supplied]] = network.bus[supplied]
    return bus


def _add_branches(net: pp.pandapowerNet, network: Network, bus: Ints) -> Complexes:
    """Returns, by node, the charging of transformers, for which pandapower's transformer has no place."""
    branches = network.branches
    y_pu, label = branches.y_pu, np.array(branches.label, dtype=object)
    tap: Floats = np.sqrt(np.abs(y_pu[:, 1, 1] / y_pu[:, 0, 0]))
    series_pu = -y_pu[:, 1, 0] * tap * np.exp(1j * np.radians(branches.shift_deg))
    impedance_pu, charging_pu = 1 / series_pu, (y_pu[:, 1, 1] - series_pu).imag
    charging_pu[np.abs(charging_pu) < 1e-14 * np.abs(series_pu)] = 0  # rounding
    rated = np.isfinite(branches.rating_mva)
    loading_percent = np.where(rated, 100.0, np.nan)
    line = (np.abs(tap - 1) < 1e-14) & (branches.shift_deg == 0)
    trafo = ~line

    base_ohm = NOMINAL_KV**2 / network.base_mva
    if line.any():
        pp.create_lines_from_parameters(
            net,
            bus[branches.start[line]],
            bus[branches.end[line]],
            length_km=1.0,
            r_ohm_per_km=impedance_pu[line].real * base_ohm,
            x_ohm_per_km=impedance_pu[line].imag * base_ohm,
            c_nf_per_km=charging_pu[line] / base_ohm / (np.pi * net.f_hz) * 1e9,
            max_i_ka=branches.rating_mva[line] / (np.sqrt(3) * NOMINAL_KV),
            name=label[line],
            max_loading_percent=loading_percent[line],
        )
    if trafo.any():
        sn_mva = np.where(rated, branches.rating_mva, network.base_mva)[trafo]
        z_percent = 100 * impedance_pu[trafo] * sn_mva / network.base_mva
        pp.create_transformers_from_parameters(
            net,
            bus[branches.start[trafo]],
            bus[branches.end[trafo]],
            sn_mva=sn_mva,
            vn_hv_kv=NOMINAL_KV * tap[trafo],
            vn_lv_kv=NOMINAL_KV,
            vkr_percent=z_percent.real,
            vk_percent=np.copysign(np.abs(z_percent), z_percent.imag),
            pfe_kw=0.0,
            i0_percent=0.0,
            shift_degree=branches.shift_deg[trafo],
            name=label[trafo],
            max_loading_percent=loading_percent[trafo],
        )
    shunt_pu = np.zeros(network.nodes, dtype=complex)
    np.add.at(shunt_pu, branches.start[trafo], 1j * (charging_pu / tap**2)[trafo])
    np.add.at(shunt_pu, branches.end[trafo], 1j * charging_pu[trafo])
    return shunt_pu
