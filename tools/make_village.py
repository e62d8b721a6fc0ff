"""Write the made-up net, day and fleet of data/village. Its study.toml is written by hand."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

FOLDER = Path(__file__).resolve().parent.parent / "data" / "village"
START = pd.Timestamp("2025-05-14 08:00")
STREETS = {
    "Mill Lane": (10, 5, 3),
    "Church Road": (8, 140, 9),
    "Brook End": (6, -60, 9),
}  # homes, heading, bend
HOME_KW, SPACING_M, CARS = 1.3, 40, 16


def village() -> pp.pandapowerNet:
    net = pp.create_empty_network("village", sn_mva=0.1)
    limits = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}
    supply = pp.create_bus(net, 20, "supply", geodata=(-45, -45), **limits)
    station = pp.create_bus(net, 0.4, "station", geodata=(0, 0), **limits)
    pp.create_ext_grid(net, supply)
    impedance = {"vkr_percent": 1.75, "vk_percent": 4, "pfe_kw": 0.15, "i0_percent": 0.3}
    pp.create_transformer_from_parameters(
        net, supply, station, 0.1, 20, 0.4, **impedance, max_loading_percent=100
    )
    for street, (homes, heading_deg, bend_deg) in STREETS.items():
        places = np.cumsum(SPACING_M * np.exp(1j * np.radians(heading_deg + bend_deg * np.arange(homes))))
        before = station
        for number, z in enumerate(places.round(), start=1):
            home = pp.create_bus(net, 0.4, f"{number} {street}", geodata=(z.real, z.imag), **limits)
            pp.create_line(net, before, home, SPACING_M / 1e3, "NAYY 4x150 SE", max_loading_percent=100)
            pp.create_load(net, home, HOME_KW / 1e3, 0.25 * HOME_KW / 1e3)
            before = home
    return net


def day() -> pd.DataFrame:
    """Cheap under the midday sun, dear in the evening, and middling by night."""
    hour = 8.25 + np.arange(48) / 2

    def hump(centre: float, width: float) -> np.ndarray:
        return np.exp(-(((hour - centre) / width) ** 2) / 2)

    return pd.DataFrame(
        {
            "time": pd.date_range(START, periods=48, freq="30min"),
            "load": 0.45
            + 0.5 * hump(8, 1.2)
            + 0.45 * hump(13, 2)
            + 1.3 * hump(19.3, 2)
            + 0.5 * hump(32, 1.2),
            "price": 95 - 80 * hump(13, 2.2) + 260 * hump(19.7, 1.3) - 40 * hump(27, 2) + 35 * hump(31.7, 1),
            "share": 0.85 * np.sin(np.pi * ((hour % 24 - 5.5) / 15).clip(0, 1)) ** 2,
        }
    ).round({"load": 3, "price": 1, "share": 3})


def fleet(homes: np.ndarray) -> pd.DataFrame:
    random = np.random.default_rng(1)

    def times(mean_h: float, spread_h: float) -> pd.DatetimeIndex:
        return (START.floor("D") + pd.to_timedelta(random.normal(mean_h, spread_h, CARS), unit="h")).round(
            "5min"
        )

    cars = {"id": [f"car{k + 1}" for k in range(CARS)], "bus": random.choice(homes, CARS, replace=False)}
    cars |= {
        "arrival": times(17.6, 0.8),
        "departure": times(31, 0.5),
        "energy_kwh": random.integers(12, 29, CARS),
    }
    battery = {"capacity_kwh": 64, "arrival_kwh": random.integers(24, 36, CARS), "min_kwh": 12}
    return pd.DataFrame(cars | {"max_kw": 11} | battery | {"discharge_kw": 11})


if __name__ == "__main__":
    net, series = village(), day()
    pp.to_json(net, str(FOLDER / "village.json"), indent=None)
    tables = {
        "profile": series[["time", "load", "price"]],
        "sun": series[["time", "share"]],
        "fleet": fleet(net.load.bus.to_numpy()),
    }
    for name, table in tables.items():
        table.to_csv(FOLDER / f"{name}.csv", index=False, date_format="%Y-%m-%d %H:%M", lineterminator="\n")
