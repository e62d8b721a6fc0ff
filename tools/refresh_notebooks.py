"""Run notebooks in place at their defaults, leaving the small pictures that GitHub shows. Needs Chrome.

usage: refresh_notebooks.py [NOTEBOOK ...]
"""

import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import nbformat

from pevlib.studies.chain import execute, own_kernel

NOTEBOOKS = Path(__file__).resolve().parent.parent / "notebooks"
METADATA = {
    "kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"},
    "language_info": {"name": "python"},
}


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    if any(cell.cell_type == "code" for cell in notebook.cells):
        with tempfile.TemporaryDirectory() as scratch, chdir(NOTEBOOKS):
            executed = Path(scratch, path.name)
            execute(path, executed, {})
            notebook = nbformat.read(executed, as_version=4)
    # Timings and widget state would change with every run.
    notebook.metadata = METADATA
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata["tags"]} if cell.metadata.get("tags") else {}
    nbformat.write(nbformat.from_dict(notebook), path)
    print(f"{path.name}: {path.stat().st_size / 1e3:.0f} kB", flush=True)


if __name__ == "__main__":
    with own_kernel("picture"):
        for notebook_path in [Path(name).resolve() for name in sys.argv[1:]] or sorted(
            NOTEBOOKS.glob("*.ipynb")
        ):
            refresh(notebook_path)
