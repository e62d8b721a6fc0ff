"""Cost curves from the numbers in a network file, and the note on a file that has none."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pevlib.model.arrays import Floats
from pevlib.model.labels import per_mwh
from pevlib.model.network import Cost
from pevlib.model.notes import default_cost_per_mwh
from pevlib.model.study import Study

ROUNDING = 1e-4  # the share of a curve's largest cost by which its printed points may miss convexity


class CurveError(Exception):
    """Why a curve cannot be used. The reader adds the place."""


def polynomial_cost(constant_first: Iterable[float]) -> Cost:
    coefficients = [float(c) for c in constant_first]
    while coefficients and coefficients[-1] == 0:
        coefficients.pop()
    return Cost(coefficients=tuple(coefficients))


def piecewise_cost(output_mw: Floats, cost_per_hour: Floats) -> Cost:
    """The convex curve through the points, continued straight beyond both ends."""
    distinct = np.append(True, (np.diff(output_mw) != 0) | (np.diff(cost_per_hour) != 0))
    output_mw, cost_per_hour = output_mw[distinct], cost_per_hour[distinct]
    if len(output_mw) == 1:
        return polynomial_cost(cost_per_hour)
    if (np.diff(output_mw) <= 0).any():
        raise CurveError("the outputs of its piecewise-linear cost do not rise. List the points in order.")
    corners = _lower_hull(output_mw.tolist(), cost_per_hour.tolist())
    corner_mw, corner_cost = output_mw[corners], cost_per_hour[corners]
    excess = cost_per_hour - np.interp(output_mw, corner_mw, corner_cost)
    if excess.max() > ROUNDING * np.abs(cost_per_hour).max():
        raise CurveError(
            f"its piecewise-linear cost is not convex at an output of {output_mw[excess.argmax()]:g}. "
            "Make each segment at least as steep as the one before."
        )
    slopes = np.diff(corner_cost) / np.diff(corner_mw)
    intercepts = corner_cost[:-1] - slopes * corner_mw[:-1]
    if len(slopes) == 1:
        return polynomial_cost((intercepts[0], slopes[0]))
    return Cost(lines=tuple(zip(slopes.tolist(), intercepts.tolist(), strict=True)))


def _lower_hull(x: list[float], y: list[float]) -> list[int]:
    hull = [0]
    for k in range(1, len(x)):
        while len(hull) > 1:
            a, b = hull[-2:]
            if (y[b] - y[a]) * (x[k] - x[b]) < (y[k] - y[b]) * (x[b] - x[a]):
                break
            hull.pop()
        hull.append(k)
    return hull


def with_true_cost_note(study: Study) -> Study:
    """The network's reader knows no tariff and no currency. Drop its note on the default cost where none is paid."""
    generators = study.network.generators
    priced = np.array([cost != Cost() for cost in generators.p_cost]) & (generators.node >= 0)
    is_paid = (priced & ~(generators.supply & study.metered) & ~study.replaced_generators).any()
    notes = [
        note.replace("per MWh", per_mwh(study.currency)) if default_cost_per_mwh([note]) else note
        for note in study.notes
        if is_paid or not default_cost_per_mwh([note])
    ]
    return replace(study, notes=tuple(notes))
