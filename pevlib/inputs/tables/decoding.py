"""From a path to text: the size limit, byte-order marks, UTF-16 and Windows code pages."""

import codecs
import re
from pathlib import Path

from pevlib.model.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Other scripts, read as Windows-1252, come out as symbols or as long runs of accented letters.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[^\x00-\x7f\xa0À-ÖØ-öø-ÿŒœŠšŽž’–°€]|Ã[^\x00-\x7fÀ-ÿ]")


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Give the path of a file.")
        if not path.is_file():
            raise InputError(f"{path}: no such file. Check the path.")
        size_mb = path.stat().st_size / 1e6
        if size_mb > limit_mb:
            raise InputError(
                f"{path}: {size_mb:,.1f} MB is over the limit of {limit_mb} MB. "
                "Keep only what the study needs."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its rights."
        ) from None


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text, with plain line ends, and whether Windows-1252 had to be assumed."""
    known = _evident_encoding(data) or encoding
    if known is None:
        text = data.decode("cp1252", errors="replace")
    else:
        try:
            text = data.decode(known)
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{name}, line {line}: this is not {known} text, so the file is damaged, cut short or in "
                "another encoding. Save it again as UTF-8."
            ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a"), known is None


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 the high byte of every digit and separator is zero.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) > min(len(data), 4096) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def looks_western(text: str) -> bool:
    """Whether text that was read as Windows-1252 could well have been written in it."""
    return not _NOT_WESTERN.search(text)


def shown(value: object) -> str:
    """A user's value as a message quotes it: on one line, and short."""
    text = repr(str(value)) if isinstance(value, str) else " ".join(str(value).split())
    return text if len(text) <= 70 else f"{text[:66]} ..."
