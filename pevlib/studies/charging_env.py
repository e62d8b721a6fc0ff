"""The loop over slots as a Gymnasium environment. docs/reference/policies.md has its spaces and its reward."""

import pickle
from collections.abc import Sequence
from copy import deepcopy
from numbers import Integral, Real
from typing import Any

import cloudpickle
import gymnasium
import numpy as np
from gymnasium import spaces

from pevlib.grids.models import build_opf
from pevlib.model.arrays import Floats, Ints
from pevlib.model.errors import InputError, SolveError
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.solve.dispatch import serve
from pevlib.solve.methods import a_study, simulate
from pevlib.solve.own_policy import car_columns
from pevlib.solve.simulator import Simulator

LARGE = 1e15  # stands for no bound, which Gymnasium warns of
BY_CAR = ("plugged_in", "bus", "need_kwh", "max_kw", "hours_left", "discharge_kw")
Seen = dict[str, Floats]


class _State(dict[str, Any]):
    """An environment's attributes. They go through cloudpickle, since `nights` and `spec` may hold a lambda."""

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (cloudpickle.dumps(dict(self)),)

    def __deepcopy__(self, memo: dict[int, Any]) -> dict[str, Any]:
        return deepcopy(dict(self), memo)


def _bus_numbers(study: Study) -> Ints:
    """Each stay's bus. A space holds no text, so a name goes by its index in `network.bus`."""
    if not study.network.has_bus_names:
        return study.cars.bus
    index = {name: k for k, name in enumerate(study.network.bus.tolist())}
    return np.array([index[name] for name in study.cars.bus.tolist()], dtype=int)


class ChargingEnv(gymnasium.Env[Any, Floats]):
    def __init__(self, nights: Any, cars: int | None, short_per_kwh: float, excess_cost: float) -> None:
        for name, value in (("short_per_kwh", short_per_kwh), ("excess_cost", excess_cost)):
            if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
                raise InputError(f"{name}: {value!r} is not a cost. Give a number of 0 or more.")
        if cars is not None and (not isinstance(cars, Integral) or cars < 1):
            raise InputError(f"cars: {cars!r} is not a count. Give a whole number above 0, or leave it out.")
        listed = [nights(0)] if callable(nights) else nights if isinstance(nights, Sequence) else [nights]
        known = [a_study(study) for study in listed or [listed]]
        self._draw = nights if callable(nights) else lambda seed: known[seed % len(known)]
        self._short_per_kwh, self._excess_cost = short_per_kwh, excess_cost
        self._slots = known[0].slots
        self._cars = cars or max(1, *(len(study.cars.vehicles) for study in known))
        self._sizes = dict.fromkeys(BY_CAR, self._cars)
        self._sizes |= {"slot": 1, "price_per_mwh": self._slots, "load_mw": self._slots}
        self.observation_space = spaces.Dict(
            {name: spaces.Box(-LARGE, LARGE, (size,), np.float64) for name, size in self._sizes.items()}
        )
        self.action_space = spaces.Box(-1, 1, (self._cars,), np.float64)
        self.study, self._opf = known[0], build_opf(known[0])
        self._simulator: Simulator | None = None

    def __getstate__(self) -> _State:
        return _State(vars(self))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Seen, dict[str, Any]]:
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**31)) if seed is None else seed
        study: Study = a_study(self._draw(seed))
        if study.slots != self._slots:
            raise InputError(
                f"nights: that of seed {seed} has {study.slots} slots, not {self._slots}. Make them equal."
            )
        if (count := len(study.cars.vehicles)) > self._cars:
            raise InputError(f"cars: the night of seed {seed} has {count}, not {self._cars}. Raise cars.")
        if study is not self.study:
            self.study, self._opf = study, build_opf(study)
        self._simulator, self._peak_cost = Simulator(study, self._opf), 0.0
        self._car_bus = _bus_numbers(study)
        self._position = study.cars.vehicle  # by stay, its place in the spaces
        self._beyond_time = self._opf.cars.beyond
        self._charged_kw: list[Floats] = []
        return self._observe(self._simulator), {"seed": seed}

    def step(self, action: Floats) -> tuple[Seen, float, bool, bool, dict[str, Any]]:
        simulator, study = self._simulator, self.study
        if simulator is None or simulator.slot == study.slots:
            raise InputError("step: no night is under way. Call reset first.")
        observation, share = self._observation, np.asarray(action, dtype=float)
        if share.shape != (self._cars,) or not (abs(share) <= 1 + 1e-6).all():
            raise InputError(
                f"action, in {study.slot_name(simulator.slot)}: give {self._cars} numbers from -1 to 1."
            )
        share, cars = share[self._position[observation.car]], observation.cars
        charge = cars.accepted(share * np.where(share > 0, cars.rate, cars.give))
        collapsed = False
        try:
            step = serve(observation, charge)
        except SolveError:  # an agent that explores must not end the training
            step, collapsed = serve(observation, 0 * charge), True
        simulator.apply(step)
        schedule = simulator.last_slot
        self._charged_kw.append(schedule.kw["cars"][0][observation.car])

        costs = schedule.costs
        cost = sum(costs) - min(costs.peak, self._peak_cost)
        self._peak_cost = max(costs.peak, self._peak_cost)
        leaving = study.cars.end_slot == simulator.slot
        lacking = np.maximum(simulator.cars.need - self._beyond_time, 0)[leaving]
        short_kwh = float(lacking.sum()) * simulator.cars.unit_kwh
        excess = collapsed + sum(abs(x.value - x.limit) / (abs(x.limit) or 1) for x in schedule.violations)
        reward = -(cost + self._short_per_kwh * short_kwh + self._excess_cost * excess)
        info = {"cost": cost, "shortfall_kwh": short_kwh, "excess": float(excess), "collapsed": collapsed}
        return self._observe(simulator), float(reward), simulator.slot == study.slots, False, info

    def result(self) -> Result:
        """The finished episode as a checked result, with the bound of its night."""
        if self._simulator is None or self._simulator.slot < self.study.slots:
            raise InputError("result: the night has not ended. Step until it has.")
        charged_kw = iter(self._charged_kw)

        def agent(_: object) -> Floats:
            return next(charged_kw)

        return simulate(self.study, agent)

    def _observe(self, simulator: Simulator) -> Seen:
        seen = {name: np.zeros(size) for name, size in self._sizes.items()}
        seen["slot"][0] = simulator.slot
        if simulator.slot < self._slots:
            self._observation = observation = simulator.observe()
            position = self._position[observation.car]
            seen["plugged_in"][position] = 1
            columns = car_columns(self.study, observation) | {"bus": self._car_bus[observation.car]}
            for name, values in columns.items():
                seen[name][position] = values
            grid, ahead = observation.opf.grid, observation.opf.series
            seen["price_per_mwh"][: len(ahead.price)] = ahead.price / grid.base_mva
            seen["load_mw"][: len(ahead.price)] = ahead.load[:, : grid.nodes].sum(axis=1) * grid.base_mva
        return seen
