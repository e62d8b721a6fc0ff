"""Results kept on disk for as long as their study, their options and the solving code stay the same."""

import hashlib
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from pevlib.model.errors import InputError
from pevlib.model.files import write_atomically
from pevlib.model.result import Result, decode, encode
from pevlib.model.study import Study

Folder = str | os.PathLike[str]


def cached(
    method: Callable[..., Result], study: Study, *rule: str, folder: Folder | None = None, **options: Any
) -> Result:
    """`method(study, **options)` for `mpc`, `offline` or `baseline`, solved only if it has not been before.

    Entries live in `folder`, by default `pevlib` in the user's cache folder, and may be deleted at any time.
    """
    if getattr(method, "__module__", None) != "pevlib.solve.methods":
        raise InputError(
            "method: only pevlib.mpc, pevlib.offline and pevlib.baseline can be cached. Pass one of them."
        )
    decisive = {name: value for name, value in options.items() if name != "progress" and value is not None}
    entry = Entry(folder, method.__name__, study, rule, decisive)
    if (content := entry.read()) is not None:
        return decode(content, entry.path)
    result = method(study, *rule, **options)
    entry.write(encode(result))
    return result


class Entry:
    """A file named after its inputs. Its first line is a checksum, so damage reads as absence."""

    def __init__(self, folder: Folder | None, *inputs: Any) -> None:
        digest = hashlib.sha256(_code())
        _feed(digest.update, inputs)
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pevlib"
        self.path = (home if folder is None else Path(folder)) / f"{digest.hexdigest()[:32]}.entry"

    def read(self) -> bytes | None:
        try:
            checksum, _, content = self.path.read_bytes().partition(b"\n")
        except OSError:
            return None
        return content if checksum == _checksum(content) else None

    def write(self, content: bytes) -> None:
        with suppress(InputError):  # a cache that cannot be written must not cost the caller the result
            write_atomically(self.path, _checksum(content) + b"\n" + content)


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


@cache
def _code() -> bytes:
    """The readers need no place here, as a study is identified by its content."""
    package = Path(__file__).parents[1]
    sources = sorted(
        [*package.glob("model/*.py"), *package.glob("solve/**/*.py"), package / "show" / "compare.py"]
    )
    solvers = [version(name).encode() for name in ("casadi", "clarabel", "scs", "cvxpy")]
    return hashlib.sha256(b"\0".join([*(path.read_bytes() for path in sources), *solvers])).digest()


def _feed(update: Callable[[bytes], None], value: Any) -> None:
    if isinstance(value, np.ndarray):
        update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
    elif is_dataclass(value):
        _feed(update, [getattr(value, column.name) for column in fields(value)])
    elif isinstance(value, Mapping):
        _feed(update, sorted(value.items()))
    elif isinstance(value, list | tuple) and not (value and all(isinstance(item, str) for item in value)):
        update(f"[{len(value)}".encode())
        for item in value:
            _feed(update, item)
    else:
        update(f"{value!r};".encode())
