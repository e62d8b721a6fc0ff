"""How the table of `compare` prints: rounded, with the planner's answers first, and one column for each result."""

import textwrap
from collections.abc import Hashable
from numbers import Real
from typing import Any

import pandas as pd

from pevlib.model.labels import as_html_text

FIRST = (
    *("bill", "saving", "saving_percent"),
    *(
        f"{element}_{part}"
        for element in ("transformer", "line")
        for part in ("loading_percent", "where", "when")
    ),
    *("lowest_voltage_pu", "highest_unbalance_percent", "hours_over_limit", "cars_short", "shortfall_kwh"),
)
MONEY = ("bill", "saving", "cost", "lower_bound")  # how the names of sums of money end
# By how a name ends; the first that fits counts.
DECIMALS = {
    **dict.fromkeys(MONEY, 2),
    **{"gap_percent": 4, "unbalance_percent": 2, "_percent": 1, "_kwh": 1, "_pu": 4},
    **{"_mw": 4, "_mwh": 4, "cars_short": 0, "limits_broken": 0},
}
MISSING = "–"
FEW_COLUMNS = 6  # a selection of up to this many prints as it stands
WIDTH = 100


class Comparison(pd.DataFrame):
    """A DataFrame that prints for a reader. Its values are not rounded.

    A selection of columns and `.T` print alike. Anything that is computed from it is a plain DataFrame, since its
    numbers may no longer be in the units that their names say.
    """

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        return self._alike(part) if isinstance(part, pd.DataFrame) else part

    def transpose(self, *args: Any, **options: Any) -> "Comparison":
        turned = self._alike(super().transpose(*args, **options))
        turned.attrs["turned"] = not self.attrs.get("turned")
        return turned

    def round(self, decimals: Any = 0, *args: Any, **options: Any) -> Any:
        """Each column of `.T` mixes numbers with text, so pandas would round none of it."""
        if self.attrs.get("turned") and isinstance(decimals, int):
            return pd.DataFrame(self).T.infer_objects().round(decimals).T
        return super().round(decimals, *args, **options)

    def _alike(self, table: pd.DataFrame) -> "Comparison":
        alike = Comparison(table)
        alike.attrs = dict(self.attrs)
        return alike

    def formatted(self) -> pd.DataFrame:
        """Give the cells as they are printed, as text, for `to_latex`, `to_markdown` or `to_csv`."""
        table, is_wide = self._by_result(), self._is_wide()
        names = [name for name in table if not (is_wide and name == "overloads")]
        if is_wide:
            names.sort(key=lambda name: FIRST.index(name) if name in FIRST else len(FIRST))
            names = [name for name in names if name != "currency" or not self.attrs.get("currency")]
        cells = {self._heading(name): [_cell(name, value) for value in table[name]] for name in names}
        text = pd.DataFrame(cells, index=table.index)
        return text.T.rename_axis(columns=None) if is_wide else text

    def _by_result(self) -> pd.DataFrame:
        table = pd.DataFrame(self).T if self.attrs.get("turned") else pd.DataFrame(self)
        return table.loc[:, ~table.columns.duplicated()]

    def _is_wide(self) -> bool:
        return bool(self.attrs.get("turned")) or self.shape[1] > FEW_COLUMNS

    def _heading(self, name: Hashable) -> str:
        if name == "limits_broken":
            return "limits_broken (once a slot)"
        currency = self.attrs.get("currency")
        return f"{name} ({currency})" if currency and str(name).endswith(MONEY) else str(name)

    def _footnotes(self) -> list[str]:
        table = self._by_result()
        notes = list(self.attrs.get("doubts", ()))
        if {"bill", "saving", "saving_percent"} & set(table):
            notes += self.attrs.get("on_the_bill", ())
        for column, words in self.attrs.get("on_columns", {}).items():
            notes += words if column in table else ()
        if "overloads" in table and self._is_wide():
            for words in filter(None, table["overloads"].unique()):
                rows = table[table["overloads"] == words]
                is_broken = "limits_broken" in rows and bool(rows["limits_broken"].any())
                besides = ", besides the broken limits, which may be worse" * is_broken
                notes.append(f"Overloads under {', '.join(map(str, rows.index))}{besides}: {words}.")
        return notes

    def __repr__(self) -> str:
        text = self.formatted().to_string(line_width=WIDTH + 20)
        return "\n".join([text, *(textwrap.fill(note, WIDTH) for note in self._footnotes())])

    def _repr_html_(self) -> str:
        table = self.formatted().to_html().replace("$", "<span>$</span>")
        return table + "".join(f"<p>{as_html_text(note)}</p>" for note in self._footnotes())


def _cell(name: Hashable, value: Any) -> str:
    if pd.isna(value) is True or (isinstance(value, str) and not value):
        return MISSING
    if not isinstance(value, Real) or isinstance(value, bool):
        return str(value)
    number = float(value)
    decimals = next((k for ending, k in DECIMALS.items() if str(name).endswith(ending)), None)
    if decimals is None:
        return f"{number:z,.4f}".rstrip("0").rstrip(".")
    if str(name).endswith("loading_percent") and 100.001 < number < 100.05:
        decimals = 3  # an overload must not read as 100.0
    return f"{number:z,.{decimals}f}"
