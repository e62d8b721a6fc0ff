"""A transformer's hot spot and the ageing of its paper, by the differential equations of IEC 60076-7."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pevlib.model.arrays import Floats, Ints
from pevlib.model.errors import InputError
from pevlib.model.labels import Summarized, counted, listed
from pevlib.model.network import Network
from pevlib.model.result import Result
from pevlib.model.study import Readings, Study

if TYPE_CHECKING:
    import pandas as pd

NORMAL_C, DOUBLING_K = 98.0, 6.0  # of paper that is not thermally upgraded
EMERGENCY_C = 140.0
NAMED = 3  # transformers in a summary
_WINDING = re.compile(
    r" \((?:winding \d+|[hml]v side, bus [^)]*)\)$"
)  # ends the label of one winding's branch


@dataclass(frozen=True)
class Thermal:
    """A transformer's thermal constants. The defaults describe a distribution transformer with ONAN cooling."""

    oil_rise_k: float = 55.0  # of the top oil over the ambient, at rated load
    hot_spot_rise_k: float = 23.0  # of the hot spot over the top oil, at rated load
    loss_ratio: float = 5.0  # load losses at rated current over no-load losses
    oil_exponent: float = 0.8
    winding_exponent: float = 1.6
    oil_minutes: float = 180.0
    winding_minutes: float = 4.0
    k11: float = 1.0
    k21: float = 1.0
    k22: float = 2.0

    def hot_spot_c(self, load_factor: Floats, ambient_c: Floats, slot_minutes: float) -> Floats:
        """At each slot's end. `load_factor` is slots x transformers, and `ambient_c` is by slot."""
        losses = (1 + self.loss_ratio * load_factor**2) / (1 + self.loss_ratio)
        steady_oil_c = ambient_c[:, None] + self.oil_rise_k * losses**self.oil_exponent
        steady_rise_k = self.hot_spot_rise_k * load_factor**self.winding_exponent
        oil_c = _lagged(steady_oil_c, self.k11 * self.oil_minutes, slot_minutes)
        # The winding heats at once, and the oil that cools it is slow to flow faster. So the rise overshoots.
        winding_k = _lagged(self.k21 * steady_rise_k, self.k22 * self.winding_minutes, slot_minutes)
        oil_flow_k = _lagged((self.k21 - 1) * steady_rise_k, self.oil_minutes / self.k22, slot_minutes)
        return oil_c + winding_k - oil_flow_k


def _lagged(steady: Floats, lag_minutes: float, slot_minutes: float) -> Floats:
    """Solve lag * dx/dt = steady - x exactly at each slot's end, from the first slot's steady state."""
    from scipy.signal import lfilter

    kept = np.exp(-slot_minutes / lag_minutes)
    # x[t] = kept * x[t - 1] + (1 - kept) * steady[t]
    return steady[0] + lfilter([1 - kept], [1, -kept], steady - steady[0], axis=0)


@dataclass(frozen=True, eq=False, repr=False)
class TransformerHeat(Summarized):
    """What a schedule does to each transformer. `transformer_heat` makes one.

    Attributes
    ----------
    hot_spot_c : DataFrame
        Time x transformer. A row is labelled by its slot's start, and holds the temperature at that slot's end.
    load_factor : DataFrame
        Time x transformer: current over rated current, of the most loaded winding.
    ambient_c : Series
        The air's temperature by time.
    readings : Readings
        Prints how the air's source was read.
    notes : tuple of str
        What was assumed or left out.
    """

    hot_spot_c: pd.DataFrame
    load_factor: pd.DataFrame
    ambient_c: pd.Series
    slot_minutes: float
    notes: tuple[str, ...] = ()
    readings: Readings = field(default_factory=Readings)

    @property
    def ageing_rate(self) -> pd.DataFrame:
        """Time x transformer: hours of normal life that are used in an hour."""
        with np.errstate(over="ignore"):
            return 2 ** ((self.hot_spot_c - NORMAL_C) / DOUBLING_K)

    @property
    def ageing(self) -> pd.Series:
        """By transformer, the mean of that rate: 1 is normal life, and 2 uses it twice as fast."""
        return self.ageing_rate.mean().rename("ageing")

    def _facts(self) -> list[tuple[str, str]]:
        ageing, hours = self.ageing.sort_values(ascending=False), len(self.ambient_c) * self.slot_minutes / 60
        facts = []
        for name, rate in ageing.iloc[:NAMED].items():
            hot_c = self.hot_spot_c[name]
            peak = f"hot spot up to {hot_c.max():.1f} °C, in the slot from {hot_c.idxmax():%Y-%m-%d %H:%M}"
            life = f"ageing {rate:.3g} times normal, or {rate * hours:,.4g} h of life in {hours:,g} h"
            facts.append(("transformer", f"{name}: {life}; {peak}"))
        if len(ageing) > NAMED:
            facts.append(("transformer", f"and {len(ageing) - NAMED:,} more, none of which ages faster"))
        low, high = self.ambient_c.min(), self.ambient_c.max()
        facts.append(("ambient", f"{low:z.1f} °C" if low == high else f"{low:z.1f} to {high:z.1f} °C"))
        return facts + [("note", note) for note in self.notes]


def heat_of(study: Study, result: Result, ambient_c: Floats, thermal: Thermal) -> TransformerHeat:
    """`ambient_c` is by slot. With no rated transformer, the tables have no column."""
    import pandas as pd

    require_same_grid(study, result)
    every = _load_factors(study.network, result)
    load = every.dropna(axis="columns")
    hot_c = thermal.hot_spot_c(load.to_numpy(dtype=float), ambient_c, study.slot_minutes)
    notes = []
    if unrated := [name for name in every if name not in load]:
        notes.append(f"Left out, with no rating: {listed(unrated, NAMED)}.")
    if np.isfinite(study.network.branches.rating_mva[study.network.branches.transformer]).any():
        notes.append("A MATPOWER case has no nameplates, so the rated current is that of RATE_A at 1 pu.")
    if (too_hot := hot_c > EMERGENCY_C).any():
        notes.append(
            f"The hot spot passes {EMERGENCY_C:g} °C in {counted(int(too_hot.any(axis=1).sum()), 'slot')}, at "
            f"{listed(load.columns[too_hot.any(axis=0)], NAMED)}. That is the standard's limit for a long "
            "emergency, and the ageing does not count the risk of a sudden failure."
        )
    ambient = pd.Series(ambient_c, load.index, name="ambient_c")
    hot_spot_c = pd.DataFrame(hot_c, load.index, load.columns)
    return TransformerHeat(hot_spot_c, load, ambient, study.slot_minutes, tuple(notes))


def require_same_grid(study: Study, result: Result) -> None:
    """Refuse a result whose currents cannot be read with the study's ratings and clock."""
    values, load_mw = result._values, study.load_mva.real.sum(axis=1)
    horizon = (result.start, result.slot_minutes, len(values["load_mw"]))
    if horizon != (study.start, study.slot_minutes, study.slots):
        other = "other slots"
    elif tuple(values["branch"]) != study.network.branches.label:
        other = "other lines or transformers"
    elif result.phase_model != study.phase_model:
        other = "another phase_model"
    elif not np.allclose(values["load_mw"], load_mw, rtol=1e-6):
        other = "another load"
    else:
        return
    raise InputError(
        f"transformer_heat: the result has {other} than the study. Pass the study that was solved."
    )


def _load_factors(network: Network, result: Result) -> pd.DataFrame:
    """Time x transformer: current over rated current, of the most loaded winding. NaN with no rating."""
    import pandas as pd

    lines = network.branches
    # A transformer's rated switch is a strand of it, with the switch's own rating.
    branch = np.flatnonzero(
        lines.transformer & ~np.array([x.startswith("switch") for x in lines.label], bool)
    )
    if np.isfinite(lines.rating_mva[branch]).any():
        factor = _current_over_mva_rating(network, result, branch)
    else:  # on three phases this is the highest of the phases; a transformer's neutral has no rating
        factor = result._values["line_loading_percent"][:, branch] / 100 * lines.derating[branch]
    names = pd.Index([_WINDING.sub("", lines.label[k]) for k in branch], dtype=object, name="transformer")
    by_winding = pd.DataFrame(factor.T, names, result.times)
    return by_winding.groupby(level="transformer", sort=False).max().T


def _current_over_mva_rating(network: Network, result: Result, branch: Ints) -> Floats:
    """A MATPOWER case's loading is apparent power, which understates the current where the voltage is low."""
    lines, values, supplied = network.branches, result._values, network.bus_node >= 0
    voltage_pu = np.zeros((len(values["vm_pu"]), network.nodes), dtype=complex)
    by_bus = values["vm_pu"] * np.exp(1j * np.radians(values["va_deg"]))
    voltage_pu[:, network.bus_node[supplied]] = by_bus[:, supplied]
    current_pu = abs(np.einsum("bij,tbj->tbi", lines.y_pu[branch], voltage_pu[:, lines.ends[branch]]))
    rating_mva = np.nan_to_num(lines.rating_mva[branch], posinf=np.nan)
    return current_pu.max(axis=2) * network.base_mva / rating_mva
