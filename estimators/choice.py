"""Which method a record calls for. If its cell changes, several are tried, and their audited error bars decide."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.audit.auditing import Audit
from estimators.diagnosis.verdict import Diagnosis
from estimators.errors import EstimationError
from estimators.estimation import attempt
from estimators.excitation.description import Excitation
from estimators.result import Impedance
from estimators.stationary.tone_fit import MOST_TONES

_WORTH_FOLLOWING = 5e-4  # rms, relative; the time course of a smaller change shows nothing of use
_BETTER = 0.8  # of the error so far; a method that does about as well is not worth the change
_MOST_FOR_OPERANDO = 500  # tones, beyond which it is slow
_FEWEST_FOR_OPERANDO = 3  # periods
_ABOVE_THE_RATE = 3  # a filter passes a change without loss only well inside its width
_WIDENINGS = 2  # of the filters, each to what the last attempt missed
_PART_PERIOD = 1.02  # periods, beyond which a fit of all the samples gains on a DFT of one period
_CANNOT_FOLLOW = "The cell changes, but no method can follow it in this record."


@dataclass(frozen=True)
class Choice:
    """An audited result, why its method was picked, and the options that it was given."""

    result: Impedance
    reason: str
    options: dict[str, Any] = field(default_factory=dict)


def choose(excitation: Excitation, diagnosis: Diagnosis) -> Choice:
    method, reason = _stationary(excitation, diagnosis)
    if not diagnosis.time_varying or excitation.is_sweep:
        return Choice(attempt(excitation, method, {}).result, reason)
    if not is_worth_following(diagnosis):
        return Choice(attempt(excitation, method, {}).result, "The cell changes, but too little to be worth following.")
    with suppress(EstimationError):  # the record may be too short for any time-varying method
        tracked = _best_over_time(excitation, diagnosis)
        if _gains_somewhere(tracked.result, diagnosis):
            return tracked
    return Choice(_mean_of_a_change(attempt(excitation, method, {}), diagnosis), _CANNOT_FOLLOW)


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
        errors = [np.log(_errors(result, diagnosis)).mean() for result in (audited.result, best.result)]
        if errors[0] < errors[1] + np.log(_BETTER):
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
    return np.where(np.isnan(relative), _errors_of_the_mean(result.frequency, diagnosis), relative) + 1e-12


def _errors_of_the_mean(frequency: np.ndarray, diagnosis: Diagnosis) -> np.ndarray:
    levels = np.nan_to_num([diagnosis.variation, diagnosis.noise, diagnosis.odd_distortion])
    return np.interp(frequency, diagnosis.frequency, np.linalg.norm(levels, axis=0))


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
