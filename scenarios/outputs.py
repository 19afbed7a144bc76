"""The files that commands write. Their names and columns are a contract."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators import Diagnosis, Excitation, Impedance, write_spectrum
from scenarios.checking import judge
from scenarios.errors import ScenarioError
from scenarios.outcome import Run
from scenarios.ranging import range_use
from scenarios.report import FigureFormat
from scenarios.report.run_page import cases_page, run_page
from scenarios.spectra.distributions import write_distributions
from scenarios.spectra.fit_files import parameter_table, write_examination
from scenarios.spectra.of_a_run import distribution_of, examination_of
from scenarios.writing import write_json, write_table


def save_run(run: Run, folder: str | Path, *, figures: str | None = None) -> None:
    """Write a run's estimates, truth, fit, summary and report into a folder.

    Open report.html there to see the results. The raw samples are not among the files: to keep them, give `run` a
    `record_path`.

    Parameters
    ----------
    run
        What the function `run` returned.
    folder
        Where to write. It is created if need be, and files of the same names are replaced.
    figures
        With "svg", "pdf" or "png", each plot of the report is also written in that format, for print. By default none
        is.

    Examples
    --------
    >>> import eisbench as eb
    >>> from pathlib import Path
    >>> eb.save_run(eb.run("multisine"), "results")
    >>> Path("results/report.html").exists(), Path("results/fft/impedance.csv").exists()
    (True, True)
    """
    if not isinstance(run, Run):
        raise TypeError(f"This saves what `run` returns, not {type(run).__name__}.")
    if figures not in (None, *FigureFormat):
        raise ScenarioError(f"Figures are written as {', '.join(FigureFormat)}, not as '{figures}'.")
    (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
    for name, result in run.results.items():
        write_result(result, folder / name)
    if nonlinear := next((result for result in run.results.values() if result.harmonics), None):
        _write_harmonics(nonlinear, folder)
    if run.truth:
        series = [result for result in run.results.values() if result.time is not None]
        times = np.unique(np.concatenate([np.asarray(one.time) for one in series])) if series else None
        frequency = np.unique(np.concatenate([one.frequency for one in series or run.results.values()]))
        times = run.truth.times_for(next(iter(run.results.values()))) if times is None else times
        write_table(run.truth.small_signal(frequency, times).to_pandas().iloc[:, :4], folder / "truth.csv")
    if examination := examination_of(run):
        write_examination(examination, parameter_table(examination), folder, run.fit_scores)
    if distributions := distribution_of(run):
        write_distributions(distributions, folder, run.drt_score and run.drt_score.score)
    with run.timed("report"):
        run_page(run).save(folder, figures)
    write_json(run_summary(run), folder / "summary.json")


def save_cases(name: str, description: str, runs: Sequence[Run], folder: Path, figures: str | None) -> None:
    """The summary and the report that stand above the folders of a scenario's cases."""
    cases = {run.scenario.name: run_summary(run) for run in runs}
    warnings = [f"{run.scenario.name}: {text}" for run in runs for text in run.warnings]
    timings = {run.scenario.name: sum(run.timings.values()) for run in runs}
    scores = {f"{run.scenario.name}/{method}": score for run in runs for method, score in run.scores.items()}
    summary = {
        "scenario": name,
        "verdict": None,
        "warnings": warnings,
        "timings": timings,
        "scores": scores,
        "cases": cases,
    }
    write_json(summary, folder / "summary.json")
    cases_page(name, description, runs).save(folder, figures)


def run_summary(run: Run) -> dict[str, Any]:
    summary = summary_of(run.results, run.diagnosis, run.warnings, run.record.notes, run.timings)
    checks = [{"name": one.name, "passed": one.passed, "message": one.message} for one in judge([run])]
    head = {"scenario": run.scenario.name, "seed": run.scenario.seed, "samples": run.record.time.size}
    return {
        **head,
        **summary,
        "scores": run.scores,
        "failures": run.failures,
        "checks": checks,
        "ranges": range_use(run.record),
    }


def summary_of(
    results: Mapping[str, Impedance],
    diagnosis: Diagnosis | None,
    warnings: Sequence[str],
    notes: Sequence[str],
    timings: Mapping[str, float],
) -> dict[str, Any]:
    levels = (
        "nonlinear",
        "time_varying",
        "caveats",
        "frequency",
        "noise",
        "even_distortion",
        "odd_distortion",
        "variation",
    )
    return {
        "eisbench": version("eisbench"),
        "verdict": diagnosis and diagnosis.verdict,
        "warnings": warnings,
        "notes": notes,
        "timings": timings,
        "scores": {},
        "methods": {name: {"settings": result.settings, "notes": result.notes} for name, result in results.items()},
        "changes": _changes(results),
        "diagnosis": diagnosis and {name: getattr(diagnosis, name) for name in levels},
    }


def _changes(results: Mapping[str, Impedance]) -> list[dict[str, Any]] | None:
    """The abrupt ones, or None if no method looked for any."""
    if all(result.changes is None for result in results.values()):
        return None
    return [
        {
            "time_s": change.time,
            "kind": change.kind,
            "duration_s": change.duration,
            "size": change.size,
            "band_hz": change.band,
            "frequency_hz": change.frequency,
            "real_ohm": change.difference.real,
            "imag_ohm": change.difference.imag,
        }
        for result in results.values()
        for change in result.changes or ()
    ]


def excitation_summary(excitation: Excitation | None) -> dict[str, Any] | None:
    if not excitation:
        return None
    return {
        "kind": excitation.kind,
        "control": excitation.control,
        "frequency_hz": excitation.frequency,
        "period_s": excitation.period,
        "spurs_hz": excitation.spurs,
        "spans_s": excitation.spans,
    }


def write_result(result: Impedance, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    table = result.to_pandas()
    write_table(table, folder / "impedance.csv")
    parts = {"noise_std_ohm": result.noise_std, "distortion_std_ohm": result.distortion_std, **result.levels}
    if columns := {name: np.ravel(part) for name, part in parts.items() if part is not None}:
        write_table(table.iloc[:, :2].assign(**columns), folder / "levels.csv")
    if result.raw:
        write_table(result.raw.to_pandas(), folder / "impedance-raw.csv")
    if result.time is None:
        write_spectrum(result, folder / "spectrum.csv")
    if result.harmonics:
        _write_harmonics(result, folder)


def _write_harmonics(result: Impedance, folder: Path) -> None:
    """A tracked sine also gets each harmonic's unit, which depends on the control mode, and its relative size."""
    tables = []
    for order, part in {1: result, **result.harmonics}.items():
        table = part.to_pandas().rename(columns={"z_real_ohm": "real", "z_imag_ohm": "imag", "z_std_ohm": "std"})
        table.insert(2, "order", order)
        if "harmonic_2" in result.levels:
            unit = "ohm" if order == 1 else f"A/V^{order}" if part.potentiostatic else f"V/A^{order}"
            table = table.assign(unit=unit, relative=np.ravel(result.levels[f"harmonic_{order}"]) if order > 1 else 1.0)
        tables.append(table)
    write_table(pd.concat(tables), folder / "harmonics.csv")
