"""The part of pandapower that turns a net into admittances, loaded without the rest where that is safe.

`import pandapower` also loads plotting, state estimation and Excel, which takes longer than most solves.
"""

import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from types import SimpleNamespace
from typing import Any

import pandas as pd

MODULES = (
    "_version",
    "auxiliary",
    "network_structure",
    "pd2ppc",
    "pypower.idx_brch",
    "pypower.idx_bus",
    "pypower.makeYbus",
)


@cache
def core() -> Any:
    """The modules above, as attributes. Nothing that they make may reach the user."""
    # Another thread might import pandapower while its package is empty.
    if threading.active_count() == 1 and not {"pandapower", "pandera"} & sys.modules.keys():
        with suppress(ImportError, AttributeError, TypeError):  # a later release may need more
            return _private_copy()
    return _imported()


def _imported() -> Any:
    return SimpleNamespace(**{name.split(".")[-1]: import_module(f"pandapower.{name}") for name in MODULES})


def _private_copy() -> Any:
    """Imports under an empty package and leaves no trace, so that a later `import pandapower` is whole."""
    spec: Any = find_spec("pandapower")
    hints: Any = SimpleNamespace(Series=list)  # pandera only gives it type hints
    stand_in: Any = SimpleNamespace(typing=hints)
    sys.modules.update({"pandapower": module_from_spec(spec), "pandera": stand_in, "pandera.typing": hints})
    try:
        return _imported()
    finally:
        for name in [name for name in sys.modules if name.split(".")[0] in ("pandapower", "pandera")]:
            del sys.modules[name]
        with suppress(AttributeError):
            delattr(pd.Series, "geojson")  # pandas warns of an accessor that is registered twice
