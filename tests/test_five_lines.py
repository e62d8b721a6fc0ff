"""The README's study of a street, run as it is printed."""

import re
from pathlib import Path

import pytest

import pevlib

ROOT = Path(__file__).parents[1]


def five_lines(page):
    return re.search(r'```python\n(study = [^`]*load="household"[^`]*)```', (ROOT / page).read_text("utf-8"))[
        1
    ]


def test_the_manual_starts_from_the_same_lines():
    assert five_lines("docs/reference/drawn_cars.md") == five_lines("README.md")


@pytest.mark.parametrize(
    ("network", "cars"), [("kerber_dorfnetz", 23), ((ROOT / "data/opendss_street/master.dss").as_posix(), 4)]
)
def test_they_run(network, cars):
    *lines, last = five_lines("README.md").replace("kerber_dorfnetz", network).splitlines()
    names = {"pevlib": pevlib}
    exec("\n".join(lines), names)
    assert len(lines) == 4 and eval(last, names).data
    for result in names["results"]:
        assert result.charging_kw.shape == (48, cars) and result.shortfall_kwh.sum() < 1e-3
    at_once, cheapest, _ = (result.charging_kw.sum(axis=1) for result in names["results"])
    assert cheapest.idxmax().hour == 22 and cheapest.max() > at_once.max()
