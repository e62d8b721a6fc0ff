"""Electric-vehicle charging on an AC grid: checked schedules with a proven bound.

    study = pevlib.paper_study("case30", profile=3)  # or pevlib.load_study("depot.toml")
    online, best = pevlib.mpc(study), pevlib.offline(study)
    pevlib.plot.charging(online, best)

The names in `__all__` are the public interface. Each is imported when first used, which keeps start-up short.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pevlib.errors import InfeasibleError, InputError, PevlibError, SolveError
    from pevlib.inputs.studies import load_study, make_study, paper_study
    from pevlib.result import Result
    from pevlib.result_file import load_result
    from pevlib.solve.methods import baseline, mpc, offline
    from pevlib.study import Study

__version__ = "0.1.0"

_HOMES = {
    "errors": ("InfeasibleError", "InputError", "PevlibError", "SolveError"),
    "inputs.studies": ("load_study", "make_study", "paper_study"),
    "result": ("Result",),
    "result_file": ("load_result",),
    "solve.methods": ("baseline", "mpc", "offline"),
    "study": ("Study",),
}

__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"pevlib.{home}"), name)
    raise AttributeError(f"module 'pevlib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
