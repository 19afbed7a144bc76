"""Runs every example in the README and the manual, and holds the manual to the code.

Examples for the real instrument meet the stand-in.
"""

import importlib
import re
from pathlib import Path

import pytest
from making import commands
from making.examples import TUTORIALS, has_examples
from pydantic import BaseModel

from instruments.profile import EFFECTS
from scenarios.files import schema

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[+-]?\d+)?")


@pytest.mark.parametrize("page", [page for page in PAGES if has_examples(page)], ids=lambda page: page.stem)
def test_examples(page, examples):
    shown, real = page.read_text("utf-8"), examples(page)
    if page in TUTORIALS:  # if these fail, `make pictures` brings the page up to date
        assert re.findall("[A-Za-z]+", NUMBER.sub("", real)) == re.findall("[A-Za-z]+", NUMBER.sub("", shown))
        numbers = [list(map(float, NUMBER.findall(text))) for text in (real, shown)]
        assert numbers[0] == pytest.approx(numbers[1], rel=0.2)


@pytest.mark.study
def test_the_notebook_runs_and_shows_tables_plots_and_progress(tmp_path):
    pytest.importorskip("nbclient")
    from making.notebook import executed

    outputs = [output for cell in executed(tmp_path).cells for output in cell.get("outputs", ())]
    assert all(output.get("name") != "stderr" for output in outputs)
    pages = [output.data.get("text/html", "") for output in outputs if "data" in output]
    assert sum("<table" in page for page in pages) >= 4 and any('<progress value="1.000"' in page for page in pages)
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= 4


def test_the_reference_of_commands_is_that_of_the_code():
    assert (ROOT / "docs/commands.md").read_text("utf-8") == commands.page(), "Run `make pictures`."


def test_the_keys_of_a_scenario_are_the_documented_ones():
    sections = [one for one in vars(schema).values() if isinstance(one, type) and issubclass(one, BaseModel)]
    keys = {key for section in sections if section.__module__ == schema.__name__ for key in section.model_fields}
    pages = [(ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("scenarios", "cells", "circuits")]
    assert not keys - set(re.findall(r"\w+", " ".join(re.findall(r"(?s)```.*?```|`[^`]+`", " ".join(pages)))))
    listed = " ".join(re.findall(r"(?m)^\|([^|]*)\|", pages[0].split("\n## Keys\n")[1]))
    assert not set(re.findall(r"`\[*(\w+)\]*`", listed)) - keys - {"kind"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.parametrize("package", ["virtualcell", "instruments", "estimators", "scenarios"])
def test_the_public_names_are_the_documented_ones(package):
    section = (ROOT / "docs/python.md").read_text("utf-8").split(f"### {package}\n")[1].split("\n### ")[0]
    documented = re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\|([^|]*)\|", section)))
    module = importlib.import_module(package)
    assert sorted(documented) == sorted(module.__all__) and all(getattr(module, name).__doc__ for name in documented)


def test_every_effect_is_documented():
    assert all(f"| `{effect}` |" in (ROOT / "docs/instruments.md").read_text("utf-8") for effect in EFFECTS)
