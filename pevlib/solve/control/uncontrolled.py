"""Every car charges at full rate from its arrival, whatever that does to the grid."""

import numpy as np

from pevlib.model.errors import SolveError
from pevlib.solve.control.loop import Step, View
from pevlib.solve.planners.least_violation import least_violation
from pevlib.solve.planners.local import plan_locally


def uncontrolled(view: View) -> Step:
    cars = view.night.cars
    charge = np.minimum(cars.rate, cars.need)
    grid = view.night.head(1).grid_only(charge[None])
    try:
        return Step(plan_locally(grid).dispatch, charge)
    except SolveError:
        return Step(least_violation(grid), charge)
