"""The README's study of a street, run as it is printed, on a pandapower net and on an OpenDSS circuit."""

import re
from pathlib import Path

import pytest

import pevlib

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("network", "cars"), [("kerber_dorfnetz", 23), ((ROOT / "data/opendss_street/master.dss").as_posix(), 4)]
)
def test_they_run(network, cars):
    code = re.search(r"```python\n([^`]*)```", (ROOT / "README.md").read_text("utf-8"))[1]
    *lines, last = code.replace("kerber_dorfnetz", network).splitlines()
    names = {"pevlib": pevlib}
    exec("\n".join(lines), names)
    assert len(lines) == 4 and eval(last.removesuffix(".show()"), names).data
    for result in names["results"]:
        assert result.charging_kw.shape == (48, cars) and result.shortfall_kwh.sum() < 1e-3
    at_once, cheapest, _ = (result.charging_kw.sum(axis=1) for result in names["results"])
    assert cheapest.idxmax().hour == 22 and cheapest.max() > at_once.max()
