"""How a figure appears in a notebook, with or without someone in front of it."""

import base64
import json
import os
from typing import Any

import plotly.graph_objects as go

from pevlib.show.pictures import png

# "live", the default, is for JupyterLab. "still" replaces each panel by its default figure, for runs whose
# notebooks are only read afterwards. "picture" adds a PNG to each figure as well, which GitHub can show.
MODE_VARIABLE = "PEVLIB_DISPLAY"


def mode() -> str:
    return os.environ.get(MODE_VARIABLE, "live")


def bundle(figure: go.Figure) -> dict[str, Any]:
    content: dict[str, Any] = {"application/vnd.plotly.v1+json": json.loads(figure.to_json(validate=False))}
    if mode() == "picture" and (picture := png(figure)):
        content["image/png"] = base64.b64encode(picture).decode()
    return content
