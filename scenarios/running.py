"""Runs a scenario: program, record, estimates, scores."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from estimators import (
    EstimationError,
    diagnose,
    estimate,
    fit_circuit,
    kramers_kronig,
    relaxation_times,
)
from estimators.analysis import analyze, with_diagnosis
from instruments import Block, Potentiostat, Program, Record, VirtualPotentiostat, load_profile, read_record
from scenarios.files.building import build_steer, build_virtual
from scenarios.files.loading import Source, load_scenario
from scenarios.files.schema import Scenario
from scenarios.methods import Methods, failure_text, methods_of
from scenarios.outcome import Run, fitted_result
from scenarios.preflight import prepare
from scenarios.progress import progress_bar, watching
from scenarios.ranging import with_narrower_ranges
from scenarios.scoring import score_all, score_fit
from scenarios.spectra.exact_distribution import score_distribution
from scenarios.truth import Truth
from virtualcell import Cell


def run(
    scenario: Source,
    *,
    seed: int | None = None,
    methods: Methods = (),
    instrument: Potentiostat | None = None,
    record_path: str | Path | None = None,
    watch: Callable[[Block], None] | None = None,
    progress: bool = False,
) -> Run:
    """Run a scenario: measure, estimate the impedance, and score it against the truth if the cell is simulated.

    Parameters
    ----------
    scenario
        A scenario in any form that `load_scenario` takes. If it has several cases, run each of `cases_of` instead.
    seed
        Fixes the noise of a simulation. By default the scenario's own seed is used.
    methods
        Further estimators to run and score beside the scenario's own, in any form that `estimate` takes.
    instrument
        An open instrument to use instead of the scenario's virtual one. A real instrument is driven at once, without
        asking for confirmation.
    record_path
        A new HDF5 file to which the samples are written as they arrive. By default they are kept only in memory.
    watch
        A function that is called with each `Block` of samples as it arrives.
    progress
        Whether to show a progress bar during the measurement, in a terminal or a notebook.

    Returns
    -------
    Run
        The record, the results and the scores. A method that fails raises no error, but is listed in `failures`.

    Examples
    --------
    >>> import eisbench as eb
    >>> outcome = eb.run("multisine", seed=1)
    >>> list(outcome.results), outcome.scores["fft"].error < 0.002
    (['fft'], True)
    """
    scenario = load_scenario(scenario, None if seed is None else {"seed": seed})
    program = prepare(scenario, methods, instrument.profile if instrument else None, is_virtual=instrument is None)
    with ExitStack() as stack:
        instrument = instrument or stack.enter_context(build_virtual(scenario))
        if progress:
            watch = watching(program, stack.enter_context(progress_bar(scenario.name)), watch)
        start = time.perf_counter()
        record = measure(scenario, program, instrument, record_path, watch)
    if scenario.instrument.calibration:
        calibration = load_profile(scenario.instrument.calibration)
        if calibration.name == instrument.profile.name:
            record = replace(record, timing=calibration.timing)
        else:
            record = replace(
                record, warnings=[*record.warnings, f"The calibration is of a {calibration.name}, and was not used."]
            )
    outcome = Run(scenario, record, timings={"measure": time.perf_counter() - start})
    _estimate(outcome, methods)
    if isinstance(instrument, VirtualPotentiostat) and outcome.results:
        with outcome.timed("truth"):
            outcome.truth = Truth(instrument.cell, record, scenario.truth == "best-linear")
            outcome.scores = score_all(outcome.results, outcome.truth)
    if scenario.fit and outcome.results:
        with outcome.timed("fit"):
            _fit(outcome, instrument.cell if isinstance(instrument, VirtualPotentiostat) else None)
    return outcome


def measure(
    scenario: Scenario,
    program: Program,
    instrument: Potentiostat,
    record_path: str | Path | None = None,
    watch: Callable[[Block], None] | None = None,
) -> Record:
    steer, notes = build_steer(scenario), list[str]()
    if isinstance(instrument, VirtualPotentiostat) and not steer:
        program, notes = with_narrower_ranges(program, instrument.cell, instrument.profile)
    if record_path:
        instrument.record(program, record_path, steer=steer, watch=watch, settings={"scenario": scenario.given()})
        record = read_record(record_path)
    else:
        # A user's own driver may have a `measure` that takes no `watch`.
        record = instrument.measure(program, steer=steer, **({"watch": watch} if watch else {}))
    return replace(record, notes=[*notes, *record.notes])


def _estimate(outcome: Run, more: Methods) -> None:
    record, scenario = outcome.record, outcome.scenario
    if not (scenario.excitation or scenario.methods or more or any(step.file for step in scenario.steps)):
        return
    with outcome.timed("diagnosis"), suppress(EstimationError):
        outcome.diagnosis = diagnose(record)
    chosen: dict[str, tuple[Any, dict[str, Any]]] = {"analyze": (None, {})} if scenario.methods is None else {}
    for name, (method, options) in {**chosen, **methods_of(scenario, more)}.items():
        start = time.perf_counter()
        try:
            result = estimate(record, method, **options) if method else analyze(record).impedance
        except Exception as error:  # one estimator, perhaps the user's own, must not lose the others
            outcome.failures[name] = failure_text(error)
            continue
        name = name if method else result.method
        outcome.results[name] = with_diagnosis(result, outcome.diagnosis)
        outcome.timings[name] = time.perf_counter() - start


def _fit(outcome: Run, cell: object) -> None:
    section = outcome.scenario.fit
    if not section or (result := fitted_result(outcome)) is None:
        return
    try:
        outcome.kramers_kronig = kramers_kronig(result, band=section.band)
        if section.circuit:
            options = section.model_dump(exclude={"circuit", "method", "truth", "drt"})
            current = float(np.nanmean(outcome.record.current)) if result.time is None else None
            outcome.fit = fit_circuit(result, section.circuit, current=current, **options)
        if section.drt:
            outcome.drt = relaxation_times(result, band=section.band)
    except EstimationError as error:
        outcome.failures["fit"] = str(error)
    if outcome.fit and outcome.truth:
        outcome.fit_scores = score_fit(outcome.fit, section.truth, outcome.truth)
    if outcome.drt and outcome.truth and isinstance(cell, Cell) and cell.circuit:
        outcome.drt_score = score_distribution(outcome.drt, cell.circuit, outcome.truth)
