"""The report of `analyze`."""

from collections.abc import Sequence

import numpy as np

from estimators import Analysis, Impedance
from estimators.plots.spectra import impedance_chart
from instruments import Record
from instruments.display.result import counted
from scenarios.report import sections
from scenarios.report.page import Page
from scenarios.report.tables import impedance_rows

_MOST_ROWS, _MOST_NOTES = 200, 20


def analysis_page(name: str, record: Record, analysis: Analysis, warnings: Sequence[str]) -> Page:
    page, result = Page(name), analysis.impedance
    gives = "gives one spectrum" if result.time is None else "follows its impedance over time"
    changes = f" It finds {counted(len(result.changes), 'abrupt change')}." if result.changes else ""
    verdict = f"{sections.plain_verdict(analysis.diagnosis)} The method {result.method} {gives}.{changes}"
    page.answer(verdict, sections.extent_of(result), impedance_chart(result), warnings=warnings)

    page.heading("What was done")
    page.text(str(analysis.excitation or ""))
    page.text(f"Method: {result.method}. {analysis.reason}")
    if result.time is not None:
        sections.add_courses(page, {result.method: result, **_stored_result(record)}, None, record)
    sections.add_harmonics(page, result.method, result, {})
    page.heading("The record")
    sections.add_record(page, record, analysis.diagnosis)
    if result.time is None:
        with page.folded("Values"):
            page.text(
                "impedance.csv has every frequency; these are some." if result.frequency.size > _MOST_ROWS else ""
            )
            page.table(impedance_rows(result, _MOST_ROWS))
    with page.folded("How the file was read"):
        page.notes(record.notes[:_MOST_NOTES])
    with page.folded("Settings and notes"):
        sections.add_settings(page, {result.method: result})
    return page


def _stored_result(record: Record) -> dict[str, Impedance]:
    """The result that the paper's authors keep beside their samples: Zwt by frequency and time, at the times tZ."""
    if not {"Zwt", "tZ", "Hexc", "P"} <= set(record.extras):
        return {}
    frequency = np.ravel(record.extras["Hexc"]) * float(record.extras["P"]) * record.sample_rate / record.time.size
    value, time = np.atleast_2d(record.extras["Zwt"]).T, np.ravel(record.extras["tZ"])
    if value.shape != (time.size, frequency.size):
        return {}
    return {"stored in the file": Impedance(frequency, value, time=time)}
