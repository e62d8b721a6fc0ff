"""A result as JSON. A change in the meaning of a key needs a new FORMAT and a migration."""

import json
import math
import os
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from pevlib.errors import InputError
from pevlib.result import Arrays, Limit, NoaStep, RelaxedSlot, Result

FORMAT = 1
_PLAIN = (
    "method",
    "planner",
    "network",
    "slot_minutes",
    "generation_cost",
    "charging_cost",
    "lower_bound",
    "mismatch_pu",
)
_LABELS = {"vehicle": "_vehicles", "generator": "_generators", "branch": "_branches", "notes": "notes"}
_RECORDS: dict[str, tuple[str, Any]] = {
    "violations": ("_violations", Limit),
    "binding": ("_binding", Limit),
    "relaxation": ("_relaxed", RelaxedSlot),
    "noa_history": ("_noa_steps", NoaStep),
}
# The keys whose lengths give each array's shape.
_SHAPES = {
    **dict.fromkeys(("vm_pu", "va_deg", "nodal_price_per_mwh"), ("load_mw", "bus")),
    **dict.fromkeys(("pg_mw", "qg_mvar"), ("load_mw", "generator")),
    **dict.fromkeys(("vehicle_bus", "delivered_kwh", "shortfall_kwh"), ("vehicle",)),
    **dict.fromkeys(("load_mw", "price_per_mwh"), ("load_mw",)),
    "line_loading_percent": ("load_mw", "branch"),
    "charge_kw": ("load_mw", "vehicle"),
    "bus": ("bus",),
}


def encode(result: Result) -> bytes:
    content = {
        "format": FORMAT,
        "cost": result.cost,
        "gap": result.gap,
        **{key: getattr(result, key) for key in _PLAIN},
        "start": result.start.isoformat(),
        "seconds": dict(result.seconds),
        **{key: getattr(result, name) for key, name in _LABELS.items()},
        **{
            column.name: np.ascontiguousarray(getattr(result._arrays, column.name))
            for column in fields(Arrays)
        },
        **{key: [row._asdict() for row in getattr(result, name)] for key, (name, _) in _RECORDS.items()},
        "planned_kw": result._plans_kw,
    }
    return orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)  # NaN becomes null


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read what `Result.save` or `pevlib solve` wrote."""
    try:
        return decode(Path(path).read_bytes(), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def decode(text: bytes, path: str | os.PathLike[str]) -> Result:
    try:
        content = json.loads(text)  # unlike orjson, it takes the encodings that editors save in
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a whole JSON file ({error}). Solve the study again.") from None
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(
            f"{path}: not a pevlib result, as it has no key 'format'. Give a file from pevlib solve."
        )
    if content["format"] != FORMAT:
        raise InputError(
            f"{path}: format {content['format']!r} is not known to this pevlib. Install a newer one."
        )
    try:
        return _result_of(content)
    except KeyError as error:
        raise InputError(f"{path}: the key {error} is missing. Solve the study again.") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: damaged ({error}). Solve the study again.") from None


def _result_of(content: dict[str, Any]) -> Result:
    arrays = {}
    for key, axes in _SHAPES.items():
        arrays[key] = np.array(content[key], dtype=int if key.endswith("bus") else float)
        if arrays[key].shape != tuple(len(content[axis]) for axis in axes):
            raise ValueError(f"the size of {key} does not match {' and '.join(axes)}")
        if key != "line_loading_percent" and not np.isfinite(arrays[key]).all():
            raise ValueError(f"{key} lacks a number")
    values = {key: content[key] for key in _PLAIN}
    for key in _PLAIN[3:]:
        number = type(values[key]) in (int, float) and math.isfinite(values[key])
        if not number and (key, values[key]) != ("lower_bound", None):
            raise ValueError(f"{key} is not a number")
    if not 0 < values["slot_minutes"] <= 1440:
        raise ValueError("slot_minutes is not the length of a slot")
    for key, name in _LABELS.items():
        if not isinstance(content[key], list) or not all(isinstance(text, str) for text in content[key]):
            raise ValueError(f"{key} is not a list of texts")
        values[name] = tuple(content[key])
    values |= {name: tuple(record(**row) for row in content[key]) for key, (name, record) in _RECORDS.items()}
    slots, plans = len(arrays["load_mw"]), content["planned_kw"]
    if any(limit.slot not in range(slots) for limit in (*values["_violations"], *values["_binding"])):
        raise ValueError("a limit names a slot that the result does not have")
    if len(values["_relaxed"]) > slots or any(t + max(len(plan), 1) > slots for t, plan in enumerate(plans)):
        raise ValueError("relaxation or planned_kw runs beyond the last slot")
    return Result(
        start=datetime.fromisoformat(content["start"]),
        seconds=dict(content["seconds"]),
        _arrays=Arrays(**arrays),
        _plans_kw=tuple(tuple(map(float, plan)) for plan in plans),
        **values,
    )
