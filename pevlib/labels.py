"""How values label themselves: the clock of a table, and a short summary as text or HTML."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def slot_starts(start: datetime, slot_minutes: float, slots: int) -> pd.DatetimeIndex:
    import pandas as pd

    return pd.date_range(start, periods=slots, freq=pd.Timedelta(minutes=slot_minutes), name="time")


def facts_as_text(facts: Sequence[tuple[str, str]]) -> str:
    width = max(len(name) for name, _ in facts)
    return "\n".join(f"{name:{width}}  {value}" for name, value in facts)


def facts_as_html(title: str, facts: Sequence[tuple[str, str]]) -> str:
    # MathJax would read a pair of dollar signs in a user's text as a formula.
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th>'
        f'<td style="text-align:left">{escape(value).replace("$", "<span>$</span>")}</td></tr>'
        for name, value in facts
    )
    return f'<table><caption style="text-align:left"><b>{escape(title)}</b></caption>{rows}</table>'
