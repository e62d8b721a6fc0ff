"""The hosting curve beside one call of MPC, and drawing ten times the cars or the days."""

import time
from collections.abc import Callable
from functools import partial

import pevlib
from benchmarks.readers import cpu_seconds, peak_mb
from pevlib.inputs.drawn_fleets import redrawn

STREET = {
    "network": "kerber_dorfnetz",
    "load": "household",
    "price": {"06:00": 320, "22:00": 180},
    "start": "2025-01-15 12:00",
}
DRAWS = {"uncontrolled": 100, "mpc": 10}
FLEETS = ((200, 7), (2000, 7), (200, 70))  # cars and days
WORKERS, REPEATS = 2, 3


def wall_seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def curves() -> list[str]:
    study = pevlib.make_study(**STREET, days=1, fleet={"share": 1})
    call = min(wall_seconds(partial(pevlib.mpc, study)) for _ in range(REPEATS))
    lines = [
        "| work | seconds | calls of `mpc` | cars that fit |",
        "| --- | ---: | ---: | ---: |",
        f"| `mpc`, a car at each house | {call:.1f} | 1 | |",
    ]
    for method, draws in DRAWS.items():
        began = time.perf_counter()
        table = pevlib.hosting_curve(study, [method], draws, workers=WORKERS, progress=False)
        seconds = time.perf_counter() - began
        if not table["limit_met"].all():
            raise SystemExit(f"A search with {method} met no limit.")
        lines.append(
            f"| `hosting_curve`, {draws} draws of `{method}` | {seconds:.1f} | {seconds / call:.1f} "
            f"| {table['cars'].min()} to {table['cars'].max()} |"
        )
    return lines


def fleets() -> list[str]:
    lines = [
        "| cars | days | CPU time | times the first | peak memory | times the first |",
        "| ---: " * 6 + "|",
    ]
    first = None
    for cars, days in FLEETS:
        make = partial(redrawn, pevlib.make_study(**STREET, days=days, fleet={"cars": 1}), cars, 0)
        seconds, mb = cpu_seconds(make), peak_mb(make)
        first = first or (seconds, mb)
        lines.append(
            f"| {cars:,} | {days} | {1e3 * seconds:.1f} ms | {seconds / first[0]:.1f} | {mb:.1f} MB "
            f"| {mb / first[1]:.1f} |"
        )
    return lines


def markdown() -> str:
    return "\n".join([*curves(), "", *fleets()])
