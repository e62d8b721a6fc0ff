"""Frozen answers that are not schedules: a relaxation, a run of NOA, a hosting capacity."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pevlib.model.labels import Summarized, counted, money
from pevlib.model.result import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Relaxation(Summarized):
    """The semidefinite relaxation of a night, or of one slot.

    Attributes
    ----------
    value : float
        The cost as the solver reports it, unchecked.
    lower_bound : float
        The cost that its multipliers prove no schedule can beat.
    eigenvalues : DataFrame
        Of W, time x order, largest first.
    rank : Series
        By time: the count of eigenvalues above 1e-4.
    rank_gap : Series
        By time: the trace minus the largest eigenvalue, summed over the form's blocks. It is 0 at rank one.
    rank_resolved : Series
        By time: whether `rank` is known not to be the solver's noise.
    """

    value: float
    lower_bound: float
    eigenvalues: pd.DataFrame
    rank: pd.Series
    rank_gap: pd.Series
    rank_resolved: pd.Series
    currency: str = ""

    def _facts(self) -> list[tuple[str, str]]:
        slots, unresolved = counted(len(self.rank), "slot"), (~self.rank_resolved).sum()
        rank = (
            f"not resolved in {unresolved} of {slots}; see the eigenvalues"
            if unresolved
            else f"at most {self.rank.max()}; above one in {(self.rank > 1).sum()} of {slots}"
        )
        return [
            ("solver's value", f"{money(self.value, self.currency)}, unchecked"),
            ("lower bound", f"{money(self.lower_bound, self.currency)}, proven"),
            ("rank of W", rank),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class NoaRun(Summarized):
    """NOA on one slot, as it ends and with no polish: not a checked schedule.

    Attributes
    ----------
    history : DataFrame
        By iteration: `mu`, `cost` and `rank_gap`. Iteration 0 is the relaxation.
    converged : bool
        Whether the rank gap fell to 1e-4.
    eigenvalues : Series
        Of the last W, largest first.
    voltage_pu : Series
        Complex, by bus, read from the last W.
    mismatch_mva : float
        The largest error that these voltages leave in the power balance.
    """

    history: pd.DataFrame
    converged: bool
    eigenvalues: pd.Series
    voltage_pu: pd.Series
    mismatch_mva: float
    currency: str = ""

    def _facts(self) -> list[tuple[str, str]]:
        first, last, count = self.history.iloc[0], self.history.iloc[-1], len(self.history) - 1
        verdict = (
            f"{'converged' if self.converged else 'stalled'} at iteration {count} with μ = {last['mu']:g}"
        )
        return [
            ("outcome", verdict if count or not self.converged else "the relaxation is already rank one"),
            ("rank gap", f"{first['rank_gap']:.0e} to {last['rank_gap']:.0e}"),
            ("cost", f"{first['cost']:,.2f} to {money(last['cost'], self.currency)}, unchecked"),
            ("mismatch", f"{self.mismatch_mva:.0e} MVA before any polish"),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Capacity(Summarized):
    """How far a fleet can be scaled, as two values of `fleet_scale` relative to the study.

    Attributes
    ----------
    fits : float
        At this size, `result` fills every car and breaks no limit. It may have `overloads`.
    fails : float
        The method fails at this size. It is infinite if no such size was found.
    proven : bool
        Whether the relaxation proves that no schedule at all exists at `fails`.
    result : Result
        The checked schedule at `fits`.
    notes : tuple of str
        What the search assumed.
    """

    method: str
    fits: float
    fails: float
    proven: bool
    result: Result
    notes: tuple[str, ...] = ()

    def _facts(self) -> list[tuple[str, str]]:
        why = "proven impossible for any schedule" if self.proven else "a car goes short or a limit breaks"
        return [
            ("method", self.method),
            ("fits", f"{self.fits:.6g} times the fleet, shown by a checked schedule"),
            (
                "fails",
                f"{self.fails:.6g} times: {why}"
                if self.fails < float("inf")
                else "at no size that was tried",
            ),
            *(("overload", words) for words in self.result._overloads_in_words()),
            *(("note", note) for note in self.notes),
        ]
