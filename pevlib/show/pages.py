"""HTML pages that need no network: a figure, the index of a reproduction, and the report of one result."""

from collections.abc import Iterable, Iterator
from html import escape

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from pevlib.model.heat import Thermal, heat_of
from pevlib.model.limits import by_element, kind_in_words, periods
from pevlib.model.records import SHORT_KWH, Limit
from pevlib.model.result import Result
from pevlib.model.spans import Spans
from pevlib.model.study import Study
from pevlib.show import plot, thinning
from pevlib.show.compare import compare, has_devices, solar_kw
from pevlib.show.months import has_rated_transformer, month_table

SCRIPT_FILE = "plotly.min.js"
LISTED_ROWS, LISTED_PERIODS = 200, 20
MONTH_HOURS, AMBIENT_C = 31 * 24, 20.0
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
    body = [f"<h1>{escape(title)}</h1>", result._repr_html_()]
    body += [figure_html(figure, caption) for caption, figure in _figures(result, study)]
    figures = compare(result)
    known = [name for name in figures.dropna(axis="columns") if not name.startswith("saving")]
    body.append(table_html(figures[known].formatted(), "Key figures", index=True))
    if thinning.is_long(study.slots) or study.slots * study.slot_hours > MONTH_HOURS:
        body.append(_months_html(result, study))
    for caption, table in _tables(result):
        if len(table):
            cut = f" (the first {LISTED_ROWS} of {len(table):,}; the result file has all)"
            body.append(table_html(table.head(LISTED_ROWS), caption + cut * (len(table) > LISTED_ROWS)))
    return page(title, [*body, "<h2>The study</h2>", study._repr_html_()])


def _months_html(result: Result, study: Study) -> str:
    caption, heat = "By month" + f", with money in {result.currency}" * bool(result.currency), None
    if has_rated_transformer(result):
        heat = heat_of(study, result, np.full(study.slots, AMBIENT_C), Thermal())
        caption += ". An ageing of 1 is normal life. It is that of an oil-filled distribution transformer"
        caption += f" in air of {AMBIENT_C:g} °C."
        caption = " ".join([caption, *heat.notes])
    table = month_table(study, result, heat)
    if "ageing" in table:
        table["ageing"] = table["ageing"].map("{:.3g}".format)
    return table_html(table.round(2).reset_index(), caption)


def _figures(result: Result, study: Study) -> Iterator[tuple[str, go.Figure]]:
    on_phases = result.phase_model == "three-phase"
    night = {
        "Charging": plot.charging(result),
        "Price": plot.prices(study),
        "Generation": plot.generation(result),
        f"Range of {'connection' if on_phases else 'bus'} voltages": plot.voltages(study, result),
    }
    long = thinning.is_long(study.slots)
    caption = f"The {'horizon' if long else 'night'}. Dashed lines are limits."
    yield caption, plot.side_by_side(night, 1 if long else 2).update_layout(showlegend=False)
    if long and result.line_loading_percent.notna().any(axis=None):
        yield "For how long the most loaded branch is at each loading.", plot.duration_curve(result)
        yield "When that is. Orange and red are above the rating.", plot.day_by_hour(result)
    yield (
        "The grid. Move the slider through the slots, drag to zoom, and point at a bus or a branch for its value.",
        plot.grid(study, result),
    )
    if on_phases:
        caption = "The voltage along the feeder. Each dot is a connection, on which the limits hold."
        yield caption, plot.voltage_profile(study, result)
    if on_phases and result.line_loading_percent.notna().any(axis=None):
        yield "The conductors of the most loaded branch.", plot.phase_loading(result)
    if has_devices(result):
        caption = "The power balance. The grid carries what is drawn, less what is given."
        yield caption, plot.balance(study, result)
    if study.devices["batteries"].capacity_kwh.any() or np.isfinite(study.cars.capacity_kwh).any():
        yield "The levels of batteries and cars.", plot.levels(study, result)


def _tables(result: Result) -> Iterator[tuple[str, pd.DataFrame]]:
    def kwh(kw: pd.DataFrame) -> pd.Series:
        return kw.clip(lower=0).sum() * result.slot_minutes / 60

    def listed(kind: str, **columns: pd.Series) -> pd.DataFrame:
        return pd.DataFrame(columns).rename_axis(kind).round(3).reset_index()

    def worded(table: pd.DataFrame, limits: Iterable[Limit]) -> pd.DataFrame:
        kinds = [kind_in_words(limit, result._transformers) for limit in limits]
        return table.assign(kind=kinds).drop(columns="element").round(5)

    yield "Limits broken", worded(result.violations, result._violations)
    overloads = []
    for element in by_element(result._overloads):
        worst, when = element.worst, periods(element.slots, result.start, result.slot_minutes, LISTED_PERIODS)
        kind = kind_in_words(worst, result._transformers)
        overloads.append((worst.where, kind, worst.value, worst.limit, worst.unit, when))
    columns = ["where", "kind", "worst", "limit", "unit", "when"]
    apart = ", not counting the broken limits above" * bool(result._violations)
    yield f"Overloads that the schedule lives with{apart}", pd.DataFrame(overloads, columns=columns).round(4)
    yield "Limits that keep cars short", worded(result.binding, result._binding)
    if has_devices(result):
        costs = pd.concat([result.costs, pd.Series({"total": result.cost})])
        yield (
            "The cost in its parts" + f" ({result.currency})" * bool(result.currency),
            listed("part", cost=costs),
        )
    power, level = result.battery_kw, result.battery_level_kwh
    levels = {"lowest_kwh": level.min(), "highest_kwh": level.max(), "final_kwh": level.iloc[-1]}
    yield "Batteries", listed("battery", charged_kwh=kwh(power), discharged_kwh=kwh(-power), **levels)
    yield "Solar", listed("plant", output_kwh=kwh(solar_kw(result)), curtailed_kwh=kwh(result.curtailed_kw))
    cars, kw = result.vehicles, result._values["charge_kw"]
    if (car_levels := _car_levels(result._values["vehicle_kwh"])).notna().any(axis=None):
        fed_back_kwh = kw.holding(np.maximum(-kw.values, 0)).sum(axis=0) * result.slot_minutes / 60
        cars = cars.assign(fed_back_kwh=fed_back_kwh).join(car_levels.set_axis(cars.index))
    cars = cars.round(3).sort_values("shortfall_kwh", ascending=False, kind="stable").reset_index()
    yield "Cars, the shortest first" if (cars["shortfall_kwh"] > SHORT_KWH).any() else "Cars", cars


def _car_levels(kwh: Spans) -> pd.DataFrame:
    """By vehicle, the lowest and the last of its column, without making the whole table."""
    cells = pd.DataFrame({"car": kwh.column[kwh.span], "slot": kwh.slot, "kwh": kwh.values})
    by_car, before = cells.sort_values("slot").groupby("car"), pd.Series(kwh.before)
    waits = by_car["slot"].min().reindex(before.index) != 0  # until its first stay, it holds `before`
    lowest = np.fmin(by_car["kwh"].min().reindex(before.index), before.where(waits))
    final = by_car["kwh"].last().reindex(before.index).fillna(before)
    return pd.DataFrame({"lowest_kwh": lowest, "final_kwh": final})
