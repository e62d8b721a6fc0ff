"""A radial grid's slot in branch flows, in which the relaxation is a well-scaled cone program.

The unknowns z are |V|² by node, and by edge the P, Q and |I|² that enter at its upstream end.
Every voltage and current of an edge is linear in that end's V and I, so their products are
linear in z. Taps, phase shifts, line charging and parallel branches therefore need no case of their own.
W ⪰ 0 becomes P² + Q² <= |V|² |I|². Where a feeder has a few loops, their angles must also add up.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pevlib.grids.balanced.equations.slot_model import SlotModel
from pevlib.model.arrays import Complexes, Floats, Ints, Sparse
from pevlib.model.sparse import factorized, picker


class BranchFlow:
    def __init__(self, model: SlotModel) -> None:
        self.model, n, lines = model, model.nodes, model.network.branches
        self.edges = m = len(model.edges)
        self.size = n + 3 * m
        (self.parent, self.child), depth = model.edges.T.copy(), np.zeros(m, dtype=int)
        self.above = np.full(n, -1)  # the edge that feeds each node
        for node, parent, k in model.tree:
            self.child[k], self.parent[k], self.above[node] = node, parent, k
            depth[k] = depth[self.above[parent]] + 1 if self.above[parent] >= 0 else 0
        order = np.argsort(depth, kind="stable")
        self.levels: list[Ints] = np.split(order, np.flatnonzero(np.diff(depth[order])) + 1)

        edge, ratio = model.edge_of, model.set_angles.ratio[model.ends][..., None]
        downhill = model.set_angles.stand_in[lines.start] == self.parent[edge]
        y = lines.y_pu * model.network.base_mva / model.base_mva
        y = ratio.conj() * y * ratio.transpose(0, 2, 1)  # as the ends' stand-ins see it
        y = np.where(downhill[:, None, None], y, y[:, ::-1, ::-1])
        self.two_port = total = np.zeros((m, 2, 2), dtype=complex)
        np.add.at(total, edge, y)

        # Each linear form is a pair: the factors of the upstream V and I.
        near = np.tile([1 + 0j, 0], (m, 1))
        far = np.column_stack([-total[:, 0, 0], np.ones(m)]) / total[:, 0, 1, None]
        voltage = np.stack([near, far], axis=1)[edge]
        current = y @ voltage
        current[..., 0] *= abs(current[..., 0]) > 1e-14 * abs(y[:, :, 0])  # what cancels but for rounding
        voltage, current = (np.where(downhill[:, None, None], x, x[:, ::-1]) for x in (voltage, current))
        voltage, current = voltage * ratio, current / ratio.conj()
        sent = sp.vstack([self._product(edge, voltage[:, k], current[:, k]) for k in (0, 1)], format="csr")
        squared = sp.vstack([self._product(edge, current[:, k], current[:, k]) for k in (0, 1)], format="csr")

        each, own = np.arange(m), picker(np.arange(n), self.size)
        injected = (
            picker(np.r_[lines.start, lines.end], n).T @ sent + sp.diags_array(model.shunt.conj()) @ own
        )
        self.balance = _tidy(sp.vstack([injected.real, injected.imag]))
        self.flow = _tidy(sent[model.rated])
        self.current = _tidy(sp.diags_array(model.most_current**-2.0) @ squared[model.limited].real)
        self.loss = _tidy(picker(np.tile(edge, 2), m).T @ sent)
        self.far_voltage = _tidy(self._product(each, far, far).real)
        rising = (self.parent < self.child)[:, None]
        across = self._product(each, np.where(rising, near, far), np.where(rising, far, near))
        self.to_entries = _tidy(sp.vstack([own, across.real, across.imag]))
        self.angle_rows = model.angle_rows @ self.to_entries

    def _product(self, edge: Ints, a: Complexes, b: Complexes) -> Sparse:
        """The rows that give a times the conjugate of b."""
        n, m, b = self.model.nodes, self.edges, b.conj()
        power, mirrored = a[:, 0] * b[:, 1], a[:, 1] * b[:, 0]
        values = [a[:, 0] * b[:, 0], power + mirrored, 1j * (power - mirrored), a[:, 1] * b[:, 1]]
        columns = [self.parent[edge], n + edge, n + m + edge, n + 2 * m + edge]
        parts = (np.transpose(values).ravel(), np.transpose(columns).ravel(), 4 * np.arange(len(edge) + 1))
        return sp.csr_array(parts, shape=(len(edge), self.size))

    @cached_property
    def loops(self) -> Sparse:
        """Loops x edges: ±1 for each edge on the way round, by whether that runs from its lower node to its higher."""
        closing = np.setdiff1d(np.arange(self.edges), self.above)
        loops = sp.lil_array((len(closing), self.edges))
        for row, edge in enumerate(closing):
            loops[row, edge] = 1
            for node, sign in ((self.parent[edge], 1), (self.child[edge], -1)):
                while (above := self.above[node]) >= 0:
                    loops[row, above] += sign if self.parent[above] < node else -sign
                    node = self.parent[above]
        return loops.tocsr()

    def closed_loops(self, vm: Floats, va: Floats) -> Sparse:
        """Linearize, at vm and va, the rule that angles add up to zero round each loop. Rows span all slots' z."""
        n, m = self.model.nodes, self.edges
        near, across = self.model.lift(vm, va), self.to_entries[n : n + m] + 1j * self.to_entries[n + m :]
        turns = 1 / (near[:, n : n + m] + 1j * near[:, n + m :])
        rows = sp.block_diag([((self.loops * turn) @ across).imag for turn in turns], format="csr")
        return sp.diags_array(1 / abs(rows).max(axis=1).toarray().ravel()) @ rows

    def factors(self, rows: Sparse) -> Floats:
        """Extract from one row for each edge the coefficients of that edge's own |V|², P, Q and |I|²."""
        entries, found = rows.tocoo(), np.zeros((4, self.edges), dtype=rows.dtype)
        found[np.maximum((entries.col - self.model.nodes) // max(self.edges, 1) + 1, 0), entries.row] = (
            entries.data
        )
        return found

    def sweep(self, gain: Floats | float = 1.0, *, down: bool = False) -> Callable[[Floats], Floats]:
        """The function from values to x, both slots x edges, with x = values + gain * (x of the next edges).

        The next edges are all those just below or, going `down`, the one just above.
        """
        if not self.edges:
            return lambda values: values
        lower = np.flatnonzero(self.above[self.parent] >= 0)
        upper, own = self.above[self.parent[lower]], np.arange(self.edges)
        row, column = (lower, upper) if down else (upper, lower)
        entries = np.r_[np.ones(self.edges), -(gain * np.ones(self.edges))[row]]
        matrix = sp.csc_array((entries, (np.r_[own, row], np.r_[own, column])), shape=(self.edges,) * 2)
        factors = factorized(matrix, diag_pivot_thresh=0)
        return lambda values: factors.solve(values.T).T


def _tidy(rows: Sparse) -> Sparse:
    """Copy and sort a matrix. `.real` shares its data, which scipy would later sort without the indices."""
    rows = sp.csr_array(rows, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows
