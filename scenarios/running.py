"""Runs a scenario: program, record, estimates, scores."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from estimators import (
    CircuitFit,
    Diagnosis,
    EstimationError,
    Impedance,
    KramersKronig,
    diagnose,
    estimate,
    fit_circuit,
    kramers_kronig,
)
from estimators.analysis import analyze, with_diagnosis
from estimators.registry import BUILT_IN, Estimator, check_options, name_of
from estimators.staircase.advice import highest_rate, remedy
from instruments import Block, Potentiostat, Program, Record, VirtualPotentiostat, load_profile, read_record
from scenarios.errors import ScenarioError
from scenarios.files.building import build_cell, build_program, build_steer, build_virtual
from scenarios.files.loading import Source, load_scenario
from scenarios.files.schema import Scenario
from scenarios.scoring import ParameterScore, Score, score_all, score_fit
from scenarios.truth import Truth
from virtualcell import Circuit

Methods = Sequence[str | Estimator]
_HIDDEN = (
    "The bounds miss the truth. If the cell has an inductance, or a relaxation faster than a sample, the staircase "
    "hides it. {remedy}"
)


@dataclass
class Run:
    """What a scenario gave. `results` and `scores` are by method; `failures` says why a method has neither.

    Only a virtual run has a `truth` and scores. `timings` are in seconds.
    """

    scenario: Scenario
    record: Record
    truth: Truth | None = None
    diagnosis: Diagnosis | None = None
    results: dict[str, Impedance] = field(default_factory=dict)
    scores: dict[str, Score] = field(default_factory=dict)
    kramers_kronig: KramersKronig | None = None
    fit: CircuitFit | None = None
    fit_scores: dict[str, ParameterScore] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=dict)

    @property
    def tripped(self) -> bool:
        """Whether a safety limit ended the run."""
        return any(event.kind == "limit" for event in self.record.events)

    @property
    def warnings(self) -> list[str]:
        by_text: dict[str, list[str]] = {}
        for name, result in self.results.items():
            for text in result.warnings:
                by_text.setdefault(text, []).append(name)
            if self._is_misled_by_the_staircase(name):
                advice = remedy(self.record.sample_rate, highest_rate(self.record), result.potentiostatic)
                by_text.setdefault(_HIDDEN.format(remedy=advice), []).append(name)
        return [
            *self.record.warnings,
            *(self.truth.warnings if self.truth else ()),
            *(f"{name} failed: {cause}" for name, cause in self.failures.items()),
            *(f"{', '.join(names)}: {text}" for text, names in by_text.items()),
            *(f"fit: {text}" for text in (self.fit.warnings if self.fit else ())),
        ]

    def _is_misled_by_the_staircase(self, name: str) -> bool:
        result = self.results[name]
        if not (self.truth and result.raw and name in BUILT_IN) or self.truth.warnings:
            return False
        return self.scores[name].coverage < 0.6 and (result.time is not None or not self.truth.changes)

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.timings[name] = time.perf_counter() - start


def run(
    scenario: Source,
    *,
    seed: int | None = None,
    methods: Methods = (),
    instrument: Potentiostat | None = None,
    record_path: str | Path | None = None,
    watch: Callable[[Block], None] | None = None,
) -> Run:
    """Run a scenario on its virtual instrument, or on an open `instrument`, which asks nobody first.

    `methods` are scored beside the scenario's own. With a `record_path` the samples are written as they arrive.
    """
    scenario = load_scenario(scenario, None if seed is None else {"seed": seed})
    program = prepare(scenario, methods)
    if instrument is None:
        with build_virtual(scenario, build_cell(scenario.cell)) as virtual:
            return run(scenario, methods=methods, instrument=virtual, record_path=record_path, watch=watch)
    start, steer = time.perf_counter(), build_steer(scenario)
    if record_path:
        instrument.record(program, record_path, steer=steer, watch=watch, settings={"scenario": scenario.given()})
        record = read_record(record_path)
    else:
        record = instrument.measure(program, steer=steer)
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
            _fit(outcome)
    return outcome


def prepare(scenario: Scenario, methods: Methods = ()) -> Program:
    """The program, once all that could fail after a night of measuring has been tried."""
    if scenario.cases:
        raise ScenarioError(f"{scenario.name} has several cases: run each of `cases_of(scenario)`.")
    for method, options in _methods(scenario, methods).values():
        check_options(method, options)
    if fit := scenario.fit:
        names = Circuit(fit.circuit).parameters if fit.circuit else []
        if unknown := {*fit.truth, *fit.fixed, *fit.bounds} - set(names):
            raise ScenarioError(f"In fit, '{min(unknown)}' is not among the circuit's parameters: {', '.join(names)}.")
        if fit.method and fit.method not in _methods(scenario, methods):
            raise ScenarioError(f"In fit, the method '{fit.method}' must be one of those under [methods].")
    if (name := scenario.instrument.calibration) and load_profile(name).source("read_fraction") != "calibrated":
        raise ScenarioError(f"{name} holds no calibrated timing: make one with `eisbench calibrate`.")
    build_steer(scenario)
    return build_program(scenario)


def _methods(scenario: Scenario, more: Methods) -> dict[str, tuple[str | Estimator, dict[str, Any]]]:
    own: Mapping[str, dict[str, Any]] = scenario.methods or {}
    methods: dict[str, tuple[str | Estimator, dict[str, Any]]] = {
        name: (name, options) for name, options in own.items()
    }
    for method in more:
        name = name_of(method)
        if method != name and name in methods:  # the user's function shares a name with another method
            name = f"own-{name}"
        methods.setdefault(name, (method, {}))
    return methods


def _estimate(outcome: Run, more: Methods) -> None:
    record, scenario = outcome.record, outcome.scenario
    if not (scenario.excitation or scenario.methods or more):
        return
    with outcome.timed("diagnosis"), suppress(EstimationError):
        outcome.diagnosis = diagnose(record)
    chosen: dict[str, tuple[Any, dict[str, Any]]] = {"analyze": (None, {})} if scenario.methods is None else {}
    for name, (method, options) in {**chosen, **_methods(scenario, more)}.items():
        start = time.perf_counter()
        try:
            result = estimate(record, method, **options) if method else analyze(record).impedance
        except Exception as error:  # one estimator, perhaps the user's own, must not lose the others
            outcome.failures[name] = (
                str(error) if isinstance(error, EstimationError) else f"{type(error).__name__}: {error}"
            )
            continue
        name = name if method else result.method
        outcome.results[name] = with_diagnosis(result, outcome.diagnosis)
        outcome.timings[name] = time.perf_counter() - start


def _fit(outcome: Run) -> None:
    section = outcome.scenario.fit
    assert section
    if (result := outcome.results.get(section.method or next(iter(outcome.results)))) is None:
        return
    try:
        outcome.kramers_kronig = kramers_kronig(result, band=section.band)
        if section.circuit:
            options = section.model_dump(include={"band", "weighting", "fixed", "bounds"})
            outcome.fit = fit_circuit(result, section.circuit, **options)
    except EstimationError as error:
        outcome.failures["fit"] = str(error)
    if outcome.fit and outcome.truth:
        outcome.fit_scores = score_fit(outcome.fit, section.truth, outcome.truth)
