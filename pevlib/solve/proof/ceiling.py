"""The most energy that any schedule can deliver: what is wanted, less a lower bound on what goes unmet."""

from contextlib import suppress
from dataclasses import replace

from pevlib.model.errors import SolveError
from pevlib.solve.planners.choice import Options, convex_plan
from pevlib.solve.problem.night import Aim, Night
from pevlib.solve.problem.plan import Plan
from pevlib.solve.proof.tightening import prove


def most_energy(night: Night) -> Plan:
    """The plan that leaves the least unmet. Its multipliers say what a unit of load takes away."""
    return convex_plan(replace(night, aim=Aim.ENERGY))


def least_unmet(night: Night, options: Options, size: float | None = None, plan: Plan | None = None) -> float:
    """Proven, as power times hours. `size` is what the proof's gap is a share of, by default all that is wanted."""
    block = night.block
    wanted = night.slot_hours * float(block.size[block.unmet > 0] @ block.upper[block.unmet > 0])
    with suppress(SolveError):
        plan = plan or most_energy(night)
        return max(prove(plan.night, plan, options, size or wanted).bound, 0.0) if plan.unmet else 0.0
    return 0.0
