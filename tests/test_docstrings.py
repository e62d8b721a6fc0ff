"""help() is enough to work from: each public function has a NumPy-style docstring, whose example runs."""

import doctest
import inspect
import pydoc
import re
import runpy
from operator import attrgetter
from pathlib import Path

import pandas as pd
import plotly.io as pio
import pytest

import pevlib
from pevlib.inputs import key_help
from pevlib.inputs.known_keys import CHECKS, DEFAULTS
from pevlib.inputs.records.columns import COLUMNS
from pevlib.model.key_rules import Fields, Named

NOTEBOOK = ("start", "Output", "example", "data_file", "paper_table", "highest_rank", "arrival_density")
PUBLIC = [
    *(name for name in pevlib.__all__ if inspect.isfunction(getattr(pevlib, name))),
    "Result.save",
    "Result.table",
    *(f"plot.{name}" for name in pevlib.plot.__all__),
    *(f"explore.{name}" for name in pevlib.explore.__all__),
    *(f"notebook.{name}" for name in NOTEBOOK),
]


@pytest.fixture
def _scratch_session(tmp_path, monkeypatch):
    """Work in an empty folder, and undo what `notebook.start` sets."""
    monkeypatch.chdir(tmp_path)
    defaults = pio.renderers.default, pio.templates.default
    with pd.option_context("display.max_columns", pd.get_option("display.max_columns")):
        yield
    pio.renderers.default, pio.templates.default = defaults


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_the_three_sections_and_names_each_parameter(name):
    function = attrgetter(name)(pevlib)
    text = inspect.getdoc(function)
    for section in ("Parameters", "Returns", "Examples"):
        assert f"\n{section}\n{'-' * len(section)}\n" in text
    heads = [
        line.split(" : ")[0] for line in text.partition(key_help.HEADING)[0].splitlines() if " : " in line
    ]
    described = {word.lstrip("*") for head in heads for word in head.split(", ")}
    assert described == set(inspect.signature(function).parameters) - {"self"}


@pytest.mark.usefixtures("_scratch_session")
@pytest.mark.parametrize("name", PUBLIC)
def test_an_example_runs(name):
    text = inspect.getdoc(attrgetter(name)(pevlib))
    example = doctest.DocTestParser().get_doctest(text, {"pevlib": pevlib}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted and not failed


def key_paths(rule, path=""):
    """Every key, with dots. A source's own keys are the same everywhere, and so have no path."""
    if isinstance(rule, Named):
        return key_paths(rule.entry, f"{path}.NAME") if isinstance(rule.entry, Fields) else {path}
    if not isinstance(rule, Fields) or path in ("fleet_columns", "fleet_units", "forecast", "expected_fleet"):
        return {path}
    found = {path} if path and not path.endswith("NAME") else set()
    for name, inner in rule.rules.items():
        of_a_source = "file" in rule.rules and name in CHECKS["bus_loads"].rules
        found |= {name} if of_a_source else key_paths(inner, f"{path}.{name}".lstrip("."))
    return found


def test_help_lists_every_key_with_its_unit_and_default():
    text = pydoc.render_doc(pevlib.make_study, renderer=pydoc.plaintext)
    listed = dict(re.findall(r"^ *([\w.]+) : .+; (required|default: .+)$", text, re.MULTILINE))
    assert set(listed) == key_paths(Fields(CHECKS))
    assert listed["slot_minutes"] == "default: 30" and listed["shortfall"] == 'default: "most"'
    in_words = {name for keys in key_help.GROUPS.values() for name, key in keys.items() if key.default}
    assert not [name for name in in_words if DEFAULTS.get(name) not in (None, {}, ())], (
        "these would not follow DEFAULTS"
    )


def test_the_manual_has_the_same_keys_and_every_column_of_a_fleet():
    tool = runpy.run_path(str(Path(__file__).parents[1] / "tools" / "write_key_tables.py"))
    page = tool["PAGE"].read_text("utf-8")
    assert tool["with_tables"](page) == page, "run tools/write_key_tables.py"
    fleets = tool["PAGE"].with_name("fleets.md").read_text("utf-8")
    assert not [column for column in COLUMNS if f"`{column}`" not in fleets]


def test_help_describes_all_of_a_result_and_shows_nothing_private():
    tables = inspect.getmembers(pevlib.Result, lambda member: isinstance(member, property))
    assert len(tables) > 30 and not [name for name, table in tables if not table.__doc__]
    for name in inspect.signature(pevlib.Result).parameters:
        assert f"\n{name} : " in inspect.getdoc(pevlib.Result)
    assert not re.findall(r"\b_[a-z]\w*", pydoc.render_doc(pevlib.Result, renderer=pydoc.plaintext))
