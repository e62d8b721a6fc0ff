"""Controls above a figure. A panel is handed the function that it calls, and calls it off the main thread."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import anywidget
import ipywidgets as widgets
import plotly.graph_objects as go
import traitlets
from IPython.display import display
from plotly.offline import get_plotlyjs, get_plotlyjs_version

from pevlib.model.errors import PevlibError
from pevlib.model.labels import as_html_text
from pevlib.show.display import bundle, mode
from pevlib.show.style import RED

_HINT = "<p><i>Run this cell in JupyterLab for its controls. This is their default setting.</i></p>"


class _Library(widgets.Widget):
    """The 5 MB of plotly.js, which the kernel sends since the browser may be offline."""

    source = traitlets.Unicode().tag(sync=True)
    version = traitlets.Unicode().tag(sync=True)
    _latest: ClassVar["_Library | None"] = None

    @classmethod
    def share(cls) -> "_Library":
        """The one that all panels use, or a new one if that was closed."""
        if cls._latest is None or cls._latest.comm is None:
            cls._latest = cls(source=get_plotlyjs(), version=get_plotlyjs_version())
        return cls._latest


class _Feed(widgets.Widget):
    """Takes a whole figure in one message. FigureWidget needs one for each trace, and flickers between them."""

    figure = traitlets.Unicode('{"data": [], "layout": {"height": 10}}').tag(sync=True)
    stale = traitlets.Bool(False).tag(sync=True)


class _Canvas(anywidget.AnyWidget):
    """Draws what its feed holds. Give it no trait that changes.

    anywidget drops every update to a widget whose module took over two seconds to load, and on a busy page
    even a small module can. Plain widgets have no such deadline.
    """

    _esm = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    library_id = traitlets.Unicode().tag(sync=True)
    feed_id = traitlets.Unicode().tag(sync=True)

    def __init__(self) -> None:
        self.feed = _Feed()
        super().__init__(library_id=_Library.share().model_id, feed_id=self.feed.model_id)


@dataclass(frozen=True)
class Frame:
    """What a panel shows for one setting."""

    figure: go.Figure | None
    message: str
    code: str = ""


class Panel:
    """Set `controls[name].value` to change a setting from code, `wait()` for it, then read `frame`.

    `draw(left, **settings)` is given an event for each control, which is set once that control has moved on.
    The frame is then never shown, so `draw` should give up.
    """

    def __init__(
        self,
        controls: Mapping[str, widgets.ValueWidget],
        draw: Callable[..., Frame],
        beside: Mapping[str, Any] | None = None,
    ) -> None:
        self.controls, self._draw, self._beside = dict(controls), draw, dict(beside or {})
        self._lock, self._idle = threading.Lock(), threading.Event()
        self._wanted: dict[str, Any] | None = None
        self._left = {name: threading.Event() for name in self.controls}
        self._idle.set()
        self._box: widgets.VBox | None = None
        self._status, self._code = widgets.HTML(), widgets.HTML()
        self._canvas = _Canvas() if mode() == "live" else None
        # A bug at the default setting must fail the cell.
        self._show(self._frame_for(self._settings(), PevlibError))
        for name, control in self.controls.items():
            control.observe(partial(self._changed, name), "value")

    def wait(self, seconds: float | None = None) -> bool:
        """Whether the latest setting is on show, after waiting for it."""
        return self._idle.wait(seconds)

    def _settings(self) -> dict[str, Any]:
        return {name: control.value for name, control in self.controls.items()}

    def _changed(self, name: str, _: Any) -> None:
        with self._lock:
            self._wanted = self._settings()
            self._left[name].set()
            if self._canvas is not None:
                self._canvas.feed.stale = True
            self._status.value = _status('<i class="fa fa-spinner fa-spin"></i> Solving…', "busy")
            if self._idle.is_set():
                self._idle.clear()
                threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        """Draw the latest setting until it is still the latest when done."""
        while True:
            time.sleep(0.005)  # lets changes that come together arrive together
            with self._lock:
                settings, self._wanted = self._wanted or {}, None
                self._left = {name: threading.Event() for name in self.controls}
            frame = self._frame_for(settings, Exception)
            with self._lock:
                if self._wanted is None:
                    self._show(frame)
                    self._idle.set()
                    return

    def _frame_for(self, settings: dict[str, Any], expected: type[Exception]) -> Frame:
        try:
            return self._draw(self._left, **settings)
        except expected as error:
            cause = str(error) if isinstance(error, PevlibError) else f"{type(error).__name__}: {error}"
            return Frame(None, cause)

    def _show(self, frame: Frame) -> None:
        self.frame = frame
        if self._canvas is not None:
            # An old figure under a failed setting would be taken for its answer.
            self._canvas.layout.visibility = "hidden" if frame.figure is None else "visible"
            if frame.figure is not None:
                self._canvas.feed.figure = frame.figure.to_json(validate=False)
            self._canvas.feed.stale = False
        self._code.value = _code(frame.code)
        self._status.value = _status(
            as_html_text(frame.message), "failed" if frame.figure is None else "ready"
        )

    def _ipython_display_(self) -> None:
        if self._canvas is None:
            display({"text/html": _HINT + self._status.value}, raw=True)
            if self.frame.figure is not None:
                display(bundle(self.frame.figure), raw=True)
            display({"text/plain": self.frame.code}, raw=True)
            return
        if self._box is None:
            row = [
                w for name, control in self.controls.items() for w in (control, self._beside.get(name)) if w
            ]
            controls = widgets.Box(row, layout={"flex_flow": "row wrap"})
            self._box = widgets.VBox([controls, self._status, self._canvas, self._code])
            self._box.add_class("pevlib-panel")
        display(self._box)


def _status(html: str, state: str) -> str:
    colour = f"color:{RED};font-weight:bold;" * (state == "failed")
    return f'<div class="pevlib-{state}" style="{colour}min-height:3em;line-height:1.5">{html}</div>'


def _code(code: str) -> str:
    look = "line-height:1.4;white-space:pre-wrap;user-select:text"
    return f'<pre style="{look}">{as_html_text(code)}</pre>' if code else ""
