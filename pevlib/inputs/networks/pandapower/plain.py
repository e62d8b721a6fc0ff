"""A copy of a net in pandapower's current format, with plain data and only elements that are modelled."""

import pickle
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pevlib.inputs.networks.limits import MAX_BUS_NUMBER, check_bus_count
from pevlib.inputs.networks.pandapower.options import honoured_options
from pevlib.inputs.networks.pandapower.tables import Elements
from pevlib.model.errors import InputError
from pevlib.model.labels import listed

MODELLED = (
    "bus",
    "line",
    "trafo",
    "trafo3w",
    "impedance",
    "switch",
    "shunt",
    "load",
    "ext_grid",
    "gen",
    "sgen",
    "storage",
    "motor",
    "ward",
    "xward",
    "asymmetric_load",
    "asymmetric_sgen",
)
ALWAYS_SAVED = ("line", "trafo", "load", "ext_grid", "gen", "sgen")  # by every version of pandapower
DEFAULTS = {"sn_mva": 1.0, "f_hz": 50.0}
COSTS = ("poly_cost", "pwl_cost")
NOT_MODELLED = {
    "dcline": "DC lines",
    "line_dc": "DC lines",
    "svc": "FACTS devices",
    "ssc": "FACTS devices",
    "tcsc": "FACTS devices",
    "vsc": "converters",
}


@contextmanager
def pandapower_at_work(place: str, remedy: str = "Check that pandapower.runpp runs on it.") -> Iterator[None]:
    """pandapower meets bad data with any kind of exception, and warns about its own code on good data."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise InputError(
            f"{place}: pandapower cannot use this network ({type(error).__name__}: {error!s:.300}). {remedy}"
        ) from None


def plain_fields(fields: Mapping[str, Any], place: str, notes: list[str]) -> dict[str, Any]:
    """`fields` is a net or a decoded file, and is left as it is."""
    net: dict[str, Any] = dict.fromkeys(MODELLED + COSTS, pd.DataFrame())
    tables = {
        name: Elements(name, value, place)
        for name, value in fields.items()
        if isinstance(value, pd.DataFrame) and not name.startswith(("_", "res_"))
    }
    for name in (*MODELLED, *COSTS, *NOT_MODELLED):
        if name not in tables and (name in fields or name == "bus"):
            raise InputError(f"{place}: {name} is missing or is not a table. Save the network again.")
    if missing := [name for name in ALWAYS_SAVED if name not in tables]:
        notes.append(
            f"These tables are missing, and as in pandapower are taken as empty: {listed(missing, 6)}."
        )
    check_bus_count(len(tables["bus"]), place)
    options = {str(name): _plain(value) for name, value in _mapping(fields.get("user_pf_options")).items()}
    _refuse_unmodelled(tables, options, place)

    for name, table in tables.items():
        if name in MODELLED + COSTS:
            _check_index(table)
        if "object" in table.frame and name not in MODELLED + COSTS:
            if len(table):
                notes.append(f"Table {name} holds Python objects, which are neither run nor handed back.")
        elif len(table) and not name.endswith("_geodata"):
            net[name] = _plain_table(table.frame)
    if "f_hz" not in fields:
        notes.append(f"f_hz is missing, and as in pandapower is taken as {DEFAULTS['f_hz']:g}.")
    for name, default in DEFAULTS.items():
        value = _plain(fields.get(name, default))
        if not isinstance(value, int | float) or not 0 < value < 1e12:
            raise InputError(f"{place}: {name} is {value!r:.40}. Give a number above 0.")
        net[name] = float(value)
    net["name"] = fields["name"] if isinstance(fields.get("name"), str) else ""
    net["std_types"] = _plain(_mapping(fields.get("std_types"))) or {}
    net["user_pf_options"] = honoured_options(options, notes)
    net["version"] = str(fields.get("version", pp.__version__))
    net["format_version"] = str(fields.get("format_version", net["version"]))
    if net["format_version"] != pp.__format_version__:
        converted = _converted(whole_net(net), place, notes)
        net = {name: converted[name] for name in converted if not name.startswith(("_", "res_"))}
    return net


def empty_net() -> pp.pandapowerNet:
    """A new copy of pandapower's empty net. Building one takes longer than all the rest of a small hand-back."""
    return pickle.loads(_pickled_empty_net())


@cache
def _pickled_empty_net() -> bytes:
    return pickle.dumps(pp.create_empty_network())


def whole_net(plain: Mapping[str, Any]) -> pp.pandapowerNet:
    """With pandapower's own empty tables and standard types."""
    net = empty_net()
    for name, value in plain.items():
        if name == "std_types":
            net[name].update(value)
        elif not isinstance(value, pd.DataFrame) or (
            len(value) and isinstance(net.get(name, value), pd.DataFrame)
        ):
            net[name] = value
    return net


def _refuse_unmodelled(tables: Mapping[str, Elements], options: Mapping[str, Any], place: str) -> None:
    found = []
    for name, table in tables.items():
        at_a_bus = any("bus" in str(column).split("_") for column in table.frame)
        is_element = name in NOT_MODELLED or (at_a_bus and "in_service" in table.frame)
        if is_element and name not in MODELLED and (on := table.flags("in_service", True)).any():
            found.append(f"{NOT_MODELLED.get(name, f'{name} elements')} ({listed(table.named(on), 3)})")
    if found:
        raise InputError(
            f"{place}: pevlib does not model {' or '.join(found)}. "
            "Take them out of service, or replace them by loads and generators."
        )
    load = tables.get("load", Elements("load", pd.DataFrame(), place))
    shares = [name for name in load.frame.columns if str(name).startswith(("const_z", "const_i"))]
    if options.get("voltage_depend_loads", True):
        load.refuse(
            load.flags("in_service") & np.any([load.numbers(name, 0) != 0 for name in shares], axis=0),
            lambda _: "voltage-dependent loads are not modelled. Set its const_z and const_i shares to 0.",
        )
    if options.get("tdpf"):
        raise InputError(f"{place}: temperature-dependent power flow is not modelled. Unset the option tdpf.")
    for table in (tables[name] for name in ("trafo", "trafo3w") if name in tables):
        table.refuse(
            table.flags("tap_dependent_impedance", False),
            lambda _: "tap_dependent_impedance needs Python objects. Use a trafo_characteristic_table.",
        )


def _check_index(table: Elements) -> None:
    index = table.frame.index
    whole = pd.api.types.is_integer_dtype(index) and not index.hasnans
    if len(index) and not (whole and index.min() >= 0 and index.max() < MAX_BUS_NUMBER):
        raise InputError(
            f"{table.place}: the index of table {table.name} is not made of whole numbers from 0, "
            "of up to 15 digits. Renumber it."
        )
    table.refuse(index.duplicated(), lambda _: "this index is repeated. Give each row its own.")
    if table.frame.columns.has_duplicates:
        raise InputError(f"{table.place}: table {table.name} repeats a column. Give each its own name.")


def _mapping(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}


def _plain(value: Any, depth: int = 5) -> Any:
    """The value if it is plain data. An object, or the recipe for one, becomes None."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple) and depth:
        return [_plain(item, depth - 1) for item in value]
    if isinstance(value, dict) and depth and "_module" not in value:
        return {str(key): _plain(item, depth - 1) for key, item in value.items()}
    return None


def _plain_table(frame: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(frame).copy()
    for position in np.flatnonzero(table.dtypes.to_numpy() == np.dtype(object)).tolist():
        cells = table.iloc[:, position].tolist()
        if not set(map(type, cells)) <= {str, int, float, bool, type(None)}:
            table.isetitem(position, np.fromiter(map(_plain, cells), dtype=object, count=len(table)))
    return table


def _converted(net: pp.pandapowerNet, place: str, notes: list[str]) -> pp.pandapowerNet:
    """Brings an older format up to date."""
    version, placeholders = net["format_version"][:20], {}
    if version.startswith(("0.", "1.")):
        notes.append(
            f"The net is in the format of pandapower {version}, and is read as pandapower converts it. "
            "That format counts generated power as negative. The conversion makes it positive and leaves "
            "the costs as they are, so check that each cost rises with the power generated."
        )
        placeholders = {name: net[name] for name in ("gen", "sgen") if not len(net[name])}
        net.update({name: pd.DataFrame(columns=["p_kw", "q_kvar", "type"]) for name in placeholders})
    # pandapower would parse the coordinates into objects of the type that each one names.
    drawn = [name for name in ("bus", "line", "bus_dc", "line_dc") if "geo" in net[name]]
    coordinates = {name: net[name]["geo"].copy() for name in drawn}
    for name in drawn:
        net[name]["geo"] = None
    remedy = f"It is in the format of pandapower {version}. Check that pandapower.from_json reads it."
    with pandapower_at_work(place, remedy):
        pp.convert_format(net)
    net.update(placeholders)
    for name in drawn:
        net[name]["geo"] = coordinates[name]
    return net
