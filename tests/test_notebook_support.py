import json

import nbformat
import pandas as pd
import pytest

import pevlib
from pevlib import notebook
from pevlib.model.files import bundled
from pevlib.show import pictures
from pevlib.studies import chain, lab

NOTEBOOKS = sorted(bundled("notebooks").glob("*.ipynb"))
DEFAULTS = 'profile: int = 2\nmu: float | None = None\nnetworks: list[str] = ["case9"]\nout: str = "output"'


def check(**given):
    injected = "# Parameters\n" + "".join(f"{name} = {value!r}\n" for name, value in given.items())
    notebook.check_parameters(["", DEFAULTS, injected, "notebook.start()"], given)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"profil": 3}, "Did you mean profile"),
        ({"profile": "3"}, "not of type int"),
        ({"profile": True}, "not of type int"),
        ({"profile": 2.5}, "not of type int"),
        ({"mu": "ten"}, "not of type float"),
        ({"networks": "case9"}, "not of type list"),
        ({"networks": [9]}, "not of type list"),
        ({"out": 2024}, "not of type str"),
    ],
)
def test_a_wrong_parameter_is_refused(given, said):
    check(profile=3, mu=10, networks=["case14"], out="x")
    with pytest.raises(pevlib.InputError, match=said):
        check(**given)


def test_papermill_is_stopped_by_an_unknown_parameter(tmp_path):
    with chain.own_kernel("still"), pytest.raises(pevlib.PevlibError, match="Did you mean network"):
        chain.execute(NOTEBOOKS[0], tmp_path / "run.ipynb", {"netwrok": "case9", "out": str(tmp_path)})


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_committed_notebook_is_small_run_and_shows_on_github(path):
    content = nbformat.read(path, as_version=4)
    cells = [cell for cell in content.cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    figures = [
        output.data for output in outputs if "application/vnd.plotly.v1+json" in output.get("data", {})
    ]
    assert path.stat().st_size < 500_000
    assert cells[0].metadata.tags == ["parameters"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert figures
    assert all("image/png" in data for data in figures)
    assert not [
        output for output in outputs if output.get("name") == "stderr" or output.output_type == "error"
    ]
    assert "jupyter.widget" not in json.dumps(content)


def test_without_chrome_a_figure_is_still_written_as_html(tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "_chrome", lambda: None)
    notebook.Output(tmp_path).figure("fig", pevlib.plot.block_diagram(), "A <caption>")
    assert "A &lt;caption&gt;" in (tmp_path / "fig.html").read_text(encoding="utf-8")
    assert (tmp_path / "plotly.min.js").exists()
    assert not (tmp_path / "fig.png").exists()


def test_a_table_has_the_papers_columns_beside_ours(tmp_path):
    table = pd.DataFrame({"network": ["case9"], "cars": [1], "buses": [9]}).merge(notebook.paper_table(1))
    notebook.Output(tmp_path).table("table", table, "")
    assert list(pd.read_csv(tmp_path / "table.csv"))[:5] == [
        "network",
        "cars",
        "paper_cars",
        "buses",
        "paper_buses",
    ]


def test_lab_copies_what_is_missing_and_never_over_an_edit(tmp_path):
    copied, kept = lab.furnish(tmp_path)
    assert (copied > len(NOTEBOOKS), kept) == (True, 0)
    assert len(pevlib.load_study(tmp_path / "example" / "study.toml").cars) == 40
    (tmp_path / "03_noa.ipynb").write_text("mine")
    (tmp_path / "02_sdr.ipynb").unlink()
    assert lab.furnish(tmp_path) == (1, copied - 1)
    assert (tmp_path / "03_noa.ipynb").read_text() == "mine"
