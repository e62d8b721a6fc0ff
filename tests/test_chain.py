"""`pevlib reproduce` on stand-ins for the notebooks: where it writes, and how it stops."""

import _thread
import signal
import threading
import time

import nbformat
import psutil
import pytest

import pevlib
from pevlib.studies import chain

# Like a solver, it does not answer an interrupt. Were it ever to finish, it would leave a file.
STUBBORN = """
import os, pathlib, signal, time
signal.signal(signal.SIGINT, signal.SIG_IGN)
pathlib.Path(out, f"{os.getpid()}.started").touch()
time.sleep(60)
pathlib.Path(out, "finished").touch()
"""
FAILING = """
import pathlib, time
while not list(pathlib.Path(out).glob("*.started")):
    time.sleep(0.02)
1 / 0
"""


@pytest.fixture
def lanes(tmp_path, monkeypatch):
    """Sets up one lane for each cell given."""

    def set_up(*cells):
        home = tmp_path / "installed{here}"
        home.mkdir()
        for k, cell in enumerate(cells):
            parameters = nbformat.v4.new_code_cell("out = ''", metadata={"tags": ["parameters"]})
            content = nbformat.v4.new_notebook(cells=[parameters, nbformat.v4.new_code_cell(cell)])
            content.metadata.language_info = {"name": "python"}
            nbformat.write(content, home / f"{k}.ipynb")
        monkeypatch.setattr(chain, "bundled", lambda _: home)
        monkeypatch.setattr(chain, "LANES", tuple({str(k): {}} for k in range(len(cells))))

    return set_up


def assert_ended_unfinished(out):
    started = [int(path.stem) for path in out.glob("*.started")]
    assert started
    assert not any(map(psutil.pid_exists, started))
    assert not (out / "finished").exists()
    assert not (out / "index.html").exists()


def test_a_folders_name_is_taken_as_it_is_written(tmp_path, lanes):
    lanes("import pathlib; pathlib.Path(out, 'written').touch()")
    out = tmp_path / "o{x} {out} {0} }{ 'é'"
    assert chain.reproduce(out) == out / "index.html"
    assert {path.name for path in out.rglob("*")} == {"index.html", "written", "notebooks", "0.ipynb"}


def test_ctrl_c_ends_the_running_notebooks(tmp_path, lanes, request):
    def press():
        while len(list(tmp_path.glob("*.started"))) < 2:
            time.sleep(0.02)
        _thread.interrupt_main()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    lanes(STUBBORN, STUBBORN)
    threading.Thread(target=press, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        chain.reproduce(tmp_path)
    assert_ended_unfinished(tmp_path)


def test_so_does_a_failure_in_the_other_lane_which_is_the_one_reported(tmp_path, lanes):
    lanes(STUBBORN, FAILING)
    with pytest.raises(pevlib.PevlibError, match=r"1\.ipynb, cell 3: ZeroDivisionError"):
        chain.reproduce(tmp_path)
    assert_ended_unfinished(tmp_path)
