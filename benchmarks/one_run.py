"""One contender on one night, in a process of its own. Prints seconds, peak memory and cost as JSON.

usage: python -m benchmarks.one_run CONTENDER METHOD BUSES CARS SLOTS
"""

import json
import resource
import sys
import time
from pathlib import Path

import pevlib
from benchmarks.nights import night

OPTIONS = {
    "dense SCS": {"form": "dense", "solver": "scs"},
    "relaxation": {"planner": "relaxation"},
    "default": {},
}
CONTENDERS = (*OPTIONS, "plain Ipopt")


def peak_mb() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would report the parent's peak if that is higher
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main(contender: str, method: str, *size: str) -> None:
    study = night(*map(int, size))
    began = time.perf_counter()  # the solvers' imports count, as they come after this
    if contender == "plain Ipopt":
        from benchmarks import plain_ipopt

        cost, gap = plain_ipopt.cost(study, method), None
    else:
        result = getattr(pevlib, method)(study, **OPTIONS[contender])
        cost, gap = result.cost, result.gap
    seconds = time.perf_counter() - began
    print(json.dumps({"seconds": seconds, "peak_mb": peak_mb(), "cost": cost, "gap": gap}))


if __name__ == "__main__":
    main(*sys.argv[1:])
