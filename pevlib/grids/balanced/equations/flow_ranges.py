"""What each flow and voltage of a radial grid can be, given what can be drawn below it.

The ranges hold for every AC state within the limits. They show which limits cannot be reached, and they give
the secant cuts, which stop the relaxation from inventing losses where a negative price would pay for them.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pevlib.grids.balanced.equations.branch_flow import BranchFlow
from pevlib.model.arrays import Floats, Sparse

ROUNDS = 4  # losses and voltages narrow each other
SLACK = 1e-5  # widens each flow's range, as a share of the most that it could be, against rounding


@dataclass(frozen=True, eq=False)
class Ranges:
    feeder: BranchFlow
    low: Floats  # slots x the unknowns of `BranchFlow`
    high: Floats

    @classmethod
    def of(cls, feeder: BranchFlow, load: Floats, least: Floats, most: Floats) -> "Ranges":
        """`least` and `most` are slots x nodes: what the devices can draw."""
        model, child = feeder.model, feeder.child
        n, m, costs, y = model.nodes, feeder.edges, model.costs, feeder.two_port
        # Unlimited generators are still limited to what their node's branches can carry.
        carried = np.tile(abs(model.balance).sum(axis=1)[:n] + abs(model.balance).sum(axis=1)[n:], 2)
        carried = carried * model.vmax.max() ** 2
        sides = []
        for drawn, output, pick in ((least, costs.high, np.minimum), (most, costs.low, np.maximum)):
            net = load + np.pad(drawn, [(0, 0), (0, n)]) - np.bincount(model.output_row, output, 2 * n)
            shunt = np.r_[model.shunt.real, -model.shunt.imag]
            shunt = pick(shunt * np.tile(model.vmin**2, 2), shunt * np.tile(model.vmax**2, 2))
            sides.append((np.clip(net, -carried, carried) + shunt).reshape(-1, 2, n)[..., child])

        idle = abs(y[:, 0, 0] - y[:, 0, 1] * y[:, 1, 0] / y[:, 1, 1]) * model.vmax[feeder.parent]
        passed = abs(y[:, 0, 1] / y[:, 1, 1])
        drawn = np.hypot(*np.maximum(*map(abs, sides)).transpose(1, 0, 2)) / np.maximum(
            model.vmin[child], 1e-6
        )
        current = feeder.sweep(passed)(idle + passed * drawn + 1e-9)
        power = current * model.vmax[feeder.parent]
        each = np.ones((len(load), 1))
        low = np.hstack([each * model.vmin**2, -power, -power, 0 * current])
        high = np.hstack([each * model.vmax**2, power, power, current**2])

        drop = feeder.far_voltage[:, n:]
        ratio, at_root = feeder.factors(feeder.far_voltage)[0], feeder.above[feeder.parent] < 0
        upwards, downwards = feeder.sweep(), feeder.sweep(ratio, down=True)
        loss_rows = feeder.loss.real, feeder.loss.imag
        for _ in range(ROUNDS):
            for k, part in enumerate(loss_rows):
                flow, losses = slice(n + k * m, n + (k + 1) * m), interval(part, low, high)
                ends = [upwards(side[:, k] + loss) for side, loss in zip(sides, losses, strict=True)]
                low[:, flow] = np.maximum(low[:, flow], ends[0] - SLACK * power)
                high[:, flow] = np.minimum(high[:, flow], ends[1] + SLACK * power)
            changes = interval(drop, low[:, n:], high[:, n:])
            for side, change, pick in ((low, changes[0], np.maximum), (high, changes[1], np.minimum)):
                reached = downwards(change + at_root * ratio * side[:, feeder.parent])
                side[:, child] = pick(side[:, child], reached)
            squares = np.maximum(low**2, high**2)[:, n : n + 2 * m].reshape(len(load), 2, m).sum(axis=1)
            lowest = np.maximum(low[:, feeder.parent], 1e-12)
            high[:, n + 2 * m :] = np.minimum(high[:, n + 2 * m :], squares / lowest)
        return cls(feeder, low, high)

    def secants(self) -> tuple[Sparse, Floats]:
        """Rows by slot and edge, over all slots' unknowns, and their limits: |V|² |I|² = P² + Q² lies below the
        secants of P² and Q², and |V|² is at least its lowest.
        """
        feeder, (slots, width) = self.feeder, self.low.shape
        n, m = feeder.model.nodes, feeder.edges
        low, high = (side[:, n : n + 2 * m].reshape(slots, 2, m) for side in (self.low, self.high))
        values = np.concatenate([-(low + high), self.low[:, None, feeder.parent]], axis=1).transpose(0, 2, 1)
        columns = width * np.arange(slots)[:, None, None] + n + np.arange(m)[:, None] + m * np.arange(3)
        parts = (values.ravel(), columns.ravel(), 3 * np.arange(slots * m + 1))
        return sp.csr_array(parts, shape=(slots * m, slots * width)), -(low * high).sum(axis=1)


def interval(rows: Sparse, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Slots x rows: the least and the most of rows @ z."""
    middle, half = (rows @ (high + low).T).T / 2, (abs(rows) @ (high - low).T).T / 2
    return middle - half, middle + half
