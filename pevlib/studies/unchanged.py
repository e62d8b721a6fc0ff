"""Whether a table or a picture on disk already says what a new one would, so that a rerun can leave it alone.

Solvers differ in their last digits from one machine to the next, and so do Chrome and its fonts. Rounding
cannot hide that, since some value always lies at the edge between two roundings.
"""

import base64
import csv
import io
import json
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go
from PIL import Image, PngImagePlugin

TABLE_NOISE = 3e-5  # of a value, and no more than one in its last digit
PICTURE_NOISE = 2e-4  # of the largest value in a curve, which is less than a pixel
_CHUNK = "plotly figure"


def same_table(path: Path, content: bytes) -> bool:
    try:
        old, new = (list(csv.reader(text.decode().splitlines())) for text in (path.read_bytes(), content))
    except (OSError, ValueError, csv.Error):
        return False
    return list(map(len, old)) == list(map(len, new)) and all(
        all(map(_same_cell, *rows)) for rows in zip(old, new, strict=True)
    )


def _same_cell(old: str, new: str) -> bool:
    if old == new or "." not in new:
        return old == new
    try:
        last_digit = Decimal(10) ** -len(new.partition(".")[2])
        return abs(Decimal(old) - Decimal(new)) <= min(last_digit, abs(Decimal(new)) * Decimal(TABLE_NOISE))
    except InvalidOperation:
        return False


def with_figure(picture: bytes, figure: go.Figure) -> bytes:
    """The PNG with a record of the figure that it shows, for `same_picture`."""
    record, marked = PngImagePlugin.PngInfo(), io.BytesIO()
    record.add_text(_CHUNK, json.dumps(_content(figure), sort_keys=True), zip=True)
    Image.open(io.BytesIO(picture)).save(marked, "png", pnginfo=record, optimize=True)
    return marked.getvalue()


def same_picture(path: Path, figure: go.Figure) -> bool:
    try:
        with Image.open(path) as picture:
            picture.load()  # a file that was cut short fails here
            old = json.loads(picture.info[_CHUNK])
    except (OSError, KeyError, ValueError, SyntaxError):
        return False
    return _alike(old, _content(figure))


def _content(figure: go.Figure) -> Any:
    """As plain lists of six digits, whereas plotly writes an array as its bytes."""

    def unpacked(part: dict[str, Any]) -> Any:
        if "bdata" not in part:
            return part
        values = np.frombuffer(base64.b64decode(part["bdata"]), part["dtype"])
        return [float(f"{value:.6g}") for value in values]

    return json.loads(
        figure.to_json(validate=False),
        object_hook=unpacked,
        parse_float=lambda text: float(f"{float(text):.6g}"),
    )


def _alike(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_alike(old[key], new[key]) for key in new)
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        if not all(isinstance(value, int | float | None) for value in old + new):
            return all(map(_alike, old, new))
        values = np.array([old, new], dtype=float)
        noise = PICTURE_NOISE * np.nanmax(abs(values), initial=0)
        return np.allclose(values[0], values[1], rtol=0, atol=noise, equal_nan=True)
    if isinstance(old, float) and isinstance(new, float):
        return _alike([old], [new])
    return old == new
