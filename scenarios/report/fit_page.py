"""The report of `fit`."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators import Impedance
from estimators.plots.fits import comparison_chart, fitted_line, residual_panel, residuals_chart, second_harmonic_chart
from estimators.plots.spectra import Shown, bode_panels, nyquist_panel, spectrum_chart
from estimators.plots.trends import Along, trend_curves, trend_panel, written_out
from instruments.display.charts import Chart
from instruments.display.result import counted
from instruments.display.scales import in_words
from scenarios.report import fit_tables
from scenarios.report.browser.figures import Film
from scenarios.report.page import Page
from scenarios.report.tables import percent
from scenarios.spectra.examination import Examination, Examined, failed_tests_last
from scenarios.spectra.ordering import along
from scenarios.spectra.sources import describe

_MOST_OVERLAID = 40  # spectra; more would hide one another
_POINTS_IN_A_FILM = 40_000  # of all its frames, which keeps it under 10 MB
_MOST_TRENDS = 20
_MOST_ROWS, _MOST_UNFOLDED = 500, 15  # of the table of spectra


def fit_page(title: str, examination: Examination, table: pd.DataFrame, by: str | None) -> Page:
    page, first = Page(title), examination.examined[0]
    shown = [spectrum for one in examination.examined for spectrum in _spectra(one)]
    places = along([one.source.rows.iloc[one.source.places(_time_of(one))] for one in examination.examined], by)
    test = fit_tables.test_text(examination, table)
    has_failed = fit_tables.failed_in(table).any()
    verdict = f"{_fit_verdict(examination, table)} {_test_verdict(table)}"
    if has_failed:
        which = "The spectrum fails" if len(table) == 1 else "Some spectra fail"
        verdict = f"{which} the test of validity, so take care. {_fit_verdict(examination, table)}"
    chart = _overlay(shown, places, has_fit=bool(first.fit))
    failures, warnings = [test] if has_failed else [], failed_tests_last(examination.warnings)
    if has_failed and len(table) == 1:  # its one warning has the reason too
        failures = [warnings.pop()]
    page.answer(verdict, _key_figures(examination, table), chart, failures=failures, warnings=warnings)

    if first.fit:
        page.heading("The circuit")
        page.circuit(first.fit.circuit)
        with page.folded("The parameters of each spectrum") if len(table) > _MOST_UNFOLDED else nullcontext():
            for finding in fit_tables.of_the_fit(examination, table, _MOST_ROWS):
                page.text(finding) if isinstance(finding, str) else page.table(finding)
    if len(table) > 1:
        page.heading("Spectrum by spectrum")
        page.chart(_trends(examination, table, places))
        page.film("every-spectrum", _film(examination, table, shown))
    if first.fit and first.fit.second and len(examination.examined) == 1:
        page.chart(second_harmonic_chart(first.fit, first.fit.second))
    if examination.comparison:
        page.heading("The circuits compared")
        page.table(fit_tables.circuit_rows(examination))
        page.text(examination.comparison.verdict)
        page.chart(comparison_chart(first.fits) if len(examination.examined) == 1 else None)
    page.heading("Residuals and tests")
    page.text("" if has_failed else test)
    page.text(fit_tables.z_hit_text(table))
    page.chart(residuals_chart(first.test, first.fit, first.rebuilt) if len(examination.examined) == 1 else None)
    if first.fit and len(table) == 1 and first.fit.correlation.ndim == 2:
        with page.folded("Correlation of the parameters"):
            page.table(fit_tables.correlation_rows(first.fit))
    with page.folded(
        "How the file was read" if len(examination.examined) == 1 else f"How {first.source.file} was read"
    ):
        page.notes(first.source.spectrum.notes)
    return page


def _fit_verdict(examination: Examination, table: pd.DataFrame) -> str:
    if not (fit := examination.examined[0].fit):
        return "No circuit was fitted."
    what = "the spectrum" if len(table) == 1 else f"the {len(table)} spectra"
    verdict = f"The circuit {fit.circuit} fits {what} to {percent(table['mean_residual'].mean())} on average."
    if not (comparison := examination.comparison):
        return verdict
    if comparison.undecided > 1:
        return f"{verdict} It is the simplest of {comparison.undecided} that the data cannot tell apart."
    return f"{verdict} It is the best of the {len(comparison.fits)} that were compared."


def _test_verdict(table: pd.DataFrame) -> str:
    if "kk_passed" not in table:
        return "There are too few points for the Kramers-Kronig test."
    return f"{'The spectrum passes' if len(table) == 1 else 'Every spectrum passes'} the Kramers-Kronig test."


def _key_figures(examination: Examination, table: pd.DataFrame) -> dict[str, str]:
    frequency = np.concatenate([one.source.spectrum.frequency for one in examination.examined])
    band = " to ".join(in_words(end, "Hz") for end in (frequency.min(), frequency.max()))
    figures = {counted(len(table), "spectrum", "spectra"): band}
    if "kk_passed" in table:
        passed = int(table["kk_passed"].eq(True).sum())
        alone = "passed" if passed else "FAILED"
        figures["Kramers-Kronig test"] = alone if len(table) == 1 else f"{passed} of {table['kk_passed'].count()} pass"
    if fit := examination.examined[0].fit:
        figures["Mean residual"] = percent(table["mean_residual"].mean())
        if len(table) == 1 and (polarisation := fit.derived.get("R_pol")):
            figures["Polarisation resistance"] = in_words(
                np.ravel(polarisation.value)[0], written_out(polarisation.unit)
            )
    return figures


def _time_of(one: Examined) -> np.ndarray | None:
    result = one.fit or one.test
    return result.time if result else None


def _spectra(one: Examined) -> Iterator[Shown]:
    """Each that was fitted or tested, with its fitted line."""
    spectrum, line = one.source.spectrum, fitted_line(one.fit) if one.fit else None
    times = _time_of(one)
    for time in [0.0] if times is None else times:
        own = spectrum.at(time)
        known = np.isfinite(own.value)
        yield Shown(
            Impedance(own.frequency[known], own.value[known], own.std[known]), label="data", line=line and line.at(time)
        )


def _overlay(shown: list[Shown], places: Along, *, has_fit: bool) -> Chart:
    caption = f"Dots are the data{', and lines the fit' if has_fit else ''}."
    if len(shown) == 1:
        return spectrum_chart(shown, caption)
    drawn = np.unique(np.linspace(0, len(shown) - 1, _MOST_OVERLAID).round().astype(int))
    if drawn.size < len(shown):
        caption += f" These are {drawn.size} of the {len(shown)} spectra; the slider below has the others."
    name, colours = f"{places.axis.name} ({places.axis.unit})".removesuffix(" ()"), places.colours()
    coloured = [replace(shown[n], colour=colours[n], label="", hover={name: places.place[n]}) for n in drawn]
    return spectrum_chart(coloured, caption, places.shading)


def _film(examination: Examination, table: pd.DataFrame, shown: list[Shown]) -> Film:
    """Each spectrum by itself, with what the circuit leaves of it, or else the test."""
    results = [result for one in examination.examined if (result := one.fit or one.test)]
    residuals = [(result.frequency, row) for result in results for row in np.atleast_2d(result.residuals)]
    most = max(_POINTS_IN_A_FILM // max(one.spectrum.frequency.size for one in shown), 2)
    failed = fit_tables.failed_in(table)
    drawn = np.union1d(np.linspace(0, len(shown) - 1, most).round().astype(int), np.flatnonzero(failed)[:most])
    rows, frames, labels = table.to_dict("records"), [], []
    for n in drawn:
        panels = [nyquist_panel([shown[n]]), bode_panels([shown[n]])[1], residual_panel(*residuals[n])]
        frames.append(Chart("", "", panels, [[0, 1], [0, 2]], height=0.66, shared_x=(1, 2)))
        labels.append(describe(rows[n], examination.names) + (": fails the test" if failed[n] else ""))
    some = f" It has {drawn.size} of them, and fitted.csv has all." if drawn.size < len(shown) else ""
    return Film(frames, labels, f"Move the slider to see each spectrum with its residuals.{some}", rescales=True)


def _trends(examination: Examination, table: pd.DataFrame, places: Along) -> Chart | None:
    fit = examination.examined[0].fit
    trends = {
        name: (table[name].to_numpy(), table[f"{name}_std"].to_numpy(), unit)
        for name, (*_, unit) in (fit_tables.quantities_of(fit) if fit else {}).items()
        if table[f"{name}_std"].any() and np.isfinite(table[name]).all()
    }
    trends = dict(list(trends.items())[:_MOST_TRENDS])
    for column, name in (("mean_residual", "Residual of the fit"), ("kk_rms", "Residual of the test")):
        if column in table and table[column].notna().all():
            trends[name] = (100 * table[column].to_numpy(float), np.zeros(len(table)), "%")
    failed = fit_tables.failed_in(table)
    panels = [
        trend_panel(places.axis, trend_curves(places, values, std, is_doubtful=failed), name, unit)
        for name, (values, std, unit) in trends.items()
    ]
    return Chart("trends", "Trends, with their 95 % bounds.", panels, height=0.75) if panels else None
