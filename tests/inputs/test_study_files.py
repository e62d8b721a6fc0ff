"""Study files, their keys, and overrides."""

import re
import shutil
import subprocess
import sys
import tomllib
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pevlib.inputs.keys import check_keys, parse_setting, validated
from pevlib.inputs.known_keys import CHECKS
from pevlib.inputs.studies import load_study, paper_study
from pevlib.model.errors import InputError
from pevlib.model.files import bundled

EXAMPLE = bundled("data") / "example" / "study.toml"
DOCS = Path(__file__).parents[2] / "docs"
TEXT = EXAMPLE.read_text()


@pytest.fixture
def load(tmp_path):
    shutil.copytree(EXAMPLE.parent, tmp_path, dirs_exist_ok=True)
    shutil.copytree(EXAMPLE.parent, tmp_path / "new")

    def load(content):
        (tmp_path / "study.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_study(tmp_path / "study.toml")

    return load


def test_the_example():
    study = load_study(EXAMPLE)
    assert (len(study.network.bus), study.slots, len(study.cars), study.notes) == (8, 28, 40, ())
    assert study.deliverable_kwh.tolist() == study.cars.energy_kwh.tolist()


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        f"# Проба\n{TEXT}".encode("cp1251"),
        TEXT.replace('"2024-03-14 17:00"', "2024-03-14T17:00:00"),
        TEXT.replace("2024-03-14 17:00", "14/3/2024 5 PM"),
        TEXT.replace('"sessions.csv"', r'"new\sessions.csv"').replace('"feeder.m"', r"'.\new\feeder.m'"),
        TEXT.replace('"profile.csv"', r'"new\\profile.csv"'),
        re.sub(r'"(.*?)"', r"“\1”", TEXT).replace(" = ", "\xa0= "),
    ],
    ids=["bom", "utf16", "cp1251", "toml-time", "written-time", "backslash", "escaped", "typography"],
)
def test_ways_of_saving(load, content):
    assert repr(load(content)) == repr(load_study(EXAMPLE))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("slots =", "slot =", "study.toml: unknown key 'slot'. The nearest known key is slots"),
        ("0.9", "0,9", "study.toml, line 14: 'efficiency = 0,9' is not valid TOML"),
        ("0.9", "90", "study.toml: key efficiency is 90, but must be a number above 0 and at most 1"),
        ("0.9", '"0.9"', "without quotes"),
        ('network = "feeder.m"', "", "key network is missing"),
        ('"sessions.csv"', '"gone.csv"', "gone.csv: no such file"),
        ("bus = 8", "bus = 80", "study.toml: key stations.Flats.bus: bus 80 is not in"),
        ("bus = 8", "max_kw = 8", "stations.Flats has no bus"),
        ("max_kw = 80", "maxkw = 80", "nearest known key is stations.Depot.max_kw"),
        ("[stations]", "[stations]\nseed = 1", "Move seed above"),
        ("arrival =", "arival =", "nearest known key is fleet_columns.arrival"),
    ],
)
def test_refusals(load, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(TEXT.replace(old, new))


@pytest.mark.parametrize("key", CHECKS)
def test_odd_values_are_refused_by_key(key):
    odd = -1e10, () if key != "flexible" else "wind"
    for value in (float("nan"), *odd, -(10**400), object(), 1 if key == "line_limits" else True):
        with pytest.raises(InputError, match=f"^key {key} is"):
            load_study(EXAMPLE, **{key: value})


@pytest.mark.parametrize(
    "keys", [{"slots": 2.5}, {"efficiency": 0}, {"profile": 5}, {"start": pd.NaT}, {"timezone": "Oslo"}]
)
def test_values_out_of_range(keys):
    with pytest.raises(InputError, match=f"key {next(iter(keys))}"):
        paper_study(**keys)


def test_python_values():
    for start in (
        datetime(2017, 3, 6),
        date(2017, 3, 6),
        pd.Timestamp("2017-03-06"),
        np.datetime64("2017-03-06"),
    ):
        study = paper_study(
            "case9", np.int64(2), start=start, slots=np.float32(3), line_limits=np.True_, cars_per_station=0
        )
        assert (study.start, study.slots, study.line_limits is True) == (datetime(2017, 3, 6), 3, True)


def test_overrides(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = (EXAMPLE.parent / "sessions.csv").read_text().replace("Session", "No.").splitlines(keepends=True)
    Path("sessions.csv").write_text("".join(lines[:4]))
    dotted = {"stations.Flats.max_kw": 50, "stations.Depot.max_kw": None, "fleet_columns.id": "No."}
    study = load_study(EXAMPLE, fleet="sessions.csv", efficiency=None, **dotted)
    assert (len(study.cars), study.efficiency) == (3, 1)
    assert [station.max_kw for station in study.stations] == [np.inf, 50, np.inf]


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("slots=12", 12),
        ("load_scale=.5", 0.5),
        ("line_limits=False", False),
        ("network=case9", "case9"),
        ("start=2024-03-05 18:00", "2024-03-05 18:00"),
        ("start=2024-03-05T18:00:00", datetime(2024, 3, 5, 18)),
        (r'fleet="C:\new\a=b.csv"', r"C:\new\a=b.csv"),
        ("fleet=none", None),
        ('profile=["a.csv", "b.csv"]', ["a.csv", "b.csv"]),
        ("profile=[a.csv,b.csv]", ["a.csv", "b.csv"]),
        ("fleet_columns.id=2024", "2024"),
        ("stations.St. Anne.max_kw=50", 50),
        ("stations.north={bus=3}", {"bus": 3}),
        ("decimal=,", ","),
    ],
)
def test_parse_setting(setting, value):
    assert parse_setting(setting) == (setting.partition("=")[0], value)


def test_bad_settings_and_names():
    for setting in ("slots", "slots=", "=3"):
        with pytest.raises(InputError, match="Write KEY=VALUE"):
            parse_setting(setting)
    with pytest.raises(InputError, match=r"'lod_scale'\. The nearest known key is load_scale"):
        check_keys(["seed", "stations.north.max_kw", "lod_scale"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"slots": 10**9}, "from 1 to 200,000"),
        ({"cars_per_station": 10**8}, "over the limit of 500,000"),
        ({"network": "case30", "slots": 200_000}, "200,000 slots times 30 buses"),
        (
            {"network": "case9", "slots": 200_000, "stations": {f"s{k}": {"bus": 5} for k in range(126)}},
            "times 126 loads, plants, batteries and stations",
        ),
    ],
)
def test_size_limits(keys, message):
    with pytest.raises(InputError, match=message):
        paper_study(**keys)


def test_csv_files_need_no_heavy_import():
    script = (
        "import sys; from pevlib.inputs.studies import load_study; load_study(sys.argv[1]);"
        "print({'pandas', 'scipy', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, EXAMPLE], text=True).strip() == "set()"


def test_the_manuals_lines_for_publishers_are_valid_keys():
    lines = re.findall(
        r"`((?:price|load|profile) = .*?)`", (DOCS / "reference" / "series.md").read_text(encoding="utf-8")
    )
    assert len(lines) > 20
    for line in lines:
        keys = tomllib.loads(line.replace("profile =", "load =") if "{" in line else line)
        assert validated(keys, str).keys() == keys.keys()


def test_a_misspelt_station_in_an_override_suggests_the_nearest():
    with pytest.raises(InputError, match="did you mean Depot"):
        load_study(bundled("data") / "example" / "study.toml", **{"stations.Depo.max_kw": 3})
