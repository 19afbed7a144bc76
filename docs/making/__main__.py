"""Writes the sample files, the page of commands, the output of the tutorials and the notebook, and the pictures."""

import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib
import nbformat
from playwright.sync_api import sync_playwright

from docs.making import commands, notebook, samples
from docs.making.examples import DOCS, TUTORIALS, run_examples

PICTURES = DOCS / "pictures"
# For each picture: the folder of a report, and the part of it, or None for its first screen.
SCREENSHOTS = {
    "operando-charge": ("operando-charge", "#spectrum .chart"),
    "operando-parameters": ("operando-charge", "#parameters .chart"),
    "fit-report": ("fit", None),
    "record-course": ("warming", "#course .chart"),
    "rehearsal-report": ("first", None),
    "rehearsal-sweep": ("amplitudes", "#sweep-error .chart"),
}
SAVED_BY_THE_TUTORIALS = ("resistance.png",)
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def run(program: str, *arguments: str) -> str:
    return subprocess.run(
        [sys.executable, "-m", program, *arguments], capture_output=True, text=True, check=True
    ).stdout


def take_screenshots() -> None:
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1080, "height": 640}, offline=True)
        for name, (folder, part) in SCREENSHOTS.items():
            page.goto(Path(folder, "report.html").resolve().as_uri())
            page.wait_for_function("[...document.querySelectorAll('.chart')].every(one => one.querySelector('svg'))")
            (page.locator(part) if part else page).screenshot(path=PICTURES / f"{name}.png")


def main() -> None:
    matplotlib.use("agg")
    samples.write()
    (DOCS / "commands.md").write_text(commands.page(), "utf-8")
    with TemporaryDirectory() as folder, chdir(folder):
        for page in TUTORIALS:
            page.write_text(run_examples(page, run), "utf-8")
        for name in SAVED_BY_THE_TUTORIALS:
            shutil.copy(name, PICTURES)
        run("eisbench", "run", "operando-charge", "--out", "operando-charge")
        take_screenshots()
        nbformat.write(notebook.executed(Path(folder)), notebook.NOTEBOOK)


if __name__ == "__main__":
    main()
