"""Where a net's buses are drawn."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pevlib.model.arrays import Floats


def bus_xy(fields: Mapping[str, Any]) -> Floats | None:
    """Buses x 2. Coordinates only serve figures, so one that cannot be read is NaN and no error."""
    bus, older = fields["bus"], fields.get("bus_geodata")
    xy = np.array([_point(cell) for cell in bus.get("geo", [None] * len(bus))])
    if isinstance(older, pd.DataFrame) and {"x", "y"} <= set(older) and older.index.is_unique:  # pandapower 2
        listed = older[["x", "y"]].apply(pd.to_numeric, errors="coerce").reindex(bus.index).to_numpy(float)
        xy = np.where(np.isnan(xy), listed, xy)
    xy[~np.isfinite(xy).all(axis=1)] = np.nan
    return None if np.isnan(xy).all() else xy


def _point(cell: Any) -> tuple[float, float]:
    """A GeoJSON point, or where a busbar's line begins."""
    try:
        coordinates = (json.loads(cell) if isinstance(cell, str) else cell)["coordinates"]
        x, y = (coordinates[0] if isinstance(coordinates[0], list) else coordinates)[:2]
        return float(x), float(y)
    except (TypeError, ValueError, LookupError, OverflowError, RecursionError):
        return np.nan, np.nan
