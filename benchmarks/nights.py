"""Made-up nights of any size on public grids, in which no two cars or batteries are alike."""

import numpy as np
import pandas as pd

import pevlib

NETWORKS = {9: "case9", 14: "case14", 30: "case30", 118: "case118mod", 300: "case300"}
# The totals are fixed, so that more units make a larger problem but not a fuller grid.
FLEET_SHARE = 0.05  # of the night's energy
VILLAGE_BATTERIES_KWH = 300
VILLAGE_CARS = 30  # of full size, which the cars that feed back add up to
PROFILE = 2
TARIFF = {"fee_per_mwh": 20, "peak_per_kw": 0.05}


def night(buses: int, cars: int, slots: int) -> pevlib.Study:
    keys = {"network": NETWORKS[buses], "line_limits": False, "load_scale": 0.7}
    return _with_depots(keys | {"slots": slots, "slot_minutes": 12 * 60 / slots}, cars, FLEET_SHARE)


def mesh(depots: int) -> pevlib.Study:
    return _with_depots({"network": "case1354pegase", "line_limits": True, "load_scale": 0.8}, depots, 0.025)


def town(cars: int) -> pevlib.Study:
    return _with_cars_at_home(_net("lv_schutterwald"), cars, load_scale=0.45)


def village() -> pevlib.Study:
    """A car at each house."""
    net = _net("create_kerber_dorfnetz")
    return _with_cars_at_home(net, len(net.load), load_scale=0.5)


def batteries(count: int) -> pevlib.Study:
    net, random = _net("create_kerber_dorfnetz"), np.random.default_rng(0)
    capacity_kwh = VILLAGE_BATTERIES_KWH / count * random.uniform(0.4, 1.6, count)
    columns = {
        "bus": random.choice(net.load.bus, count),
        "capacity_kwh": capacity_kwh,
        "max_kw": capacity_kwh / random.uniform(1.5, 4, count),
        "initial_kwh": capacity_kwh * random.uniform(0.2, 0.8, count),
        "efficiency": random.uniform(0.92, 0.97, count),
    }
    return _on_tariff(net, batteries=pd.DataFrame(columns).rename(index="battery {}".format).to_dict("index"))


def feeding_cars(count: int) -> pevlib.Study:
    net, random = _net("create_kerber_dorfnetz"), np.random.default_rng(0)
    size = VILLAGE_CARS / count
    capacity_kwh = size * random.uniform(40, 80, count)
    fleet = _stays(random.choice(net.load.bus, count), random).assign(
        energy_kwh=capacity_kwh * random.uniform(0.1, 0.3, count),
        max_kw=11 * size,
        capacity_kwh=capacity_kwh,
        arrival_kwh=capacity_kwh * random.uniform(0.3, 0.6, count),
        min_kwh=0.2 * capacity_kwh,
        discharge_kw=11 * size,
    )
    return _on_tariff(net, fleet=fleet)


def _net(name: str):
    import random

    import pandapower.networks

    random.seed(0)  # a Kerber net draws its house connections' cable types
    return getattr(pandapower.networks, name)()


def _on_tariff(net, **devices) -> pevlib.Study:
    keys = {"profile": PROFILE, "load_scale": 0.5, "tariff": TARIFF, "wear_per_mwh": 5}
    return pevlib.make_study(network=net, **keys, **devices)


def _with_cars_at_home(net, cars: int, load_scale: float) -> pevlib.Study:
    random = np.random.default_rng(0)
    fleet = _stays(random.choice(net.load.bus, cars, replace=False), random)
    fleet = fleet.assign(energy_kwh=random.uniform(5, 17, cars), max_kw=11)
    return pevlib.make_study(network=net, profile=PROFILE, load_scale=load_scale, fleet=fleet)


def _with_depots(keys: dict, count: int, share: float) -> pevlib.Study:
    """Placed in proportion to the load. Together they take `share` of the profile's energy."""
    empty, random = pevlib.make_study(**keys, profile=PROFILE), np.random.default_rng(0)
    network = empty.network
    load_mw = network.load_mva.real[network.bus_node].clip(0)
    mean_kwh = share * 1e3 * empty.profile["load_mw"].mean() * 12 / count
    energy_kwh = mean_kwh * random.uniform(0.4, 1.6, count)
    fleet = _stays(random.choice(network.bus, count, p=load_mw / load_mw.sum()), random)
    fleet = fleet.assign(energy_kwh=energy_kwh, max_kw=energy_kwh / random.uniform(1, 4.5, count))
    return pevlib.make_study(**keys, profile=PROFILE, fleet=fleet)


def _stays(bus: np.ndarray, random: np.random.Generator) -> pd.DataFrame:
    hours = {"arrival": random.triangular(0, 2, 5, len(bus)), "departure": random.uniform(10.5, 14, len(bus))}
    start = pd.Timestamp(pevlib.make_study(network="case9", profile=PROFILE).start)
    times = {name: start + pd.to_timedelta(after, unit="h").round("s") for name, after in hours.items()}
    return pd.DataFrame({"id": np.arange(len(bus)), "bus": bus, **times})
