"""What a user in a hurry would write: the night handed to Ipopt from a flat start, and no bound.

Every car has its own variables, casadi differentiates the whole night, and MPC starts afresh in every slot.
"""

import casadi as ca
import numpy as np

from pevlib.model.study import Study
from pevlib.solve.control.loop import Step, walk
from pevlib.solve.control.mpc import horizon
from pevlib.solve.planners.polar import constant
from pevlib.solve.problem.night import Night


def solve(night: Night) -> tuple[np.ndarray, np.ndarray]:
    """Outputs and charging by slot. The benchmark's nights have no line, angle or station limits."""
    model, cars, slots, n = night.model, night.cars, night.slots, night.model.nodes
    vm, va = ca.MX.sym("vm", n, slots), ca.MX.sym("va", n, slots)
    output, share = ca.MX.sym("output", len(model.costs.low), slots), ca.MX.sym("share", len(cars.cells[0]))
    a, b = model.edges.T.tolist()
    size, across = vm[a, :] * vm[b, :], va[a, :] - va[b, :]
    x = ca.vertcat(vm**2, size * ca.cos(across), size * ca.sin(across))
    at_node, of_car, _ = map(constant, night.cell_rows(2 * n))
    balance = ca.vec(constant(model.balance) @ x - constant(model.supply) @ output) + at_node @ share
    linear, square = (ca.DM(column).T for column in model.costs.coefficients.T[1:3])
    cost = ca.sum2(linear @ output + square @ output**2) + ca.dot(
        (night.price[:, None] * cars.rate)[cars.cells], share
    )
    problem = {"x": ca.veccat(vm, va, output, share), "f": cost, "g": ca.vertcat(balance, of_car @ share)}
    solver = ca.nlpsol(
        "night", "ipopt", problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    )

    def stacked(*by_slot: np.ndarray, shares: float) -> np.ndarray:
        return np.concatenate([*(np.tile(part, slots) for part in by_slot), np.full(share.numel(), shares)])

    free = np.where(np.isin(np.arange(n), model.network.reference), 0, np.inf)
    target = np.r_[-night.load.ravel(), cars.need / cars.rate]
    found = (
        solver(
            x0=stacked(np.ones(n), np.zeros(n), 0 * model.costs.low, shares=0),
            lbx=stacked(model.vmin, -free, model.costs.low, shares=0),
            ubx=stacked(model.vmax, free, model.costs.high, shares=1),
            lbg=target,
            ubg=target,
        )["x"]
        .full()
        .ravel()
    )
    if not solver.stats()["success"]:
        raise RuntimeError(solver.stats()["return_status"])
    outputs, shares = np.split(found[2 * n * slots :], [output.numel()])
    return outputs.reshape(slots, -1), night.charge_of(shares)


def cost(study: Study, method: str) -> float:
    night = Night.of(study)
    if method == "offline":
        return float(night.slot_costs(*solve(night)).sum())
    costs = []

    def policy(view) -> Step:
        ahead = horizon(view)
        output, charge = solve(ahead)
        costs.append(ahead.slot_costs(output, charge)[0])
        return Step(None, charge[0])

    for _ in walk(study, night, policy):
        pass
    return float(sum(costs))
