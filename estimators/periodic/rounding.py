"""The error of rounding to a converter's steps. Without noise to dither it, it repeats and does not average out."""

import numpy as np

_LEAST_LEVELS = 8  # fewer may be the exact levels of a square wave, or of a sine with few samples


def step_of(signal: np.ndarray) -> float:
    """The spacing of the levels that a signal keeps to, or 0 if it keeps to none."""
    gaps = np.diff(np.unique(signal[:50_000]))
    if gaps.size < _LEAST_LEVELS - 1:
        return 0.0
    counts = gaps / (step := float(np.median(gaps[gaps < 1.5 * gaps.min()])))
    counts = counts[counts < 20]
    return step if counts.size > 4 and np.mean(np.abs(counts - counts.round()) < 0.1) > 0.95 else 0.0


def rounding_variance(signal: np.ndarray, size: float, noise: float) -> float:
    """What repeats of the rounding error on one DFT line, for periods of `size` samples.

    `noise` is the variance of what does not repeat. Gaussian dither of s steps leaves exp(-(2 pi k s)^2) of the
    power in harmonic k of the rounding sawtooth, and the rest counts as noise.
    """
    if not (step := step_of(signal)):
        return 0.0
    dither, k = np.linspace(0, 0.6, 61), np.arange(1, 200)[:, None]
    repeating = np.sum(np.exp(-((2 * np.pi * k * dither) ** 2)) / (2 * (np.pi * k) ** 2), axis=0)
    share = np.interp(noise / step**2, dither**2 + 1 / 12 - repeating, repeating, right=0)
    # A signal that dwells on each level has only as many independent errors as it has changes of level.
    changes = np.abs(np.diff(signal[: round(size) + 1])).sum() / step
    return float(share * step**2 / np.clip(changes, 1, size))
