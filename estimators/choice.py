"""Which method a record calls for. If its cell changes, several are tried, and their audited error bars decide."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estimators.audit.auditing import Audit
from estimators.audit.second_opinion import held_against
from estimators.diagnosis.verdict import Diagnosis
from estimators.errors import EstimationError
from estimators.estimation import attempt
from estimators.excitation.description import Excitation
from estimators.periodic.drift import Drift
from estimators.periodic.selection import whole_periods
from estimators.protocol import kinds_of_step
from estimators.result import Impedance
from estimators.stationary.tone_fit import MOST_TONES
from estimators.time_varying.adaptive.adaptive import is_overtaxed

_WORTH_FOLLOWING = 5e-4  # rms, relative; the time course of a smaller change shows nothing of use
_COSTLY = 2_000_000  # samples, from which the adaptive method takes about half a minute
_GOOD_ENOUGH = 1e-3  # relative; few potentiostats are more accurate, so a narrower bar is not worth that wait
_BETTER = 0.8  # of the error so far; a method that does about as well is not worth the change
_MOST_FOR_OPERANDO = 500  # tones, beyond which it is slow
_FEWEST_FOR_OPERANDO = 3  # periods
_NONE_TO_SPARE = 2  # periods: enough to show a drift, but too few to drop one that holds a transient
_ABOVE_THE_RATE = 3  # a filter passes a change without loss only well inside its width
_WIDENINGS = 2  # of the filters, each to what the last attempt missed
_PART_PERIOD = 1.02  # periods, beyond which a fit of all the samples gains on a DFT of one period
_SUBSTANTIAL = 0.1  # of the longest stretch: the others' length from which they are looked at too
_CLEARLY = 5  # standard deviations by which a point must differ from its mean over the stretches
_SOME = 0.05  # of the points must do so, which no stray one does
_NO_ERROR = 1e-12  # relative; it keeps the logarithm finite for a record without noise
_TIED = "The cell changes, and courses that all frequencies share follow it with the narrowest error bars."
_NOT_TRIED = (
    "The record is long and most error bars are narrow, so the adaptive method was not tried. It may do better at "
    "the lowest frequencies, and it lists abrupt changes: name it to run it."
)
_STILL_SETTLING = (
    "The impedance does not change, but the cell is still settling, and the record is too short to leave that out. "
    "This method follows the drift. Its error bars are kept as wide as those of a single spectrum."
)
_CANNOT_FOLLOW = "The cell changes, but no method can follow it in this record."


@dataclass(frozen=True)
class Choice:
    """An audited result, why its method was picked, and the options that it was given."""

    result: Impedance
    reason: str
    options: dict[str, Any] = field(default_factory=dict)

    def applied_to(self, step: Excitation) -> Impedance:
        """The same method, on another kind of step."""
        return attempt(step, self.result.method, self.options).result


def choose(excitation: Excitation, diagnosis: Diagnosis, may_tie: bool = True) -> Choice:
    """A time course is only of the first of the `kinds_of_step`. The adaptive method is tried if it `may_tie`."""
    method, reason = _stationary(excitation, diagnosis)
    if not excitation.is_sweep:
        with suppress(EstimationError):  # the record may be too short for any time-varying method
            if tracked := _worth_tracking(excitation, diagnosis, may_tie):
                return tracked
    audited = attempt(excitation, method, {})
    if not diagnosis.time_varying:
        settling = _beside_a_transient(excitation, audited.result) if may_tie else None
        return settling or Choice(audited.result, reason)
    if excitation.is_sweep:
        return Choice(audited.result, reason)
    if not is_worth_following(diagnosis):
        return Choice(audited.result, "The cell changes, but too little to be worth following.")
    return Choice(_mean_of_a_change(audited, diagnosis), _CANNOT_FOLLOW)


def _worth_tracking(excitation: Excitation, diagnosis: Diagnosis, may_tie: bool) -> Choice | None:
    """The diagnosis is of the longest stretch. The cell may be steady in that, and differ in another."""
    first, *others = kinds_of_step(excitation)
    may_tie &= excitation.kind != "sine"  # one frequency has nothing to share
    if is_worth_following(diagnosis):
        tracked = _best_over_time(first, diagnosis) if may_tie else _best_without_ties(first, diagnosis)
        return tracked if _gains_somewhere(tracked.result, diagnosis) else None
    beside = sum(one.duration for one in excitation.stretches) - excitation.longest.duration
    if beside < _SUBSTANTIAL * excitation.longest.duration or not may_tie:
        return None
    result = attempt(first, "adaptive", {}).result
    if others:
        return Choice(result, "The record has steps with different excitations, which one time course joins.")
    spread = np.abs(result.value - np.ma.masked_invalid(result.value).mean(axis=0).filled(np.nan))
    differs = spread > np.maximum(_CLEARLY * result.std, _WORTH_FOLLOWING * np.abs(result.value))
    return Choice(result, "The cell differs from one stretch to another.") if differs.mean() > _SOME else None


def _beside_a_transient(excitation: Excitation, stationary: Impedance) -> Choice | None:
    """The adaptive method, if a short record of a steady cell has a drift that a polynomial cannot follow."""
    stretch = excitation.longest
    if stretch.kind != "periodic" or stretch.periods != _NONE_TO_SPARE or stretch.drive.size >= _COSTLY:
        return None
    periodic = whole_periods(stretch)
    if not Drift(periodic).is_outrun_by(periodic.response):
        return None
    try:
        tied = attempt(kinds_of_step(excitation)[0], "adaptive", {}).result
    except EstimationError:
        return None
    if is_overtaxed(tied) or not _rms_error(tied) < _BETTER * _rms_error(stationary):
        return None
    # What it misses of a quick transient biases all tones alike, unseen. So it claims no more than one spectrum does.
    least = np.interp(tied.frequency, stationary.frequency, np.nan_to_num(stationary.std))
    return Choice(replace(tied, std=np.maximum(tied.std, least)), _STILL_SETTLING)


def is_worth_following(diagnosis: Diagnosis) -> bool:
    return bool(
        diagnosis.time_varying and np.any(_by_octave(diagnosis.frequency, diagnosis.variation) > _WORTH_FOLLOWING)
    )


def _mean_of_a_change(audited: Audit, diagnosis: Diagnosis) -> Impedance:
    """A change in step with the period passes for distortion, so that the audit may see little of it."""
    if audited.rate or not diagnosis.nonlinear:
        return audited.result
    warning = (
        f"{_CANNOT_FOLLOW} The result is a mean over time. What passes for distortion may be a swing in step with the "
        "period, which the error bars do not hold. A record with another period would tell."
    )
    return audited.result.remarked(warnings=[warning])


def _best_over_time(excitation: Excitation, diagnosis: Diagnosis) -> Choice:
    """The adaptive method assumes more than the others do, so it must be clearly better."""
    try:
        untied = _best_without_ties(excitation, diagnosis)
    except EstimationError:
        return Choice(attempt(excitation, "adaptive", {}).result, _TIED)
    if excitation.longest.drive.size >= _COSTLY and _rms_error(untied.result) < _GOOD_ENOUGH:
        return replace(untied, result=untied.result.remarked([_NOT_TRIED]))
    try:
        tied = attempt(excitation, "adaptive", {}).result
    except EstimationError:
        return untied
    # Tones can be taken one by one at little cost, if what they share does not describe the cell.
    if is_overtaxed(tied) and excitation.kind != "broadband":
        return untied
    if _is_better(tied, untied.result, diagnosis) and _rms_error(tied) < _BETTER * _rms_error(untied.result):
        return Choice(held_against(tied, untied.result), _TIED)
    # The abrupt changes are worth listing all the same.
    return replace(untied, result=replace(untied.result, changes=tied.changes))


def _is_better(one: Impedance, other: Impedance, diagnosis: Diagnosis) -> bool:
    """By the geometric mean of the error bars, over the times and the band of either."""
    frequency = np.union1d(one.frequency, other.frequency)

    def mean_log_error(result: Impedance) -> float:
        own = np.log(_errors(result, diagnosis)).mean(axis=0)
        known = np.interp(frequency, result.frequency, own, left=np.nan, right=np.nan)
        return float(np.where(np.isnan(known), np.log(_errors_of_the_mean(frequency, diagnosis)), known).mean())

    return bool(mean_log_error(one) < mean_log_error(other) + np.log(_BETTER))


def _rms_error(result: Impedance) -> float:
    """At a typical frequency. Unlike a geometric mean over time, it counts the ends and the jumps in full."""
    relative = np.atleast_2d(result.std / np.abs(result.value))
    return float(np.ma.median(np.sqrt(np.ma.masked_invalid(relative**2).mean(axis=0))))


def _best_without_ties(excitation: Excitation, diagnosis: Diagnosis) -> Choice:
    """Of the methods that take each frequency by itself."""
    method, options, reason = _time_varying(excitation)
    audited = attempt(excitation, method, options)
    best, fastest = Choice(audited.result, reason, options), 0.0
    for _ in range(_WIDENINGS if excitation.kind in ("periodic", "tones") else 0):
        if not audited.rate:
            break
        fastest = _ABOVE_THE_RATE * max(audited.rate, fastest)
        try:
            audited = attempt(excitation, "dmfa", {"fastest": fastest})
        except EstimationError:
            break
        if _is_better(audited.result, best.result, diagnosis):
            reason = "The cell changes quickly, and filters as wide as the tones' spacing follow it best."
            best = Choice(audited.result, reason, {"fastest": fastest})
    return best


def _gains_somewhere(result: Impedance, diagnosis: Diagnosis) -> bool:
    """Whether a time course is nearer the cell than its mean is, in any octave. A few tones may show a change."""
    gain = _errors_of_the_mean(result.frequency, diagnosis) / np.median(_errors(result, diagnosis), axis=0)
    return bool(np.any(_by_octave(result.frequency, gain) * _BETTER > 1))


def _errors(result: Impedance, diagnosis: Diagnosis) -> np.ndarray:
    """The relative error bars. A declined point counts as no better known than by the mean."""
    relative = result.std / np.abs(result.value)
    return np.where(np.isnan(relative), _errors_of_the_mean(result.frequency, diagnosis), relative) + _NO_ERROR


def _errors_of_the_mean(frequency: np.ndarray, diagnosis: Diagnosis) -> np.ndarray:
    levels = np.nan_to_num([diagnosis.variation, diagnosis.noise, diagnosis.odd_distortion])
    return np.interp(frequency, diagnosis.frequency, np.linalg.norm(levels, axis=0)) + _NO_ERROR


def _by_octave(frequency: np.ndarray, values: np.ndarray) -> np.ndarray:
    octaves = np.floor(np.log2(frequency / frequency[0]))
    return np.array([np.median(np.nan_to_num(values[octaves == octave])) for octave in np.unique(octaves)])


def _stationary(excitation: Excitation, diagnosis: Diagnosis) -> tuple[str, str]:
    stretch = excitation.longest
    if stretch.kind == "sine":
        return "single-sine", "The excitation is one sine at a time."
    if stretch.kind == "broadband" or stretch.is_dense:
        return "local-polynomial", "The excitation is broadband and does not repeat."
    if not stretch.period:
        return "tone-fit", "The tones have no common period within the record."
    if stretch.periods < 2 and stretch.frequency.size <= MOST_TONES:
        if not stretch.periods or stretch.duration > _PART_PERIOD * stretch.period:
            return "tone-fit", "The record holds under two periods, so the tones are fitted to all its samples."
        return "fft", "The record holds one period."
    if diagnosis.nonlinear:
        return "bla", "The cell does not change, but the idle lines show distortion."
    return "fft", "The excitation is periodic, and neither distortion nor time variation was found."


def _time_varying(excitation: Excitation) -> tuple[str, dict[str, Any], str]:
    stretch = excitation.longest
    if stretch.kind == "sine":
        return "single-sine", {"track": True}, "The excitation is one sine, and the cell changes under it."
    if stretch.kind == "broadband" or stretch.is_dense:
        return "local-polynomial", {"track": True}, "The excitation does not repeat, and the cell changes."
    if stretch.periods < _FEWEST_FOR_OPERANDO:
        return "dmfa", {}, "The cell changes, and the tones do not repeat often enough for the other methods."
    method = "operando" if stretch.frequency.size <= _MOST_FOR_OPERANDO else "stft"
    return method, {}, "Skirts around the tones show that the cell changes."
