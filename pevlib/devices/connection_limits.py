"""What the grid connection may carry in each slot: `import_limit_kw` and `export_limit_kw`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from pevlib.devices.connection import AtTheMeter
from pevlib.devices.device import Device, TimeSeries
from pevlib.devices.kind import Given, number_or
from pevlib.devices.lp import DeviceLpBuilder
from pevlib.model.arrays import Floats, Ints
from pevlib.model.key_rules import Rule, number_in
from pevlib.model.labels import spanned
from pevlib.model.limits import Range
from pevlib.model.study import Study

CONNECTION = "the grid connection"  # in a result's tables of limits
TOLERANCE_PU = 1e-6  # of the check, on the network's base
NEVER_PU = 1e4  # no grid carries this, and such a row would only be badly scaled
PASSING_COST = 30.0  # the `tie_break_cost` of passing a limit that cannot be kept


@dataclass(frozen=True, eq=False)
class ImportLimit(AtTheMeter):
    """The most active power that all of the supply may give."""

    most_kw: Floats  # by slot
    way: ClassVar[int] = 1
    noun = "import limit"

    @classmethod
    def rule(cls, series: Rule) -> Rule:
        return number_or(series, number_in(0, math.inf))

    @classmethod
    def read(cls, name: str, given: Given) -> Self | None:
        if (written := given.entries(name)) is None:
            return None
        return cls((), np.zeros(0, dtype=int), given.limit_kw(name, written))

    def to_device(self, study: Study, ports: Ints, base_kw: float) -> "MeterLimit":
        tolerance_kw = 1e3 * study.network.base_mva * TOLERANCE_PU
        return MeterLimit(ports, self.most_kw / base_kw, self.way, tolerance_kw / 2 / base_kw)

    def limits(self, study: Study, slots: Ints, kw: Floats, supply_mw: Floats) -> Iterator[Range]:
        carried_kw, most_kw = self.way * 1e3 * supply_mw[:, None], self.most_kw[slots, None]
        tolerance_kw = 1e3 * study.network.base_mva * TOLERANCE_PU
        yield Range("", self.noun, "kW", [CONNECTION], carried_kw, -np.inf, most_kw, tolerance_kw)

    def facts(self, study: Study) -> Iterator[tuple[str, str]]:
        yield self.noun, f"{spanned(self.most_kw)} kW"

    def ties_islands(self, study: Study) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class ExportLimit(ImportLimit):
    """The most that it may take."""

    way = -1
    noun = "export limit"


@dataclass(frozen=True, eq=False)
class MeterLimit(Device):
    """way * supply <= most"""

    reads_meter = True
    most: Floats  # by slot, from now on
    way: int
    tolerance: float
    soft: bool = False

    def describe(self, builder: DeviceLpBuilder, unit: Ints, series: TimeSeries) -> None:
        slot = np.flatnonzero(self.most[: builder.slots] < NEVER_PU)
        row = np.arange(len(slot))
        terms = [(row, builder.meter(0.0)[slot], self.way)]
        if self.soft:
            terms.append((row, builder.unknowns(slot, 0, np.inf, tie_break_cost=PASSING_COST), -1))
        builder.constrain(self.most[slot], *terms)

    def allows(self, supply: Floats) -> bool:
        return self.soft or bool((self.way * supply <= self.most[: len(supply)] + self.tolerance).all())

    def softened(self) -> Self:
        return replace(self, soft=True)

    def later(self, slots: int, peak: float = -np.inf) -> Self:
        return replace(self, most=self.most[slots:])
