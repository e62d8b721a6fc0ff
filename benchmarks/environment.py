"""The Gymnasium environment's steps a second, beside pandapower's power flows on the same net.

usage: python -m benchmarks.environment
"""

import json
import statistics
import subprocess
import sys
import time
from importlib.util import find_spec

import numpy as np

import pevlib
from benchmarks import nights
from benchmarks.one_run import peak_mb

ROUNDS = 15


def measure() -> dict:
    import pandapower

    study = nights.village()
    env = pevlib.environment(study)
    actions = np.random.default_rng(0).uniform(0, 0.5, (study.slots, len(study.cars)))

    def episode() -> None:
        env.reset(seed=0)
        for action in actions:
            if env.step(action)[4]["collapsed"]:
                raise SystemExit("A step's power flow had no solution, so its time does not compare.")

    episode()
    net, numba = pevlib.to_pandapower(study, env.result(), slot=8), find_spec("numba") is not None

    def power_flows() -> None:
        for _ in actions:
            pandapower.runpp(net, numba=numba)

    def rate(work) -> float:
        began = time.perf_counter()
        work()
        return study.slots / (time.perf_counter() - began)

    pandapower.runpp(net, numba=numba)  # the first call compiles
    # Turn about, so that a busy moment of the machine slows both.
    steps, flows = zip(*((rate(episode), rate(power_flows)) for _ in range(ROUNDS)), strict=True)
    size = f"{len(study.network.bus)} buses, {len(study.cars)} cars"
    rates = {"steps": statistics.median(steps), "flows": statistics.median(flows)}
    return {"size": size, "numba": numba, "peak_mb": peak_mb(), **rates}


def markdown() -> str:
    run = json.loads(subprocess.check_output([sys.executable, "-m", "benchmarks.environment"]))
    theirs = f"`runpp` a second, {'with' if run['numba'] else 'without'} numba"
    cells = f"{run['steps']:,.0f} | {run['flows']:,.0f} | {run['steps'] / run['flows']:.1f}"
    return (
        f"| feeder | steps a second | {theirs} | ratio | peak MB |\n| --- |{' ---: |' * 4}\n"
        f"| {run['size']} | {cells} | {run['peak_mb']:.0f} |"
    )


if __name__ == "__main__":
    print(json.dumps(measure()))
