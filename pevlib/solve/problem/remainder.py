"""What is left of a night when some of its block's unknowns are held, and some of its slots left out."""

from dataclasses import dataclass, replace

import numpy as np

from pevlib.model.arrays import Bools, Floats, Ints
from pevlib.solve.problem.block import Block, Draft
from pevlib.solve.problem.device import Device, Outlook
from pevlib.solve.problem.night import Night


@dataclass(frozen=True, eq=False)
class Remainder(Device):
    whole: Block  # with no meter
    x: Floats  # where the free unknowns start, and the others stay
    free: Bools
    slots: Ints  # rising; those in which a free unknown draws are among them

    @classmethod
    def night(cls, night: Night, x: Floats, free: Bools, slots: Ints) -> Night:
        outlook = night.holding(night.block.power_of(x * ~free)).outlook[slots]
        return replace(
            night, outlook=outlook, devices={"rest": cls(night.block.node, night.block, x, free, slots)}
        )

    @property
    def rows(self) -> Bools:
        return abs(self.whole.rows) @ self.free > 0

    def describe(self, draft: Draft, unit: Ints, outlook: Outlook) -> None:
        block, free, kept = self.whole, self.free, self.rows
        slot = np.minimum(np.searchsorted(self.slots, np.arange(block.slots)), len(self.slots) - 1)
        columns = {
            name: getattr(block, name)[free]
            for name in ("lower", "upper", "size", "price", "nudge", "unmet", "unfair")
        }
        unknown = draft.unknowns(slot[block.slot[free]], start=self.x[free], **columns)
        power = block.power[:, free].tocoo()
        draft.draw(slot[power.row // len(unit)], unit[power.row % len(unit)], unknown[power.col], power.data)
        rows, limit = block.rows[kept][:, free].tocoo(), (block.limit - block.rows @ (self.x * ~free))[kept]
        draft.constrain(limit, (rows.row, unknown[rows.col], rows.data), equal=block.equal[kept])
