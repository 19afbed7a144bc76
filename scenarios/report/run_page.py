"""The report of a run, and that which stands above the runs of a scenario's cases."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimators import Impedance
from estimators.plots.courses import slow_axes
from estimators.plots.errors import error_map_panel, errors_chart
from estimators.plots.fits import free_parameters, parameters_chart, residuals_chart
from estimators.plots.spectra import impedance_chart, snapshots_of, spectrum_chart
from estimators.plots.trends import Along, trend_curves, trend_panel
from instruments.display.charts import TIME, Axis, Chart
from instruments.display.result import counted
from instruments.display.scales import duration_in_words
from instruments.display.signals import record_chart
from scenarios.checking import judge
from scenarios.outcome import Run, main_method
from scenarios.ranging import range_use
from scenarios.report import sections
from scenarios.report.distribution_page import add_distributions
from scenarios.report.fit_tables import distortion_note, fit_rows, fit_text, kramers_kronig_text
from scenarios.report.page import Page
from scenarios.report.tables import decade_rows, impedance_rows, percent, range_rows, score_rows, truth_note
from scenarios.spectra.of_a_run import distribution_of
from virtualcell import CellError

_SCORES_EXPLAINED = (
    "Errors are relative and rms, and leave out the first and last half period. Raw is the error before the correction "
    "for the instrument's timing. In bounds is the share of points whose 95 % bound holds the truth; the worst tone "
    "and the worst instant give that share where it is lowest."
)
_MOST_STEPS, _MOST_NOTES = 20, 20


def run_page(run: Run) -> Page:
    page, main = Page(run.scenario.name, run.scenario.description), main_method(run)
    truths = {name: run.truth.of(result) for name, result in run.results.items()} if run.truth else {}
    chart = impedance_chart(run.results[main], truths.get(main)) if main else record_chart(run.record)
    failures = _failures(run)
    warnings = [text for text in run.warnings if text not in failures]
    page.answer(_verdict(run, main), _key_figures(run, main), chart, failures=failures, warnings=warnings)

    page.heading("What was run")
    page.text(_what_was_run(run))
    page.notes([f"{step}." for step in (run.record.program.steps if run.record.program else ())][:_MOST_STEPS])
    if run.scores:
        page.table(score_rows(run.scores))
        page.text(f"{_SCORES_EXPLAINED} {truth_note(run.scores)}")
    _add_impedances(page, run, truths)
    _add_fit(page, run)
    if distributions := distribution_of(run):
        page.heading("Relaxation times")
        add_distributions(page, distributions, scored=run.drt_score)
    if truths:
        _add_errors(page, run, truths)
    if main:
        page.heading("The record")
        sections.add_record(page, run.record, run.diagnosis)
    if main and not run.truth:
        with page.folded("Values"):
            page.table(impedance_rows(run.results[main], 200))
    with page.folded("Ranges, settings and notes"):
        if used := range_use(run.record):
            page.text("A reading errs by a share of its range, so a range of which little is used costs accuracy.")
            page.table(range_rows(used))
        sections.add_settings(page, run.results)
        page.notes(run.record.notes[:_MOST_NOTES])
    return page


def cases_page(name: str, description: str, runs: Sequence[Run]) -> Page:
    page = Page(name, description)
    scores = {f"{run.scenario.name}: {method}": score for run in runs for method, score in run.scores.items()}
    failures = [f"{run.scenario.name}: {text}" for run in runs for text in _failures(run)]
    warnings = [text for run in runs for own in run.warnings if (text := f"{run.scenario.name}: {own}") not in failures]
    figures = {"Cases": str(len(runs))}
    if errors := [score.error for score in scores.values() if np.isfinite(score.error)]:
        figures |= {"Median error": percent(float(np.median(errors))), "Largest error": percent(max(errors))}
    failed = sum(bool(_failures(run)) for run in runs)
    outcome = f"{failed} of the {len(runs)} cases failed a test." if failed else "No case failed a test."
    verdict = f"{outcome} Each has a full report in the folder of its name."
    page.answer(
        verdict, figures, _parameters_by_charge(runs) or _spectra_by_case(runs), failures=failures, warnings=warnings
    )
    page.heading("What was run")
    page.table(score_rows(scores))
    rows = [["Case", "Verdict", "Kramers-Kronig test", "Residual of the fit"]]
    for run in runs:
        test = "-" if run.kramers_kronig is None else "passed" if run.kramers_kronig.passed else "FAILED"
        verdict = (run.diagnosis.verdict if run.diagnosis else None) or "-"
        rows.append([run.scenario.name, verdict, test, percent(run.fit.mean_residual) if run.fit else "-"])
    columns = [column for column in zip(*rows) if set(column[1:]) != {"-"}]
    page.table(list(zip(*columns)) if len(columns) > 1 else [])
    return page


def _verdict(run: Run, main: str | None) -> str:
    if main is None:
        return (
            "No method gave an impedance." if run.failures else "The run recorded the samples, and estimated nothing."
        )
    verdict = sections.plain_verdict(run.diagnosis)
    if main not in run.scores:
        return verdict
    does = "finds its impedance" if run.results[main].time is None else "follows its impedance over time"
    return f"{verdict} The method {main} {does}, and is {percent(run.scores[main].error)} off the truth."


def _key_figures(run: Run, main: str | None) -> dict[str, str]:
    if main is None:
        return {"Samples": f"{run.record.time.size:,}"}
    figures = sections.extent_of(run.results[main])
    if score := run.scores.get(main):
        return {"Error, rms": percent(score.error), "Truth within bounds": percent(score.coverage), **figures}
    return {"Method": main, **figures}


def _failures(run: Run) -> list[str]:
    """A test that the scenario expects to fail is still named."""
    tripped = [f"At {event.time:.6g} s, {event.message}." for event in run.record.events if event.kind == "limit"]
    methods = [f"{name} failed: {cause}" for name, cause in run.failures.items()]
    findings = (one for one in (judge([run]) if run.truth else ()) if not one.passed and one.name not in run.failures)
    checks = [f"Outside the scenario's checks: {one.name}: {one.message}" for one in findings]
    test = run.kramers_kronig
    return [*tripped, *methods, *checks, *([kramers_kronig_text(test)] if test and not test.passed else [])]


def _what_was_run(run: Run) -> str:
    instrument, record = run.record.settings.get("profile", {}).get("name", "instrument"), run.record
    kind = f"A run on the {instrument}"
    if record.settings.get("driver") == "VirtualPotentiostat":
        kind = f"A virtual run on a simulated {instrument}, with seed {run.scenario.seed}"
    if record.time.size < 2:
        return f"{kind}."
    length = duration_in_words(np.ptp(record.time))
    return f"{kind}: {counted(record.time.size, 'sample')} at {record.sample_rate:g} Hz over {length}."


def _add_impedances(page: Page, run: Run, truths: Mapping[str, Impedance]) -> None:
    main = main_method(run)
    if series := {name: result for name, result in run.results.items() if result.time is not None}:
        sections.add_courses(page, series, truths.get(next(iter(series))), run.record)
    elif main and len(run.results) > 1:
        page.heading("The methods side by side")
        shown = [
            replace(snapshots_of(result, truths.get(name) if name == main else None)[0], colour=n, label=name, raw=None)
            for n, (name, result) in enumerate(run.results.items())
        ]
        page.chart(replace(spectrum_chart(shown, "Each method's spectrum, with its 95 % bounds."), name="methods"))
    for name, result in run.results.items():
        exact = {
            order: run.truth.harmonic(order, part)
            for order, part in result.harmonics.items()
            if run.truth and not part.potentiostatic
        }
        sections.add_harmonics(page, name, result, exact)


def _add_fit(page: Page, run: Run) -> None:
    fit, test = run.fit, run.kramers_kronig
    if not (fit or test):
        return
    page.heading("The circuit" if fit else "The Kramers-Kronig test")
    if fit:
        page.circuit(fit.circuit)
        page.text(fit_text(fit))
    if fit and fit.time is not None:
        exact = {name: score.truth for name, score in run.fit_scores.items()}
        page.chart(parameters_chart(fit, Along(TIME, fit.time, fit.time), exact))
        for axis, where in slow_axes(fit.slow, run.record)[:1]:
            chart = parameters_chart(fit, Along(axis, where, fit.time), exact)
            page.chart(replace(chart, name="parameters-by-state", caption="The same against the state of the cell."))
    if fit:
        page.table(fit_rows(fit, run.fit_scores))
        page.text(distortion_note(run))
    page.text(kramers_kronig_text(test) if test and test.passed else "")
    page.chart(residuals_chart(test, fit, None))


def _add_errors(page: Page, run: Run, truths: Mapping[str, Impedance]) -> None:
    page.heading("Errors")
    page.chart(errors_chart({name: (result, truths[name]) for name, result in run.results.items()}))
    page.table(decade_rows(run.scores))
    name = main_method(run) or ""
    result, truth = run.results[name], truths[name]
    if truth.time is not None and truth.frequency.size > 1:
        maps = {"Before the correction for timing": result.raw, name: result}
        panels = [error_map_panel(one, truth, title) for title, one in maps.items() if one]
        caption = "The relative error over frequency and time. The method declined to give the grey points."
        page.chart(Chart("error-map", caption, panels, height=1.15, shared_x=range(len(panels))))


def _spectra_by_case(runs: Sequence[Run]) -> Chart | None:
    """A time course is shown at its middle."""
    results = {run.scenario.name: run.results[name] for run in runs if (name := main_method(run))}
    shown = [
        replace(
            snapshots_of(result.at(0.0 if result.time is None else result.time.mean()))[0],
            colour=n,
            label=name,
            raw=None,
        )
        for n, (name, result) in enumerate(results.items())
    ]
    return spectrum_chart(shown, "The spectrum of each case; of a time course, that at its middle.") if shown else None


def _parameters_by_charge(runs: Sequence[Run]) -> Chart | None:
    """As the paper ends: one circuit against the state of charge, at each temperature. None if they have no such."""
    fitted = [(run.fit, run.truth, run.fit_scores) for run in runs if run.fit and run.truth]
    if len({fit.circuit for fit, *_ in fitted}) != 1:
        return None
    with suppress(CellError):  # a cell without a state of charge
        axis, panels = Axis("State of charge", "%"), []
        places = [Along(axis, 100 * truth.value("soc", fit.time), fit.time) for fit, truth, _ in fitted]
        labels = [f"{truth.value('temperature_c', None):.3g} °C" for _, truth, _ in fitted]
        for name in free_parameters(fitted[0][0]):
            curves = []
            for (fit, _, scores), along, label in zip(fitted, places, labels):
                exact, colour = scores[name].truth if name in scores else None, list(dict.fromkeys(labels)).index(label)
                curves += trend_curves(along, fit.values[name], fit.std[name], truth=exact, colour=colour, label=label)
            panels.append(trend_panel(axis, curves, name, fitted[0][0].units[name]))
        caption = "The parameters at rest (dots) and under current (lines), with 95 % bounds. Black marks the truth."
        return Chart("parameters", caption, panels, height=0.72)
    return None
