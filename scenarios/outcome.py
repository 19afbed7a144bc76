"""All that a scenario gave, and what there is to warn of in it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from estimators import (
    CircuitFit,
    Diagnosis,
    Impedance,
    KramersKronig,
    RelaxationTimes,
)
from estimators.registry import BUILT_IN
from estimators.staircase.advice import highest_rate, remedy
from instruments import Record
from instruments.display.result import Result
from scenarios.files.schema import Scenario
from scenarios.files.unused import unused_parameters
from scenarios.scoring import ParameterScore, Score
from scenarios.spectra.exact_distribution import Scored
from scenarios.truth import Truth

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart

_TOO_FEW_HELD = 0.75  # of the points; honest 95 % bounds on twenty tones hold fewer once in three thousand runs
_RIPPLE_DECIDES = 1.5  # the factor between a stop's current and the mean at that moment, beyond which it is warned of
_HIDDEN = (
    "The bounds miss the truth. If the cell has an inductance, or a relaxation faster than a sample, the staircase "
    "hides it. {remedy}"
)


@dataclass(repr=False)
class Run(Result):
    """Everything that a scenario gave, as `run` returns it.

    Only a run on a virtual instrument has a truth and scores.

    Attributes
    ----------
    scenario
        The scenario that was run.
    record
        The samples.
    truth
        The exact behaviour of the simulated cell. `truth.of(result)` gives the impedance that a result should have.
    diagnosis
        Whether the cell was linear and whether it changed, or None if the record was not diagnosed.
    results
        The `Impedance` from each method, by the method's name.
    scores
        The `Score` of each method against the truth, by the method's name.
    kramers_kronig, fit, drt
        The Kramers-Kronig test, the circuit fit and the distribution of relaxation times, each None unless the
        scenario's `[fit]` section asks for it.
    fit_scores
        For each fitted parameter whose truth the scenario states, that `truth`, the rms relative `error` and the
        `coverage`.
    drt_score
        How the distribution of relaxation times compares with the exact one, if the cell is a circuit.
    failures
        For each method that has neither a result nor a score, the reason. A failed fit is listed as "fit".
    timings
        The seconds that each stage took, by name.

    Examples
    --------
    >>> import eisbench as eb
    >>> outcome = eb.run("multisine")
    >>> outcome.diagnosis.verdict, round(float(outcome.fit.values["R0"]), 3)
    ('LTI', 0.02)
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
    drt: RelaxationTimes | None = None
    drt_score: Scored | None = None

    @property
    def tripped(self) -> bool:
        """Whether a safety limit ended the run."""
        return any(event.kind == "limit" for event in self.record.events)

    @property
    def warnings(self) -> list[str]:
        """All the warnings of the run: about the record, the scenario, the truth, each method and the fit."""
        by_text: dict[str, list[str]] = {}
        for name, result in self.results.items():
            for text in result.warnings:
                by_text.setdefault(text, []).append(name)
            if self._is_misled_by_the_staircase(name):
                advice = remedy(self.record.sample_rate, highest_rate(self.record), result.potentiostatic)
                by_text.setdefault(_HIDDEN.format(remedy=advice), []).append(name)
        return [
            *self.record.warnings,
            *_stops_on_the_ripple(self.record),
            *unused_parameters(self.scenario).values(),
            *(self.truth.warnings if self.truth else ()),
            *(f"{name} failed: {cause}" for name, cause in self.failures.items()),
            *(f"{', '.join(names)}: {text}" for text, names in by_text.items()),
            *(f"fit: {text}" for text in (self.fit.warnings if self.fit else ())),
            *(f"drt: {text}" for text in (self.drt.warnings if self.drt else ())),
        ]

    def _is_misled_by_the_staircase(self, name: str) -> bool:
        result = self.results[name]
        if not (self.truth and result.raw and name in BUILT_IN) or self.truth.warnings:
            return False
        return self.scores[name].coverage < _TOO_FEW_HELD and (result.time is not None or not self.truth.changes)

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        """Time the body of a `with` block, and store the seconds in `timings` under this name."""
        start = time.perf_counter()
        yield
        self.timings[name] = time.perf_counter() - start

    def to_pandas(self) -> "pd.DataFrame":
        """Return the impedances as a table, with a row for each `method`, time and frequency.

        A run without any result gives the table of its samples instead.
        """
        tables = {name: result.to_pandas() for name, result in self.results.items()}
        return _by_method(tables) if tables else self.record.to_pandas()

    def _headline(self) -> str:
        verdict = self.diagnosis.verdict if self.diagnosis else None
        methods = [
            f"{name} {self.scores[name].error:.3%} off" if name in self.scores else name for name in self.results
        ]
        return "; ".join(filter(None, [self.scenario.name, self.record._headline(), verdict, ", ".join(methods)]))

    def _preview(self) -> "pd.DataFrame":
        if not self.scores:
            return self.to_pandas()
        scores = _by_method({name: score.to_pandas() for name, score in self.scores.items()})
        return scores[["method", "error", "max_error", "coverage", "declined", "points"]]

    def _chart(self) -> "Chart":
        from estimators.plots.spectra import impedance_chart

        if (name := main_method(self)) is None:
            return self.record._chart()
        return impedance_chart(self.results[name], self.truth.of(self.results[name]) if self.truth else None)


def _by_method(tables: dict[str, "pd.DataFrame"]) -> "pd.DataFrame":
    import pandas as pd

    return pd.concat(tables, names=["method"]).reset_index("method").reset_index(drop=True)


def main_method(outcome: Run) -> str | None:
    """The one that stands for a run: the first that follows the cell over time, or else the first."""
    return max(outcome.results, key=lambda name: outcome.results[name].time is not None, default=None)


def fitted_result(outcome: Run) -> Impedance | None:
    """The one to which the scenario's [fit] applies."""
    section = outcome.scenario.fit
    return outcome.results.get(section.method or next(iter(outcome.results), "")) if section else None


def _stops_on_the_ripple(record: Record) -> Iterator[str]:
    """A step that ends on one sample of the current, while its mean is still far from there."""
    for segment in record.segments:
        if not (segment.step and segment.step.waveform and segment.step.mode == "voltage"):
            continue
        until, size = segment.step.until, segment.step.waveform.values.size
        currents = record.current[max(segment.start, segment.stop - size) : segment.stop]
        mean, end = abs(currents.mean()), record.time[segment.stop - 1]
        has_stopped = segment.stop - segment.start < segment.step.count(record.sample_rate)
        if has_stopped and np.abs(currents).min() < until.current_below < mean / _RIPPLE_DECIDES:
            yield (
                f"At {end:.6g} s, a step ended on the ripple: one sample fell below {until.current_below:g} A, while "
                f"the mean current was {mean:.2g} A. Use until = {{ mean_current_below = {until.current_below:g} }}."
            )
