"""Every example of the manual runs, page by page and from top to bottom. docs/development.md has the rules."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import plotly.io as pio
import pytest
from kaleido.errors import ChromeNotFoundError

import pevlib
from pevlib import cli
from pevlib.studies.lab import furnish

ROOT = Path(__file__).parents[1]
FENCE = re.compile(r"^```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [
    path.relative_to(ROOT).as_posix() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
]
ANY_STUDY = 'network = "case33bw"\nprice = 100\nstart = "2025-01-15 18:00"\n'
# These install pevlib or start JupyterLab, as .ci/run and test_browser.py do.
SETTING_UP = re.compile(r"(py -m )?(pip install|pevlib lab)\b")


class Reader:
    """Does what a reader would with each kind of block."""

    def __init__(self, capsys):
        self.capsys, self.printed = capsys, ""
        self.names = {"__name__": "__main__", "pevlib": pevlib}
        self.study = Path("any.toml")
        self.study.write_text(ANY_STUDY)

    def follow(self, language, code):
        if language == "text":
            return self.expect(code)
        self.capsys.readouterr()
        {"python": self.python, "sh": self.shell, "toml": self.toml}[language](code)
        self.printed = "".join(self.capsys.readouterr())

    def python(self, code):
        *first, last = ast.parse(code).body
        exec(compile(ast.Module(first, []), "example", "exec"), self.names)
        exec(compile(ast.Interactive([last]), "example", "single"), self.names)  # shown, as in a notebook

    def shell(self, code):
        for line in code.replace("\\\n", " ").splitlines():
            program, *words = shlex.split(line, comments=True)
            if SETTING_UP.match(line):
                continue
            if program == "make":
                assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text()
            elif program == "papermill":
                subprocess.run([sys.executable, "-m", program, *words], check=True, capture_output=True)
            else:
                assert program == "pevlib" and cli.main(words) == 0, line

    def toml(self, code):
        keys = tomllib.loads(code)
        if "network" in keys:
            named = re.match(r"# (\S+\.toml)", code)
            self.study, keys = Path(named[1] if named else "study.toml"), {}
            self.study.write_text(code, "utf-8")
        pevlib.load_study(self.study, **keys)

    def expect(self, lines):
        printed = "\n".join(" ".join(line.split()) for line in self.printed.splitlines())
        for line in lines.splitlines():
            pattern = ".*".join(map(re.escape, " ".join(line.split()).split("...")))
            assert re.search(rf"(?m)^{pattern}(?!\S)", printed), f"{line}\nis not in\n{self.printed}"


def examples(page):
    return [block for block in FENCE.finditer((ROOT / page).read_text("utf-8")) if block[1] != "{eval-rst}"]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)])
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    furnish(tmp_path)
    shutil.copytree(ROOT / "tests" / "data" / "manual", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pio.renderers, "default", "")  # .show() opens no browser
    blocks = examples(page)
    for block in (block for block in blocks if block[1] == "csv"):
        paragraph = block.string[: block.start()].strip().split("\n\n")[-1]
        name = re.findall(r"`([\w./]+\.csv)`", paragraph)[-1]
        assert any(name in other[2] for other in blocks), f"no example reads {name}"
        Path(name).write_text(block[2], "utf-8")
    reader = Reader(capsys)
    try:
        for block in (block for block in blocks if block[1] != "csv"):
            reader.follow(block[1], block[2])
    except ChromeNotFoundError:
        if os.environ.get("PEVLIB_REQUIRE_BROWSER"):
            raise
        pytest.skip("no Chromium on PATH, so a figure was not saved as PDF")


@pytest.mark.parametrize("page", PAGES)
def test_every_fence_is_recognized(page):
    text = (ROOT / page).read_text("utf-8")
    assert text.count("```") == 2 * len(FENCE.findall(text))
