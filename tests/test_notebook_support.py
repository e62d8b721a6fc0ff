import io
import json
import re

import nbformat
import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from PIL import Image

import pevlib
from pevlib import notebook
from pevlib.model.files import bundled
from pevlib.show import pictures
from pevlib.studies import chain, lab

INDEX, *NOTEBOOKS = sorted(bundled("notebooks").glob("*.ipynb"))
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


def test_a_notebook_shows_a_caption_below_its_figure_and_above_its_table(tmp_path):
    sources = [
        "import pandas as pd, plotly.graph_objects as go\n"
        "from pevlib import notebook\n"
        "notebook.start()\n"
        "notebook.png = lambda figure, scale: None\n"
        f"output = notebook.Output({str(tmp_path)!r})\n"
        "figure = output.figure('fig', go.Figure(), 'From $1 to <b>$2')\n"
        "table = output.table('table', pd.DataFrame({'network': ['case9'], 'cars': [291]}), 'The cars')\n"
        "assert type(figure) is go.Figure and type(table) is pd.DataFrame",
        "figure",
        "table",
    ]
    path = tmp_path / "captions.ipynb"
    cells, language = list(map(nbformat.v4.new_code_cell, sources)), {"language_info": {"name": "python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=language), path)
    with chain.own_kernel("still"):
        chain.execute(path, path, {})
    unshown, (figure, below), (above, table) = (
        [output.data for output in cell.outputs] for cell in nbformat.read(path, as_version=4).cells
    )
    assert not unshown
    assert "application/vnd.plotly.v1+json" in figure
    assert below["text/html"] == "<p><em>From <span>$</span>1 to &lt;b&gt;<span>$</span>2</em></p>"
    assert above == {"text/html": "<p><em>The cars</em></p>", "text/plain": "The cars"}
    assert "<td>291</td>" in table["text/html"]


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


def test_a_rerun_leaves_a_table_alone_unless_more_than_noise_has_changed(tmp_path):
    def written(value=4887.0, mu=10.0, rank=2, time_s=1.0):
        row = {
            "network": "case9",
            "value": value,
            "mu": mu,
            "rank": rank,
            "time_s": time_s,
            "paper_time_s": 7.4,
        }
        notebook.Output(tmp_path).table("table", pd.DataFrame([row]), "", times=["time_s"])
        return (tmp_path / "table.csv").read_text()

    first = written()
    assert first == "network,value,mu,rank,paper_time_s\ncase9,4887.0,10.0,2,7.4\n"
    assert written(value=4887.1, time_s=2.5) == first
    assert (tmp_path / "times" / "table.csv").read_text() == "network,time_s,paper_time_s\ncase9,2.5,7.4\n"
    for change in ({"value": 4887.2}, {"mu": 10.1}, {"rank": 3}, {"value": None}):
        assert written(**change) != first
        assert written() == first


def test_so_it_does_a_picture_though_chrome_draws_it_otherwise(tmp_path, monkeypatch):
    shades = iter(range(256))

    def png(figure, scale):
        Image.new("L", (4, 4), next(shades)).save(picture := io.BytesIO(), "png")
        return picture.getvalue()

    def written(y=(1.0, 0.0, np.nan, 2.0), name="MPC"):
        notebook.Output(tmp_path).figure("fig", go.Figure(go.Scatter(y=np.array(y), name=name)), "")
        return (tmp_path / "fig.png").read_bytes()

    monkeypatch.setattr(notebook, "png", png)
    monkeypatch.setattr(notebook, "get_plotlyjs", str)
    assert written() == written(y=(1.00001, 1e-9, np.nan, 2.0))
    for change in ({"y": (1.01, 0, np.nan, 2)}, {"y": (1, 0, 0, 2)}, {"y": (1, 0)}, {"name": "EDF"}):
        assert written() != written(**change)
    (tmp_path / "fig.png").write_bytes(damaged := written()[:-25])
    assert written() != damaged


def test_the_index_links_every_notebook_in_order():
    (cell,) = nbformat.read(INDEX, as_version=4).cells
    assert INDEX.name == lab.INDEX
    linked = re.findall(r"\]\((.+?)\)", cell.source)
    assert linked == [path.name for path in NOTEBOOKS]


def test_lab_copies_what_is_missing_and_never_over_an_edit(tmp_path):
    copied, kept = lab.furnish(tmp_path)
    assert (copied > len(NOTEBOOKS), kept) == (True, 0)
    assert len(pevlib.load_study(tmp_path / "example" / "study.toml").cars) == 40
    (tmp_path / "03_noa.ipynb").write_text("mine")
    (tmp_path / "02_sdr.ipynb").unlink()
    assert lab.furnish(tmp_path) == (1, copied - 1)
    assert (tmp_path / "03_noa.ipynb").read_text() == "mine"
