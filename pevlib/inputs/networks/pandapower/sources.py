"""A net's external grids, generators and static generators, with their limits and costs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pevlib.inputs.networks.costs import CurveError, piecewise_cost, polynomial_cost
from pevlib.inputs.networks.limits import DEFAULT_COST_PER_MWH, no_costs_note
from pevlib.inputs.networks.pandapower.tables import Elements
from pevlib.model.arrays import Bools, Complexes, Floats, Ints
from pevlib.model.labels import listed
from pevlib.model.network import Cost, Generators

SOURCE_TABLES = ("ext_grid", "gen", "sgen")  # in the order of Network.generators; any xward comes last
POLYNOMIAL_COLUMNS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}


@dataclass(frozen=True)
class Sources:
    """One table's sources."""

    table: Elements
    node: Ints  # -1 when out of service
    slack: Bools
    controllable: Bools
    va_degree: Floats

    @property
    def fixed(self) -> Bools:
        return ~self.controllable & ~self.slack


def read_sources(
    tables: Mapping[str, Elements], bus_node: Ints, xward_node: Ints, options: Mapping[str, Any]
) -> list[Sources]:
    found = []
    for name in SOURCE_TABLES:
        table = tables[name]
        node = np.where(table.flags("in_service"), bus_node[table.rows_in(tables["bus"], "bus")], -1)
        slack = table.flags("slack", False) if name == "gen" else np.full(len(table), name == "ext_grid")
        controllable = table.flags("controllable", name == "gen")
        if name == "gen":
            # pandapower marks every gen controllable. One with no upper limit was made for a power flow.
            controllable &= np.isfinite(table.numbers("max_p_mw", np.inf))
        va_degree = np.zeros(len(table))
        if name == "ext_grid" and options.get("calculate_voltage_angles", True):
            va_degree = table.numbers("va_degree", 0)
            table.refuse(np.isinf(va_degree), lambda _: "va_degree is infinite. Give it a number.")
        found.append(Sources(table, node, slack, controllable, va_degree))
    never = np.zeros(len(xward_node), dtype=bool)
    return [*found, Sources(tables["xward"].in_service(), xward_node, never, never, np.zeros(len(never)))]


def enforced_mva(sources: list[Sources], options: Mapping[str, Any]) -> Complexes:
    """2 x generators: the range to which `runpp` cuts each scaled set value, under the net's own options."""
    ranges = []
    for table in (group.table for group in sources):
        mva = np.empty((2, len(table)), dtype=complex)
        for part, column, enforced in (
            (mva.real, "p_mw", options.get("enforce_p_lims") and table.name in ("gen", "sgen")),
            (mva.imag, "q_mvar", options.get("enforce_q_lims") and table.name == "sgen"),
        ):
            part[:] = [[-np.inf], [np.inf]]
            if enforced:
                limits = table.limits(column)
                np.multiply(limits, table.numbers("scaling", 1), out=part, where=np.isfinite(limits))
        ranges.append(mva)
    return np.hstack(ranges)


def set_voltage_pu(group: Sources) -> Complexes:
    if group.table.name == "sgen":
        return np.full(len(group.table), np.nan, dtype=complex)
    return group.table.positive("vm_pu") * np.exp(1j * np.radians(group.va_degree))


def read_generators(
    sources: list[Sources], tables: Mapping[str, Elements], set_mva: Complexes, notes: list[str]
) -> Generators:
    """set_mva: what each gives where it is not dispatched."""
    names, labels, dispatched = [], [], []
    for group in sources:
        named = group.table.named(np.ones(len(group.table), dtype=bool))
        names += named
        buses = tables[group.table.name].numbers("bus")
        labels += [f"{name} at bus {bus:.15g}" for name, bus in zip(named, buses, strict=True)]
        dispatched += group.table.named((group.node >= 0) & ~group.fixed)
    node = np.concatenate([group.node for group in sources])
    supply = np.concatenate([group.slack for group in sources])
    parts = np.split(set_mva, np.cumsum([len(group.table) for group in sources[:-1]]))
    pmin_mw, pmax_mw, qmin_mvar, qmax_mvar = np.hstack(list(map(_limits, sources, parts)))

    # With no floor, a dear source would be paid to absorb. Only an ext_grid or a sole slack takes power back.
    connection = supply & ((supply & (node >= 0)).sum() == 1)
    controllable = np.concatenate(
        [group.controllable & (group.table.name != "ext_grid") for group in sources]
    )
    if (floorless := controllable & ~connection & (node >= 0) & np.isinf(pmin_mw) & (pmax_mw >= 0)).any():
        pmin_mw[floorless] = 0
        notes.append(
            f"Controllable with no min_p_mw, so with a floor of 0: {listed(np.array(names)[floorless], shown=3)}."
        )

    costs = _stated_costs(tables, notes)
    static = sources[2]
    if fixed := [name for name in static.table.named(~static.controllable) if (name, "p") in costs]:
        notes.append(f"The cost of what is not controllable is left out: {listed(fixed)}.")
        left_out = set(fixed)
        costs = {key: cost for key, cost in costs.items() if key[0] not in left_out}
    unpriced = [name for name in dispatched if (name, "p") not in costs]
    if len(unpriced) == len(dispatched):
        notes.append(no_costs_note("dispatched source"))
        costs |= {(name, "p"): Cost(coefficients=(0.0, DEFAULT_COST_PER_MWH)) for name in unpriced}
    elif unpriced:
        free = "Unless a tariff prices them, they are free"
        notes.append(f"These sources state no cost while others do. {free}: {listed(unpriced)}.")
    p_cost, q_cost = (tuple(costs.get((name, power), Cost()) for name in names) for power in "pq")
    return Generators(tuple(labels), node, pmin_mw, pmax_mw, qmin_mvar, qmax_mvar, p_cost, q_cost, supply)


def _limits(group: Sources, set_mva: Complexes) -> Floats:
    """Rows: the lowest and highest P, and the lowest and highest Q."""
    table, rows = group.table, []
    if table.name == "xward":  # its inner source holds a voltage with Q alone
        return np.outer([0, 0, -np.inf, np.inf], np.ones(len(table)))
    for column, held, setpoint in (
        ("p_mw", group.fixed, set_mva.real),
        ("q_mvar", group.fixed & (table.name == "sgen"), set_mva.imag),
    ):
        low, high = table.limits(column)
        if held.any():
            table.in_service().numbers(column)  # refuses an empty cell
            low, high = np.where(held, setpoint, low), np.where(held, setpoint, high)
        if (wrong := (group.node >= 0) & ((low > high) | np.isposinf(low) | np.isneginf(high))).any():
            k = int(wrong.argmax())
            raise table.error(k, f"min_{column} {low[k]:g} is above max_{column} {high[k]:g}. Correct one.")
        rows += [low, high]
    return np.array(rows)


def _stated_costs(tables: Mapping[str, Elements], notes: list[str]) -> dict[tuple[str, str], Cost]:
    """By element, such as "gen 3", and by "p" or "q"."""
    costs: dict[tuple[str, str], Cost] = {}
    unused = []
    for table, curves in ((tables["poly_cost"], _polynomials), (tables["pwl_cost"], _piecewise)):
        if not len(table):
            continue
        kinds, elements = table.cells("et").astype(str).to_numpy(), table.numbers("element")
        for name in SOURCE_TABLES:
            table.rows_in(tables[name], "element", where=kinds == name)
        for row, power, cost in curves(table):
            key = (f"{kinds[row]} {elements[row]:.15g}", power)
            if kinds[row] not in SOURCE_TABLES:
                unused.append(key[0])
            elif costs.get(key, Cost()) == Cost():
                costs[key] = cost
            elif cost != Cost():
                raise table.error(row, f"{key[0]} already has a cost. Keep one of the two.")
    if unused:
        notes.append(
            f"Only the costs of sources are used, not those of {listed(list(dict.fromkeys(unused)))}."
        )
    return costs


def _polynomials(table: Elements) -> Iterator[tuple[int, str, Cost]]:
    for power, columns in POLYNOMIAL_COLUMNS.items():
        for row, coefficients in enumerate(np.column_stack([table.numbers(column) for column in columns])):
            yield row, power, polynomial_cost(coefficients)


def _piecewise(table: Elements) -> Iterator[tuple[int, str, Cost]]:
    for row, (power, points) in enumerate(zip(table.cells("power_type"), table.cells("points"), strict=True)):
        try:
            low, high, slope = segments = np.array(points, dtype=float).T
            usable = segments.ndim == 2 and np.isfinite(segments).all() and (low[1:] == high[:-1]).all()
        except (TypeError, ValueError, OverflowError):
            usable = False
        if not usable or power not in ("p", "q"):
            raise table.error(
                row, "it needs power_type p or q, and points [from, to, slope] that join up. Correct it."
            )
        # As in pandapower, the first segment's line passes through the origin.
        cost_per_hour = low[0] * slope[0] + np.append(0, np.cumsum((high - low) * slope))
        try:
            yield row, power, piecewise_cost(np.append(low[0], high), cost_per_hour)
        except CurveError as error:
            raise table.error(row, str(error)) from None
