"""Chargers that are off or above a least power. That is not convex, so a convex plan is rounded."""

import numpy as np
import scipy.sparse as sp

from pevlib.model.arrays import Bools, Floats, Ints
from pevlib.solve.problem.storage import Cells

IDLE = 1e-5  # a smaller share of the rate is nothing


def switched(
    cells: Cells, power: Floats, least: Floats, may_trickle: Bools, station: Ints, cautious: bool
) -> Cells | None:
    """Which cells are off, on, or a car's one trickle. None where `power` already keeps the rule.

    A cautious answer only switches weak cells off. It may deliver less, but cannot overload the grid.
    """
    rate = cells.high.max(axis=0, initial=0)
    weak = (power > IDLE * rate) & (power < least - IDLE * rate)
    if (weak.sum(axis=0) <= may_trickle).all():
        return None
    drawn = np.maximum(power, 0)
    if cautious:
        kept = (_rank(np.where(weak, drawn, -1)) == 0) & may_trickle
        return Cells(cells.low, np.where(weak & ~kept, 0, cells.high))
    drawn = _gathered(drawn, weak, least, station)
    strong, total = drawn >= least - IDLE * rate, drawn.sum(axis=0)
    count = strong.sum(axis=0) + (may_trickle & (~strong & (drawn > IDLE * rate)).any(axis=0))
    fewest = np.ceil(total / np.maximum(rate, 1e-300) - IDLE)
    most = np.floor(total / np.maximum(least, 1e-300) + IDLE / 10) + may_trickle
    count, rank = np.minimum(np.maximum(count, fewest), most), _rank(np.where(cells.high > 0, drawn, -1))
    on = (rank < count) & (cells.high > 0)
    floor = np.where((rank == count - 1) & may_trickle, 0, least)
    free = least == 0
    return Cells(np.where(on & ~free, floor, np.minimum(cells.low, 0)), cells.high * (on | free))


def _rank(values: Floats) -> Ints:
    """By car, 0 for its largest."""
    return np.argsort(np.argsort(-values, axis=0, kind="stable"), axis=0)


def _gathered(drawn: Floats, weak: Bools, least: Floats, station: Ints) -> Floats:
    """The same total for each car, and for each slot and station, with most weak cells at 0 or the least power.

    A corner of that set has no more weak cells than it has equations, which is about one a car.
    """
    from scipy.optimize import linprog

    slot, car = np.nonzero(weak)
    place = np.unique(slot * (station.max() + 2) + station[car], return_inverse=True)[1]
    cell = np.arange(len(car))
    sums = sp.vstack([sp.csr_array((least[car] / least.max(), (row, cell))) for row in (car, place)])
    share = drawn[weak] / least[car]
    # Rounding each towards its nearer end moves the load along the feeder least.
    corner = linprog(0.5 - share, A_eq=sums, b_eq=sums @ share, bounds=(0, 1), method="highs-ds").x
    drawn = drawn.copy()
    drawn[weak] = (share if corner is None else corner) * least[car]
    return drawn
