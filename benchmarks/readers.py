"""Reading one zone's night out of a long file of prices, beside pandas reading that file."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import pevlib

ZONES, REPEATS = 15, 3
TIME_FORMAT = "%m/%d/%Y %H:%M"


def write_prices(path: Path, years: int) -> np.ndarray:
    """Hourly prices on New York's clock, a row for each zone. Returns those of the first zone."""
    times = pd.date_range("2015-01-01", periods=8760 * years, freq="h", tz="America/New_York")
    prices = np.random.default_rng(0).uniform(10, 90, (len(times), ZONES)).round(2)
    columns = {
        "Time Stamp": np.repeat(times.strftime(TIME_FORMAT), ZONES),
        "Name": np.tile([f"ZONE {k}" for k in range(ZONES)], len(times)),
        "PTID": np.tile(61750 + np.arange(ZONES), len(times)),
        "LBMP ($/MWHr)": prices.ravel(),
        "Losses ($/MWHr)": (prices.ravel() / 30).round(2),
    }
    pd.DataFrame(columns).to_csv(path, index=False)
    return prices[:, 0]


def cpu_seconds(read: Callable[[], object]) -> float:
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        read()
        seconds.append(time.process_time() - began)
    return min(seconds)


def peak_mb(read: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        read()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def measure(path: Path, years: int) -> str:
    prices = write_prices(path, years)
    source = {"file": path, "column": "LBMP", "where": {"Name": "ZONE 0"}}

    def ours() -> pevlib.Study:
        return pevlib.make_study(
            network="case9", price=source, timezone="America/New_York", start="2015-01-02", slot_minutes=60
        )

    def theirs() -> object:
        return pd.to_datetime(pd.read_csv(path)["Time Stamp"], format=TIME_FORMAT)

    if ours().price_per_mwh.tolist() != prices[24:48].tolist():
        raise SystemExit("The prices that were read are not those that were written.")
    return (
        f"| {ZONES * len(prices):,} | {path.stat().st_size / 1e6:.0f} MB | {cpu_seconds(ours):.2f} s "
        f"| {peak_mb(ours):.0f} MB | {cpu_seconds(theirs):.2f} s |"
    )


def markdown() -> str:
    with tempfile.TemporaryDirectory() as folder:
        rows = [measure(Path(folder) / "prices.csv", years) for years in (1, 10)]
    head = "| rows | file | pevlib, CPU time | pevlib, peak memory | `read_csv` and `to_datetime`, CPU time |"
    return "\n".join([head, "| ---: | ---: | ---: | ---: | ---: |", *rows])
