"""How a study's keys are checked, and how a setting or an override changes them."""

import difflib
import numbers
import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from pevlib.inputs import values
from pevlib.inputs.known_keys import CHECKS, OF_A_DRAW, RIVALS
from pevlib.inputs.tables.decoding import shown
from pevlib.inputs.tables.spans import time_of_day
from pevlib.inputs.tables.stamps import DAY_MS
from pevlib.model.errors import InputError
from pevlib.model.key_rules import Fields, Named, Rule, Wanted, bus, number_in

_STUDY = Fields(CHECKS)
# A setting of these is never read as a number.
_NAMES = (
    values.network,
    values.cells,
    values.text,
    values.texts,
    values.cell,
    values.header,
    values.date_and_time_headers,
)
_LISTS = (values.texts, values.cells, values.date_and_time_headers)
_TYPED_VALUE = number_in(-1e9)
_NEAR = 0.75  # difflib's ratio; unrelated keys reach its default of 0.6
_BY_THE_CLOCK = " To limit the chargers by the time of day, use charger_limit_kw."


class Unquoted(str):
    """A bus in a setting that is one thing as a name and another as a number, such as 007 or 12_3."""

    @property
    def number(self) -> Any:
        return _bare_value(str(self))


def wrong_value(origin: str, key: str, value: Any, wanted: Wanted | str) -> InputError:
    hint = _BY_THE_CLOCK * (key == "max_kw" and isinstance(value, Mapping))
    return InputError(f"{origin}key {key} is {shown(value)}, but must be {wanted}.{hint}")


def _require_known(name: object, known: Iterable[str], prefix: str = "", origin: str = "") -> None:
    known = list(known)
    if name in known:
        return
    if prefix and name in CHECKS:
        remedy = f"{name} is a key of the study itself, so take it out of {prefix[:-1]}."
        if origin:
            remedy = f"Move {name} above the first [table] of the file."
    elif not prefix and name in OF_A_DRAW:
        remedy = (
            'It belongs in the table fleet, like fleet = { cars = 23, pattern = "home" }, or as fleet.'
            + f"{name}."
        )
    elif nearest := _near_key(str(name).lower(), known):
        remedy = f"The nearest known key is {prefix}{nearest}."
    elif prefix:
        remedy = f"The keys of {prefix[:-1]} are {', '.join(known)}."
    else:
        remedy = "help(pevlib.make_study) lists the keys of a study."
    remedy += _BY_THE_CLOCK * (str(name).partition(".")[0] == "max_kw")
    raise InputError(f"{origin}unknown key {shown(f'{prefix}{name}')}. {remedy}")


def _near_key(name: str, known: list[str]) -> str | None:
    """A key that is spelt almost alike, or else one that only has more or fewer words, as fee_per_mwh for fee."""
    words = set(name.split("_"))
    related = [key for key in known if words <= set(key.split("_")) or words >= set(key.split("_"))]
    near = difflib.get_close_matches(name, known, 1, _NEAR) or difflib.get_close_matches(name, related, 1, 0)
    return near[0] if near else None


def _path(key: str, rule: Rule = _STUDY, prefix: str = "") -> list[tuple[str, Rule]]:
    """A known key split at its dots, each part with its rule. A user's name may hold dots, or be quoted."""
    inner: Rule
    if isinstance(rule, Named):
        inner = rule.entry
        name, rest = _name_and_rest(key, inner)
    elif isinstance(rule, Fields) and rule.typed and key.strip("\"'")[:1].isdigit():
        return [(key.strip("\"'"), _TYPED_VALUE)]
    else:
        assert isinstance(rule, Fields)
        name, _, rest = key.partition(".")
        is_table = isinstance(rule.rules.get(name), Fields | Named)
        _require_known(name if is_table and rest else key, rule.rules, prefix)
        inner = rule.rules[name]
    return [(name, inner), *(_path(rest, inner, f"{prefix}{name}.") if rest else [])]


def _name_and_rest(key: str, entry: Rule) -> tuple[str, str]:
    if not isinstance(entry, Fields):
        return key.strip("\"'"), ""
    if quoted := re.fullmatch(r"""(["'])(.*?)\1(?:\.(.+))?""", key):
        return quoted[2], quoted[3] or ""
    words = key.split(".")
    inner_tables = (k for k in range(1, len(words)) if isinstance(entry.rules.get(words[k]), Fields))
    cut = next(inner_tables, max(len(words) - 1, 1))
    return ".".join(words[:cut]), ".".join(words[cut:])


def check_keys(names: Iterable[str]) -> None:
    """Raise an InputError with a remedy, for the first name that is not a study key."""
    for name in names:
        _path(str(name))


def parse_setting(setting: str) -> tuple[str, Any]:
    """`KEY=VALUE` as a key and its value: TOML, or else bare text. The word `none` removes the key."""
    key, _, text = (part.strip() for part in setting.partition("="))
    if not key or not text:
        raise InputError(f"{shown(setting)} is not a setting. Write KEY=VALUE, such as load_scale=0.6.")
    rule = _path(key)[-1][1]
    if text.lower() == "none":
        return key, None
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        return key, text[1:-1]  # with no escapes, for the sake of Windows paths
    is_source = isinstance(rule, Fields) and rule.bare == "file" and not rule.otherwise
    if is_source and not re.fullmatch(r"\[.*\]|\{.*\}", text):
        return key, text
    if rule is values.ratings_kw:
        with suppress(ValueError):  # with or without its brackets
            return key, [float(rating) for rating in text.strip("[]()").split(",")]
    if rule in _NAMES and not (
        text.startswith('["') or (rule in _LISTS and re.fullmatch(r"\[.+,.+\]", text))
    ):
        return key, text
    if rule is values.voltage_band:
        with suppress(ValueError):  # with or without its brackets
            return key, [float(end) for end in text.strip("[]()").split(",")]
    value = _bare_value(text)
    if rule in (bus, values.placement) and str(value) != text:
        return key, Unquoted(text)
    return key, value


def _bare_value(text: str) -> Any:
    try:
        spelt = text.lower() if text.lower() in ("true", "false") else text
        (value,) = tomllib.loads(f"value = {spelt}").values()
        return value
    except (ValueError, RecursionError):
        pass
    if text.startswith("[") and text.endswith("]"):  # a shell has taken the quotes off
        return [item.strip(" \"'") for item in text[1:-1].split(",")]
    try:
        return float(text)  # .5, which TOML does not allow
    except ValueError:
        return text


def overridden(keys: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """`keys` with each override set, or removed where it is None. Neither argument is changed."""

    def changed(table: Any, rule: Rule, path: list[tuple[str, Rule]], value: Any) -> dict[str, Any]:
        if not isinstance(table, Mapping):
            table = {rule.bare: table} if isinstance(rule, Fields) and rule.bare and table is not None else {}
        result, (part, inner) = {str(name): entry for name, entry in table.items()}, path[0]
        if len(path) > 1:
            if value is not None or part in result:
                result[part] = changed(result.get(part), inner, path[1:], value)
        elif value is None:
            result.pop(part, None)
        else:
            result[part] = value
        return result

    merged = dict(keys)
    # Whole tables first, so that a dotted key is not undone by the order of the arguments.
    for key, value in sorted(overrides.items(), key=lambda override: len(_path(override[0]))):
        rivals = (other for pair in RIVALS if key in pair for other in pair if other not in overrides)
        for rival in rivals if value is not None else ():
            merged = changed(merged, _STUDY, _path(rival), None)
        merged = changed(merged, _STUDY, _path(key), value)
    return merged


def validated(
    keys: Mapping[str, Any], origin: Callable[[str], str], known: Fields = _STUDY
) -> dict[str, Any]:
    """Each value in its proper type. `origin` gives the start of a message about a key, such as its file."""

    def checked(key: str, rule: Rule, value: Any) -> Any:
        if isinstance(value, np.generic) and not isinstance(value, np.datetime64):
            value = value.item()
        if isinstance(rule, Fields) and not isinstance(value, Mapping):
            if isinstance(value, str) and value.strip().lower() in rule.words:
                return value.strip().lower()
            if rule.otherwise and isinstance(value, numbers.Real):
                return checked(key, rule.otherwise, value)
            if rule.bare:
                return {rule.bare: checked(key, rule.rules[rule.bare], value)}
        try:
            if not isinstance(rule, Fields | Named):
                return rule(value)
            if not isinstance(value, Mapping):
                raise Wanted("a table of names and values")
        except Wanted as wanted:
            raise wrong_value(origin(key), key, value, wanted) from None
        if isinstance(rule, Named):
            return named(key, rule.entry, value)
        if rule.typed and any(str(name)[:1].isdigit() for name in value):
            return typed(key, rule.typed, value)
        return fields(f"{key}.", rule, value)

    def typed(key: str, rule: Fields, table: Mapping[Any, Any]) -> dict[str, Any]:
        """Its values go under "daily", by milliseconds after midnight."""
        daily: dict[float, float] = {}
        for name in (name for name in table if name not in rule.rules):
            if name in CHECKS:
                _require_known(name, (), f"{key}.", origin(f"{key}.{name}"))
            time_ms, offset_ms = time_of_day(str(name))
            if np.isnan(time_ms) or not np.isnan(offset_ms):
                raise InputError(
                    f"{origin(key)}key {key}: {shown(name)} is no time of day. Write the time from which each value "
                    f'holds, like {{ "06:30" = 320, "23:00" = 120 }}, and beside them only {" and ".join(rule.rules)}.'
                )
            if time_ms % DAY_MS in daily:
                raise InputError(f"{origin(key)}key {key} has the time {shown(name)} twice. Keep one.")
            daily[time_ms % DAY_MS] = checked(f"{key}.{name}", _TYPED_VALUE, table[name])
        return {"daily": daily, **fields(f"{key}.", rule, {n: table[n] for n in rule.rules if n in table})}

    def fields(prefix: str, rule: Fields, table: Mapping[str, Any], others: Iterable[str] = ()) -> Any:
        for name in table:
            _require_known(name, rule.rules, prefix, origin(f"{prefix}{name}"))
        key = prefix.removesuffix(".")
        for name in rule.required:
            if table.get(name) is None:
                meant = "".join(f" Or did you mean {other}?" for other in others)
                raise InputError(
                    f"{origin(key)}key {key} has no {name}. Write it like {rule.example}.{meant}"
                )
        return {
            n: checked(prefix + n, rule.rules[n], value) for n, value in table.items() if value is not None
        }

    def named(key: str, rule: Rule, table: Mapping[Any, Any]) -> dict[str, Any]:
        entries = {}
        for name, entry in table.items():
            own = unicodedata.normalize("NFC", str(name).strip())
            if own in entries:
                raise InputError(f"{origin(key)}key {key} has {shown(own)} twice. Give each its own name.")
            if not isinstance(rule, Fields):
                entries[own] = checked(f"{key}.{name}", rule, entry)
                continue
            if not isinstance(entry, Mapping) and name in CHECKS:
                _require_known(name, (), f"{key}.", origin(f"{key}.{name}"))
            others = (str(other) for other in table if other != name)
            alike = _nearest(str(name), others)
            entries[own] = fields(f"{key}.{name}.", rule, entry if isinstance(entry, Mapping) else {}, alike)
        return entries

    return dict(fields("", known, keys))


def _nearest(name: str, others: Iterable[str]) -> Iterable[str]:
    """Lazily, since only a message needs it."""
    yield from difflib.get_close_matches(name, list(others), 1)
