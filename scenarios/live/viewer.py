"""The process that draws live.html. It runs at a low priority, and ends with the run."""

import sys
import time
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np
import psutil

from estimators.plots.courses import course_chart
from estimators.plots.spectra import impedance_chart, nyquist_panel, snapshots_of
from instruments.display.charts import TIME, Chart, Panel
from instruments.display.signals import CURRENT, VOLTAGE, envelope_curve
from instruments.processes.pipe import Pipe
from scenarios.live.preview import Outline, Preview
from scenarios.live.view import REFRESH_SECONDS, Subject, publish
from scenarios.report.page import Page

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
    page = Page(title, f"{state} Drawn at {datetime.now():%H:%M:%S}.", is_still=True)
    page.warnings([f"At {one.time:.6g} s, {one.message}." for one in preview.mishaps[-_MISHAPS_SHOWN:]])
    if not (preview.latest.time.size and preview.step_event):
        return page
    last, step = preview.latest, preview.step_event
    page.text(
        f"At {last.time[-1]:.0f} s: {last.current[-1]:.4g} A and {last.voltage[-1]:.4f} V. "
        f"Step {step.details['number'] + 1} is {step.message}."
    )
    page.chart(_outline_chart(preview.outline))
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
    page.chart(replace(impedance_chart(spectrum), caption=caption))
    if len(course.value) > 1:
        panels = [nyquist_panel(snapshots_of(course)), *course_chart({"": course}).panels]
        grid = [[0, number] for number in range(1, len(panels))]
        caption = "The course so far: spectra at a few times, and the impedance at some tones."
        page.chart(Chart("course", caption, panels, grid, height=0.6, shared_x=range(1, len(panels))))


def _outline_chart(outline: Outline) -> Chart:
    time = outline.seconds * np.arange(outline.low.shape[1])
    known = np.isfinite(outline.low[0])
    panels = [
        Panel(replace(TIME, limits=(0, time[known][-1] + outline.seconds)), axis, [envelope_curve(time, low, high)])
        for axis, low, high in zip((CURRENT, VOLTAGE), outline.low, outline.high)
    ]
    return Chart("record", "Current and voltage so far.", panels, [[0], [1]], height=0.5, shared_x=(0, 1))
