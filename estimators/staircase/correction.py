"""Undoes the error of a staircase drive, given when the channels are read.

Passive models are fitted as they would be read, and their continuous response less their sampled one is added to the
estimate. What they do not explain is kept. The steps are:

- `relaxations`: how one relaxation is read, and what the reading lacks.
- `models`, `fitting` and `search`: the simplest models that explain a spectrum.
- `hidden`: how far the correction could be off, over all the cells that would give the same readings.
- `series`: the correction and its variance for each spectrum of a result.
- `advice`: the notes and warnings.
"""

from dataclasses import replace

import numpy as np

from estimators.audit.lag import with_voltage_sooner
from estimators.result import Impedance
from estimators.staircase.advice import correction_note, correction_warnings, uncorrected_warnings
from estimators.staircase.series import find_correction
from instruments.record import Timing

_LEAST_FREQUENCIES = 5  # with fewer, a constant and two arcs would fit nearly anything


def correct_timing(
    result: Impedance, timing: Timing, sample_rate: float, highest_rate: float | None = None
) -> Impedance:
    """The result with gain, skew and staircase undone. The first one is kept as `raw`.

    `highest_rate` is the highest sample rate that the instrument offers, if known. Only the advice depends on it.
    """
    if timing.staircase:
        corrected = _undo_staircase(_without_gain(result, timing.gain), timing, sample_rate, highest_rate)
    elif timing.skew or timing.gain != 1:
        corrected = with_voltage_sooner(_without_gain(result, timing.gain), -timing.skew)
        corrected = corrected.remarked(["Corrected for skew and gain."])
    else:
        return result
    std = np.hypot(corrected.std, timing.gain_std * np.abs(corrected.value))
    noise = corrected.std if corrected.noise_std is None else corrected.noise_std
    return replace(corrected, std=std, noise_std=noise, raw=result)


def _without_gain(result: Impedance, gain: float) -> Impedance:
    """The harmonics are left as they are, since their factor depends on which channel has the error."""
    return replace(
        result,
        value=result.value / gain,
        std=result.std / abs(gain),
        noise_std=None if result.noise_std is None else result.noise_std / abs(gain),
        distortion_std=None if result.distortion_std is None else result.distortion_std / abs(gain),
    )


def _undo_staircase(result: Impedance, timing: Timing, rate: float, highest_rate: float | None) -> Impedance:
    """The models are of response over drive, which is the admittance under voltage control."""
    raw, raw_std = np.atleast_2d(result.value), np.atleast_2d(result.std)
    rows = np.flatnonzero(np.isfinite(raw).sum(axis=1) >= _LEAST_FREQUENCIES)
    if not rows.size or np.unique(result.frequency).size < _LEAST_FREQUENCIES:
        return result.remarked(warnings=uncorrected_warnings(result, rate))

    ratio = _inverted_if(result.potentiostatic, raw[rows])
    noise = np.nan_to_num(raw_std[rows] * np.abs(ratio) / np.abs(raw[rows]))
    correction = find_correction(ratio, noise, result.frequency, timing, rate, result.potentiostatic)
    value, doubt = np.full_like(raw, np.nan), np.full_like(raw_std, np.nan)
    value[rows] = _inverted_if(result.potentiostatic, ratio + correction.added)
    doubt[rows] = np.sqrt(correction.variance) / np.abs(ratio + correction.added)
    warnings = correction_warnings(result, np.fmax.reduce(doubt), correction.misfit, timing, rate, highest_rate)

    value, doubt = value.reshape(result.value.shape), doubt.reshape(result.value.shape)
    # What is added to an admittance changes how its noise shows in the impedance.
    scale = (np.abs(value) / np.abs(result.value)) ** 2 if result.potentiostatic else 1.0
    return replace(
        result,
        value=value,
        std=np.hypot(scale * result.std, doubt * np.abs(value)),
        noise_std=scale * (result.std if result.noise_std is None else result.noise_std),
        distortion_std=None if result.distortion_std is None else scale * result.distortion_std,
    ).remarked([correction_note(timing, rate)], warnings)


def _inverted_if(potentiostatic: bool, values: np.ndarray) -> np.ndarray:
    """From impedance to response over drive, and back."""
    with np.errstate(invalid="ignore"):
        return 1 / values if potentiostatic else values
