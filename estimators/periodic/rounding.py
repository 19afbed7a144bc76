"""The error of rounding to a converter's steps.

Noise of half a step or more dithers the rounding, which then averages out like any other noise. With less, the same
signal is rounded in the same way in every period. That error falls on the harmonics and not between them, so the
estimators' own measure of the noise misses it, and no number of periods reduces it. If the cell changes slowly, so
does the error, and a time-varying method follows it as if it were the cell.
"""

from functools import cache

import numpy as np

_SAMPLES_LOOKED_AT = 50_000  # enough to meet the levels of any signal that is coarse enough to matter
_LEAST_GAPS = 4  # fewer may be those between the exact levels of a square wave, or of a sine with few samples
_ONE_STEP = 1.5  # a gap below so many times the smallest is one step, and a larger one is two or more
_MOST_STEPS = 20  # in a wider gap, the error of the step adds up too far to tell whether it is a whole number
_TOLERANCE = 0.1  # of a step: how far a level may be from its place, since files round their numbers
_LEAST_SHARE = 0.95  # of the gaps must be whole steps; one in five would be by chance

_DITHERS = np.linspace(0, 0.6, 61)  # rms noise in steps; at the last, under 1e-6 of the error repeats
_SAWTOOTH_HARMONICS = np.arange(1, 200)  # these hold 99.7 % of the sawtooth's power
_ROUNDING_POWER = 1 / 12  # the variance of a rounding error, in squared steps
_MIRRORED = 0.1  # the most power on the even harmonics, over that on the odd ones, of a signal that counts as mirrored


def step_of(signal: np.ndarray) -> float:
    """The spacing of the levels that a signal keeps to, or 0 if it keeps to none."""
    gaps = np.diff(np.unique(signal[:_SAMPLES_LOOKED_AT]))
    if gaps.size < _LEAST_GAPS:
        return 0.0
    step = float(np.median(gaps[gaps < _ONE_STEP * gaps.min()]))
    in_steps = gaps[gaps < _MOST_STEPS * step] / step
    is_whole = np.abs(in_steps - in_steps.round()) < _TOLERANCE
    if in_steps.size < _LEAST_GAPS or is_whole.mean() <= _LEAST_SHARE:
        return 0.0
    return step


def rounding_variance(signal: np.ndarray, size: float, noise: float) -> float:
    """What repeats of the rounding error on one DFT line, for periods of `size` samples.

    `noise` is the variance of what does not repeat from one period to the next. The result is the power that repeats,
    shared among the independent errors of one period.
    """
    step = step_of(signal)
    if not step:
        return 0.0
    # A signal that dwells on each level has only as many independent errors as it has changes of level.
    changes = np.abs(np.diff(signal[: round(size) + 1])).sum() / step
    independent = np.clip(changes, 1, size / 2 if _is_mirrored(signal, size) else size)
    return float(_repeating_power(noise / step**2) * step**2 / independent)


def _is_mirrored(signal: np.ndarray, size: float) -> bool:
    """Whether the second half of a period is the first upside down, as it is when all tones are odd harmonics.

    About a level of the converter, such as zero, the rounding is then mirrored too, and all of it falls on odd lines.
    """
    half = min(round(size / 2), signal.size // 2)
    first, second = signal[:half], signal[half : 2 * half]
    return bool(np.var(first + second) < _MIRRORED * np.var(first - second))


def _repeating_power(scatter: float) -> float:
    """The power of the error that repeats, given the variance of the rounded readings. Both are in squared steps.

    As a function of the signal, the error is a sawtooth whose harmonic k has the power 1 / (2 pi^2 k^2). Gaussian
    noise of s steps leaves exp(-(2 pi k s)^2) of that. The rest scatters the readings, beside the noise itself, so s is
    the value at which the two add up to `scatter`.
    """
    scatters, repeating = _by_dither()
    return float(np.interp(scatter, scatters, repeating, right=0))


@cache
def _by_dither() -> tuple[np.ndarray, np.ndarray]:
    """The variance of the readings and the power that repeats, for each level of noise."""
    k = _SAWTOOTH_HARMONICS[:, None]
    repeating = np.sum(np.exp(-((2 * np.pi * k * _DITHERS) ** 2)) / (2 * (np.pi * k) ** 2), axis=0)
    return _DITHERS**2 + _ROUNDING_POWER - repeating, repeating
