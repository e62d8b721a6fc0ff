"""Calls the public API and writes the call down, so that the code a panel shows is the code that it ran."""

from collections import OrderedDict
from typing import Any

import pevlib

REMEMBERED = 200
_ON_DISK = ("mpc", "offline", "baseline")
_QUIET = {"sweep": {"progress": False}}


class Script:
    """One frame's calls. `memory` is the panel's own, and outlives the frame."""

    def __init__(self, memory: OrderedDict[str, Any]) -> None:
        self._memory = memory
        self._lines: list[str] = []
        self._made: dict[int, tuple[str, str]] = {}  # by object: its variable, and the calls that made it

    @property
    def code(self) -> str:
        return "\n".join(self._lines)

    def call(self, variable: str, function: str, /, *values: Any, **options: Any) -> Any:
        """`variable = pevlib.function(...)`, run unless that very call is remembered."""

        def written(part: int) -> str:
            def text(value: Any) -> str:
                return self._made[id(value)][part] if id(value) in self._made else repr(value)

            arguments = [*map(text, values), *(f"{name}={text(value)}" for name, value in options.items())]
            return f"pevlib.{function}({', '.join(arguments)})"

        self._lines.append(f"{variable} = {written(0)}")
        key, run = written(1), getattr(pevlib, function)
        if key not in self._memory:
            options = options | _QUIET.get(function, {})
            self._memory[key] = (
                pevlib.cached(run, *values, **options) if function in _ON_DISK else run(*values, **options)
            )
            if len(self._memory) > REMEMBERED:
                self._memory.popitem(last=False)
        self._memory.move_to_end(key)
        self._made[id(self._memory[key])] = variable, key
        return self._memory[key]
