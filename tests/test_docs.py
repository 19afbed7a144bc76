"""Runs every example in the README and the manual.

A block whose first line is a comment with a file name is saved as that file. Python blocks are run, and so is each
`$` line of a console block; those for the real instrument meet the stand-in.
"""

import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

from instruments.profile import EFFECTS
from scenarios import Dummy
from virtualcell import builtin_cell

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks_of(page):
    return re.findall(r"(?ms)^```(python|toml|console)\n(.*?)^```", page.read_text("utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.stem)
def test_examples(page, command, bench, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.syspath_prepend(tmp_path)
    names = {}
    for language, text in blocks_of(page):
        if file := re.match(r"# (\w+\.(toml|py))\n", text):
            Path(file[1]).write_text(text, "utf-8")
            importlib.invalidate_caches()
        elif language == "python":
            exec(text, names)
        else:
            assert language == "console"
            for program, *arguments in (shlex.split(line.removeprefix("$ ")) for line in text.splitlines()):
                if program == "pytest":
                    subprocess.run([sys.executable, "-m", "pytest", *arguments], check=True)
                    continue
                bench(Dummy().cell() if "calibrate" in arguments else builtin_cell("dummy"))
                status, printed = command(*arguments)
                assert status == 0, printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.parametrize("package", ["virtualcell", "instruments", "estimators", "scenarios"])
def test_the_public_names_are_the_documented_ones(package):
    section = (ROOT / "docs/python.md").read_text("utf-8").split(f"## {package}\n")[1].split("\n## ")[0]
    documented = re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\|([^|]*)\|", section)))
    module = importlib.import_module(package)
    assert sorted(documented) == sorted(module.__all__) and all(getattr(module, name).__doc__ for name in documented)


def test_every_effect_is_documented():
    assert all(f"| `{effect}` |" in (ROOT / "docs/instruments.md").read_text("utf-8") for effect in EFFECTS)
