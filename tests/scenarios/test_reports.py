"""Reports as a reader meets them: in a browser without a network, and as figures for print."""

import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import eisbench as eb

LAPTOP, PHONE = {"width": 1366, "height": 720}, {"width": 375, "height": 740}
MARKUP = "<a href='x'><b>%{y}</b></a> </script><img src=x onerror=alert(1)> {{7*7}} $\\bad$"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
FREQUENCY = np.geomspace(1e3, 0.1, 21)
DRAWN = "[...document.querySelectorAll('.chart')].every(chart => chart.querySelector('.main-svg'))"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def opened(browser):
    """Opens a report. At the end, none may have raised an error or asked for anything but itself."""
    faults, contexts = [], []

    def open_report(folder, viewport=LAPTOP):
        contexts.append(browser.new_context(viewport=viewport, offline=True))
        page, address = contexts[-1].new_page(), Path(folder, "report.html").resolve().as_uri()
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda request: request.url.startswith((address, "data:")) or faults.append(request.url))
        page.goto(address)
        page.wait_for_function(DRAWN)
        return page

    yield open_report
    for context in contexts:
        context.close()
    assert not faults


@pytest.fixture(scope="module")
def ageing(tmp_path_factory):
    eb.save_run(run := eb.run("ageing"), folder := tmp_path_factory.mktemp("ageing"))
    return run, folder


def middle_of(element):
    element.scroll_into_view_if_needed()
    box = element.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def hovered(page, figure, point):
    page.mouse.move(*middle_of(page.locator(f"#{figure} .subplot.xy .points .point").nth(point)), steps=3)
    page.wait_for_selector(f"#{figure} .hovertext")
    return page.locator(f"#{figure} .hovertext text .line").all_text_contents()


def state(page, figure, path):
    return page.evaluate(f"document.querySelector('#{figure} .chart').{path}")


def test_hovering_zooming_hiding_and_moving_through_time(opened, ageing):
    run, folder = ageing
    page = opened(folder)
    assert page.locator("#spectrum .chart").bounding_box()["y"] < LAPTOP["height"] / 2

    read = {name: float(value) for name, value in (line.split(": ") for line in hovered(page, "spectrum", 30)[1:])}
    spectrum = run.results["operando"].at(read["Time (s)"])
    value = spectrum.value[np.abs(spectrum.frequency - read["Frequency (Hz)"]).argmin()]
    (real,) = [number for name, number in read.items() if name.startswith("Re Z (mΩ")]
    assert real == pytest.approx(1000 * value.real, rel=0.01)

    whole = state(page, "spectrum", "layout.xaxis.range")
    x, y = middle_of(page.locator("#spectrum .nsewdrag").first)
    page.mouse.move(x - 40, y - 40)
    page.mouse.down()
    page.mouse.move(x + 40, y + 40, steps=4)
    page.mouse.up()
    page.wait_for_function(f"document.querySelector('#spectrum .chart').layout.xaxis.range[0] > {whole[0]}")
    assert np.ptp(state(page, "spectrum", "layout.xaxis.range")) < np.ptp(whole) / 2

    page.locator("#course .legend .traces", has_text="truth").locator(".legendtoggle").click()
    page.wait_for_function("document.querySelector('#course .chart').data.some(one => one.visible === 'legendonly')")
    assert set(state(page, "course", "data.filter(one => one.visible === 'legendonly').map(one => one.name)")) == {
        "truth"
    }

    label, before = page.locator("#through-time .slider-label").first, state(page, "through-time", "data[0].x")
    middle = label.text_content()
    x, y = middle_of(page.locator("#through-time .slider-rail-touch-rect"))
    page.mouse.click(x - 300, y)
    page.wait_for_function(f"document.querySelector('#through-time .chart').data[0].x[0] !== {before[0]}")
    time = float(label.text_content().removesuffix(" s"))
    assert time < float(middle.removesuffix(" s"))
    expected = 1000 * run.results["operando"].at(time).value.real
    assert state(page, "through-time", "data[0].x") == pytest.approx(expected, rel=1e-5)


def test_a_phone_gets_the_panels_one_over_another(opened, ageing):
    page = opened(ageing[1], PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    nyquist, modulus, _ = (one.bounding_box() for one in page.locator("#spectrum .nsewdrag").all())
    assert nyquist["y"] + nyquist["height"] < modulus["y"] and nyquist["y"] < PHONE["height"] * 0.7


def write_sweeps(label):
    tables = []
    for size in (1, 2, 3):
        z = 10 + 100 * size / (1 + 2j * np.pi * FREQUENCY * 0.01)
        z[9] *= 1.2 if size == 3 else 1
        tables.append(pd.DataFrame({"f": FREQUENCY, "Zreal": z.real, "Zimag": z.imag, label: 10 * size}))
    pd.concat(tables).to_csv("sweeps.csv", index=False)


def test_a_fit_shows_its_failed_test_its_circuit_and_every_sweep_and_text_stays_text(opened, command):
    write_sweeps(label := MARKUP[:55])
    assert command("fit", "sweeps.csv", "--circuit", "R0-p(R1,C1)", "--by", "href", "--out", ".")[0] == 0
    page = opened(".")
    assert "FAILED for 1 of 3 spectra: sweep 3" in page.locator(".failed").inner_text()
    assert page.locator(".failed").bounding_box()["y"] < page.locator("#spectrum").bounding_box()["y"]
    assert page.locator("svg.circuit text").all_text_contents() == ["R0", "R1", "C1"]
    steps = state(page, "every-spectrum", "layout.sliders[0].steps.map(step => step.label)")
    assert steps == ["sweep 1", "sweep 2", "sweep 3: fails the test"]
    assert not page.locator("details li").first.is_visible()

    assert page.locator("#trends .xtitle").first.text_content() == label
    assert f"{label}: 10" in hovered(page, "trends", 0)
    assert not page.locator(".chart a[href], .chart a[*|href], img").count()


def test_a_scenarios_text_stays_text(opened, command):
    assert (
        command("run", "multisine", "--set", f"description={MARKUP}", "--set", "name=</title><i>", "--out", ".")[0] == 0
    )
    page = opened(".")
    assert (page.locator(".subtitle").inner_text(), page.title()) == (MARKUP, "</title><i> · eisbench")
    assert "A virtual run" in page.locator("body").inner_text()
    assert all(text.strip() for text in page.locator("li").all_text_contents())


def test_figures_have_a_journals_width_and_their_text_is_text(command):
    write_sweeps("$T$ <b>")
    assert (
        command("fit", "sweeps.csv", "--circuit", "R0-p(R1,C1)", "--by", "$T", "--figures", "svg", "--out", ".")[0] == 0
    )
    figures = {path.stem: ElementTree.parse(path).getroot() for path in Path("figures").iterdir()}
    widths = {name: round(float(root.get("width").removesuffix("pt")) * 25.4 / 72) for name, root in figures.items()}
    assert widths == {"spectrum-nyquist": 90, "spectrum-bode": 90, "circuit": 90, "residuals": 190, "trends": 190}
    assert {"Re Z (Ω)", "$T$ <b>"} <= {text.text for text in figures["spectrum-nyquist"].findall(".//{*}text")}


@pytest.mark.parametrize(("suffix", "mark"), [("pdf", rb"/FontFile2"), ("png", rb"^\x89PNG")])
def test_the_other_formats_of_figures(command, suffix, mark):
    assert command("drt", eb.sample_file("spectrum"), "--figures", suffix, "--out", ".")[0] == 0
    assert re.search(mark, Path(f"figures/distribution.{suffix}").read_bytes())


@pytest.mark.study
def test_the_main_job_shows_its_circuit_beside_the_truth_in_a_small_file(tmp_path):
    eb.save_run(run := eb.run("operando-charge"), tmp_path)
    report = (tmp_path / "report.html").read_text("utf-8")
    assert len(report.encode()) < 8e6 and 'id="parameters"' in report and "true values of the cell" in report
    assert all(run.fit_scores[name].error < 0.01 for name in ("R0", "R1", "R2", "C2"))
