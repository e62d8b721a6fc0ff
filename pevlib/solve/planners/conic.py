"""The chordal relaxation, compiled once into a solver's standard form and then only refilled.

minimize ½ zᵀ P z + q @ z    subject to    b - A z in (zeros, nonnegatives, second-order cones, PSD cones)
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pevlib.model.arrays import Floats
from pevlib.model.errors import SolveError
from pevlib.solve.problem.cliques import Blocks, as_real
from pevlib.solve.problem.grid import SlotModel, Sparse, picker
from pevlib.solve.problem.night import BySlot, Multipliers, Night

SOLVERS = ("clarabel", "scs")
SLOT_COST = 100.0  # what the cost of a slot's nominal load is scaled to
SETTINGS: dict[str, dict[str, Any]] = {
    "clarabel": {
        "static_regularization_constant": 1e-6,
        # A third faster than the defaults, and the proven bound loses less than 1e-6.
        "tol_gap_rel": 1e-7,
        "tol_feas": 1e-7,
        "iterative_refinement_reltol": 1e-8,
        "iterative_refinement_abstol": 1e-8,
        "chordal_decomposition_enable": False,
        "max_threads": 1,
        "direct_solve_method": "qdldl",
    },
    "scs": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": 100_000},
}
_REFINED = {"iterative_refinement_reltol": 1e-13, "iterative_refinement_abstol": 1e-12}
# Tried in turn where Clarabel loses its way, as it does among tiny impedances.
RETRIES: tuple[dict[str, Any], ...] = (
    {"static_regularization_constant": 1e-10} | _REFINED,
    {"equilibrate_enable": False} | _REFINED,
)


@dataclass(frozen=True, eq=False)
class Relaxed(BySlot):
    """A solver's answer to the relaxation, by slot. It is unchecked: neither feasible nor a bound."""

    entries: Floats  # of W, as `Blocks` orders them
    output: Floats
    charge: Floats
    multipliers: Multipliers


def objective_scale(night: Night) -> float:
    return SLOT_COST / (night.price_unit * max(float(abs(night.model.load[: night.model.nodes]).sum()), 1.0))


class ConicSlot:
    """One slot's rows. Unknowns: the entries of W, the outputs, the levels of piecewise costs."""

    def __init__(self, model: SlotModel, solver: str) -> None:
        self.model, self.blocks = model, model.compiled(Blocks, False)
        quadratic, pieces = model.costs.convex()
        n, outputs, unit = model.nodes, len(quadratic), model.typical_price or 1.0
        self.columns = np.cumsum([self.blocks.size, outputs, len(pieces.owner)])
        self.width = width = int(self.columns[-1])
        x = picker(np.arange(model.size), width)
        output = picker(np.arange(*self.columns[:2]), width)
        level = picker(np.arange(*self.columns[1:]), width)
        self.curvature = 2 * quadratic[:, 2] @ output
        self.slope = quadratic[:, 1] @ output + unit * level.sum(axis=0)

        boxed = sp.vstack([x[:n], output], format="csr")
        low, high = np.r_[model.vmin**2, model.costs.low], np.r_[model.vmax**2, model.costs.high]
        fixed, capped, floored = (
            low == high,
            (low < high) & np.isfinite(high),
            (low < high) & np.isfinite(low),
        )
        cut = sp.diags_array(pieces.slope / unit) @ output[pieces.owner[pieces.piece]] - level[pieces.piece]
        rated = len(model.rating)
        flows = sp.vstack(
            [sp.csr_array((rated, width)), model.flow.real @ x, model.flow.imag @ x], format="csr"
        )
        by_cone = np.arange(3 * rated).reshape(3, rated).T.ravel()
        pairs, squares, self.psd = _cone_rows(self.blocks, width, solver)
        sections = {
            "balance": (model.balance @ x - model.supply @ output, 0.0),
            "fixed": (boxed[fixed], high[fixed]),
            "capped": (boxed[capped], high[capped]),
            "floored": (-boxed[floored], -low[floored]),
            "wedge": (model.wedge @ x, 0.0),
            "cut": (cut, -pieces.intercept / unit),
            "flow": (flows[by_cone], np.r_[model.rating, np.zeros(2 * rated)][by_cone]),
            "pairs": (-pairs, 0.0),
            "squares": (-squares, 0.0),
        }
        self.A = sp.vstack([rows for rows, _ in sections.values()], format="csc")
        self.b = np.concatenate([np.broadcast_to(side, rows.shape[0]) for rows, side in sections.values()])
        ends = np.cumsum([rows.shape[0] for rows, _ in sections.values()]).tolist()
        self.rows = {name: slice(a, b) for name, a, b in zip(sections, [0, *ends], ends, strict=False)}
        # 0: zero, 1: nonnegative, 2: second-order, 3: PSD
        self.kind = np.searchsorted(
            [self.rows[n].stop for n in ("fixed", "cut", "pairs")], np.arange(ends[-1]), "right"
        )
        self.second_order = [3] * rated + [4] * (pairs.shape[0] // 4)
        self._voltage = sp.vstack([boxed[fixed], boxed[capped], -boxed[floored]], format="csc")[:, :n]

    def multipliers(self, duals: Floats, station: Floats) -> Multipliers:
        """From the duals of this slot's rows, slots x rows."""
        flow = duals[:, self.rows["flow"]]
        return Multipliers(
            balance=duals[:, self.rows["balance"]],
            voltage=duals[:, self.rows["fixed"].start : self.rows["floored"].stop] @ self._voltage,
            flow=flow[:, 1::3] + 1j * flow[:, 2::3],
            wedge=duals[:, self.rows["wedge"]],
            station=station,
        )


def _cone_rows(blocks: Blocks, width: int, solver: str) -> tuple[Sparse, Sparse, list[int]]:
    """W ⪰ 0 by clique: a second-order cone for two nodes, else the real matrix [[Re, -Im], [Im, Re]]."""
    two = [k for k, clique in enumerate(blocks.cliques) if len(clique) == 2]
    places = np.array(
        [[*blocks.cliques[k], blocks.real[k][0, 1], blocks.imag[k][0, 1]] for k in two], dtype=int
    )
    pattern = np.array([[1, 1, 0, 0], [1, -1, 0, 0], [0, 0, 2, 0], [0, 0, 0, 2]])
    pairs = sp.kron(sp.eye_array(len(two)), pattern, format="csr") @ picker(places.ravel(), width)
    columns, values, sizes = [np.zeros(0, dtype=int)], [np.zeros(0)], []
    for real, imag in zip(blocks.real, blocks.imag, strict=True):
        if len(real) > 2:
            columns_at, weights = as_real(real, imag)
            # Both solvers want a triangle with √2 off the diagonal, but walk it in different orders.
            i, j = (np.tril_indices if solver == "clarabel" else np.triu_indices)(2 * len(real))
            columns.append(columns_at[i, j])
            values.append(weights[i, j] * np.where(i == j, 1, np.sqrt(2)))
            sizes.append(2 * len(real))
    squares = picker(np.concatenate(columns), width, np.concatenate(values))
    squares.eliminate_zeros()
    return pairs, squares, sizes


def solve_compiled(
    night: Night,
    solver: str,
    penalty: Floats | None = None,
    *,
    offer: Floats | None = None,
    unmet_price: float | None = None,
) -> Relaxed:
    """The relaxation of `night` as one program.

    penalty: slots x entries, added to the cost.
    offer: slots x cars. The cars then have no need, and each unit that they take earns this instead.
    unmet_price: lets energy go undelivered at this price.
    """
    slot, slots, cars = night.model.compiled(ConicSlot, solver), night.slots, night.cars
    scale, height = objective_scale(night), len(slot.b)
    q = np.tile(slot.slope, (slots, 1))
    if penalty is not None:
        q[:, : slot.columns[0]] += penalty / night.slot_hours
    b = np.tile(slot.b, (slots, 1))
    b[:, slot.rows["balance"]] = -night.load
    A = slot.A if slots == 1 else sp.block_diag([slot.A] * slots, format="csc")
    q, b, kind = q.ravel(), b.ravel(), np.tile(slot.kind, slots)

    cells, stations = len(cars.cells[0]), slots * len(night.station_limit) * bool(len(cars))
    if len(cars):
        at_node, of_car, at_station = night.cell_rows(height)
        rows: list[tuple[Sparse, Floats | float, int]] = [
            (at_station, np.tile(night.station_limit, slots), 1),
            (sp.eye_array(cells), 1.0, 1),
            (-sp.eye_array(cells), 0.0, 1),
        ]
        if offer is None:
            rows.append((of_car, cars.need / cars.rate, 0 if unmet_price is None else 1))
        price = night.price[:, None] - (unmet_price or 0.0) if offer is None else -offer
        A = sp.block_array([[A, at_node], *([None, matrix] for matrix, _, _ in rows)], format="csr")
        q = np.r_[q, (price * cars.rate)[cars.cells]]
        b = np.concatenate([b, *(np.broadcast_to(side, matrix.shape[0]) for matrix, side, _ in rows)])
        kind = np.concatenate([kind, *(np.full(matrix.shape[0], cone) for matrix, _, cone in rows)])

    order = np.argsort(kind, kind="stable")
    if len(cars) or slots > 1:
        A = sp.csr_array(A)[order].tocsc()
    P = sp.diags_array(scale * np.r_[np.tile(slot.curvature, slots), np.zeros(cells)], format="csc")
    cones = (int((kind == 0).sum()), int((kind == 1).sum()), slot.second_order * slots, slot.psd * slots)
    z, sorted_duals = (_clarabel if solver == "clarabel" else _scs)(P, scale * q, A, b[order], *cones)

    duals = np.empty(len(order))
    duals[order] = sorted_duals / scale
    station = np.zeros((slots, len(night.station_limit)))
    station.ravel()[:stations] = duals[slots * height :][:stations]
    entries, output, _ = np.split(z[: slots * slot.width].reshape(slots, -1), slot.columns[:2], axis=1)
    multipliers = slot.multipliers(duals[: slots * height].reshape(slots, -1), station)
    return Relaxed(entries, output, night.charge_of(z[slots * slot.width :]), multipliers)


def _clarabel(
    P: Sparse,
    q: Floats,
    A: Sparse,
    b: Floats,
    zeros: int,
    signed: int,
    second_order: list[int],
    psd: list[int],
) -> tuple[Floats, Floats]:
    import clarabel

    cones = [clarabel.ZeroConeT(zeros), clarabel.NonnegativeConeT(signed)]
    cones += [*map(clarabel.SecondOrderConeT, second_order), *map(clarabel.PSDTriangleConeT, psd)]
    for changes in ({}, *RETRIES):
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        for name, value in (SETTINGS["clarabel"] | changes).items():
            setattr(settings, name, value)
        answer = clarabel.DefaultSolver(P, q, A, b, cones, settings).solve()
        if str(answer.status) in ("Solved", "AlmostSolved"):
            return np.array(answer.x), np.array(answer.z)
        if "Infeasible" in str(answer.status):
            break
    raise SolveError(f"Clarabel stopped with {answer.status} on the relaxation")


def _scs(
    P: Sparse,
    q: Floats,
    A: Sparse,
    b: Floats,
    zeros: int,
    signed: int,
    second_order: list[int],
    psd: list[int],
) -> tuple[Floats, Floats]:
    import scs

    data = {"P": sp.csc_matrix(P), "A": sp.csc_matrix(A), "b": b, "c": q}
    cones = {"z": zeros, "l": signed, "q": second_order, "s": psd}
    answer = scs.SCS(data, cones, verbose=False, **SETTINGS["scs"]).solve()
    if answer["info"]["status_val"] not in (scs.SOLVED, scs.SOLVED_INACCURATE):
        raise SolveError(f"SCS stopped with '{answer['info']['status']}' on the relaxation")
    return answer["x"], answer["y"]
