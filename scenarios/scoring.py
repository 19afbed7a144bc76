"""How far an estimate lies from the truth, and how often its error bars hold it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from estimators import CircuitFit, Impedance
from estimators.result import NORMAL_95
from instruments.display.result import Result
from scenarios.truth import Truth

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart


@dataclass(frozen=True, repr=False)
class Score(Result):
    """How far an estimate lies from the truth, and how often its error bars contain the truth.

    Errors are fractions of the true modulus. Unless stated otherwise, a figure is on the scored points, which are all
    frequencies at all times but the first and the last half period. A figure that has no points to rest on is NaN.

    Attributes
    ----------
    truth
        The kind of truth that the estimate was compared with, such as "small-signal".
    error, max_error
        The rms error, which is the main figure, and the largest error.
    middle_error
        The rms error without the first and the last tenth of the time.
    error_by_decade
        The rms error in each decade of frequency, by the decade's lower end in hertz, written as text.
    coverage, whole_coverage
        The share of the scored points, and of all points, whose 95 % bound contains the truth.
    points, declined
        The number of scored points, and the number of them that have no estimate.
    small_signal_error
        The rms error against the small-signal impedance.
    shared_error
        The rms error on the points that all time-varying methods of the run estimated.
    raw_error, raw_error_by_decade
        The errors before the correction for the instrument's timing.
    harmonics
        A `Score` for each higher harmonic, by its order. Its errors are relative to the harmonic's rms.
    worst_tone_coverage
        The lowest coverage of any one tone over time. In one spectrum of a cell at rest each tone is simply in or out,
        so there is no worst tone until `check` or `sweep` pools several runs.
    worst_instant_coverage
        The lowest coverage of the tones at any one time. For one spectrum of a cell at rest it equals `coverage`.

    Examples
    --------
    >>> import eisbench as eb
    >>> score = eb.run("multisine").scores["fft"]
    >>> score.points, score.declined, score.error < 0.002
    (30, 0, True)
    """

    truth: str
    error: float
    middle_error: float
    max_error: float
    error_by_decade: Mapping[str, float]
    coverage: float
    whole_coverage: float
    points: int
    declined: int
    small_signal_error: float = math.nan
    shared_error: float = math.nan
    raw_error: float = math.nan
    raw_error_by_decade: Mapping[str, float] = field(default_factory=dict)
    harmonics: Mapping[int, "Score"] = field(default_factory=dict)
    worst_tone_coverage: float = math.nan
    worst_instant_coverage: float = math.nan

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table of one row, with all the figures that are single values."""
        import pandas as pd

        return pd.DataFrame([{name: value for name, value in vars(self).items() if not isinstance(value, Mapping)}])

    def _headline(self) -> str:
        return f"error {self.error:.3%} rms, {self.coverage:.1%} in bounds, {self.declined} of {self.points} declined"

    def _chart(self) -> "Chart":
        from scenarios.plots import score_chart

        return score_chart(self)


@dataclass(frozen=True)
class ParameterScore:
    """A fitted parameter's true value, its rms relative error, and the share within 1.96 standard errors."""

    truth: np.ndarray
    error: float
    coverage: float


def score_all(results: Mapping[str, Impedance], truth: Truth) -> dict[str, Score]:
    scores = {name: score(result, truth) for name, result in results.items()}
    series = {name: result for name, result in results.items() if result.time is not None}
    if len(series) > 1:
        errors = {}
        for name, result in series.items():
            rows = _headline(result, truth)
            cells = np.asarray(result.time)[rows, None].round(6) + 1j * result.frequency.round(9)
            error = relative_errors(result, truth)
            errors[name] = cells[np.isfinite(error)], error[np.isfinite(error)]
        shared = set.intersection(*(set(cells.tolist()) for cells, _ in errors.values()))
        for name, (cells, error) in errors.items():
            scores[name] = replace(scores[name], shared_error=rms(error[np.isin(cells, list(shared))]))
    return scores


def score(result: Impedance, truth: Truth) -> Score:
    exact = truth.of(result)
    small = truth.small_signal(exact.frequency, exact.time)
    found = replace(_compare(result, exact, truth), small_signal_error=_compare(result, small, truth).error)
    if result.raw:
        raw = _compare(result.raw, exact, truth)
        found = replace(found, raw_error=raw.error, raw_error_by_decade=raw.error_by_decade)
    harmonics = {}
    for order, part in result.harmonics.items():
        # A harmonic passes through zero, so its errors are relative to its rms.
        # That of a sine tracked under voltage control is an admittance, for which there is no truth.
        if part.potentiostatic:
            continue
        if scale := rms((higher := truth.harmonic(order, part)).value):
            harmonics[order] = _compare(part, higher, truth, scale)
    return replace(found, harmonics=harmonics)


def relative_errors(result: Impedance, truth: Truth) -> np.ndarray:
    """The complex errors [time, frequency] of the headline, with one row if nothing varies."""
    exact = truth.of(result)
    return np.atleast_2d((result.value - exact.value) / np.abs(exact.value))[_headline(exact, truth)]


def bounds_held(result: Impedance, truth: Truth) -> np.ndarray:
    """For the headline's points [time, frequency]: 1 if the bound holds the truth, 0 if not, NaN if declined."""
    exact = truth.of(result)
    return _held(result, exact)[_headline(exact, truth)]


def worst_coverages(runs: Sequence[np.ndarray]) -> tuple[float, float]:
    """The worst tone's and the worst instant's coverage, from the `bounds_held` of one run or of several seeds.

    The runs are pooled before the worst is picked. A tone that misses by chance does so in one run, and one that
    is biased does so in all, so more seeds part the two. A tone or an instant with a single point is not rated.
    """
    held = stack_errors(runs)
    return _lowest_share(held, over=(0, 1)), _lowest_share(held, over=(0, 2))


def stack_errors(errors: Sequence[np.ndarray]) -> np.ndarray:
    """[run, time, frequency], as far as all runs reach. Noise moves the sample at which a run stops."""
    times, frequencies = np.min([error.shape for error in errors], axis=0)
    return np.array([error[:times, :frequencies] for error in errors])


def bias_and_variance(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, over the runs: the squared bias, less what chance adds to it, and the variance."""
    variance = errors.var(axis=0, ddof=1) if len(errors) > 1 else np.zeros(errors.shape[1:])
    return np.abs(errors.mean(axis=0)) ** 2 - variance / len(errors), variance


def score_fit(fit: CircuitFit, formulas: Mapping[str, str], truth: Truth) -> dict[str, ParameterScore]:
    scores = {}
    for name, formula in formulas.items():
        exact = truth.value(formula, fit.time)
        error = np.atleast_1d(fit.values[name] - exact)
        rows = slice(None) if fit.time is None else _inside(fit.time, truth, truth.period / 2)
        held = np.abs(error) <= NORMAL_95 * fit.std[name]
        scores[name] = ParameterScore(exact, rms((error / exact)[rows]), _mean(held[rows]))
    return scores


def rms(values: np.ndarray) -> float:
    """Of the values that are not NaN."""
    return math.sqrt(_mean(np.abs(values[~np.isnan(values)]) ** 2))


def _compare(result: Impedance, exact: Impedance, truth: Truth, scale: float | None = None) -> Score:
    distance = np.atleast_2d(np.abs(result.value - exact.value))
    error, held, known = (distance / (scale or np.abs(exact.value)), distance <= result.bound, np.isfinite(distance))
    rows = _headline(exact, truth)
    middle = rows if exact.time is None else _inside(exact.time, truth, np.ptp(truth.span) / 10)
    decades = np.floor(np.log10(exact.frequency) + 1e-9)
    worst_tone, worst_instant = worst_coverages([_held(result, exact)[rows]])
    return Score(
        truth=exact.method,
        error=rms(error[rows]),
        middle_error=rms(error[middle]),
        max_error=float(np.nanmax(error[rows])) if known[rows].any() else math.nan,
        error_by_decade={f"{10**d:g}": rms(error[rows][:, decades == d]) for d in np.unique(decades)},
        coverage=_mean(held[rows][known[rows]]),
        whole_coverage=_mean(held[known]),
        points=known[rows].size,
        declined=int(np.count_nonzero(~known[rows])),
        worst_tone_coverage=worst_tone,
        worst_instant_coverage=worst_instant,
    )


def _held(result: Impedance, exact: Impedance) -> np.ndarray:
    distance = np.atleast_2d(np.abs(result.value - exact.value))
    return np.where(np.isfinite(distance), distance <= result.bound, np.nan)


def _lowest_share(held: np.ndarray, over: tuple[int, int]) -> float:
    counts = np.isfinite(held).sum(axis=over)
    shares = np.nansum(held, axis=over)[counts > 1] / counts[counts > 1]
    return float(shares.min()) if shares.size else math.nan


def _headline(result: Impedance, truth: Truth) -> np.ndarray:
    if result.time is None:
        return np.ones(1, dtype=bool)
    return _inside(result.time, truth, min(truth.period / 2, np.ptp(truth.span) / 4))


def _inside(times: np.ndarray, truth: Truth, margin: float) -> np.ndarray:
    return (times >= truth.span[0] + margin - 1e-6) & (times <= truth.span[1] - margin + 1e-6)


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else math.nan
