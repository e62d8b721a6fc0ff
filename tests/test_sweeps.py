"""A sweep gives one table, wherever it runs and whatever befalls it."""

import importlib
import json
import os
import random
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

import pevlib
from pevlib.studies import cache, sweeps

KEYS = {"preset": "paper", "network": "case9", "slots": 4, "cars_per_station": 5}
SEEDS = range(10)


def sweep(folder, vary=None, **options):
    return pevlib.sweep(KEYS, vary, folder=folder, progress=False, **options)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("rows"), seeds=SEEDS, workers=0)


def test_a_row_is_that_of_a_single_solve(serial):
    alone = pevlib.compare(pevlib.mpc(pevlib.make_study(**KEYS, seed=3)))
    alone = alone.select_dtypes("number").drop(columns=["saving", "saving_percent"])
    assert serial["seed"].tolist() == list(SEEDS)
    assert serial.loc[3, alone.columns].tolist() == pytest.approx(alone.iloc[0].tolist(), abs=1e-6)
    assert serial["cost"].nunique() > 1


def test_a_failed_run_is_a_row_with_its_cause(tmp_path):
    table = sweep(tmp_path, {"load_scale": [0.5, 3, -1]}, methods="offline", workers=0)
    assert table["cost"].notna().tolist() == [True, False, False]
    assert table["error"][0] == ""
    assert "cannot serve its load" in table["error"][1]
    assert "load_scale" in table["error"][2]


def test_it_resumes_after_an_interruption_and_retries_a_crash(tmp_path, monkeypatch, serial):
    run, fates = sweeps.run, [None, MemoryError, None, KeyboardInterrupt, None, None]

    def troubled(*arguments, **options):
        if fate := fates.pop(0):
            raise fate
        return run(*arguments, **options)

    monkeypatch.setattr(sweeps, "run", troubled)
    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path, seeds=SEEDS[:4], workers=0)
    pd.testing.assert_frame_equal(sweep(tmp_path, seeds=SEEDS[:4], workers=0), serial[:4], check_exact=True)
    assert not fates


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"load_scal": [1]}, {}, "load_scale"),
        ({"load_scale": []}, {}, "no values"),
        ({"seed": [1]}, {"seeds": [2]}, "one place"),
        ({"slots": range(2000)}, {"seeds": range(2000)}, "Split the sweep"),
        ({}, {"methods": ["best"]}, "offline"),
        ({}, {"workers": 1.5}, "whole number"),
        ({}, {"address": 8786}, "not text"),
        (["load_scale"], {}, "vary"),
    ],
)
def test_what_would_spoil_every_run_is_an_error(tmp_path, vary, options, message):
    with pytest.raises(pevlib.InputError, match=message):
        sweep(tmp_path, vary, **options)


POLICIES = """
import random
from random import random as by_name, uniform
import numpy as np
from numpy.random import rand

generator = np.random.default_rng(0)

def from_the_module(view):
    return view.cars.max_kw * generator.random()

def from_numpy(view):
    return view.cars.max_kw * np.random.random()

def from_python(view):
    return view.cars.max_kw * random.random()

def from_names(view):
    return view.cars.max_kw * by_name() * uniform(0, 1) * rand()

class Counting:
    calls = []

    def __call__(self, view):
        self.calls.append(1)
        Counting.added = getattr(Counting, "added", 0) + 1
        return view.cars.max_kw / (len(self.calls) + self.added) * generator.random()
"""


@pytest.fixture
def import_text(tmp_path, monkeypatch):
    """Imports a text as a module of the user's."""

    def import_text(text):
        (tmp_path / "own_policies.py").write_text(text)
        monkeypatch.syspath_prepend(tmp_path)
        return importlib.import_module("own_policies")

    yield import_text
    sys.modules.pop("own_policies")


def test_a_policy_with_a_state_gives_one_table_on_any_workers(tmp_path, import_text):
    own, generator = import_text(POLICIES), np.random.default_rng(1)
    methods = [own.from_numpy, own.from_python, own.from_the_module, own.Counting(), own.from_names]
    methods += [lambda view: view.cars.max_kw * generator.random(), lambda view: sys.exit("enough")]
    here, there = (sweep(tmp_path, seeds=[0, 1, 2, 0], methods=methods, workers=n) for n in (0, 2))
    pd.testing.assert_frame_equal(here, there, check_exact=True)
    pd.testing.assert_frame_equal(here[:7], here[-7:].reset_index(drop=True), check_exact=True)
    assert here["error"][:7].tolist() == [""] * 6 + ["SystemExit: enough"]
    alone = pevlib.simulate(pevlib.make_study(**KEYS), own.Counting())
    assert here["cost"][3] == pytest.approx(alone.cost, rel=1e-9)


def test_a_sweep_leaves_the_users_state_alone(tmp_path, import_text):
    own = import_text(POLICIES)

    def state():
        generators = own.generator.bit_generator.state, random.getstate(), np.random.get_state()[1].tolist()
        return *generators, own.Counting.__call__, list(own.Counting.calls), hasattr(own.Counting, "added")

    before = state()
    sweep(tmp_path, methods=[own.Counting(), own.from_numpy, own.from_python], workers=0)
    assert state() == before


def test_the_seed_sets_the_global_generators(tmp_path):
    def tell(view):
        raise ValueError(np.random.random(), random.random())

    draws = sweep(tmp_path, seeds=range(3), methods=[tell], workers=0)["error"]
    assert draws.nunique() == 3
    (file := tmp_path / "study.toml").write_text('preset = "paper"\nnetwork = "case9"\nseed = 2')
    for study in (file, KEYS | {"seed": 2}):
        assert pevlib.sweep(study, methods=[tell], workers=0, progress=False)["error"].item() == draws[2]


def test_what_else_draws_from_random_does_not_move_a_policy(tmp_path, monkeypatch, import_text):
    """A Dask worker does, in a thread of its own."""
    own, run = import_text(POLICIES), sweeps.run
    methods = [own.from_python, own.from_names]
    quiet = sweep(tmp_path, methods=methods, workers=0)
    monkeypatch.setattr(sweeps, "run", lambda *given, **options: (random.random(), run(*given, **options))[1])
    pd.testing.assert_frame_equal(sweep(tmp_path, methods=methods, workers=0), quiet, check_exact=True)


class Unloadable:
    def __reduce__(self):
        return int, ("no number",)


@pytest.mark.parametrize("held", [threading.Lock(), (k for k in "ab"), Unloadable()], ids=type)
def test_a_policy_that_cannot_be_pickled_runs_only_here(tmp_path, held):
    def holding(view):
        return held and view.cars.max_kw

    with pytest.raises(pevlib.InputError, match=r"holding cannot be sent to a worker .*workers=0"):
        sweep(tmp_path, methods=["edf", holding], workers=1)
    with pytest.warns(UserWarning, match="holding cannot be copied for each run") as caught:
        assert sweep(tmp_path, methods=[holding], workers=0)["error"].item() == ""
    assert caught[0].filename == __file__


def test_a_policy_that_a_worker_cannot_load_is_an_error(tmp_path):
    class Homesick:
        def __init__(self):
            self.process = os.getpid()

        def __setstate__(self, state):
            if state["process"] != os.getpid():
                raise OSError("no licence here")

        def __call__(self, view):
            return view.cars.max_kw

    with pytest.raises(pevlib.InputError, match=r"cannot load Homesick \(OSError: no licence here"):
        sweep(tmp_path, methods=[Homesick()], workers=1)


SCRIPT = """
import psutil, pevlib
from pevlib.studies.cache import Entry

write, listening = Entry.write, set()

def watched(entry, content):
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        listening.update(c.laddr.ip for c in process.net_connections() if c.status == psutil.CONN_LISTEN)
    write(entry, content)

Entry.write = watched
pevlib.sweep({keys}, seeds={seeds}, workers=2, folder="rows", progress=False).to_pickle("table.pickle")
print(*listening)
"""


def test_a_script_with_no_main_guard_runs_a_cluster_on_loopback(tmp_path, serial):
    (tmp_path / "script.py").write_text(SCRIPT.format(keys=KEYS, seeds=SEEDS[:4]))
    run = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert (run.stdout, run.stderr) == ("127.0.0.1\n", "")
    pd.testing.assert_frame_equal(pd.read_pickle(tmp_path / "table.pickle"), serial[:4], check_exact=True)


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler, and its two workers' processes."""
    from distributed import Client

    with ExitStack() as stack:

        def start(role, *arguments):
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *local, *arguments]
            process = subprocess.Popen([*command, "--scheduler-file", file], stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        file = tmp_path / "scheduler.json"
        start("scheduler", "--port", "0")
        workers = [
            start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path) for _ in "ab"
        ]
        for _ in range(1200):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, workers


def test_a_worker_may_die_in_mid_sweep(tmp_path, monkeypatch, cluster, serial):
    (address, workers), write = cluster, cache.Entry.write

    def end_a_worker(entry, content):
        workers[0].kill()
        write(entry, content)

    monkeypatch.setattr(cache.Entry, "write", end_a_worker)
    pd.testing.assert_frame_equal(sweep(tmp_path, seeds=SEEDS, address=address), serial, check_exact=True)
    assert [worker.poll() is None for worker in workers] == [False, True]


def test_a_solvers_failure_is_not_remembered(monkeypatch, tmp_path):
    def fail(*_, **__):
        raise pevlib.SolveError("Ipopt stopped")

    keys = {"preset": "paper", "network": "case9", "profile": 1, "slots": 2}
    with monkeypatch.context() as patch:
        patch.setattr("pevlib.studies.sweeps.run", fail)
        assert pevlib.sweep(keys, workers=0, folder=tmp_path)["error"].item() == "Ipopt stopped"
    assert pevlib.sweep(keys, workers=0, folder=tmp_path)["error"].item() == ""


def test_a_local_worker_is_replaced_if_it_dies_and_imports_what_cannot_be_copied(tmp_path, import_text):
    own = import_text(
        "import threading\nlock = threading.Lock()\ndef locked(view): return lock and view.cars.max_kw"
    )
    mark = tmp_path / "died"

    def fatal_once(view):
        if not mark.exists():
            mark.touch()
            os._exit(1)
        return view.cars.max_kw

    with pytest.warns(UserWarning, match="locked cannot be copied"):
        assert sweep(tmp_path, methods=[fatal_once, own.locked], workers=1)["error"].tolist() == ["", ""]
    assert mark.exists()


STUCK = """
import signal, time, pevlib

signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background inherits "ignore"

def stuck(view):
    print("running", flush=True)
    time.sleep(3600)

try:
    pevlib.sweep({keys}, methods=[stuck], workers=1, progress=False)
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("ending", ["ctrl-c", "killed"])
def test_no_worker_outlives_its_sweep(ending):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    script = subprocess.Popen(
        [sys.executable, "-c", STUCK.format(keys=KEYS)], start_new_session=True, **pipes
    )
    assert script.stdout.readline() == "running\n"
    if ending == "ctrl-c":
        os.killpg(script.pid, signal.SIGINT)
    else:
        script.kill()
    # The workers hold these pipes too, so this returns only once they have all ended.
    assert script.communicate(timeout=120) == ("interrupted\n" if ending == "ctrl-c" else "", "")


def test_workers_that_cannot_start_are_an_error(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "no number")  # Python refuses to start
    with pytest.raises(pevlib.PevlibError, match="did not start"):
        sweep(tmp_path, workers=1)
