"""A network file's text, however it was saved."""

from pathlib import Path

from pevlib.inputs.networks.limits import MAX_FILE_MB
from pevlib.inputs.tables.decoding import decode, read_bytes
from pevlib.model.errors import InputError


def read_network_text(path: Path) -> str:
    # Only comments and names lie outside ASCII, so an assumed code page changes no number.
    text, _ = decode(read_bytes(path, MAX_FILE_MB), str(path))
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save the network as a .m or .json file.")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty. Save or download it again.")
    return text
