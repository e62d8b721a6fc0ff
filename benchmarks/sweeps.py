"""A sweep on one worker and on two, with the cluster's start counted."""

import tempfile
import time

import pevlib

NIGHTS = 40


def markdown() -> str:
    seconds, tables = [], []
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            study = {"preset": "paper", "network": "case30"}
            tables.append(
                pevlib.sweep(study, seeds=range(NIGHTS), workers=workers, folder=folder, progress=False)
            )
            seconds.append(time.perf_counter() - began)
    if not tables[0].equals(tables[1]) or tables[0]["error"].any():
        raise SystemExit("The two sweeps gave different tables, or a run failed.")
    return (
        "| nights | one worker | two workers | speed-up |\n| ---: | ---: | ---: | ---: |\n"
        f"| {NIGHTS} | {seconds[0]:.0f} s | {seconds[1]:.0f} s | {seconds[0] / seconds[1]:.2f} |"
    )
