"""Rewrite the tables of docs/reference/study_keys.md from pevlib/inputs/key_help.py.

usage: write_key_tables.py
"""

import re
from pathlib import Path

from pevlib.inputs.key_help import GROUPS, INTRODUCTIONS, default_of

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference" / "study_keys.md"


def with_tables(page: str) -> str:
    """Replace the table, and the introduction, that stands between each group's two marks."""
    for title, keys in GROUPS.items():
        rows = [f"| `{name}` | {k.unit} | {default_of(name, k)} | {k.meaning} |" for name, k in keys.items()]
        table = "\n".join(["| key | unit or kind | default | meaning |", "| --- | --- | --- | --- |", *rows])
        text = "\n\n".join(filter(None, [INTRODUCTIONS.get(title), table]))
        before, _, after = re.split(rf"(?s)(?<=<!-- keys: {title} -->)(.*?)(?=<!-- /keys -->)", page)
        page = f"{before}\n{text}\n{after}"
    return page


if __name__ == "__main__":
    PAGE.write_text(with_tables(PAGE.read_text("utf-8")), "utf-8")
