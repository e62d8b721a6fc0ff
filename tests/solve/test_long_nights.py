"""Holding most of the charging must end where the whole program does."""

from dataclasses import replace

import numpy as np
import pytest

import pevlib
from pevlib import notebook
from pevlib.solve.planners import long_nights as narrow
from pevlib.solve.planners.local import plan_locally
from pevlib.solve.problem.night import Night


def long_night(**keys):
    study = pevlib.load_study(notebook.example("example"), slots=84, slot_minutes=10, **keys)
    return Night.of(study).merged()[0]


@pytest.mark.parametrize("ripple", [0, 0.05])
@pytest.mark.parametrize("price_scale", [0, 1])
def test_the_cost_is_that_of_the_whole_program(monkeypatch, price_scale, ripple):
    night = long_night(price_scale=price_scale)
    night = replace(night, price=night.price * (1 + ripple * np.sin(np.arange(night.slots))))
    whole = plan_locally(night)
    monkeypatch.setattr(narrow, "plan_locally", lambda *_: pytest.fail("fell back on the whole program"))
    plan = narrow.plan_night(night)
    assert not night.unmet(plan.charge)
    assert night.cost(plan) == pytest.approx(night.cost(whole), rel=2e-6)


def test_an_overloaded_night_still_delivers_the_most():
    night = long_night(fleet_scale=3)
    assert night.unmet(narrow.plan_night(night).charge) == pytest.approx(
        night.unmet(plan_locally(night).charge)
    )
