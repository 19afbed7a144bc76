"""The parts that the reports of a run and of an analysis share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from estimators import Change, Diagnosis, Impedance
from estimators.diagnosis.verdict import VERDICTS_IN_WORDS
from estimators.plots.courses import course_chart, slow_state_chart
from estimators.plots.diagnosis import diagnosis_chart, skirts_chart
from estimators.plots.harmonics import harmonics_chart
from estimators.plots.snapshots import telling_rows
from estimators.plots.spectra import shown_at, spectrum_chart, time_labels
from instruments import Record
from instruments.display.result import counted
from instruments.display.scales import duration_in_words, in_words
from instruments.display.signals import record_chart
from scenarios.report.browser.figures import Film
from scenarios.report.page import Page
from scenarios.report.tables import MOST_CHANGES, Rows, change_rows, percent

_MEANINGS = {
    "LTI": "The cell is linear and stays the same (LTI), so one spectrum describes it.",
    "NLTI": "The cell stays the same, but is not linear at this amplitude (NLTI).",
    "LTV": "The cell is linear, but changes during the record (LTV).",
    "NLTV": "The cell changes during the record, and is not linear at this amplitude (NLTV).",
}
_MOST_FRAMES = 60
_POINTS_IN_A_FILM = 8000  # of all its frames and methods, which keeps it near 1 MB


def verdict_text(diagnosis: Diagnosis) -> str:
    if diagnosis.verdict:
        return f"Verdict: {diagnosis.verdict}, {VERDICTS_IN_WORDS[diagnosis.verdict]}."
    return f"No verdict. {' '.join(diagnosis.caveats)}"


def plain_verdict(diagnosis: Diagnosis | None) -> str:
    if diagnosis and diagnosis.verdict:
        return _MEANINGS[diagnosis.verdict]
    return "The record cannot tell whether the cell is linear and stays the same."


def extent_of(result: Impedance) -> dict[str, str]:
    """Key figures: what it covers, and how sure it is."""
    low, high = (in_words(end, "Hz") for end in (result.frequency.min(), result.frequency.max()))
    figures = {counted(result.frequency.size, "frequency", "frequencies"): low if low == high else f"{low} to {high}"}
    if result.time is not None:
        figures[counted(result.time.size, "spectrum", "spectra")] = f"over {duration_in_words(np.ptp(result.time))}"
    with np.errstate(all="ignore"):
        relative = result.bound / np.abs(result.value)
    if (known := relative[np.isfinite(relative)]).size:
        figures["Median 95 % bound"] = percent(float(np.median(known)))
    return figures


def add_courses(page: Page, results: Mapping[str, Impedance], truth: Impedance | None, record: Record) -> None:
    """Of the results that follow the cell over time. The truth is that of the first."""
    first = next(iter(results.values()))
    slow = slow_state_chart(first, record)
    if first.frequency.size == 1 and len(results) == 1 and not slow and first.changes is None:
        return  # the main plot has said it all
    page.heading("Over time")
    if first.frequency.size > 1 or len(results) > 1:
        page.chart(course_chart(results, truth))
    page.chart(slow)
    for changes in (result.changes for result in results.values() if result.changes is not None):
        page.text(changes_text(changes))
        page.table(change_rows(changes))
    if first.frequency.size > 1:
        page.film("through-time", _film(results, truth))


def changes_text(changes: Sequence[Change]) -> str:
    if not changes:
        return "Found no abrupt change."
    rest = f" These are the {MOST_CHANGES} largest; summary.json has them all." if len(changes) > MOST_CHANGES else ""
    return f"Found {counted(len(changes), 'abrupt change')}.{rest}"


def add_harmonics(page: Page, name: str, result: Impedance, truths: Mapping[int, Impedance | None]) -> None:
    if result.harmonics:
        page.heading(f"Harmonics by {name}")
        page.chart(harmonics_chart(result, truths))


def add_record(page: Page, record: Record, diagnosis: Diagnosis | None) -> None:
    if record.time.size > 1:
        page.chart(record_chart(record))
    if diagnosis and diagnosis.frequency.size:
        page.text("" if diagnosis.verdict else verdict_text(diagnosis))
        page.chart(diagnosis_chart(diagnosis))
        page.chart(skirts_chart(diagnosis) if diagnosis.frequency.size > 1 or diagnosis.time_varying else None)


def add_settings(page: Page, results: Mapping[str, Impedance]) -> None:
    for name, result in results.items():
        page.table(_setting_rows(name, result))
        page.notes([f"{name}: {note}" if len(results) > 1 else note for note in result.notes])


def _setting_rows(name: str, result: Impedance) -> Rows:
    def short(value: object) -> str:
        if isinstance(value, list) and value:
            return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (min(value), max(value))))
        if isinstance(value, bool):
            return "yes" if value else "no"
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    known = ((key, value) for key, value in result.settings.items() if value is not None)
    return [
        [f"Setting of {name}", "Value"],
        *([key.replace("_", " ").capitalize(), short(value)] for key, value in known),
    ]


def _film(results: Mapping[str, Impedance], truth: Impedance | None) -> Film:
    """Evenly in time, and also where the impedance changes most."""
    first = next(iter(results.values()))
    assert first.time is not None
    count = int(np.clip(_POINTS_IN_A_FILM / sum(one.frequency.size for one in results.values()), 2, _MOST_FRAMES))
    even = np.linspace(0, first.time.size - 1, count).round().astype(int)
    times = first.time[np.union1d(even, telling_rows(first.value, first.bound, 1 + count // 5))]
    frames = []
    for time in times:
        shown = [
            replace(shown_at(result, None if number else truth, time, number, name), raw=None)
            for number, (name, result) in enumerate(results.items())
        ]
        # The labels of the decades are placed for axes that just hold one spectrum, and these hold all.
        nyquist, *bode = (chart := spectrum_chart(shown)).panels
        frames.append(replace(chart, panels=[replace(nyquist, marks=nyquist.curves), *bode]))
    lines = " The line is the truth." if truth else ""
    return Film(frames, time_labels(times), f"Move the slider to go through the record.{lines}")
