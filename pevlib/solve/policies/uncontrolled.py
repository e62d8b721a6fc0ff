"""Every car charges at full rate from its arrival, whatever that does to the grid."""

import numpy as np

from pevlib.errors import SolveError
from pevlib.solve.local import plan_locally
from pevlib.solve.loop import Step, View
from pevlib.solve.soft import least_violation


def uncontrolled(view: View) -> Step:
    cars = view.night.cars
    charge = np.minimum(cars.rate, cars.need)
    grid = view.night.head(1).grid_only(charge[None])
    try:
        return Step(plan_locally(grid).dispatch, charge)
    except SolveError:
        return Step(least_violation(grid), charge)
