"""The panel of the notebook on sun, batteries and cars that feed back."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from pevlib.inputs.studies import load_study
from pevlib.inputs.study_files import read_study_file
from pevlib.show import plot
from pevlib.show.compare import measures
from pevlib.show.panel import Panel
from pevlib.studies.panels import controls
from pevlib.studies.panels.controls import slider
from pevlib.studies.panels.planning import verdict
from pevlib.studies.panels.script import Script

SIZES = {"solar": ("peak_kw",), "batteries": ("capacity_kwh", "max_kw", "initial_kwh", "min_kwh")}


def devices(study_file: str | os.PathLike[str]) -> Panel:
    """Show the best day with hindsight, as the entries of `[solar]` and `[batteries]` grow and more cars feed back.

    Parameters
    ----------
    study_file : str or path
        The study to open.

    Returns
    -------
    Panel
        Live controls above a figure, in JupyterLab.

    Examples
    --------
    >>> panel = pevlib.explore.devices(pevlib.notebook.example("small_night"))
    >>> panel.frame.figure is not None
    True
    """
    path, given = os.fspath(study_file), load_study(study_file)
    in_file = read_study_file(Path(path).expanduser())[0]
    able = given.cars.count_vehicles(given.cars.discharge_kw > 0)

    def sized(table: str, scale: float) -> dict[str, float]:
        entries = in_file.get(table, {}).items()
        return {
            f"{table}.{name}.{size}": round(scale * entry[size], 6)
            for name, entry in entries
            for size in SIZES[table]
            if size in entry
        }

    def draw(
        script: Script, solar_scale: float, battery_scale: float, feeding_share: float, wear_per_mwh: float
    ) -> tuple[Any, str]:
        keys: dict[str, Any] = {"wear_per_mwh": wear_per_mwh}
        for table, scale in (("solar", solar_scale), ("batteries", battery_scale)):
            keys |= {table: None} if scale == 0 else sized(table, scale) if scale != 1 else {}
        if (feeding := round(feeding_share * able)) < able:
            whole = script.call("given", "load_study", path)
            end = np.unique(whole.cars.vehicle[whole.cars.discharge_kw > 0])[feeding]
            fleet = whole.fleet.assign(discharge_kw=lambda x: x.discharge_kw * (x.id.factorize()[0] < end))
            kept = f"x.discharge_kw * (x.id.factorize()[0] < {end})"
            written = f"{{}}.fleet.assign(discharge_kw=lambda x: {kept})"
            script.note("fleet", fleet, written, whole)
            keys |= {"fleet": fleet} | {key: None for key in in_file if key.startswith("fleet_")}
        study = script.call("study", "load_study", path, **keys)
        best = script.call("best", "offline", study)
        figures, row = {"Power": plot.balance(study, best)}, measures(best)
        if study.devices["batteries"].capacity_kwh.any() or best.vehicle_level_kwh.notna().any(axis=None):
            figures["Levels"] = plot.levels(study, best)
        said = (
            f"{verdict(best)} {feeding} of {len(study.cars.vehicles)} cars may feed back, and give "
            f"{row['fed_back_kwh']:,.0f} kWh. Batteries give {row['battery_discharged_kwh']:,.0f} kWh, and "
            f"{row['curtailed_kwh']:,.0f} kWh of sun is curtailed."
        )
        return plot.side_by_side(figures, columns=1), said

    wear = f"wear, {given.currency}/MWh" if given.currency else "wear per MWh"
    settings = {
        "solar_scale": slider("solar size", 1.0, 0.0, 2.0, 0.1),
        "battery_scale": slider("battery size", 1.0, 0.0, 5.0, 0.25),
        "feeding_share": slider("share that feeds", 1.0, 0.0, 1.0, 0.05),
        "wear_per_mwh": slider(wear, float(given.wear_per_mwh), 0.0, 300.0, 10.0),
    }
    moves = {"solar_scale": sized("solar", 1), "battery_scale": sized("batteries", 1), "feeding_share": able}
    for name, something in moves.items():
        settings[name].disabled = not something
    return controls.panel(settings, draw)
