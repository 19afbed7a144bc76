"""Which method a record calls for. If its cell changes, several are tried, and their audited error bars decide."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from estimators.audit.auditing import Audit
from estimators.diagnosis.verdict import Diagnosis
from estimators.errors import EstimationError
from estimators.excitation.description import Excitation
from estimators.result import Impedance
from estimators.stationary.tone_fit import MOST_TONES

Attempt = Callable[[str, dict[str, Any]], Audit]

_WORTH_FOLLOWING = 5e-4  # the typical error of a mean over time, below which a time course shows nothing of use
_BETTER = 0.8  # of the error so far; a method that does about as well is not worth the change
_MOST_FOR_OPERANDO = 500  # tones, beyond which it is slow
_FEWEST_FOR_OPERANDO = 3  # periods
_ABOVE_THE_RATE = 3  # a filter passes a change without loss only well inside its width
_PART_PERIOD = 1.02  # periods, beyond which a fit of all the samples gains on a DFT of one period


def best_result(excitation: Excitation, diagnosis: Diagnosis, attempt: Attempt) -> tuple[Impedance, str]:
    """The audited result, and why its method was picked."""
    method, reason = _stationary(excitation, diagnosis)
    mean = attempt(method, {}).result
    if not diagnosis.time_varying or excitation.is_sweep:
        return mean, reason
    if _typical_error(mean, mean) < _WORTH_FOLLOWING:
        return mean, "The cell changes, but by too little to be worth following. The error bars hold the change."
    best, reason = (
        mean,
        "The cell changes, but no method follows it better than its mean does. The error bars hold the change.",
    )
    method, options, why = _time_varying(excitation)
    with suppress(EstimationError):  # the record may be too short for the method
        first = attempt(method, options)
        if _is_better(first.result, best, mean):
            best, reason = first.result, why
        if first.rate and excitation.kind in ("periodic", "tones"):
            wider = attempt("dmfa", {"fastest": _ABOVE_THE_RATE * first.rate}).result
            if _is_better(wider, best, mean):
                best, reason = (
                    wider,
                    "The cell changes quickly, and filters as wide as the tones' spacing follow it best.",
                )
    return best, reason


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


def _is_better(result: Impedance, than: Impedance, mean: Impedance) -> bool:
    return _typical_error(result, mean) < _BETTER * _typical_error(than, mean)


def _typical_error(result: Impedance, mean: Impedance) -> float:
    """The geometric mean of the relative error bars. A declined point counts as badly known as in the `mean` result."""
    fallback = np.interp(result.frequency, mean.frequency, mean.std / np.abs(mean.value))
    relative = result.std / np.abs(result.value)
    return float(
        np.exp(np.mean(np.log(np.nan_to_num(np.where(np.isnan(relative), fallback, relative), nan=1) + 1e-12)))
    )
