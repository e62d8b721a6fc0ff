"""Small grids and nights for the tests of the solvers."""

import pickle
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import pevlib
from pevlib.inputs.networks.sources import read_network

START = pd.Timestamp("2024-03-01 18:00")
SLOT = pd.Timedelta(minutes=30)


def case(text):
    """The network that the body of a MATPOWER file describes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "small.m")
        path.write_text(f"function mpc = small\n{text}\n")
        return read_network(path)


def edited(name, statements):
    return case(f"mpc = loadcase('{name}');\n{statements}")


def grid(buses, generators, branches, base_mva=100):
    """A network from short rows.

    buses: (type, MW, MVAr, vmin, vmax), numbered from 1
    generators: (bus, pmin, pmax, qmin, qmax, quadratic cost, linear cost)
    branches: (from, to, r, x, b, MVA)
    """
    tables = {
        "bus": [
            (k, kind, p, q, 0, 0, 1, 1, 0, 20, 1, high, low)
            for k, (kind, p, q, low, high) in enumerate(buses, start=1)
        ],
        "gen": [
            (bus, 0, 0, qmax, qmin, 1, 1, 1, pmax, pmin) for bus, pmin, pmax, qmin, qmax, *_ in generators
        ],
        "branch": [(*row, 0, 0, 0, 0, 1, -360, 360) for row in branches],
        "gencost": [(2, 0, 0, 3, *row[5:], 0) for row in generators],
    }
    text = [f"mpc.version = '2';\nmpc.baseMVA = {base_mva};"]
    for name, rows in tables.items():
        text += [f"mpc.{name} = [", *(" ".join(map(str, row)) + ";" for row in rows), "];"]
    return case("\n".join(text))


def feeder(rating_mva=0, pmax_mw=5):
    """1 - 2 - 3 - 4, with 0.1 MW at each of the last three. Bus 4 sinks to 0.95 pu with some 0.25 MW more."""
    return grid(
        [(3, 0, 0, 1, 1), *[(1, 0.1, 0.03, 0.95, 1.05)] * 3],
        [(1, 0, pmax_mw, -5, 5, 20, 30)],
        [(k, k + 1, 0.03, 0.02, 0, rating_mva) for k in (1, 2, 3)],
        base_mva=1,
    )


def trap():
    """WB5 of Bukhsh, Grothey, McKinnon and Trodden, "Local Solutions of the Optimal Power Flow Problem"."""
    loads = [(3, 0, 0), (1, 130, 20), (1, 130, 20), (1, 65, 10), (2, 0, 0)]
    lines = [(1, 2, 0.04, 0.09, 0), (1, 3, 0.05, 0.1, 0), (2, 3, 0.07, 0.09, 0), (4, 5, 0.06, 0.1, 0)]
    lines += [(2, 4, 0.55, 0.9, 0.45), (3, 5, 0.55, 0.9, 0.45)]
    return grid(
        [(*row, 0.95, 1.05) for row in loads],
        [(1, 0, 5000, -30, 1800, 0, 4), (5, 0, 5000, -30, 1800, 0, 1)],
        [(*row, 0) for row in lines],
    )


def profile(price, load=None):
    load = np.linspace(1.05, 0.95, len(price)) if load is None else load
    return pd.DataFrame({"time": START + SLOT * np.arange(len(price)), "load": load, "price": price})


def fleet(cars):
    """From rows (bus, first slot, end slot, kWh, kW). The ids are car0, car1, ..."""
    bus, first, end, energy_kwh, max_kw = map(np.array, zip(*cars, strict=True))
    times = {"arrival": START + SLOT * first, "departure": START + SLOT * end}
    ids = [f"car{k}" for k in range(len(cars))]
    return pd.DataFrame({"id": ids, "bus": bus, **times, "energy_kwh": energy_kwh, "max_kw": max_kw})


def night(network, cars=(), price=(90, 40, 60), load=None, **keys):
    """A study with a slot for each price."""
    if len(cars):
        keys["fleet"] = fleet(cars)
    return pevlib.make_study(network=network, profile=profile(price, load), slots=len(price), **keys)


def solve(study, method, **options):
    if method in ("mpc", "offline"):
        return getattr(pevlib, method)(study, **options)
    return pevlib.baseline(study, method)


def built_once(build):
    """Each call gets a copy of its own, which is far quicker than pandapower is to build or load a net."""
    pickled = cache(lambda *arguments, **keys: pickle.dumps(build(*arguments, **keys)))
    return lambda *arguments, **keys: pickle.loads(pickled(*arguments, **keys))


@built_once
def empty_net():
    import pandapower as pp

    return pp.create_empty_network()


@built_once
def pandapower_cable(houses=4, trafo_mva=0.1):
    """A transformer, and one cable along `houses` houses of 2 kW, at the buses 2, 3, ... It states no limit."""
    import pandapower as pp

    net = empty_net()
    pp.create_buses(net, houses + 2, vn_kv=[20] + [0.4] * (houses + 1))
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, trafo_mva, 20, 0.4, 1.2, 4, 0.2, 0.3, shift_degree=150)
    for bus in range(2, houses + 2):
        pp.create_line(net, bus - 1, bus, 0.06, "NAYY 4x50 SE")
        pp.create_load(net, bus, 0.002, 0.0005)
    return net


@cache
def cable_net(houses=4, trafo_mva=0.1):
    return read_network(pandapower_cable(houses, trafo_mva))


def village(price=(90, 40, 60), **keys):
    """Every kind of device on `cable_net`."""
    cars = fleet([(5, 0, len(price), 8, 11), (3, 1, len(price), 5, 11)])
    sun = profile(price, np.linspace(1, 0.2, len(price)))[["time", "load"]].rename(columns={"load": "share"})
    devices = {
        "fleet": cars.assign(capacity_kwh=[40, 30], arrival_kwh=[20, 10], min_kwh=10, discharge_kw=[11, 0]),
        "batteries": {"shed": {"bus": 4, "capacity_kwh": 12, "max_kw": 8}},
        "solar": {"barn": {"bus": 5, "peak_kw": 20, "profile": sun}},
        "efficiency": 0.9,
        "tariff": {},
    }
    return night(cable_net(), price=price, **devices | keys)
