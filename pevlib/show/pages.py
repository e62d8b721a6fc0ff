"""HTML pages that need no network: a figure, the index of a reproduction, and the report of one result."""

from collections.abc import Iterable
from html import escape

import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from pevlib.model.records import SHORT_KWH
from pevlib.model.result import Result
from pevlib.model.study import Study
from pevlib.show import plot
from pevlib.show.compare import compare

SCRIPT_FILE = "plotly.min.js"
LISTED_ROWS = 200
MAP_CAPTION = (
    "The grid. Move the slider through the slots, drag to zoom, and point at a bus or a branch for its value."
)
_TOOLBAR = {"displaylogo": False, "showSendToCloud": False}
_STYLE = """
body { font: 16px/1.5 Helvetica, Arial, sans-serif; color: #222; max-width: 900px; margin: 2em auto; padding: 0 1em }
figure { margin: 2.5em 0 } .wide { overflow-x: auto }
table { border-collapse: collapse; font-size: 14px; margin: .5em 0 }
th, td { padding: .25em .7em; text-align: right; border-bottom: 1px solid #ddd; vertical-align: top }
"""


def page(title: str, body: Iterable[str], *, standalone: bool = True) -> str:
    """A page holds plotly's script if `standalone`, and otherwise expects SCRIPT_FILE beside it."""
    script = f"<script>{get_plotlyjs()}</script>" if standalone else f'<script src="{SCRIPT_FILE}"></script>'
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{escape(title)}</title>'
    head += f"<style>{_STYLE}</style>{script}"
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>{"".join(body)}</body></html>\n'


def figure_html(figure: go.Figure, caption: str) -> str:
    drawn = figure.to_html(full_html=False, include_plotlyjs=False, config=_TOOLBAR)
    return f"<figure>{drawn}<figcaption>{escape(caption)}</figcaption></figure>\n"


def table_html(table: pd.DataFrame, caption: str, *, index: bool = False) -> str:
    cells = table.to_html(
        index=index, border=0, na_rep="–", float_format=lambda value: f"{value:,.8g}", escape=True
    )
    return f'<figure><figcaption>{escape(caption)}</figcaption><div class="wide">{cells}</div></figure>\n'


def report(result: Result, study: Study) -> str:
    title = f"Charging schedule for {result.network}"
    figures = {
        "Charging": plot.charging(result),
        "Price": plot.prices(study),
        "Generation": plot.generation(result),
        "Range of bus voltages": plot.voltages(study, result),
    }
    body = [
        f"<h1>{escape(title)}</h1>",
        result._repr_html_(),
        figure_html(
            plot.side_by_side(figures).update_layout(showlegend=False), "The night. Dashed lines are limits."
        ),
        figure_html(plot.grid(study, result), MAP_CAPTION),
        table_html(compare(result).T.dropna().round(4).rename_axis(columns=None), "Key figures", index=True),
    ]
    cars = result.vehicles.reset_index().sort_values("shortfall_kwh", ascending=False, kind="stable").round(3)
    for table, caption in (
        (result.violations.round(5), "Limits broken"),
        (result.binding.round(5), "Limits that keep cars short"),
        (cars, "Cars, the shortest first" if (cars["shortfall_kwh"] > SHORT_KWH).any() else "Cars"),
    ):
        if len(table):
            cut = f" (the first {LISTED_ROWS} of {len(table):,}; the result file has all)" * (
                len(table) > LISTED_ROWS
            )
            body.append(table_html(table.head(LISTED_ROWS), caption + cut))
    return page(title, [*body, "<h2>The study</h2>", study._repr_html_()])
