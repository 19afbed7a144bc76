"""The report of each command."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from estimators import Analysis, Impedance
from instruments import Record
from scenarios.ranging import range_use
from scenarios.report import sections
from scenarios.report.distribution_page import add_distributions
from scenarios.report.fit_tables import kramers_kronig_text
from scenarios.report.page import Page
from scenarios.report.study_plots import Track, plot_budget, plot_by_method, plot_waveform
from scenarios.report.style import COLOURS, logarithmic
from scenarios.report.tables import (
    decade_rows,
    design_rows,
    impedance_rows,
    range_rows,
    score_rows,
    sweep_rows,
    truth_note,
)
from scenarios.running import Run
from scenarios.spectra.of_a_run import distribution_of
from virtualcell import CellError

if TYPE_CHECKING:
    from scenarios.designing.designer import Design
    from scenarios.sweeping import Sweep


def run_page(run: Run) -> Page:
    page, truth = Page(run.scenario.name, run.scenario.description), run.truth
    instrument = run.record.settings.get("profile", {}).get("name", "")
    page.text(
        f"A virtual run on the {instrument}, with seed {run.scenario.seed}." if truth else f"A run on the {instrument}."
    )
    page.remarks(run.warnings, warning=True)
    if run.scores:
        page.heading("Scores")
        page.table(score_rows(run.scores))
        page.text(f"Errors are rms, relative, and leave out the first and last half period. {truth_note(run.scores)}")
        page.table(decade_rows(run.scores))
    sections.add_record(page, run.record, run.diagnosis)
    if used := range_use(run.record):
        page.text("A reading errs by a share of its range, so a range of which little is used costs accuracy.")
        page.table(range_rows(used))
    pairs = {name: (result, truth.of(result) if truth else None) for name, result in run.results.items()}
    if pairs:
        sections.add_estimates(page, pairs, {})
    for name, result in run.results.items():
        if result.harmonics:
            sections.add_harmonics(
                page,
                name,
                result,
                {
                    h: (part, truth.harmonic(h, part) if truth and not part.potentiostatic else None)
                    for h, part in result.harmonics.items()
                },
            )
    if scored := {name: (result, exact) for name, (result, exact) in pairs.items() if exact}:
        sections.add_errors(page, scored)
    if run.kramers_kronig or run.fit:
        sections.add_fit(page, run.fit, run.kramers_kronig, run.fit_scores)
    if distributions := distribution_of(run):
        page.heading("Relaxation times")
        add_distributions(page, distributions, scored=run.drt_score)
    page.heading("Settings")
    page.remarks([f"Step: {step}." for step in (run.record.program.steps if run.record.program else ())][:8])
    page.remarks([_settings(name, result) for name, result in run.results.items()])
    return page


def cases_page(name: str, description: str, runs: Sequence[Run]) -> Page:
    page = Page(name, description)
    page.text("Each case has a full report in the folder of its name.")
    fitted = [(run.fit, run.truth, run.fit_scores) for run in runs if run.fit and run.truth]
    with suppress(CellError):  # a cell without a state of charge
        if fitted and len({fit.circuit for fit, *_ in fitted}) == 1:
            tracks: list[Track] = []
            legend: dict[str, str] = {}
            for fit, truth, scores in fitted:
                label = f"{truth.value('temperature_c', None):.3g} °C"
                colour = legend.setdefault(label, COLOURS[len(legend) % len(COLOURS)])
                tracks.append(
                    (
                        fit,
                        100 * truth.value("soc", fit.time),
                        {key: score.truth for key, score in scores.items()},
                        colour,
                    )
                )
            caption = (
                "Circuit parameters at rest (dots) and under current (lines), with 95 % bounds. "
                "Black marks the true values."
            )
            sections.add_parameters(page, caption, tracks, "State of charge (%)", legend)
    page.table(
        score_rows({f"{run.scenario.name}: {method}": score for run in runs for method, score in run.scores.items()})
    )
    for run in runs:
        texts = [
            sections.verdict_text(run.diagnosis) if run.diagnosis else "",
            kramers_kronig_text(run.kramers_kronig) if run.kramers_kronig else "",
        ]
        texts.append(f"The fit's mean residual is {run.fit.mean_residual:.3%}." if run.fit else "")
        page.remarks([f"{run.scenario.name}. {' '.join(filter(None, texts))}"] * any(texts))
    page.remarks([f"{run.scenario.name}: {text}" for run in runs for text in run.warnings], warning=True)
    return page


def analysis_page(name: str, record: Record, analysis: Analysis, warnings: Sequence[str]) -> Page:
    page, result = Page(name, f"Method: {analysis.impedance.method}. {analysis.reason}"), analysis.impedance
    page.remarks(warnings, warning=True)
    page.remarks([_settings(result.method, result)])
    sections.add_record(page, record, analysis.diagnosis)
    sections.add_estimates(page, {result.method: (result, None)}, _stored_result(record))
    if result.harmonics:
        sections.add_harmonics(page, result.method, result, {h: (part, None) for h, part in result.harmonics.items()})
    if result.time is None:
        page.text("impedance.csv has every frequency; these are some." * (result.frequency.size > 200))
        page.table(impedance_rows(result, 200))
    return page


def design_page(design: "Design", unit: str) -> Page:
    page = Page(f"Design for {design.scenario.name}", design.scenario.description)
    page.remarks([design.advice], warning=not design.met)
    page.table(design_rows(design, unit))
    assert design.scenario.design
    with page.figure(
        "The predicted error, and what it falls by as each source is switched off in turn.", [["0"]], 4.6, right=0.8
    ) as axes:
        plot_budget(design, design.scenario.design.max_error, axes["0"])
    with page.figure("The waveform and its tones.", [["0", "1"]], 3.8) as axes:
        plot_waveform(design, unit, [axes["0"], axes["1"]])
    return page


def sweep_page(name: str, sweep: "Sweep", failures: Sequence[str]) -> Page:
    page = Page(f"Sweep of {name}")
    page.remarks(failures[:20], warning=True)
    if sweep.summary.empty:
        return page
    panels = {
        "bias": "Bias (%)",
        "spread": "Spread (%)",
        "coverage": "Coverage of the 95 % bounds (%)",
        "seconds": "Run time (s)",
    }
    with page.figure(
        "Bias and spread are over the seeds, and rms over the points.",
        [["bias", "spread"], ["coverage", "seconds"]],
        7.5,
        hspace=0.35,
    ) as axes:
        for column, label in panels.items():
            table, factor = (sweep.timings.dropna(subset="seconds"), 1) if column == "seconds" else (sweep.summary, 100)
            plot_by_method(table, sweep.keys, column, factor, axes[column])
            axes[column].set_ylabel(label)
            if column != "coverage" and 0 < 10 * table[column].min() < table[column].max():
                logarithmic(axes[column], "y")
        axes["coverage"].axhline(95, color="black", linestyle="--", linewidth=0.8)
        axes["spread"].legend()
    page.table(sweep_rows(sweep))
    return page


def _settings(name: str, result: Impedance) -> str:
    def short(value: object) -> str:
        if isinstance(value, list) and value:
            return f"{min(value):.3g} to {max(value):.3g}"
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    return f"{name}: " + " ".join(
        [", ".join(f"{key} {short(value)}" for key, value in result.settings.items()) + ".", *result.notes]
    ).lstrip(". ")


def _stored_result(record: Record) -> dict[str, Impedance]:
    """The result that the paper's authors keep beside their samples: Zwt by frequency and time, at the times tZ."""
    if not {"Zwt", "tZ", "Hexc", "P"} <= set(record.extras):
        return {}
    frequency = np.ravel(record.extras["Hexc"]) * float(record.extras["P"]) * record.sample_rate / record.time.size
    value, time = np.atleast_2d(record.extras["Zwt"]).T, np.ravel(record.extras["tZ"])
    return (
        {"stored in the file": Impedance(frequency, value, np.zeros(value.shape), time)}
        if value.shape == (time.size, frequency.size)
        else {}
    )
