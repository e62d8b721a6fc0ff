"""The limits that a pandapower net leaves open: the nameplate's, widened to what its load already needs."""

from dataclasses import replace

import numpy as np

from pevlib.inputs.networks.limits import DEFAULT_VMAX_PU, DEFAULT_VMIN_PU, NAMEPLATE_VMIN_PU
from pevlib.inputs.networks.supply import buses_named, listed
from pevlib.model.arrays import Bools, Complexes, Floats
from pevlib.model.network import Network, OwnElements
from pevlib.model.study import Study

# A widened limit lies this far beyond the worst value, so that the solvers have an interior.
ROOM_PERCENT = 0.01
ROOM_PU = 1e-5


def settled(study: Study, own: OwnElements, reading: str) -> Study:
    network, notes = study.network, list(study.notes)
    lines = network.branches
    open_min, open_max, open_loading = own.unstated_vmin, own.unstated_vmax, own.unstated_loading
    floor_pu, percent = (NAMEPLATE_VMIN_PU, 100.0) if reading == "nameplate" else (DEFAULT_VMIN_PU, np.inf)
    vmin = np.where(open_min, np.minimum(floor_pu, network.vmax_pu), network.vmin_pu)
    vmax = np.where(open_max, np.maximum(DEFAULT_VMAX_PU, vmin), network.vmax_pu)
    loading = np.where(open_loading, percent, lines.max_loading_percent)
    open_loading = open_loading & study.line_limits

    if (defaulted := open_min | open_max).any():
        notes.append(
            f"Missing voltage limits are taken as {floor_pu:g} to {DEFAULT_VMAX_PU:g} pu: "
            f"{buses_named(network.bus[np.append(defaulted, False)[network.bus_node]])}. "
            "Set min_vm_pu and max_vm_pu for others."
        )
    if open_loading.any():
        rule = "The limit is 100 % of the nameplate" if reading == "nameplate" else "No rating is enforced"
        unrated = [lines.label[k] for k in np.flatnonzero(open_loading)]
        notes.append(f"{rule} where max_loading_percent is not set: {listed(unrated, shown=2)}.")

    if reading == "nameplate" and (defaulted.any() or open_loading.any()):
        voltage = uncontrolled_voltages(study, own)
        if (collapsed := np.isnan(voltage).any(axis=1)).any():
            notes.append(
                f"Without cars or control, the power flow has no solution in {collapsed.sum()} of the slots, "
                f"from {study.slot_name(int(collapsed.argmax()))}. No limit is widened for those."
            )
        vm, worst = abs(voltage[~collapsed]), loading_percent(network, voltage[~collapsed]).max(0, initial=0)
        lowest, highest = vm.min(axis=0, initial=np.inf), vm.max(axis=0, initial=0)
        over, low, high = (
            open_loading & (worst > loading),
            open_min & (lowest < vmin),
            open_max & (highest > vmax),
        )
        passed = [f"{lines.label[k]} reaches {worst[k]:.1f} %" for k in _worst_first(over, worst)]
        dips = [f"{network.node_name(k)} falls to {lowest[k]:.4f} pu" for k in _worst_first(low, -lowest)]
        rises = [f"{network.node_name(k)} rises to {highest[k]:.4f} pu" for k in _worst_first(high, highest)]
        notes += [
            f"The load alone already passes a limit that the network does not state: {listed(found, shown=3)}. "
            "Each such limit is widened to that value, so cars may not make it worse."
            for found in (passed, dips, rises)
            if found
        ]
        loading = np.where(open_loading, np.maximum(loading, worst + ROOM_PERCENT), loading)
        vmin = np.where(open_min, np.minimum(vmin, lowest - ROOM_PU), vmin)
        vmax = np.where(open_max, np.maximum(vmax, highest + ROOM_PU), vmax)
    network = replace(
        network, vmin_pu=vmin, vmax_pu=vmax, branches=replace(lines, max_loading_percent=loading)
    )
    return replace(study, network=network, notes=tuple(dict.fromkeys(notes)))


def loading_percent(network: Network, voltage_pu: Complexes) -> Floats:
    """Slots x branches: the current at the more loaded end, as a share of the nameplate."""
    lines = network.branches
    current_pu = np.einsum(
        "bij,tbj->tbi", lines.y_pu, voltage_pu[:, np.column_stack([lines.start, lines.end])]
    )
    return 100 * network.base_mva * (abs(current_pu) / lines.nameplate_mva).max(axis=2)


def uncontrolled_voltages(study: Study, own: OwnElements) -> Complexes:
    """With none of the study's own devices, and the net's plants at full output, storage at rest or as set."""
    from pevlib.model.power_flow import PowerFlow

    network, plants = study.network, study.plants
    node, supply, inside = network.generators.node, network.supply, plants.generator >= 0
    made_mva = np.tile(own.within_limits(own.generators.set_mva), (study.slots, 1))
    made_mva.real[:, plants.generator[inside]] = plants.available_kw[:, inside] / 1e3
    drawn_mva = study.load_mva - network.by_node(node, made_mva)

    holding = np.flatnonzero((node >= 0) & ~np.isnan(own.set_voltage_pu))[::-1]  # the first at a node decides
    set_pu = np.ones(network.nodes, dtype=complex)
    set_pu[node[holding]] = own.set_voltage_pu[holding]
    try:
        return PowerFlow(network, np.unique(node[supply]), node[holding]).voltages(drawn_mva, set_pu)
    except RuntimeError:  # the admittance matrix is singular
        return np.full(drawn_mva.shape, np.nan, dtype=complex)


def _worst_first(which: Bools, badness: Floats) -> list[int]:
    return sorted(np.flatnonzero(which).tolist(), key=lambda k: -badness[k])
