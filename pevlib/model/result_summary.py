"""The few lines that a result prints as."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pevlib.model.arrays import Floats
from pevlib.model.labels import counted, money, per_mwh
from pevlib.model.limits import name_violations, periods, place_of
from pevlib.model.network import TRANSFORMER_LABELS
from pevlib.model.notes import (
    default_cost_per_mwh,
    is_reached,
    is_routine,
    tells_of_violation,
    weightiest_first,
)
from pevlib.model.records import SHORT_KWH

if TYPE_CHECKING:
    from pevlib.model.result import Result


def facts(result: Result) -> list[tuple[str, str]]:
    a = result._values
    short = int((a["shortfall_kwh"] > SHORT_KWH).sum())
    fleet = counted(len(a["vehicle"]), "car")
    cars = f"{short:,} of {fleet} short by {a['shortfall_kwh'].sum():,.1f} kWh in all"
    overloaded = result._overloads_in_words()
    limits = "no limit broken but for the overloads below" if overloaded else "every limit kept"
    if not result.feasible:
        places = counted(len(set(map(place_of, result._violations))), "place")
        limits = f"a limit is broken at {places}, for {result._hours_of(result._violations):.4g} h in all"
    broken = name_violations(result._violations, result._transformers, result.start, result.slot_minutes)
    bound = (
        "none"
        if result.lower_bound is None
        else f"{money(result.lower_bound, result.currency)} on the cost, proven"
    )
    model = " on three phases" * (result.phase_model == "three-phase")
    facts = [
        ("method", f"{result.method} on {result.network}{model}, by the {result.planner} planner"),
        ("bill", _bill_in_words(result)),
        ("cost", _cost_in_words(result)),
        ("lower bound", bound),
        ("gap", "none" if result.gap is None else f"{100 * result.gap:.4f} %"),
        ("energy delivered", f"{a['delivered_kwh'].sum():,.1f} kWh; {cars if short else 'no car short'}"),
        ("check", f"AC power balance holds to {result.mismatch_pu:.0e} pu; {limits}"),
    ]
    if result.energy_ceiling_kwh is not None:
        facts.insert(-1, ("energy ceiling", f"{result.energy_ceiling_kwh:,.1f} kWh, proven"))
    if transformer := _highest_transformer(result):
        facts.insert(-1, ("transformer", transformer))
    if unbalance := _highest_unbalance(result):
        facts.insert(-1, ("unbalance", unbalance))
    more = {"broken": broken, "overload": overloaded, "note": _notes_to_show(result)}
    return facts + [(name, words) for name, lines in more.items() for words in lines]


def _bill_in_words(result: Result) -> str:
    bill = money(result.bill, result.currency)
    if not result._metered:
        return f"{bill} for the cars' charging"
    parts = {name: getattr(result._costs, name) for name in ("energy", "exports", "peak")}
    named = ", ".join(f"{name} {cost:z,.2f}" for name, cost in parts.items() if cost)
    return f"{bill} at the grid connection, for the cars and all other load ({named})"


def _cost_in_words(result: Result) -> str:
    costs, rest = result._costs, []
    if costs.generation:
        default = default_cost_per_mwh(result.notes)
        what = "the other generators" if result._metered else "generating all power, the other load's too"
        rate = f"at a default {default} {per_mwh(result.currency)}" if default else "at the network's costs"
        rest.append(f"{costs.generation:z,.2f} for {what}, {rate}")
    if costs.wear:
        rest.append(f"{costs.wear:z,.2f} for battery wear")
    return f"{money(result.cost, result.currency)}: the bill" + "".join(f", plus {part}" for part in rest)


def _notes_to_show(result: Result) -> list[str]:
    """Leave out what other lines of the summary say, and routine notes that do not bear on this schedule."""
    vm_pu = result._values.get("connection_vm_pu", result._values["vm_pu"])
    vm_pu, percent = vm_pu[vm_pu > 0], np.nan_to_num(result._values["line_loading_percent"])
    extremes = vm_pu.min(initial=np.inf), vm_pu.max(initial=0), percent.max(initial=0)
    notes = [note for note in weightiest_first(result.notes) if not tells_of_violation(note)]
    shown = [note for note in notes if not is_routine(note) or is_reached(note, *extremes)]
    routine = len(notes) - len(shown)
    return shown + [f"{counted(routine, 'routine note')} in .notes"] * bool(routine)


def _highest_unbalance(result: Result) -> str | None:
    if (percent := result._values.get("unbalance_percent")) is None:
        return None
    return _highest(result, percent, "bus", "at most {:.2f} %, at bus {} ({})")


def _highest_transformer(result: Result) -> str | None:
    """Only of those that the network names so. A MATPOWER branch with a tap stays a branch here."""
    named = [label.startswith(TRANSFORMER_LABELS) for label in result._values["branch"]]
    percent = np.where(named, result._values["line_loading_percent"], np.nan)
    return _highest(result, percent, "branch", "at most {:.1f} % loaded, at {} ({})")


def _highest(result: Result, table: Floats, axis: str, words: str) -> str | None:
    """Fill `words` with a table's highest value, its element and its time."""
    if np.isnan(table).all():
        return None
    slot, column = np.unravel_index(np.nanargmax(table), table.shape)
    when = periods([int(slot)], result.start, result.slot_minutes)
    return words.format(table[slot, column], result._values[axis][column], when)
