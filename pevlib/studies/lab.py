"""`pevlib lab`: the notebooks and examples in a folder of the user's, opened in JupyterLab."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from pevlib.model.files import bundled, write_atomically

INDEX = "00_index.ipynb"


def furnish(folder: Path) -> tuple[int, int]:
    """Copy what `folder` lacks, and touch nothing that it has. Returns how many files were copied and kept."""
    wanted = {folder / path.name: path for path in bundled("notebooks").glob("*.ipynb")}
    for example in (study.parent for study in bundled("data").glob("*/study.toml")):
        wanted |= {folder / example.name / path.name: path for path in example.iterdir() if path.is_file()}
    missing = [target for target in wanted if not os.path.lexists(target)]
    for target in missing:
        write_atomically(target, wanted[target].read_bytes())
    return len(missing), len(wanted) - len(missing)


def open_lab(folder: Path, jupyter_options: Sequence[str] = ()) -> int:
    copied, kept = furnish(folder)
    print(f"{folder}: {copied} files copied, {kept} already there and left as they are", file=sys.stderr)
    command = [sys.executable, "-m", "jupyterlab"]
    command += ["--ServerApp.ip=localhost", f"--ServerApp.root_dir={folder.resolve()}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--allow-root")  # as in most containers
    # Jupyter refuses an option given twice.
    if not any("default_url" in option for option in jupyter_options):
        command.append(f"--LabApp.default_url=/lab/tree/{INDEX}")
    if not any("contents_manager_class" in option for option in jupyter_options):
        command.append("--ServerApp.contents_manager_class=pevlib.studies.lab_contents.Contents")
    command += jupyter_options
    # This environment's kernel, not one that the user registered under the same name.
    environment = os.environ | {"JUPYTER_PREFER_ENV_PATH": "1"}
    if os.name == "posix":
        sys.stderr.flush()
        os.execve(sys.executable, command, environment)  # so that signals reach JupyterLab itself
    return subprocess.call(command, env=environment)
