"""The limits that a network leaves open: the nameplate's, widened in a slot that is already overloaded."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from pevlib.inputs.networks.limits import DEFAULT_VMAX_PU, DEFAULT_VMIN_PU, NAMEPLATE_VMIN_PU, no_costs_note
from pevlib.inputs.networks.own_profiles import near_horizon
from pevlib.inputs.networks.supply import buses_named
from pevlib.model.arrays import Complexes, Floats, Ints
from pevlib.model.labels import listed
from pevlib.model.limits import SlotLimits, name_overloads
from pevlib.model.network import Network, OwnElements
from pevlib.model.records import Limit
from pevlib.model.study import Study

# A widened limit lies this far beyond the value without cars, so that the solvers have an interior.
ROOM_PERCENT = 0.01
ROOM_PU = 1e-5
PIECE_CELLS = 100_000  # slots times limits, in one batch of power flows

Band = tuple[float, float]  # the study key voltage_band


def with_default_limits(study: Study, reading: str, band: Band | None) -> Study:
    """Set the limits that the study's network leaves open, read as "nameplate" or "none", and note them.

    The network keeps only the part of its own profiles that lies near the horizon.
    """
    network, own, lines = study.network, study.network.own, study.network.branches
    if own is None and network.opendss_script is None:
        unused = "voltage_band is not used, as a MATPOWER case has its own VMIN and VMAX. Change those."
        return study if band is None else _noted(study, [unused])
    if own is not None and own.profiles is not None:
        own = replace(own, profiles=near_horizon(own.profiles, study.start, study.slots * study.slot_minutes))
    floor_pu, percent = (NAMEPLATE_VMIN_PU, 100.0) if reading == "nameplate" else (DEFAULT_VMIN_PU, np.inf)
    low_pu, high_pu = band or (floor_pu, DEFAULT_VMAX_PU)
    if own is None:  # an OpenDSS circuit states none
        vmin, vmax = np.full(network.nodes, low_pu), np.full(network.nodes, high_pu)
        loading = np.where(np.isfinite(lines.nameplate_mva).any(axis=1), percent, np.inf)
        notes = _circuit_notes(study, reading, low_pu, band is not None)
    else:
        vmin = np.where(own.unstated_vmin, np.minimum(low_pu, network.vmax_pu), network.vmin_pu)
        vmax = np.where(own.unstated_vmax, np.maximum(high_pu, vmin), network.vmax_pu)
        loading = np.where(own.unstated_loading, percent, lines.max_loading_percent)
        notes = _voltage_notes(network, own, low_pu, high_pu, band is not None) + _rating_notes(
            study, own, reading
        )
    lines = replace(lines, max_loading_percent=loading)
    network = replace(network, own=own, vmin_pu=vmin, vmax_pu=vmax, branches=lines)
    return _noted(replace(study, network=network), notes)


def _circuit_notes(study: Study, reading: str, low_pu: float, has_band: bool) -> list[str]:
    notes = [no_costs_note("source")]
    if not has_band:
        notes.append(
            f"The voltage limits are taken as {low_pu:g} to {DEFAULT_VMAX_PU:g} pu. Set voltage_band for others."
        )
    if reading == "none" and study.line_limits:
        notes.append('No rating of the circuit is enforced, as unstated_limits is "none".')
    return notes


def _voltage_notes(
    network: Network, own: OwnElements, low_pu: float, high_pu: float, has_band: bool
) -> list[str]:
    defaulted = own.unstated_vmin | own.unstated_vmax
    if not defaulted.any():
        return [
            "voltage_band is not used, as the net has min_vm_pu and max_vm_pu at every bus. Change those."
        ] * has_band
    buses = buses_named(network.bus[np.append(defaulted, False)[network.bus_node]])
    taken = f"Missing voltage limits are taken as {low_pu:g} to {high_pu:g} pu"
    if has_band:
        return [f"{taken}, as voltage_band says: {buses}. A limit that the net states holds as stated."]
    return [f"{taken}: {buses}. Set voltage_band for others."]


def _rating_notes(study: Study, own: OwnElements, reading: str) -> list[str]:
    unrated = list(compress(study.network.branches.label, own.unstated_loading))
    if not unrated or not study.line_limits:
        return []
    rule = "The limit is 100 % of the nameplate" if reading == "nameplate" else "No rating is enforced"
    return [f"{rule} where max_loading_percent is not set: {listed(unrated, shown=2)}."]


def _noted(study: Study, notes: list[str]) -> Study:
    return replace(study, notes=tuple(dict.fromkeys((*study.notes, *notes))))


def widened(study: Study, reading: str) -> Study:
    """Widen each unstated limit in the slots in which the balanced power flow passes it without cars."""
    own = study.network.own
    if own is None or reading != "nameplate":
        return study
    if not (
        (own.unstated_vmin | own.unstated_vmax).any() or (study.line_limits and own.unstated_loading.any())
    ):
        return study
    limits, passed, collapsed = _widen(study, own)
    study = replace(study, widened=limits)
    if forecast := study.forecast:  # MPC must not learn the true load from the limits
        believed = replace(study, load_mva=forecast.load_mva, available_kw=forecast.available_kw)
        study = replace(study, forecast=replace(forecast, widened=_widen(believed, own).limits))
    return _noted(study, overload_notes(study, collapsed, passed))


class Widening(NamedTuple):
    """What the power flow without cars asks of the limits, over some slots."""

    limits: SlotLimits | None  # None where the network's own hold
    passed: list[Limit]
    collapsed: list[int]  # the slots whose power flow has no solution


def widen_in_pieces(own: SlotLimits, widen: Callable[[Ints], Widening]) -> Widening:
    """Call `widen` on a few slots at a time, so that the power flows' memory does not grow with the horizon."""
    count, places = len(own.vmin_pu), own.vmin_pu.shape[1] + own.loading_percent.shape[1]
    tables, passed, collapsed = dict(vars(own)), [], []
    step = PIECE_CELLS // max(places, 1) + 1
    for first in range(0, count, step):
        slots = np.arange(first, min(first + step, count))
        piece = widen(slots)
        passed += piece.passed
        collapsed += piece.collapsed
        for name, rows in vars(piece.limits).items() if piece.limits else ():
            if not np.array_equal(rows, tables[name][slots]):
                if not tables[name].flags.writeable:  # until now one row, repeated at no cost
                    tables[name] = tables[name].copy()
                tables[name][slots] = rows
    is_widened = any(table.flags.writeable for table in tables.values())
    return Widening(SlotLimits(**tables) if is_widened else None, passed, collapsed)


def _widen(study: Study, own: OwnElements) -> Widening:
    network = study.network

    def widen(slots: Ints) -> Widening:
        needed = _needed_without_cars(study, own, slots)
        passed = _passed(network, needed, slots)
        return Widening(_slot_limits(network, needed) if passed else None, passed, needed.collapsed.tolist())

    return widen_in_pieces(SlotLimits.of(network, study.slots), widen)


class _Needed(NamedTuple):
    """By slot, the milder value of each element that passes an unstated limit, and NaN for the others."""

    low_pu: Floats
    high_pu: Floats
    loading_percent: Floats  # negative where the active power flows from a branch's end to its start
    collapsed: Ints  # the slots whose power flow has no solution


def _needed_without_cars(study: Study, own: OwnElements, slots: Ints) -> _Needed:
    """A limit counts as passed only if it is so with the curtailable plants at full output, and with them off."""
    network, plants, sun_kw = study.network, study.devices["solar"], study.available_kw[slots]
    full = off = uncontrolled_voltages(study, own, sun_kw, slots)
    if sun_kw[:, plants.curtailable].any():
        off = uncontrolled_voltages(study, own, sun_kw * ~plants.curtailable, slots)
    full, off = np.where(np.isnan(full), off, full), np.where(np.isnan(off), full, off)
    low_pu, high_pu = np.maximum(abs(full), abs(off)), np.minimum(abs(full), abs(off))
    first, second = (network.loading_percent(voltage_pu) for voltage_pu in (full, off))
    # Where the two flow in opposite directions, a part of the sun relieves the branch.
    milder = np.where(abs(first) < abs(second), first, second) * (first * second > 0)
    over = own.unstated_loading & study.line_limits & (abs(milder) > network.branches.max_loading_percent)
    return _Needed(
        np.where(own.unstated_vmin & (low_pu < network.vmin_pu), low_pu, np.nan),
        np.where(own.unstated_vmax & (high_pu > network.vmax_pu), high_pu, np.nan),
        np.where(over, milder, np.nan),
        slots[np.isnan(full).any(axis=1)],
    )


def _slot_limits(network: Network, needed: _Needed) -> SlotLimits:
    return SlotLimits(
        np.fmin(network.vmin_pu, needed.low_pu - ROOM_PU),
        np.fmax(network.vmax_pu, needed.high_pu + ROOM_PU),
        np.fmax(network.branches.max_loading_percent, abs(needed.loading_percent) + ROOM_PERCENT),
        np.sign(np.nan_to_num(needed.loading_percent)).astype(int),
    )


def _passed(network: Network, needed: _Needed, slots: Ints) -> list[Limit]:
    lines, passed = network.branches, []
    for kind, unit, values, limits, name_of in (
        ("line rating", "%", abs(needed.loading_percent), lines.max_loading_percent, lines.label.__getitem__),
        ("minimum voltage", "pu", needed.low_pu, network.vmin_pu, network.node_name),
        ("maximum voltage", "pu", needed.high_pu, network.vmax_pu, network.node_name),
    ):
        for k in np.flatnonzero(np.isfinite(values).any(axis=0)).tolist():
            name, limit, rows = name_of(k), float(limits[k]), np.isfinite(values[:, k])
            found = zip(slots[rows].tolist(), values[rows, k].tolist(), strict=True)
            passed += [Limit(slot, kind, name, value, limit, unit) for slot, value in found]
    return passed


def overload_notes(study: Study, collapsed_slots: Sequence[int], passed: list[Limit]) -> list[str]:
    """Word what happens without cars: the slots with no power flow, and the unstated limits that are passed."""
    notes = []
    if len(collapsed_slots):
        notes.append(
            f"Without cars or control, the power flow has no solution in {len(collapsed_slots):,} of the slots, "
            f"from {study.slot_name(collapsed_slots[0])}. No limit is widened for those."
        )
    if named := name_overloads(passed, study.start, study.slot_minutes):
        notes.append(
            f"Even without cars, the grid passes a limit that the network does not state: {'; '.join(named)}. "
            "In those slots cars may not make it worse. At other times the limit holds."
        )
    if notes:
        notes[-1] += study.offer_of_load_peak([*collapsed_slots, *(limit.slot for limit in passed)])
    return notes


def uncontrolled_voltages(study: Study, own: OwnElements, plant_kw: Floats, slots: Ints) -> Complexes:
    """With no cars, scheduled batteries at rest, and the plants giving `plant_kw`. NaN where it collapses."""
    from pevlib.model.power_flow import PowerFlow

    network, plants = study.network, study.devices["solar"]
    node, supply, inside = network.generators.node, network.supply, plants.generator >= 0
    made_mva = np.tile(own.within_limits(own.generators.set_mva), (len(slots), 1))
    made_mva.real[:, plants.generator[inside]] = plant_kw[:, inside] / 1e3
    drawn_mva = study.load_mva[slots] - network.by_node(node, made_mva)
    drawn_mva -= network.by_node(network.node_of(plants.bus), plant_kw * ~inside / 1e3)

    holding = np.flatnonzero((node >= 0) & ~np.isnan(own.set_voltage_pu))[::-1]  # the first at a node decides
    set_pu = np.ones(network.nodes, dtype=complex)
    set_pu[node[holding]] = own.set_voltage_pu[holding]
    try:
        return PowerFlow(network, np.unique(node[supply]), node[holding]).voltages(drawn_mva, set_pu)
    except RuntimeError:  # the admittance matrix is singular
        return np.full(drawn_mva.shape, np.nan, dtype=complex)
