"""The keys of a study: their names, what each may hold, and how an override changes them."""

import difflib
import math
import numbers
import os
import sys
import tomllib
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from datetime import date, tzinfo
from typing import Any

import numpy as np

from pevlib.inputs.fleets import COLUMNS
from pevlib.inputs.tables.decoding import shown
from pevlib.model.errors import InputError

MAX_SLOTS = 10_000

Check = Callable[[Any], Any]


class _Wanted(Exception):
    """Raised by a check, with what the key takes."""


def _number(low: float, high: float = 1e9, *, above: bool = False, whole: bool = False) -> Check:
    span = f"above {low:g} and at most {high:,.15g}" if above else f"from {low:g} to {high:,.15g}"
    wanted = f"a {'whole ' * whole}number {span if math.isfinite(high) else f'of {low:g} or more'}"

    def check(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise _Wanted(wanted + ", without quotes" * isinstance(value, str))
        number: Any = value
        if not low <= number <= high or (above and number == low) or (whole and number % 1 != 0):
            raise _Wanted(wanted)
        return int(number) if whole else float(number if number < 1e300 else math.inf)

    return check


def _choice(*choices: str) -> Check:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in choices:
            raise _Wanted(" or ".join(f'"{choice}"' for choice in choices))
        return value.lower()

    return check


def _switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise _Wanted("true or false" + ", without quotes" * isinstance(value, str))
    return value


def _name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise _Wanted("a name in quotes")
    return value


def _names(value: Any) -> tuple[str, ...]:
    return tuple(map(_name, value if isinstance(value, list | tuple) and value else [value]))


def _is_path(value: Any) -> bool:
    return isinstance(value, os.PathLike) or (isinstance(value, str) and bool(value.strip()))


def _is_table(value: Any) -> bool:
    pandas = sys.modules.get("pandas")  # whoever holds a DataFrame has imported it
    return _is_path(value) or (pandas is not None and isinstance(value, pandas.DataFrame))


def _network(value: Any) -> Any:
    if not _is_path(value) and not hasattr(value, "bus"):
        raise _Wanted("a case name, the path of a .m or .json file, a pandapower net or a Network")
    return value


def _fleet(value: Any) -> Any:
    if not _is_table(value):
        raise _Wanted("the path of a table, or a DataFrame")
    return value


def _profile(value: Any) -> tuple[Any, ...]:
    if (
        isinstance(value, str | int | float)
        and not isinstance(value, bool)
        and value in (1, 2, 3, 4, *"1234")
    ):
        return (int(value),)
    sources = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not sources or not all(map(_is_table, sources)):
        raise _Wanted("1 to 4 for a night of the paper, the path of a table, a list of paths, or a DataFrame")
    return sources


def _start(value: Any) -> str:
    """As text, so that one reader serves every kind of time."""
    if isinstance(value, date | np.datetime64):
        return value.isoformat() if isinstance(value, date) else str(value.astype("datetime64[ms]"))
    if not isinstance(value, str):
        raise _Wanted('a date and time, such as "2024-03-05 18:00"')
    return value.strip()


def _encoding(value: Any) -> str:
    try:
        "a".encode(_name(value))
    except (LookupError, ValueError, _Wanted):
        raise _Wanted('the name of an encoding, such as "cp1251" or "shift_jis"') from None
    return str(value)


def _timezone(value: Any) -> tzinfo:
    from zoneinfo import ZoneInfo

    try:
        # By name where it has one: pytz's zones give a wrong offset unless used in their own way.
        name = getattr(value, "zone", value)
        return name if isinstance(name, tzinfo) else ZoneInfo(_name(name))
    except (KeyError, ValueError, OSError, _Wanted):
        raise _Wanted('the name of a time zone, such as "Europe/Oslo" or "UTC"') from None


def _table(value: Any) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise _Wanted("a table of names and values")
    return value


_SEED = _number(0, math.inf, whole=True)
CHECKS: dict[str, Check] = {
    "preset": _choice("paper"),
    "seed": _SEED,
    "cars_per_station": _number(0, whole=True),
    "arrival_mean_h": _number(0, 24),
    "arrival_spread_h": _number(0.001, 1000),
    "network": _network,
    "line_limits": _switch,
    "profile": _profile,
    "start": _start,
    "slots": _number(1, MAX_SLOTS, whole=True),
    "slot_minutes": _number(0.1, 1440),
    "load_scale": _number(0, 1e6),
    "price_scale": _number(0, 1e6),
    "fleet": _fleet,
    "fleet_scale": _number(0, 1e6),
    "efficiency": _number(0, 1, above=True),
    "max_kw": _number(0, above=True),
    "fleet_columns": _table,
    "stations": _table,
    "forecast": _profile,
    "forecast_error": _number(0, 10),
    "forecast_seed": _SEED,
    "date_order": _choice("dmy", "mdy", "ymd"),
    "decimal": _choice(".", ","),
    "encoding": _encoding,
    "timezone": _timezone,
    "sheet": _names,
}
DEFAULTS = {
    "seed": 0,
    "cars_per_station": 97,
    "arrival_mean_h": 20.0,
    "arrival_spread_h": 1.5,
    "line_limits": True,
    "slots": 24,
    "slot_minutes": 30.0,
    "load_scale": 1.0,
    "price_scale": 1.0,
    "fleet_scale": 1.0,
    "efficiency": 1.0,
    "forecast_error": 0.0,
}
_STATION_CHECKS = {"bus": _number(-1e15, 1e15, whole=True), "max_kw": _number(0, math.inf)}


def _require_known(name: object, known: Iterable[str], prefix: str = "", origin: str = "") -> None:
    known = list(known)
    if name in known:
        return
    if prefix and name in CHECKS:
        remedy = f"Move {name} above the first [table] of the file."
    else:
        nearest = difflib.get_close_matches(str(name).lower(), known, 1, 0)[0]
        remedy = f"The nearest known key is {prefix}{nearest}."
    raise InputError(f"{origin}unknown key {shown(f'{prefix}{name}')}. {remedy}")


def _parts(key: str) -> list[str]:
    """A known key, split at its dots. A station's name may itself hold dots, or stand in quotes."""
    head, dot, rest = key.partition(".")
    _require_known(head if head in ("stations", "fleet_columns") else key, CHECKS)
    if not dot:
        return [key]
    if head == "fleet_columns":
        _require_known(rest, COLUMNS, "fleet_columns.")
        return [head, rest]
    name, dot, last = rest.rpartition(".")
    if not dot or last.endswith(('"', "'")):
        return [head, rest.strip("\"'")]
    _require_known(last, _STATION_CHECKS, f"stations.{name}.")
    return [head, name.strip("\"'"), last]


def check_keys(names: Iterable[str]) -> None:
    """Raise an InputError that suggests the nearest known key, for the first name that is not a study key."""
    for name in names:
        _parts(str(name))


def parse_setting(setting: str) -> tuple[str, Any]:
    """`KEY=VALUE` as a key and its value: TOML, or else bare text. The word `none` removes the key."""
    key, _, text = (part.strip() for part in setting.partition("="))
    if not key or not text:
        raise InputError(f"{shown(setting)} is not a setting. Write KEY=VALUE, such as load_scale=0.6.")
    parts = _parts(key)
    if text.lower() == "none":
        return key, None
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        return key, text[1:-1]  # with no escapes, for the sake of Windows paths
    is_name = parts[0] in ("network", "fleet", "sheet") or (parts[0] == "fleet_columns" and len(parts) == 2)
    if is_name and not text.startswith('["'):
        return key, text
    try:
        (value,) = tomllib.loads(
            f"value = {text.lower() if text.lower() in ('true', 'false') else text}"
        ).values()
        return key, value
    except (ValueError, RecursionError):
        pass
    if text.startswith("[") and text.endswith("]"):  # a shell has taken the quotes off
        return key, [item.strip(" \"'") for item in text[1:-1].split(",")]
    try:
        return key, float(text)  # .5, which TOML does not allow
    except ValueError:
        return key, text


def overridden(keys: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """`keys` with each override set, or removed where it is None. Neither argument is changed."""

    def changed(table: Any, parts: list[str], value: Any) -> dict[str, Any]:
        result = {str(name): entry for name, entry in table.items()} if isinstance(table, Mapping) else {}
        if len(parts) > 1:
            if value is not None or parts[0] in result:
                result[parts[0]] = changed(result.get(parts[0]), parts[1:], value)
        elif value is None:
            result.pop(parts[0], None)
        else:
            result[parts[0]] = value
        return result

    merged = dict(keys)
    # Whole tables first, so that a dotted key is not undone by the order of the arguments.
    for parts, value in sorted(
        ((_parts(key), value) for key, value in overrides.items()), key=lambda p: len(p[0])
    ):
        merged = changed(merged, parts, value)
    return merged


def validated(keys: Mapping[str, Any], origin: Callable[[str], str]) -> dict[str, Any]:
    """Each value in its proper type. `origin` gives the start of a message about a key, such as its file."""

    def checked(key: str, check: Check, value: Any) -> Any:
        if isinstance(value, np.generic) and not isinstance(value, np.datetime64):
            value = value.item()
        try:
            return check(value)
        except _Wanted as wanted:
            raise InputError(f"{origin(key)}key {key} is {shown(value)}, but must be {wanted}.") from None

    values = {}
    for key, value in keys.items():
        _require_known(key, CHECKS, origin=origin(key))
        values[key] = checked(key, CHECKS[key], value)

    headers = {}
    for column, header in values.get("fleet_columns", {}).items():
        _require_known(column, COLUMNS, "fleet_columns.", origin("fleet_columns"))
        headers[column] = checked(f"fleet_columns.{column}", _name, header)
    stations = {}
    for name, entry in values.get("stations", {}).items():
        key = f"stations.{name}"
        if not isinstance(entry, Mapping) and name in CHECKS:
            _require_known(name, (), "stations.", origin(key))
        for field in entry if isinstance(entry, Mapping) else ():
            _require_known(field, _STATION_CHECKS, f"{key}.", origin(key))
        if not isinstance(entry, Mapping) or entry.get("bus") is None:
            others = [str(other) for other in values["stations"] if other != name]
            meant = "".join(f" Or did you mean {x}?" for x in difflib.get_close_matches(str(name), others, 1))
            raise InputError(
                f"{origin(key)}key {key} has no bus. Write it like {{ bus = 24, max_kw = 110 }}.{meant}"
            )
        stations[unicodedata.normalize("NFC", str(name).strip())] = {
            field: checked(f"{key}.{field}", _STATION_CHECKS[field], value)
            for field, value in entry.items()
            if value is not None
        }
    return values | {"fleet_columns": headers, "stations": stations}
