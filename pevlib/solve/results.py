"""From an outcome to a `Result`, with notes on what falls short."""

from collections import Counter

import numpy as np

from pevlib.grids.schedule import Schedule
from pevlib.model.arrays import Bools, Floats
from pevlib.model.labels import counted
from pevlib.model.limits import by_kind, furthest_beyond, kind_in_words, reading
from pevlib.model.records import SHORT_KWH, Limit
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.solve.outcome import Outcome

WIDE_GAP = 1e-3  # in windows, a wider gap gets a note
LOOSE = 5e-3  # a ceiling further above the energy gets a note
NAMED = 3  # how many cars or limits a note names


def assemble(method: str, outcome: Outcome, seconds: dict[str, float], by_rule: bool = False) -> Result:
    """Make the result. `by_rule` says that a user's rule, and not the limits, decided what each car got."""
    schedule, study = outcome.schedule.verified, outcome.schedule.study
    binding = holding_back(schedule, schedule.left_short)
    tables = schedule.tables(outcome.nodal_price_per_mwh)
    notes = _shortfall_notes(outcome, method, binding, by_rule) + _violation_notes(study, schedule.violations)
    notes += _window_notes(outcome) if study.in_windows and not by_rule else []
    return Result(
        method,
        outcome.planner,
        study.network.name,
        study.start,
        study.slot_minutes,
        outcome.lower_bound,
        float(schedule.mismatch_pu.max()),
        (*study.notes, *notes, *outcome.report.notes, *outcome.proof_notes),
        seconds,
        outcome.energy_ceiling_kwh,
        study.currency,
        _transformers=study.network.branches.transformers,
        _costs=schedule.costs,
        _values={key: table.values for key, table in tables.items()},
        _axes={key: table.axes for key, table in tables.items() if table.axes},
        _violations=tuple(schedule.violations),
        _overloads=tuple(schedule.overloads),
        _binding=tuple(binding),
        _plans_kw=outcome.plans_kw,
        _relaxed=outcome.report.relaxed,
        _noa_steps=outcome.report.noa_steps,
    )


def holding_back(schedule: Schedule, short: Bools) -> list[Limit]:
    """Find the limits that are reached in a slot in which a car that goes short is plugged in below its rating."""
    if not short.any():
        return []
    kw = schedule.kw["cars"]
    slot = schedule.slots[kw.slot]
    held_back = kw.values < 0.999 * schedule.study.cars.most_kw(schedule.study, slot, kw.span)
    tight = set(slot[held_back & short[kw.span]].tolist())
    # Generators at their floor and voltages at their ceiling help the grid to carry more.
    # But on three phases a car on one phase raises the voltage of another.
    helpful = ["minimum active power", *["maximum voltage"] * (schedule.study.circuit is None)]
    return [limit for limit in schedule.binding if limit.slot in tight and limit.kind not in helpful]


def _shortfall_notes(outcome: Outcome, method: str, binding: list[Limit], by_rule: bool) -> list[str]:
    schedule, study = outcome.schedule, outcome.schedule.study

    def who(by_stay_kwh: Floats) -> str:
        vehicles, missing_kwh = study.cars.vehicles, study.cars.sum_by_vehicle(np.maximum(by_stay_kwh, 0))
        stays = int((by_stay_kwh > SHORT_KWH).sum())
        when = f", over {counted(stays, 'stay')}" * study.cars.come_back
        short = np.flatnonzero(missing_kwh > SHORT_KWH)
        worst = short[np.argsort(-missing_kwh[short], kind="stable")[:NAMED]]
        names = ", ".join(f"{vehicles[k]} by {missing_kwh[k]:.4g} kWh" for k in worst)
        if len(short) == 1:
            return f"{vehicles[short[0]]} short by {missing_kwh[short[0]]:.4g} kWh{when}"
        names += ", ..." * (len(short) > NAMED)
        return f"{len(short):,} cars short by {missing_kwh[short].sum():,.1f} kWh in all{when} ({names})"

    notes, hurried_kwh = [], study.cars.energy_kwh - study.deliverable_kwh
    if (hurried_kwh > SHORT_KWH).any():
        dimmed = ", under charger_limit_kw," * (study.charger_limit_kw is not None)
        notes.append(f"Too little time at the charger{dimmed} leaves {who(hurried_kwh)}.")
    lacking_kwh = (study.deliverable_kwh - schedule.stored_kwh) * schedule.left_short
    early = (study.cars.end_slot < study.cars.stated_end_slot) & (method in ("mpc", "cheapest", "even"))
    if (lacking_kwh * early).any():
        notes.append(f"Leaving before the stated departure leaves {who(lacking_kwh * early)}.")
    stalled = schedule.stored_kwh >= study.cars.kwh_until_taper_stalls(study) - SHORT_KWH
    if (lacking_kwh * ~early * stalled).any():
        notes.append(
            f"The taper falls below min_kw, which ends the charging and leaves {who(lacking_kwh * ~early * stalled)}."
        )
    if (lacking_kwh := lacking_kwh * ~early * ~stalled).any():
        transformers = set(study.network.branches.transformers)
        limits = Counter(f"the {kind_in_words(x, transformers)} of {x.where}" for x in binding).most_common(
            NAMED
        )
        named = ", ".join(f"{name} in {counted(count, 'slot')}" for name, count in limits)
        # The ceiling lets a charger run at any power, so min_kw costs nothing where that is reached.
        at_ceiling = schedule.delivered_kwh >= 0.999 * (outcome.energy_ceiling_kwh or np.inf)
        cause = "The limits and min_kw leave" if study.min_kw and not at_ceiling else "The limits leave"
        cause = "The policy leaves" if by_rule else cause
        notes.append(f"{cause} {who(lacking_kwh)}." + f" Binding: {named}." * bool(named))
    if study.circuit and schedule.delivered_kwh < (1 - LOOSE) * (outcome.energy_ceiling_kwh or 0):
        notes.append(
            "The energy ceiling is valid, but on three phases it loosens where limits bind hard. "
            "So there may be no schedule that comes nearer to it."
        )
    if (lent_kwh := -schedule.stored_kwh * schedule.left_short).max(initial=0) > SHORT_KWH:
        notes.append(
            f"Energy was fed back and not returned. Against the level on arrival, that leaves {who(lent_kwh)}."
        )
    return notes


def _window_notes(outcome: Outcome) -> list[str]:
    schedule, bound = outcome.schedule, outcome.lower_bound
    looked = f"Plans looked {schedule.study.lookahead_hours:g} hours ahead"
    if (
        schedule.delivered_kwh < (1 - WIDE_GAP) * (outcome.energy_ceiling_kwh or 0)
        and schedule.left_short.any()
    ):
        return [f"{looked}, and stay below the energy ceiling. A longer lookahead_hours may deliver more."]
    if bound is not None and bound < schedule.cost - WIDE_GAP * schedule.size:
        return [
            f"{looked}, and the bound for the whole horizon comes from their prices. "
            "A longer lookahead_hours may narrow the gap from both sides."
        ]
    return []


def _violation_notes(study: Study, violations: list[Limit]) -> list[str]:
    notes = []
    for kind, broken in by_kind(violations, set(study.network.branches.transformers)).items():
        worst = furthest_beyond(broken)
        slots = counted(len({limit.slot for limit in broken}), "slot")
        notes.append(
            f"The {kind} is broken in {slots}, worst at {worst.where} in {study.slot_name(worst.slot)}: "
            f"{reading(worst)}."
        )
    return notes
