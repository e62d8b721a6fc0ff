"""What the notebooks share: checked parameters, the paper's printed values, and the output folder."""

import ast
import os
import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import plotly.io as pio
from IPython.core.getipython import get_ipython
from IPython.display import publish_display_data
from plotly.io.base_renderers import MimetypeRenderer
from plotly.offline import get_plotlyjs

from pevlib.inputs.preset import arrival_density
from pevlib.model.errors import InputError
from pevlib.model.files import bundled, write_atomically
from pevlib.model.findings import Relaxation
from pevlib.model.labels import as_html_text
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.show import display, pages, style
from pevlib.show.pictures import png
from pevlib.show.spreadsheet import table_csv
from pevlib.studies.cache import cached
from pevlib.studies.unchanged import same_picture, same_table, with_figure

__all__ = ["Output", "arrival_density", "data_file", "example", "highest_rank", "paper_table", "start"]

FRAGMENTS = Path(".cache", "pages")  # each figure and table as HTML, for the index


class _Renderer(MimetypeRenderer):
    def to_mimebundle(self, fig_dict: dict[str, Any]) -> dict[str, Any]:
        return display.bundle(go.Figure(fig_dict))


def start() -> None:
    """Check the parameters that papermill injected, and give figures and tables the notebooks' look.

    Parameters
    ----------
    None

    Returns
    -------
    None

    Examples
    --------
    >>> pevlib.notebook.start()
    """
    shell = get_ipython()
    if shell is not None:
        check_parameters(shell.user_ns.get("In", []), shell.user_ns)
    pio.renderers["pevlib"], pio.templates["pevlib"] = _Renderer(), style.TEMPLATE
    pio.renderers.default = pio.templates.default = "pevlib"
    pd.set_option("display.max_columns", 30)


def check_parameters(cells: list[str], values: dict[str, Any]) -> None:
    """papermill takes any name and any type. The annotations in the cell before its own say what is allowed."""
    injected = [k for k, cell in enumerate(cells) if cell.startswith("# Parameters\n")]
    if not injected:
        return
    defaults, given = (ast.parse(cells[injected[-1] - back]).body for back in (1, 0))
    kinds = {
        ast.unparse(line.target): ast.unparse(line.annotation)
        for line in defaults
        if isinstance(line, ast.AnnAssign)
    }
    for name in (ast.unparse(line.targets[0]) for line in given if isinstance(line, ast.Assign)):
        if name not in kinds and not name.startswith("PAPERMILL_"):
            nearest = "".join(f" Did you mean {other}?" for other in get_close_matches(name, kinds, 1))
            raise InputError(f"parameter {name}: this notebook has only {', '.join(kinds)}.{nearest}")
        if name in kinds and not _fits(values[name], kinds[name]):
            raise InputError(
                f"parameter {name}: {values[name]!r} is not of type {kinds[name]}. "
                "Pass text with -r, and lists with -y."
            )


def _fits(value: Any, kind: str) -> bool:
    if inner := re.fullmatch(r"list\[(.*)\]", kind):
        return isinstance(value, list) and len(value) > 0 and all(_fits(item, inner[1]) for item in value)
    name = "None" if value is None else type(value).__name__
    return name in kind.split(" | ") or (name == "int" and "float" in kind)


def example(name: str) -> str:
    """Find the study file of a bundled example.

    Parameters
    ----------
    name : str
        Its folder, such as "village".

    Returns
    -------
    str
        The path of the copy that `pevlib lab` put here, or else of the original.

    Examples
    --------
    >>> pevlib.notebook.example("small_night").endswith("small_night/study.toml")
    True
    """
    original, copy = bundled("data") / name / "study.toml", Path(name, "study.toml")
    beside = Path("..", "data", name, "study.toml")
    return next((path for path in (copy, beside) if path.is_file()), original).as_posix()


def data_file(name: str) -> Path:
    """Find a file that comes with pevlib.

    Parameters
    ----------
    name : str
        Its path within the data folder.

    Returns
    -------
    Path
        Where it is installed.

    Examples
    --------
    >>> pevlib.notebook.data_file("three_bus.m").is_file()
    True
    """
    return bundled("data") / name


def paper_table(number: int) -> pd.DataFrame:
    """Read the values that the paper prints in one of its tables.

    Parameters
    ----------
    number : int
        The table, 1 to 5.

    Returns
    -------
    DataFrame
        The values are in columns named `paper_*`.

    Examples
    --------
    >>> len(pevlib.notebook.paper_table(1))
    4
    """
    return pd.read_csv(data_file(f"paper/table{number}.csv"))


def highest_rank(solved: Result | Relaxation) -> int | str:
    """Find the highest rank of W in any slot, for a table.

    Parameters
    ----------
    solved : Result or Relaxation
        From `relax`, or solved with planner="relaxation".

    Returns
    -------
    int or str
        The rank, or "not resolved" if the rank of some slot is not.

    Examples
    --------
    >>> study = pevlib.load_study(pevlib.notebook.example("small_night"))
    >>> rank = pevlib.notebook.highest_rank(pevlib.relax(study, 0))
    """
    slots = solved.relaxation if isinstance(solved, Result) else vars(solved)
    if not len(slots["rank"]):
        raise InputError('highest_rank: this result has no ranks. Solve with planner="relaxation".')
    return int(slots["rank"].max()) if slots["rank_resolved"].all() else "not resolved"


def _show_caption(caption: str) -> None:
    """Plain HTML, which JupyterLab, GitHub and Sphinx all show."""
    if caption:
        publish_display_data({"text/html": f"<p><em>{as_html_text(caption)}</em></p>", "text/plain": caption})


def _caption_below(figure: go.Figure, caption: str) -> go.Figure:
    """Make a notebook show the caption whenever it shows this figure, and only then."""

    def show() -> None:
        type(figure)._ipython_display_(figure)
        _show_caption(caption)

    figure._ipython_display_ = show
    return figure


def _caption_above(table: pd.DataFrame, caption: str) -> pd.DataFrame:
    """Make a notebook show the caption whenever it shows this table, and only then."""

    def show() -> None:
        _show_caption(caption)
        publish_display_data({"text/html": table.to_html(notebook=True), "text/plain": repr(table)})

    vars(table)["_ipython_display_"] = show  # pandas keeps attributes for its columns
    return table


class Output:
    """The folder that a notebook writes to. A PNG or CSV that would only change by noise is left as it is.

    Parameters
    ----------
    folder : str or path
        Where figures and tables go.

    Returns
    -------
    Output
        With the methods `solve`, `figure` and `table`.

    Examples
    --------
    >>> pevlib.notebook.Output("output").folder.name
    'output'
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)

    def solve(self, method: Callable[..., Result], study: Study, *rule: str, **options: Any) -> Result:
        """`method(study, ...)`, reused while the study, the options and the code are unchanged."""
        return cached(method, study, *rule, **options)

    def figure(self, name: str, figure: go.Figure, caption: str) -> go.Figure:
        """Write `name`.html, and `name`.png where Chrome is found.

        Returns the figure. A notebook shows it with the caption below.
        """
        fragment = pages.figure_html(figure, caption)
        write_atomically(self.folder / pages.SCRIPT_FILE, get_plotlyjs())
        write_atomically(self.folder / f"{name}.html", pages.page(name, [fragment], standalone=False))
        write_atomically(self.folder / FRAGMENTS / f"{name}.html", fragment)
        path = self.folder / f"{name}.png"
        if not same_picture(path, figure) and (picture := png(figure, scale=2)):
            write_atomically(path, with_figure(picture, figure))
        return _caption_below(figure, caption)

    def table(self, name: str, table: pd.DataFrame, caption: str, times: Sequence[str] = ()) -> pd.DataFrame:
        """Write `name`.csv with each of the paper's columns beside ours.

        Returns the table with rows and columns swapped. A notebook shows it with the caption above.

        times: columns that change with every run. They go to times/`name`.csv instead.
        """
        ours = [column for column in table if not str(column).startswith("paper_")]
        paired = [c for column in ours for c in (column, f"paper_{column}") if c in table]
        table = table[list(dict.fromkeys([*paired, *table]))]
        keys = [key for key in ("network", "profile") if key in table]
        path, content = self.folder / f"{name}.csv", table_csv(table.drop(columns=list(times)))
        if not same_table(path, content):
            write_atomically(path, content)
        if times:
            timed = [column for column in table if column in keys or column.removeprefix("paper_") in times]
            write_atomically(self.folder / "times" / path.name, table_csv(table[timed]))
        turned = table.astype(object).where(table.notna(), "–").set_index(keys).T
        write_atomically(
            self.folder / FRAGMENTS / f"{name}.html", pages.table_html(turned, caption, index=True)
        )
        return _caption_above(turned, caption)
