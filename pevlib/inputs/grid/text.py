"""A network file's text, however it was saved."""

import codecs
import stat
from pathlib import Path

from pevlib.errors import InputError
from pevlib.inputs.grid.limits import MAX_FILE_MB

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_network_text(path: Path) -> str:
    """The file decoded, with plain line ends."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is not a file. Give the path of a .m or .json file.")
        if status.st_size > MAX_FILE_MB * 1e6:
            raise InputError(
                f"{path}: its {status.st_size / 1e6:,.0f} MB are more than the limit of {MAX_FILE_MB} MB "
                "for a network file. Use a reduced network."
            )
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path of the network.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    text = _decode(content).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save the network as a .m or .json file.")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty. Save or download it again.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    head = content[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return content.decode(encoding, errors="replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Only comments and names lie outside ASCII, so a wrong code page changes no number.
        return content.decode("cp1252", errors="replace")
