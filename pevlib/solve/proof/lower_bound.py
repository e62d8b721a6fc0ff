"""The dual function, evaluated by us. Its value is a lower bound whatever the multipliers are.

With the balance and the voltage, line, angle and station limits priced, the night falls apart. Each generator
takes its most profitable output, each car its cheapest slots, and of the grid there remains trace(A W) for
one Hermitian matrix A a slot. As W ⪰ 0, that is at least λmin(A) * trace(W).
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pevlib.model.arrays import Floats
from pevlib.solve.problem.grid import SlotModel, Sparse
from pevlib.solve.problem.night import Multipliers, Night

DENSE_NODES = 500  # above this, a sparse factorization is faster than dense eigenvalues


def lower_bound(night: Night, multipliers: Multipliers) -> float:
    """No schedule that meets every need of `night` costs less."""
    multipliers = admissible(night.model, multipliers)
    return float(grid_terms(night, multipliers).sum()) + car_term(night, multipliers)


def admissible(model: SlotModel, multipliers: Multipliers) -> Multipliers:
    """The nearest multipliers with the right signs at which no unlimited generator earns without end."""
    lowest, highest = np.full(2 * model.nodes, -np.inf), np.full(2 * model.nodes, np.inf)
    low, high = model.costs.price_range()
    np.maximum.at(lowest, model.output_row, low)
    np.minimum.at(highest, model.output_row, high)
    return replace(
        multipliers,
        balance=np.clip(multipliers.balance, lowest, highest),
        wedge=np.maximum(multipliers.wedge, 0),
        station=np.maximum(multipliers.station, 0),
    )


def grid_terms(night: Night, y: Multipliers) -> Floats:
    """By slot, the part of the bound that does not depend on the cars. `y` must be admissible."""
    model = night.model
    weights = y.balance @ model.balance + (y.flow.conj() @ model.flow).real + y.wedge @ model.wedge
    weights[:, : model.nodes] += y.voltage
    smallest = np.array([smallest_eigenvalue(hermitian(model, row)) for row in weights])
    per_hour = (
        (y.balance * night.load).sum(axis=1)
        + model.costs.least_net_cost(y.balance[:, model.output_row])
        - np.maximum(y.voltage * model.vmax**2, y.voltage * model.vmin**2).sum(axis=1)
        - abs(y.flow) @ model.rating
        + np.minimum(smallest * (model.vmax**2).sum(), smallest * (model.vmin**2).sum())
    )
    return night.slot_hours * per_hour


def car_term(night: Night, y: Multipliers) -> float:
    price = night.car_prices(y)
    bill = (price * night.cars.cheapest(price)).sum()
    return night.slot_hours * float(bill - (y.station @ night.station_limit).sum())


def hermitian(model: SlotModel, weights: Floats) -> Sparse:
    """The matrix A with trace(A W) = weights @ x."""
    n, (a, b) = model.nodes, model.edges.T
    upper = (weights[n : n + len(a)] + 1j * weights[n + len(a) :]) / 2
    diagonal = np.arange(n)
    places = (np.r_[diagonal, a, b], np.r_[diagonal, b, a])
    return sp.coo_array((np.r_[weights[:n], upper, upper.conj()], places), shape=(n, n))


def smallest_eigenvalue(matrix: Sparse) -> float:
    """λmin of a Hermitian matrix, rounded down by more than the arithmetic can have erred."""
    n = matrix.shape[0]
    norm = float(np.bincount(matrix.row, abs(matrix.data)).max())
    if not np.isfinite(norm):
        return -np.inf
    rounding = 4 * np.sqrt(n) * np.finfo(float).eps * norm
    if n <= DENSE_NODES or not norm:
        return float(np.linalg.eigvalsh(matrix.toarray())[0]) - rounding if norm else 0.0
    # Bisect on a log scale for the least shift that makes the matrix positive definite.
    enough, short = 2 * norm, rounding
    while enough > 1.02 * short:
        shift = np.sqrt(enough * short)
        enough, short = (shift, short) if _definite(matrix + shift * sp.eye_array(n)) else (enough, shift)
    return -enough - rounding


def _definite(matrix: Sparse) -> bool:
    from scipy.sparse.linalg import splu

    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # a zero pivot
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal().real > 0).all())
