"""The one loop that walks the night. MPC and each baseline are policies in it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pevlib.model.arrays import Floats, Ints
from pevlib.model.errors import SolveError
from pevlib.model.study import Study
from pevlib.solve.planners.noa import Repair
from pevlib.solve.problem.night import Dispatch, Night

FULL_SLOTS = 1e-7  # a car that needs less than this many slots at full rate is full


@dataclass(frozen=True, eq=False)
class View:
    """All that a policy is told. The cars still to come are not in it, so no policy can peek."""

    slot: int
    night: Night  # from this slot to the horizon's end, with the cars that are plugged in and not yet full
    car: Ints  # their numbers, rising
    departure_minutes: Floats


@dataclass(frozen=True, eq=False)
class Step:
    """What a policy does in one slot."""

    dispatch: Dispatch
    charge: Floats  # by car of the view
    planned: Floats | None = None  # total charging by slot, from this one on
    repair: Repair | None = None  # on the paper's route
    moved: bool = False  # whether Ipopt had to change the relaxation's charging


Policy = Callable[[View], Step]


def walk(study: Study, night: Night, policy: Policy) -> Iterator[tuple[View, Step]]:
    """Apply `policy` to each slot of `night`, the study car by car."""
    cars, need = night.cars, night.cars.need.copy()
    load, price = night.load, night.price
    if study.forecast is not None:
        load = np.hstack([study.forecast.load_mva.real, study.forecast.load_mva.imag]) / night.model.base_mva
        price = study.forecast.price_per_mwh * night.model.base_mva
    for slot in range(night.slots):
        car = np.flatnonzero((cars.first <= slot) & (slot < cars.end) & (need > FULL_SLOTS * cars.rate))
        here, left = cars.take(car), cars.end[car] - slot
        ahead = replace(
            night,
            load=np.vstack([night.load[slot], load[slot + 1 :]]),
            price=np.r_[night.price[slot], price[slot + 1 :]],
            cars=replace(here, first=0 * left, end=left, need=np.minimum(need[car], here.rate * left)),
        )
        view = View(slot, ahead, car, study.cars.departure_minutes[car])
        try:
            step = policy(view)
        except SolveError as error:
            raise SolveError(f"in {study.slot_name(slot)}, {error}") from None
        need[car] -= step.charge
        yield view, step
