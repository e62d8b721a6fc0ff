"""Figures as PNG, through one headless Chrome that is started when first needed."""

import atexit
import io
import logging
from functools import cache

import plotly.graph_objects as go

WIDTH_PIXELS = 860


@cache
def _chrome_runs() -> bool:
    import kaleido
    from choreographer.browsers.chromium import Chromium

    if not Chromium.find_browser(skip_local=False):
        return False
    logging.getLogger("choreographer").setLevel(logging.ERROR)
    kaleido.start_sync_server(mathjax=False, silence_warnings=True)  # MathJax would be fetched from the web
    atexit.register(kaleido.stop_sync_server, silence_warnings=True)
    return True


def png(figure: go.Figure, scale: float = 1.0) -> bytes | None:
    """The figure as a small PNG, or None where there is no Chrome."""
    if not _chrome_runs():
        return None
    import kaleido
    from PIL import Image

    size = {
        "width": figure.layout.width or WIDTH_PIXELS,
        "height": figure.layout.height or 380,
        "scale": scale,
    }
    picture = Image.open(io.BytesIO(kaleido.calc_fig_sync(figure.to_dict(), opts={"format": "png", **size})))
    small = io.BytesIO()
    picture.convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        small, "png", optimize=True
    )
    return small.getvalue()
