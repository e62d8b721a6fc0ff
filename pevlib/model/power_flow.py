"""The voltages that follow from what each node draws, for many slots at once. No limit is looked at."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from pevlib.model.arrays import Complexes, Floats, Ints
from pevlib.model.network import Network

SETTLED_PU = 1e-12  # a smaller change of voltage ends the iteration
SWEEPS = 40
NEWTON_STEPS = 30


def factorized(matrix: Any, **options: Any) -> Any:
    from scipy.sparse.linalg import splu  # a tenth of a small mesh's whole solve, which does not need it

    return splu(matrix, **options)


class PowerFlow:
    """`slack` nodes hold their whole voltage, and `regulated` ones its magnitude. Each island needs a slack."""

    def __init__(self, network: Network, slack: Ints, regulated: Ints | None = None) -> None:
        self.base_mva, self.branches, self.slack = network.base_mva, network.branches, slack
        self.free = np.setdiff1d(np.arange(network.nodes), slack)
        self.held = np.isin(self.free, [] if regulated is None else regulated)
        self.admittance = network.sparse_admittance_pu()
        self._inner = self.admittance[self.free][:, self.free].tocsc()
        self._outer = self.admittance[self.free][:, slack]

    def voltages(self, drawn_mva: Complexes, set_pu: Complexes) -> Complexes:
        """Slots x nodes, and NaN in a slot where the voltage collapses.

        drawn_mva: slots x nodes. set_pu: by node or by slot and node; only the set-points are read.
        """
        voltage = np.array(np.broadcast_to(set_pu, drawn_mva.shape), dtype=complex)
        if not len(self.free):
            return voltage
        factors = factorized(self._inner)  # not kept: SuperLU's memory belongs to the thread that made it
        drawn = drawn_mva[:, self.free].T / self.base_mva
        fed = self._outer @ voltage[:, self.slack].T
        unloaded = v = factors.solve(-fed)
        change = np.full(len(voltage), np.inf)
        with np.errstate(all="ignore"):
            # Currents from the last voltages, voltages from those currents: one factorization serves every slot.
            for _ in range(0 if self.held.any() else SWEEPS):
                v, before = unloaded - factors.solve((drawn / v).conj()), v
                change = abs(v - before).max(axis=0)
                if (change <= SETTLED_PU).all():
                    break
            if len(slots := np.flatnonzero(~(change <= SETTLED_PU))):
                for slot, va in zip(
                    slots, self._dc_angles(voltage[slots], drawn[:, slots].real).T, strict=True
                ):
                    vm = np.where(
                        self.held, abs(voltage[slot, self.free]), abs(voltage[slot, self.slack]).mean()
                    )
                    v[:, slot] = self._newton(vm, va, fed[:, slot], drawn[:, slot])
        voltage[:, self.free] = v.T
        return voltage

    def injected_mva(self, voltage_pu: Complexes) -> Complexes:
        """Slots x nodes: what each node sends into the grid."""
        return voltage_pu * (self.admittance @ voltage_pu.T).T.conj() * self.base_mva

    def _dc_angles(self, set_pu: Complexes, drawn: Floats) -> Floats:
        """Free nodes x slots: where Newton starts. The unloaded voltages would not do, as long lines resonate."""
        lines, nodes = self.branches, sp.eye_array(set_pu.shape[1], format="csr")
        across = nodes[lines.start] - nodes[lines.end]
        weighted = (across.T * abs(lines.y_pu[:, 0, 1])).tocsr()[self.free]
        known = np.radians(lines.shift_deg)[:, None] - across[:, self.slack] @ np.angle(
            set_pu[:, self.slack].T
        )
        return factorized((weighted @ across[:, self.free]).tocsc()).solve(weighted @ known - drawn)

    def _newton(self, vm: Any, va: Any, fed: Complexes, drawn: Complexes) -> Complexes:
        loose = np.flatnonzero(~self.held)
        with suppress(RuntimeError):  # a singular Jacobian
            for _ in range(NEWTON_STEPS):
                v = vm * np.exp(1j * va)
                sent = v * (self._inner @ v + fed).conj()
                own, mutual = sp.diags_array(sent), sp.diags_array(v) @ (self._inner * v).conj()
                by_angle, by_size = (1j * (own - mutual)).tocsr(), ((own + mutual) / vm).tocsr()[:, loose]
                jacobian = sp.block_array(
                    [[by_angle.real, by_size.real], [by_angle[loose].imag, by_size[loose].imag]], format="csc"
                )
                step = factorized(jacobian).solve(np.r_[(sent + drawn).real, (sent + drawn).imag[loose]])
                va, vm[loose] = va - step[: len(va)], vm[loose] - step[len(va) :]
                if abs(step).max() < 1e-8 and (vm > 0).all():  # the next step would be its square
                    return vm * np.exp(1j * va)
        return np.full(len(vm), np.nan)
