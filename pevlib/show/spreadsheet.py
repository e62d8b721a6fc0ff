"""Tables as CSV that a spreadsheet opens safely."""

from typing import Any

import pandas as pd

from pevlib.model.result import Result


def table_csv(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = table.copy()
    for column in table.columns[[not pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes]]:
        text[column] = table[column].map(_inert)
    content = text.rename(columns=_inert).to_csv(index=False, lineterminator="\n")
    # Without a byte-order mark, Excel reads anything beyond ASCII in a code page.
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def schedule_csv(result: Result) -> bytes:
    """One row a vehicle: its bus, energy and shortfall, then its kW in each slot."""
    charging = result.charging_kw.T
    charging.columns = pd.Index(
        [f"{time.isoformat(' ', 'seconds' if time.second else 'minutes')} kW" for time in result.times]
    )
    return table_csv(result.vehicles.join(charging).round(4).reset_index())


def _inert(value: Any) -> Any:
    if isinstance(value, str) and (value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r")):
        return f"'{value}"
    return value
