"""What each key of a study means. `help(make_study)` and docs/reference/study_keys.md are both made from this."""

import json
import textwrap
from typing import NamedTuple

from pevlib.devices.batteries import EFFICIENCY
from pevlib.inputs.drawn_fleets import THREE_PHASE_KW
from pevlib.inputs.known_keys import DEFAULTS
from pevlib.inputs.networks.limits import DEFAULT_VMAX_PU, DEFAULT_VMIN_PU, NAMEPLATE_VMIN_PU
from pevlib.inputs.phases.choice import SINGLE_PHASE_KW

HEADING = "The keys of a study"


class Key(NamedTuple):
    unit: str  # or, for what is no quantity, the kind of value
    meaning: str
    default: str = ""  # in words, where DEFAULTS has no value for it


_SOURCE = "a source"
_KW_BY_TIME = "kW: a number or a source"
_PRICE_BY_TIME = "money per MWh: a number or a source"
_BUS = "One of the network's own bus numbers or, in an OpenDSS circuit, a bus's name in quotes."
_PHASES = Key(
    '`"A"`, `"B"`, `"C"`, `"AB"`, `"AC"`, `"BC"` or `"ABC"`', "Where it connects.", "as the bus's loads"
)
_FROM_THE_FILE = "what the file shows"

GROUPS: dict[str, dict[str, Key]] = {
    "The grid": {
        "network": Key(
            "a name, a file or a pandapower net",
            'The grid, such as `"case33bw"`, `"kerber_dorfnetz"`, a SimBench code, or a `.m`, `.json` or `.dss` file.',
            "required",
        ),
        "phase_model": Key(
            '`"auto"`, `"balanced"` or `"three-phase"`',
            '`"auto"` is three-phase for an OpenDSS circuit, and for a pandapower net with asymmetric elements or '
            "with a device whose `phases` names one or two phases. Drawn cars never switch the model.",
        ),
        "line_limits": Key("true or false", "Whether the ratings of lines and transformers are enforced."),
        "unstated_limits": Key(
            '`"nameplate"` or `"none"`',
            'Where a line or transformer states no loading limit, `"nameplate"` holds it to its rating. `"none"` lifts '
            "those ratings, and all of an OpenDSS circuit's.",
        ),
        "voltage_band": Key(
            "pu",
            "The lowest and highest voltage, where a pandapower net or an OpenDSS circuit states none.",
            f'`[{NAMEPLATE_VMIN_PU}, {DEFAULT_VMAX_PU}]`, or from {DEFAULT_VMIN_PU} with `unstated_limits = "none"`',
        ),
        "line_ratings": Key(
            "A",
            "For an OpenDSS circuit: ratings by line or line code, as in `{ main = 120 }`.",
            "each line's `normamps`",
        ),
        "max_unbalance_percent": Key(
            "%", "On three phases, the limit on negative over positive sequence voltage.", "no limit"
        ),
    },
    "Time": {
        "start": Key(
            "date and time",
            'When the first slot begins, as in `"2025-01-15 12:00"`.',
            "where the profile, price or load begins",
        ),
        "slots": Key("a count", "How many time steps the horizon has."),
        "days": Key("days of 24 hours", "The horizon's length, in place of `slots`.", "none"),
        "slot_minutes": Key("minutes", "The length of a slot, from 0.1 to 1440."),
        "lookahead_hours": Key(
            "hours",
            "`offline` and `mpc` plan only this far ahead, in rolling windows. It is at least two slots. "
            "Use about 36 for weeks or a year.",
            "the whole horizon",
        ),
        "timezone": Key(
            'a name such as `"Europe/Oslo"` or `"UTC-5"`',
            "The study's clock. Set it where the clocks change within the horizon, or the files are on different ones.",
            "none",
        ),
    },
    "Prices and loads": {
        "profile": Key(
            "a file, a list of files, or 1 to 4",
            "Load and price in one table, or one of the paper's four nights. A study needs `profile` or `price`.",
            "none",
        ),
        "price": Key(_PRICE_BY_TIME, "The price of energy.", "the profile's"),
        "price_scale": Key(
            "a factor", "Multiplies every price, the forecast's too, but not the keys of `tariff`."
        ),
        "currency": Key(
            'text such as `"EUR"`',
            'A label for money in summaries, tables and axes. It converts nothing, and `""` shows none.',
            "the one that the price's unit names",
        ),
        "load": Key(
            'a source, or `"household"`',
            'The shape that all loads follow, in any unit. `"household"` is a standard profile that needs no file.',
            "the profile's, else the network's own, else constant",
        ),
        "load_scale": Key(
            "a factor",
            "The horizon's mean load over the network's nominal load. With `\"household\"`, the year's highest load "
            "over it. With no shape, a factor on the network's loads.",
        ),
        "load_peak": Key(
            "a factor", "In place of `load_scale`: the horizon's highest load over the nominal load.", "none"
        ),
        "bus_loads": Key(
            "a source, in MW unless its file names a unit",
            "Metered loads, with a column for each bus. They are not scaled.",
            "none",
        ),
    },
    "Drawn cars": {
        "fleet.share": Key(
            "cars per house", "From 0 to 3: 0.4 gives 40 % of the houses a car. The total is rounded.", "none"
        ),
        "fleet.cars": Key("a count", "The number of cars to draw, in place of `fleet.share`.", "none"),
        "fleet.pattern": Key('`"home"` or `"work"`', "When the cars come and go.", '`"home"`'),
        "fleet.days_a_week": Key(
            "days",
            "How often a car plugs in, on average. It changes the number of stays, and not the energy of each.",
            "7, or 5 at work",
        ),
        "fleet.chargers": Key(
            "kW",
            "Ratings, of which each car draws one. `[3.7, 11, 11, 11]` gives about a quarter of the cars 3.7 kW.",
            f"`max_kw`, else {THREE_PHASE_KW:g}, or {SINGLE_PHASE_KW:g} at a house with fewer than three phases",
        ),
        "seed": Key(
            "a whole number", "Chooses the drawn cars, the preset's arrivals, and the buses of `placement`."
        ),
    },
    "Recorded cars": {
        "fleet": Key(
            "a file, a DataFrame or a table of keys",
            "Charging records, with the columns `id`, `bus`, `arrival`, `departure`, `energy_kwh` and `max_kw`. "
            "As a table, it takes a source's `file`, `where`, `timezone` and `sheet`, or the keys of drawn cars.",
            "no cars",
        ),
        "fleet_columns": Key(
            "a table of headers",
            'Your file\'s header for each column, as in `{ arrival = "Plugged in" }`.',
            "the standard headers",
        ),
        "fleet_units": Key(
            "a table of units",
            'The unit of a column whose header names none, as in `{ energy_kwh = "Wh" }`.',
            "kWh and kW",
        ),
        "placement": Key(
            'a bus, or `"loads"`',
            'Where cars charge that have no bus or listed station. `"loads"` spreads them over the buses with load.',
            "none",
        ),
        "stations.NAME.bus": Key("a bus", "Where the cars of the station called NAME charge.", "required"),
        "stations.NAME.max_kw": Key(
            _KW_BY_TIME, "The most that its cars draw or feed back together.", "no limit"
        ),
    },
    "All cars and chargers": {
        "fleet_scale": Key(
            "a factor",
            "Multiplies the energies and powers of every car, expected ones too. It also multiplies `min_kw` and "
            "`charger_limit_kw`, but not the stations' limits.",
        ),
        "efficiency": Key("a share", "How much of the energy drawn reaches a car's battery."),
        "max_kw": Key(
            "kW",
            "The rating of every charger, if records have no column `max_kw` or drawn cars have no `chargers`.",
            "none",
        ),
        "min_kw": Key("kW", "A charger is off or draws at least this, except in one slot for the remainder."),
        "charger_limit_kw": Key(_KW_BY_TIME, "A cap on each charger, drawing or feeding back.", "no limit"),
        "taper_from": Key(
            "a share of a car's capacity",
            "Above this level, a car's highest power falls in a straight line, to 0 when it is full. "
            "Only for cars with a `capacity_kwh`.",
        ),
        "shortfall": Key(
            '`"most"` or `"fair"`',
            'Where the grid cannot fill every car, `"most"` delivers the most energy in all. `"fair"` first makes '
            "the smallest share that any car gets as large as it can be.",
        ),
    },
    "The grid connection": {
        "import_limit_kw": Key(_KW_BY_TIME, "The most active power that the supply gives.", "no limit"),
        "export_limit_kw": Key(_KW_BY_TIME, "The most active power that the supply takes.", "no limit"),
        "tariff": Key(
            "a table, which may be empty",
            "With it, the connection pays one bill for the cars, all other load and the losses.",
            "only the cars pay the price",
        ),
        "tariff.fee_per_mwh": Key(_PRICE_BY_TIME, "Imports cost the price plus this.", "0"),
        "tariff.sell": Key(
            _PRICE_BY_TIME, "What exports earn, but never more than imports cost.", "the price"
        ),
        "tariff.peak_per_kw": Key("money per kW", "Paid once, on the highest import of the horizon.", "0"),
    },
    "Solar plants and batteries": {
        "solar.NAME.bus": Key("a bus", _BUS, "required"),
        "solar.NAME.phases": _PHASES,
        "solar.NAME.profile": Key(
            _SOURCE,
            "In a unit of power or energy, the plant's output. Otherwise a share of `peak_kw`.",
            "required",
        ),
        "solar.NAME.peak_kw": Key(
            "kW", "Needed where the profile is a share, and otherwise not used.", "none"
        ),
        "batteries.NAME.bus": Key("a bus", _BUS, "required"),
        "batteries.NAME.phases": _PHASES,
        "batteries.NAME.capacity_kwh": Key("kWh", "Its highest level.", "required"),
        "batteries.NAME.max_kw": Key("kW", "The most that it draws or gives.", "required"),
        "batteries.NAME.efficiency": Key(
            "a share", "Of charging, and again of discharging.", f"{EFFICIENCY}"
        ),
        "batteries.NAME.initial_kwh": Key(
            "kWh",
            "Its level at the start. It ends at least as full.",
            "half full, or `min_kwh` if that is more",
        ),
        "batteries.NAME.min_kwh": Key("kWh", "Its lowest level.", "0"),
        "flexible": Key(
            'a list of `"solar"` and `"storage"`',
            "Schedules a pandapower net's own solar plants or storage.",
            "neither",
        ),
        "wear_per_mwh": Key(
            "money per MWh", "A cost on the energy that cars and batteries give to the grid."
        ),
    },
    "What MPC knows": {
        "forecast": Key(
            "as `profile`, or a table with `profile`, `price` or `load`",
            "What MPC expects of later slots.",
            "the true values",
        ),
        "forecast_error": Key("a share", "The relative standard deviation of noise on the forecast."),
        "forecast_seed": Key("a whole number", "Chooses that noise.", "`seed`"),
        "expected_fleet": Key("as `fleet`", "The cars that MPC expects, and holds room for.", "none"),
        "departure_margin_minutes": Key(
            "minutes", "MPC plans to finish each car this much sooner, if it can."
        ),
    },
    "A source": {
        "file": Key("a path, or a list of them", "The table with the values.", "required"),
        "column": Key(
            "a header", "The column with the values. A part of its header will do.", _FROM_THE_FILE
        ),
        "where": Key("a table of headers", 'The rows to keep, as in `{ Area = "SE3" }`.', "all rows"),
        "unit": Key('text such as `"ct/kWh"` or `"W"`', "The unit of the values.", _FROM_THE_FILE),
        "time": Key(
            'a header, or two such as `["Date", "Hour"]`', "The column with the times.", _FROM_THE_FILE
        ),
        "stamps": Key(
            '`"start"`, `"middle"` or `"end"`',
            'Which part of its interval a time marks. Use `"middle"` for readings of an instant.',
            "what the file shows, else the start",
        ),
        "gaps": Key('`"hold"`', "A value stands until the next row.", "a gap is refused"),
        "cumulative": Key(
            "true or false", "Whether the column is a meter's running total.", "a rising column is refused"
        ),
    },
    "How files are written": {
        "date_order": Key('`"dmy"`, `"mdy"` or `"ymd"`', "For dates like `05/03/2024`.", _FROM_THE_FILE),
        "decimal": Key('`"."` or `","`', "For numbers like `1,234`.", _FROM_THE_FILE),
        "encoding": Key(
            'a name such as `"cp1251"`',
            "For text in neither Unicode nor a Western code page.",
            _FROM_THE_FILE,
        ),
        "sheet": Key(
            "a name, or a list of them", "For a workbook with several sheets of data.", _FROM_THE_FILE
        ),
    },
    "The paper's set-up": {
        "preset": Key('`"paper"`', "Supplies the paper's values for the keys that you leave out.", "none"),
        "cars_per_station": Key("a count", "The preset's cars at each generator bus."),
        "arrival_mean_h": Key("hour of the day", "The mean of their arrivals, before truncation."),
        "arrival_spread_h": Key("hours", "The standard deviation of their arrivals."),
    },
}
INTRODUCTIONS = {
    "Drawn cars": 'A dot stands for a table: `fleet.share` is written `fleet={"share": 0.4}` in Python, and '
    "`fleet = { share = 0.4 }` in a study file.",
    "Solar plants and batteries": "NAME is a name of your own, as in "
    '`batteries={"shed": {"bus": 9, "capacity_kwh": 40, "max_kw": 20}}`.',
    "A source": "A source gives values by time. It is a path, a list of paths, a DataFrame or Series, values by time "
    'of day like `{"06:00": 0.32, "22:00": 0.18, "unit": "EUR/kWh"}`, or a table of the keys below. It may also have '
    "a `timezone` and a `sheet` of its own.",
    "How files are written": "Where a file shows the answer itself, that comes first, so the files of one study may "
    "differ. A message says when one of these is needed.",
}


def default_of(name: str, key: Key) -> str:
    if key.default:
        return key.default
    value = DEFAULTS[name]
    return f"{value:g}" if type(value) in (int, float) else f"`{json.dumps(value)}`"


def as_text() -> str:
    """For a docstring: each key with its unit and default, and its meaning below."""
    lines = [HEADING, "=" * len(HEADING)]
    for title, keys in GROUPS.items():
        lines += ["", title, "-" * len(title), *_wrap(INTRODUCTIONS.get(title, ""))]
        for name, key in keys.items():
            default = default_of(name, key)
            lines.append(f"{name} : {key.unit}; {'default: ' * (default != 'required')}{default}")
            lines += _wrap(key.meaning, "    ")
    return "\n".join(lines).replace("`", "")


def _wrap(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(text.replace("`", ""), 100, initial_indent=indent, subsequent_indent=indent)
