"""Plants that follow the sun or a profile. Some may give less than is available, at no cost."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pevlib.model.arrays import Bools, Floats, Ints
from pevlib.model.study import Study
from pevlib.solve.problem.block import Draft
from pevlib.solve.problem.device import INSIST, Device, Outlook


@dataclass(frozen=True, eq=False)
class Solar(Device):
    curtailable: Bools
    last_resort: bool = False  # curtail for the limits alone, and never for a price

    @classmethod
    def of(cls, study: Study, base_kw: float) -> "Solar":
        return cls(study.network.node_of(study.plants.bus), study.plants.curtailable)

    def describe(self, draft: Draft, unit: Ints, outlook: Outlook) -> None:
        slot, plant = np.nonzero(outlook.available)
        available = outlook.available[slot, plant]
        least = np.where(self.curtailable[plant] & (available > 0), 0, 1)
        share = draft.unknowns(slot, least, 1, start=1, size=available, nudge=-INSIST * self.last_resort)
        draft.draw(slot, unit[plant], share, -available)

    def unattended(self, available: Floats) -> Floats:
        return -available

    def coarsened(self, coarse_slot: Ints, step: int) -> Self:
        return self
