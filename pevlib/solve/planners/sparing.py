"""Planning only what is in doubt. At a guess's prices, most of a night's unknowns are plainly best left idle.

Those are held, and a slot that then draws what it drew in the guess needs no solve. The prices that come out show
whether that was right, so the answer is the whole program's.
"""

from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from pevlib.model.arrays import Bools, Floats
from pevlib.model.errors import SolveError
from pevlib.solve.problem.night import Aim, Night
from pevlib.solve.problem.plan import Dispatch, Plan, Planner
from pevlib.solve.problem.remainder import Remainder

TIE = 2e-3  # prices within this share of a typical one count as equal
SPARE = 2  # by unit, so many idle unknowns are freed beyond those that tie
NEGLIGIBLE = 1e-7  # of the cost
SAME_DRAW_PU = 1e-7
ROUNDS = 3


class Response(NamedTuple):
    """What the block would do at some prices, were they to stay."""

    x: Floats
    row_prices: Floats
    margin: Floats  # by unknown: how far its price per unit of power lies above its unit's marginal one

    @classmethod
    def of(cls, night: Night, dispatch: Dispatch, row_prices: Floats | None = None) -> "Response | None":
        block = night.block
        if night.aim is not Aim.COST or not len(block):
            return None
        below = 0 * block.limit if row_prices is None else np.where(block.equal, 0, row_prices)
        cost = night.objective + below @ block.rows
        cost += dispatch.multipliers.balance.ravel() @ block.injection(2 * night.grid.nodes)
        if (found := block.respond(cost, block.upper)) is None:
            return None
        return cls(found[0], below + found[1], (cost + found[1] @ block.rows) / abs(block.size))

    def losses(self, plan: Plan) -> Floats:
        """By unknown, what `plan` pays for differing from this."""
        return plan.night.slot_hours * self.margin * abs(plan.night.block.size) * (plan.x - self.x)


def plan_sparingly(planner: Planner, night: Night, guess: Dispatch | None, whole_slots: bool = False) -> Plan:
    """`whole_slots` is for a planner whose time goes by the slots, and not by the unknowns that tie them."""
    block, response = night.block, None if guess is None else Response.of(night, guess)
    if guess is not None and response is not None:
        free, drawing = np.zeros(len(block), dtype=bool), block.unmet == 0
        with suppress(SolveError):
            for round_ in range(ROUNDS):
                free |= _in_doubt(night, response, SPARE * (1 + round_))
                if whole_slots:
                    free |= np.isin(block.slot, block.slot[free & drawing])
                plan = plan_part(
                    planner, night, np.where(free, _spread(night, free), block.lower), free, guess
                )
                guess, response = (
                    plan.dispatch,
                    cast(Response, Response.of(night, plan.dispatch, plan.row_prices)),
                )
                if (
                    response.losses(plan).sum() <= NEGLIGIBLE * plan.size
                    or not (response.margin[~free] < 0).any()
                ):
                    return plan
    return planner(night, guess)


def plan_part(planner: Planner, night: Night, x: Floats, free: Bools, guess: Dispatch) -> Plan:
    """The best plan with all but the free unknowns held at `x`."""
    block, grid = night.block, night.grid
    used = (grid.balance @ grid.lift(guess.vm, guess.va).T - grid.supply @ guess.output.T).T
    error = abs(used + night.holding(block.power_of(x * ~free)).load).max(axis=1)
    open_ = ~(error * grid.base_mva <= SAME_DRAW_PU * min(grid.base_mva, grid.network.base_mva))
    open_ |= block.power_of(free * np.sign(block.power.sum(axis=0))).any(axis=1)
    slots = np.flatnonzero(open_ | (np.arange(night.slots) == 0) & ~open_.any())
    part = planner(Remainder.night(night, x, free, slots), guess[slots])
    x, row_prices, source = x.copy(), np.zeros(len(block.limit)), np.arange(night.slots)
    x[free], row_prices[cast(Remainder, part.night.devices["rest"]).rows] = part.x, part.row_prices
    source[slots] = night.slots + np.arange(len(slots))
    return Plan.of(night, Dispatch.join([guess, part.dispatch])[source], x, row_prices, part.rounding)


def _in_doubt(night: Night, response: Response, spare: int) -> Bools:
    block = night.block
    sums = block.rows[block.equal].tocoo()
    idle = (response.margin > TIE * night.price_unit) & (block.unmet == 0)
    row, column = sums.row[idle[sums.col]], sums.col[idle[sums.col]]
    order = np.lexsort([response.margin[column], row])
    rank = np.arange(len(row)) - np.searchsorted(row[order], row[order])
    doubt = np.ones(len(block), dtype=bool)
    doubt[column[order][rank >= spare]] = False
    return doubt


def _spread(night: Night, free: Bools) -> Floats:
    """Each sum shared evenly among its free unknowns, as a start in the middle of their ranges."""
    block = night.block
    sums, sharing = block.rows[block.equal], free & (block.unmet == 0)
    even = (block.limit[block.equal] / np.maximum(sums @ sharing, 1)) @ sums
    return np.where(sharing & (even > 0), even, block.start)
