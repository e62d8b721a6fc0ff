"""The profiles that a net carries in `net.profiles`, laid out as SimBench does."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pevlib.inputs.networks.pandapower.tables import Elements
from pevlib.model.arrays import Floats, Ints
from pevlib.model.network import Profiles

PLANTS = ("renewables", "powerplants")
CURVES = {"load": ("load",), "storage": ("storage",), "gen": PLANTS, "sgen": PLANTS}


class ProfileReader:
    """Collects the columns that elements name. A fault is kept, as it matters only if they are followed."""

    def __init__(self, profiles: Any, place: str) -> None:
        found = profiles.items() if isinstance(profiles, Mapping) else ()
        self.frames = {name: frame for name, frame in found if isinstance(frame, pd.DataFrame)}
        self.place = place
        self.used: dict[tuple[str, str], int] = {}
        self.faults: list[str] = []
        self.unfollowed: list[str] = []

    def columns_of(self, table: Elements, suffix: str = "") -> Ints:
        """By element: its column of the profiles, or -1."""
        columns = np.full(len(table), -1)
        if table.name not in CURVES or "profile" not in table.frame:
            return columns
        names = table.cells("profile").tolist()
        follows = table.flags("in_service") & ~table.flags("slack", False)
        follows &= np.array([isinstance(name, str) and name != "" for name in names], dtype=bool)
        if not self.frames:
            self.unfollowed += table.named(follows)
            return columns
        homes = {
            column: home for home in CURVES[table.name] for column in self.frames.get(home, pd.DataFrame())
        }
        for row in np.flatnonzero(follows).tolist():
            if (name := names[row] + suffix) in homes:
                columns[row] = self.used.setdefault((homes[name], name), len(self.used))
            else:
                cause = f"its profile {name!r:.60} is not in net.profiles. Add it, or empty the cell."
                self.faults.append(str(table.error(row, cause)))
        return columns

    def profiles(self) -> Profiles | None:
        if not self.used and not self.faults:
            return None
        clock_ms = np.zeros(0) if self.faults else self._clock_ms()
        names = tuple(name for _, name in self.used)
        if self.faults:
            return Profiles(names, np.zeros(0), np.zeros((0, len(names))), self.faults[0])
        values = [pd.to_numeric(self.frames[home][[name]].iloc[:, 0], "coerce") for home, name in self.used]
        return Profiles(names, clock_ms, np.array([v.to_numpy(float, na_value=np.nan) for v in values]).T)

    def _clock_ms(self) -> Floats:
        frames = [self.frames[home] for home in dict.fromkeys(home for home, _ in self.used)]
        first, *others = (pd.Index(frame.get("time", frame.index)) for frame in frames)
        if len(first) > 1 and first.dtype.kind in "OM" and all(first.equals(other) for other in others):
            for layout in ("%d.%m.%Y %H:%M", "ISO8601"):
                try:
                    times = pd.to_datetime(first, format=layout).tz_localize(None)
                except (ValueError, TypeError, AttributeError):
                    continue
                if not times.hasnans and times[-1] > times[0]:
                    return times.to_numpy("datetime64[ms]").astype(float)
        self.faults.append(
            f"{self.place}: the tables of net.profiles do not share one column of rising times. "
            "Give each the same column time, written like 20.01.2016 12:00."
        )
        return np.zeros(0)
