"""Where the bundled files are, and how a file is written without ever being half there."""

import os
import uuid
from pathlib import Path

from pevlib.model.errors import InputError


def bundled(name: str) -> Path:
    """The folder `data` or `notebooks`: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "bundled" / name
    return installed if installed.is_dir() else package.parent / name


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> Path:
    """Replace `path` in one step, so that a failure leaves what was there."""
    target = Path(path)
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror}). Choose another path.") from None
    return target
