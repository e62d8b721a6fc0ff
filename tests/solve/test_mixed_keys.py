"""Random studies with mixed keys: no rule beats offline, and no checked schedule beats a bound or a ceiling.

`make test` tries a few, and .ci/run 20 of each kind.
`MIXED_STUDIES=500 pytest tests/solve/test_mixed_keys.py` tries more.
"""

import os

import numpy as np
import pytest
from small_studies import SLOT, cable_net, feeder, fleet, night, profile

import pevlib

MODELS = ("balanced", "three-phase", "by the clock")
FEW_SEEDS = (9, 14, 15, 18)
SAME_SHARE = 2e-3  # "fair" gives up 1e-3 of the smallest share, and a search over chargers stops at a gap


def drawn_keys(seed):
    rng = np.random.default_rng(seed)
    slots, count = rng.integers(4, 10), rng.integers(1, 6)

    def sometimes(chance=0.4):
        return rng.random() < chance

    first = rng.integers(0, slots // 2, count)
    end = rng.integers(first + 2, slots + 1)
    rows = zip(
        rng.integers(2, 5, count),
        first,
        end,
        rng.uniform(0, 18, count),
        rng.choice([4.6, 7.4, 11, 22], count),
        strict=True,
    )
    cars, price = fleet(list(rows)), rng.uniform(-40 if sometimes(0.15) else 20, 250, slots)
    network = (
        feeder(rng.uniform(0.37, 0.4))
        if sometimes(0.2)
        else cable_net(4, rng.choice([0.01, 0.02, 0.03, 0.1]))
    )
    keys = {"network": network, "price": price, "load": rng.uniform(0.9, 1.1, slots)}
    if sometimes(0.6):
        capacity_kwh = rng.uniform(25, 60, count)
        spare_kwh = rng.uniform(0, 7, count) * rng.integers(0, 2, count)
        cars = cars.assign(
            capacity_kwh=capacity_kwh, arrival_kwh=capacity_kwh - cars["energy_kwh"] - spare_kwh - 1e-9
        )
        if sometimes(0.5):
            cars["discharge_kw"] = cars["max_kw"] * rng.integers(0, 2, count)
        if sometimes(0.5):
            keys["taper_from"] = rng.choice([0.6, 0.8])
    if sometimes(0.2):
        cars["stated_departure"] = cars["departure"] + SLOT * rng.integers(-1, 3, count)
    sun = profile(price, rng.uniform(0, 1, slots))[["time", "load"]].rename(columns={"load": "share"})
    for key, chance, value in (
        ("min_kw", 0.6, rng.choice([1.4, 4.1])),
        ("stations", 0.4, {"yard": {"bus": cars["bus"][0], "max_kw": rng.choice([5, 7, 15])}}),
        ("shortfall", 0.3, "fair"),
        ("efficiency", 0.5, 0.9),
        ("tariff", 0.5, {"fee_per_mwh": rng.choice([0, 60]), "peak_per_kw": rng.choice([0, 0.1])}),
        ("batteries", 0.2, {"shed": {"bus": 3, "capacity_kwh": 8, "max_kw": 5}}),
        ("solar", 0.2, {"barn": {"bus": 4, "peak_kw": 15, "profile": sun}}),
        ("wear_per_mwh", 0.2, 20),
        ("forecast_error", 0.2, 0.05),
    ):
        if sometimes(chance):
            keys[key] = value
    return keys | {"fleet": cars}


def by_the_clock(keys, seed):
    rng = np.random.default_rng([seed, 1])

    def changing(*values):
        return dict(zip(("18:00", "19:00", "20:00"), rng.permutation(values).tolist(), strict=True))

    limits = {
        "charger_limit_kw": changing(rng.choice([0, 3]), 4.2, 22),
        "import_limit_kw": changing(14, 20, 1000),
        "export_limit_kw": changing(0, 2, 50),
        "stations": {"yard": {"bus": keys["fleet"]["bus"][0], "max_kw": changing(0, 6, 15)}},
        "tariff": {"fee_per_mwh": changing(0, 40, 120), "sell": changing(0, 30, 80)},
    }
    return keys | {"network": cable_net(4, 0.03)} | {k: v for k, v in limits.items() if rng.random() < 0.55}


def on_three_phases(keys, seed):
    rng = np.random.default_rng(seed)
    cars = keys["fleet"].assign(phases=rng.choice(["A", "B", "AB", "ABC"], len(keys["fleet"])))
    network = cable_net(4, rng.choice([0.02, 0.03, 0.1]))
    limit = {"max_unbalance_percent": 1} if rng.random() < 0.2 else {}
    return keys | limit | {"network": network, "fleet": cars, "phase_model": "three-phase"}


def waiting(view):
    cars = view.cars
    return cars.max_kw * (cars.need_kwh >= 0.8 * cars.max_kw * (cars.hours_left - view.slot_hours))


def stored_kwh(result):
    return result.vehicles["delivered_kwh"].to_numpy()


def keys_of(model, seed):
    keys = by_the_clock(drawn_keys(seed), seed) if model == "by the clock" else drawn_keys(seed)
    is_three_phase = model == "three-phase" or (model == "by the clock" and seed % 4 == 3)
    return on_three_phases(keys, seed) if is_three_phase else keys


@pytest.mark.parametrize("model", MODELS)
def test_the_few_seeds_draw_every_key_and_column(model):
    def drawn(seeds):
        return {name for keys in (keys_of(model, seed) for seed in seeds) for name in (*keys, *keys["fleet"])}

    assert drawn(FEW_SEEDS) == drawn(range(20))


@pytest.mark.parametrize("seed", sorted({*FEW_SEEDS, *range(int(os.environ.get("MIXED_STUDIES", "0")))}))
@pytest.mark.parametrize("model", MODELS)
def test_nothing_beats_offline_or_a_proof(model, seed):
    keys = keys_of(model, seed)
    study, cars = night(**keys), keys["fleet"]
    best, online = pevlib.offline(study), pevlib.mpc(study)
    rules = [pevlib.baseline(study, rule) for rule in ("uncontrolled", "edf", "llf", "cheapest", "even")]
    kept = [x for x in (*rules, pevlib.simulate(study, waiting)) if x.feasible]
    wanted_kwh, size = study.deliverable_kwh, abs(best.costs).sum()

    def smallest_share(result):
        return (stored_kwh(result) / wanted_kwh.clip(0.01))[wanted_kwh > 0.01].min(initial=1)

    for rule in kept:
        if study.shortfall == "fair":
            assert smallest_share(best) >= smallest_share(rule) - SAME_SHARE, rule.method
        else:
            assert stored_kwh(best).sum() >= stored_kwh(rule).sum() - 0.01, rule.method
        if np.allclose(stored_kwh(best), stored_kwh(rule), rtol=0, atol=1e-4):
            assert best.cost <= rule.cost + 1e-3 * size, rule.method

    for proven in (best, online):
        assert proven.lower_bound is not None, proven.notes
        assert proven.energy_ceiling_kwh is not None or (stored_kwh(proven) > wanted_kwh - 2e-3).all()
        for other in (best, online, *kept):
            if np.allclose(stored_kwh(proven), stored_kwh(other), rtol=0, atol=1e-6):
                assert other.cost >= proven.lower_bound - 2e-6 * size, (proven.method, other.method)
            if proven.energy_ceiling_kwh is not None:
                assert stored_kwh(other).sum() <= proven.energy_ceiling_kwh + 2e-3, other.method

    as_stated = cars.get("stated_departure", cars["departure"]) == cars["departure"]
    assert stored_kwh(online)[as_stated].min(initial=0) > -1e-3


@pytest.mark.parametrize("seed", range(int(os.environ.get("MIXED_STUDIES", "3"))))
def test_nothing_beats_the_proof_of_short_windows(seed):
    keys = by_the_clock(drawn_keys(seed), seed) if seed % 2 else drawn_keys(seed)
    keys = on_three_phases(keys, seed) if seed % 4 == 2 else keys
    best, study = pevlib.offline(night(**keys)), night(lookahead_hours=1.5, **keys)
    for rolled in (pevlib.offline(study), pevlib.mpc(study)):
        assert rolled.lower_bound is not None, rolled.notes
        if np.allclose(stored_kwh(rolled), stored_kwh(best), rtol=0, atol=1e-6):
            assert rolled.lower_bound <= best.cost + 2e-6 * abs(best.costs).sum()
        assert stored_kwh(best).sum() <= (rolled.energy_ceiling_kwh or np.inf) + 2e-3
