"""pandapower's JSON as plain tables.

`pandapower.from_json` imports the modules and builds the classes that a file names, and pandas opens a
string that looks like a path. So the file is decoded here, and only ever to numbers, text and lists.
"""

import json
import re
from typing import Any

import pandas as pd

from pevlib.model.errors import InputError

PLAIN_DTYPE = re.compile(r"[uU]?[iI]nt(8|16|32|64)|[fF]loat(32|64)|bool|boolean")
SAVE_AGAIN = "Save the network again with pandapower.to_json."


def decode_fields(text: str, place: str) -> dict[str, Any]:
    """The net's entries, with a DataFrame for each table."""
    document = _parse(text, place)
    wrapped = isinstance(document, dict) and document.get("_class") == "pandapowerNet"
    entries = document.get("_object") if wrapped else document
    if wrapped and isinstance(entries, str):
        entries = _parse(entries, f"{place}, inside _object")
    if not isinstance(entries, dict) or not _is_table(entries.get("bus")):
        raise InputError(f"{place}: this is not a network of pandapower 2 or later. {SAVE_AGAIN}")
    fields = {
        name: _table(entry, f"{place}, table {name}") if _is_table(entry) else _unwrapped(entry)
        for name, entry in entries.items()
        if not name.startswith(("_", "res_"))
    }
    if isinstance(profiles := fields.get("profiles"), dict):
        fields["profiles"] = {
            name: _table(entry, f"{place}, profiles {name}")
            for name, entry in profiles.items()
            if _is_table(entry)
        }
    return fields


def _parse(text: str, place: str) -> Any:
    try:
        # pandas fails on an integer that fits no machine type.
        return json.loads(text, parse_int=lambda digits: int(digits) if len(digits) < 19 else float(digits))
    except json.JSONDecodeError as error:
        cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = "the JSON ends early, so the file is truncated" if cut else f"this is not JSON ({error.msg})"
        raise InputError(f"{place}, line {error.lineno}: {cause}. {SAVE_AGAIN}") from None
    except RecursionError:
        raise InputError(f"{place}: the JSON is nested too deeply. {SAVE_AGAIN}") from None


def _is_table(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") in ("DataFrame", "GeoDataFrame")


def _unwrapped(entry: Any) -> Any:
    """A numpy number is saved as an object that holds its digits."""
    if isinstance(entry, dict) and entry.get("_module") == "numpy":
        try:
            return float(entry["_object"])
        except (KeyError, TypeError, ValueError, OverflowError):
            return entry
    return entry


def _table(entry: dict[str, Any], place: str) -> pd.DataFrame | None:
    """None for a table that describes no element: a map layer, or one with several levels of labels."""
    if entry["_class"] == "GeoDataFrame" or entry.get("is_multiindex") or entry.get("is_multicolumn"):
        return None
    content = entry.get("_object")
    content = _parse(content, place) if isinstance(content, str) else content
    match content:
        case {"columns": list(columns), "index": list(index), "data": list(rows)}:
            pass
        case _:
            raise InputError(f"{place}: its columns, index or data are missing. {SAVE_AGAIN}")
    if len(rows) != len(index) or any(not isinstance(row, list) or len(row) != len(columns) for row in rows):
        raise InputError(f"{place}: its rows do not match its columns and index. {SAVE_AGAIN}")
    if any(isinstance(label, list | dict) for label in columns + index):
        return None
    if len(set(columns)) < len(columns):
        raise InputError(f"{place}: a column is repeated. Give each column its own name.")
    dtypes = entry["dtype"] if isinstance(entry.get("dtype"), dict) else {}
    table = pd.DataFrame(
        rows, index=pd.Index(index, dtype=None if index else int), columns=columns, dtype=object
    )
    return pd.DataFrame(
        {name: _typed(column, dtypes.get(name)) for name, column in table.items()}, index=table.index
    )


def _typed(column: pd.Series, dtype: Any) -> pd.Series:
    """The column in its stated type, unless that would change a value."""
    if not (isinstance(dtype, str) and PLAIN_DTYPE.fullmatch(dtype)):
        return column
    try:
        typed = column.astype(pd.api.types.pandas_dtype(dtype))
    except (TypeError, ValueError, OverflowError):
        return column
    same_values = typed.dropna().tolist() == column.dropna().tolist()
    return typed if same_values else column
