"""Made-up nights of any size, in which no two cars are alike."""

import numpy as np
import pandas as pd

import pevlib

NETWORKS = {9: "case9", 14: "case14", 30: "case30", 118: "case118mod", 300: "case300"}
FLEET_SHARE = 0.05  # of the night's energy, so that more cars make a larger problem but not a fuller grid


def night(buses: int, cars: int, slots: int) -> pevlib.Study:
    keys = {"network": NETWORKS[buses], "profile": 2, "line_limits": False, "load_scale": 0.7}
    keys |= {"slots": slots, "slot_minutes": 12 * 60 / slots}
    empty, random = pevlib.make_study(**keys), np.random.default_rng(0)
    network, start = empty.network, pd.Timestamp(empty.start)
    load_mw = network.load_mva.real[network.bus_node].clip(0)
    mean_kwh = FLEET_SHARE * 1e3 * empty.profile["load_mw"].mean() * 12 / cars
    energy_kwh = mean_kwh * random.uniform(0.4, 1.6, cars)
    fleet = {
        "id": np.arange(cars),
        "bus": random.choice(network.bus, cars, p=load_mw / load_mw.sum()),
        "arrival": start + pd.to_timedelta(random.triangular(0, 2, 5, cars), unit="h").round("s"),
        "departure": start + pd.to_timedelta(random.uniform(10.5, 14, cars), unit="h").round("s"),
        "energy_kwh": energy_kwh,
        "max_kw": energy_kwh / random.uniform(1, 4.5, cars),
    }
    return pevlib.make_study(**keys, fleet=pd.DataFrame(fleet))
