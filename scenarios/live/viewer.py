"""The process that draws live.html. It runs at a low priority, and ends with the run."""

import sys
import time
from contextlib import suppress
from datetime import datetime

import numpy as np
import psutil
from matplotlib.axes import Axes

from estimators import Impedance
from instruments.processes.pipe import Pipe
from scenarios.live.preview import Outline, Preview
from scenarios.live.view import REFRESH_SECONDS, Subject, publish
from scenarios.report.impedance_plots import plot_bode, plot_course, plot_nyquist
from scenarios.report.page import Page
from scenarios.report.style import BLUE, ORANGE, prefixed, time_unit

_REST_FACTOR = 2  # it rests that many times as long as a page took, which keeps it to a third of one core
_LAST_PAGE_TRIES = 5  # Windows does not replace a file while a browser is reading it
_MISHAPS_SHOWN = 5
_NICENESS = 10
_POLL = 0.1  # seconds


def serve(pipe: Pipe) -> None:
    with suppress(psutil.Error):
        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS if sys.platform == "win32" else _NICENESS)
    subject: Subject = pipe.receive(None)
    preview, due = Preview(subject.program, subject.timing), 0.0
    with suppress(EOFError):
        while not preview.has_ended:
            if (block := pipe.receive(_POLL)) is not None:
                preview.add(block)
            if preview.latest.time.size and (began := time.monotonic()) >= due:
                with suppress(OSError):  # the next page will do
                    publish(live_page(subject.title, preview, is_running=True), subject.path, refresh=True)
                due = time.monotonic() + max(REFRESH_SECONDS, _REST_FACTOR * (time.monotonic() - began))
    page = live_page(subject.title, preview, is_running=False)
    for _ in range(_LAST_PAGE_TRIES):
        with suppress(PermissionError):
            publish(page, subject.path, refresh=False)
            return
        time.sleep(_POLL)


def live_page(title: str, preview: Preview, *, is_running: bool) -> Page:
    if is_running:
        state = "The run is going on, and this page refreshes itself."
    elif preview.has_ended:
        state = "The run has ended, and the cell is off. The results are in report.html once they are worked out."
    else:
        state = "The run was cut off. What it measured is in record.h5."
    page = Page(title, f"{state} Drawn at {datetime.now():%H:%M:%S}.")
    page.remarks([f"At {one.time:.6g} s, {one.message}." for one in preview.mishaps[-_MISHAPS_SHOWN:]], warning=True)
    if not (preview.latest.time.size and preview.step_event):
        return page
    last, step = preview.latest, preview.step_event
    page.text(
        f"At {last.time[-1]:.0f} s: {last.current[-1]:.4g} A and {last.voltage[-1]:.4f} V. "
        f"Step {step.details['number'] + 1} is {step.message}."
    )
    with page.figure("Current and voltage so far.", [["current"], ["voltage"]], 3.2) as axes:
        _plot_outline(preview.outline, axes["current"], axes["voltage"])
    try:
        _add_impedance(page, preview)
    except Exception as error:  # the signals are still worth showing
        page.text(f"The impedance cannot be shown: {error}")
    return page


def _add_impedance(page: Page, preview: Preview) -> None:
    spectrum, course = preview.spectrum(), preview.course()
    if spectrum is None or course is None or not np.isfinite(spectrum.value).any():
        page.text("The first spectrum comes after two periods of the excitation.")
        return
    timing = "corrected for" if preview.timing else "not corrected for"
    caption = f"The latest spectrum, {timing} the instrument's timing. It is a preview, whose bars hold noise alone."
    with page.figure(caption, [["nyquist", "modulus"], ["nyquist", "phase"]], 4.0) as axes:
        plot_nyquist(spectrum, axes=axes["nyquist"])
        plot_bode(spectrum, axes=[axes["modulus"], axes["phase"]])
        axes["modulus"].tick_params(labelbottom=False)
    if len(course.value) > 1:
        _add_course(page, course)


def _add_course(page: Page, course: Impedance) -> None:
    known = course.frequency[np.isfinite(course.value[-1])]
    tones = np.unique(known[[0, known.size // 2, -1]])
    layout = [["nyquist", f"{n}"] for n in range(tones.size)]
    with page.figure("The course so far: spectra at four times, and the modulus at some tones.", layout, 4.6) as axes:
        plot_nyquist(course, axes=axes["nyquist"])
        for n, tone in enumerate(tones):
            plot_course({"preview": course}, None, tone, one := axes[f"{n}"])
            one.set_ylabel(one.get_ylabel().replace(" (", "\n("))
            if n + 1 < tones.size:
                one.set_xlabel("")
                one.tick_params(labelbottom=False)


def _plot_outline(outline: Outline, current: Axes, voltage: Axes) -> None:
    time = outline.seconds * np.arange(outline.low.shape[1])
    per_unit, unit = time_unit(time[np.isfinite(outline.low[0])][-1])
    channels = ((current, "Current", "A", BLUE), (voltage, "Voltage", "V", ORANGE))
    for (axes, name, symbol, colour), low, high in zip(channels, outline.low, outline.high):
        scale, symbol = prefixed([low, high], symbol)
        axes.fill_between(time / per_unit, low / scale, high / scale, color=colour, linewidth=0.8)
        axes.set_ylabel(f"{name} ({symbol})")
    current.tick_params(labelbottom=False)
    voltage.set_xlabel(f"Time ({unit})")
