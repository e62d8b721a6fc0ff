"""What cars need, in per unit, and how any number of them merge into a few groups without loss."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from pevlib.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Demand:
    """Cars or groups of cars. Each may draw 0 to `rate` in the slots first <= t < end."""

    node: Ints
    station: Ints  # index of its limited station; -1 for none
    first: Ints
    end: Ints
    rate: Floats
    need: Floats  # power summed over slots; at most rate * (end - first)

    @classmethod
    def none(cls) -> "Demand":
        whole, real = np.zeros(0, dtype=int), np.zeros(0)
        return cls(whole, whole, whole, whole, real, real)

    def __len__(self) -> int:
        return len(self.node)

    def take(self, which: Ints | Bools) -> "Demand":
        return Demand(*(getattr(self, column.name)[which] for column in fields(self)))

    def scaled(self, factor: float) -> "Demand":
        return replace(self, rate=self.rate * factor, need=self.need * factor)

    def window(self, slots: int) -> Bools:
        """Slots x cars: where charging is possible."""
        slot = np.arange(slots)[:, None]
        return (self.first <= slot) & (slot < self.end)

    @cached_property
    def cells(self) -> tuple[Ints, Ints]:
        """The (slot, car) pairs in which charging is possible."""
        slot, car = np.nonzero(self.window(self.end.max(initial=0)))
        return slot, car

    def cheapest(self, price: Floats) -> Floats:
        """The charging, slots x cars, that meets every need at least cost for `price`, also slots x cars."""
        window = self.window(len(price))
        order = np.argsort(np.where(window, price, np.inf), axis=0, kind="stable")
        by_rank = np.clip(self.need - np.arange(len(price))[:, None] * self.rate, 0, self.rate)
        charge = np.empty(window.shape)
        np.put_along_axis(charge, order, by_rank, axis=0)
        return charge * window

    def topped_up(self, charge: Floats) -> Floats:
        """`charge` moved just enough to keep the rates and meet every need exactly."""
        most = self.window(len(charge)) * self.rate
        charge = np.clip(charge, 0, most)
        total = charge.sum(axis=0)
        room = most - charge
        added = room * np.maximum(self.need - total, 0) / np.maximum(room.sum(axis=0), 1e-300)
        return np.minimum(charge * np.minimum(self.need / np.maximum(total, 1e-300), 1) + added, most)


def merge(cars: Demand) -> tuple[Demand, Callable[[Floats], Floats]]:
    """Groups that can draw exactly what the cars can draw together, and the way back to each car.

    A car that needs k + f slots at full rate (0 <= f < 1) is a blend of one that needs k and one that needs
    k + 1. So cars with the same place, window and k add up to one large car, whatever their ratings.
    """
    wanting = np.flatnonzero(cars.need > 0)
    some = cars.take(wanting)
    whole, part = np.divmod(some.need / some.rate, 1)
    keys = np.column_stack([some.node, some.station, some.first, some.end, whole.astype(int)])
    unique, group = np.unique(keys, axis=0, return_inverse=True)
    rate, need, partial = (
        np.bincount(group, x, len(unique)) for x in (some.rate, some.need, part * some.rate)
    )
    groups = Demand(unique[:, 0], unique[:, 1], unique[:, 2], unique[:, 3], rate, need)
    mean_part = partial / rate

    def split(charge: Floats) -> Floats:
        full = groups.topped_up(charge)
        share = full / rate
        # Where the (k + 1)-th slot may go, so that both the k and the k + 1 schedule stay within 0 and 1.
        extra = np.minimum(share * (1 - mean_part), (1 - share) * mean_part)
        extra /= np.maximum(extra.sum(axis=0), 1e-300)
        served = np.clip(charge / np.maximum(full, 1e-300), 0, 1)  # below 1 where the group goes short
        each = np.clip(share[:, group] + (part - mean_part[group]) * extra[:, group], 0, 1)
        result = np.zeros((len(charge), len(cars)))
        result[:, wanting] = each * served[:, group] * some.rate
        return result

    return groups, split
