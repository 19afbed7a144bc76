"""Noise, measured on the bins that are not excited."""

import numpy as np

from estimators.periodic.whole_periods import Periodic
from estimators.result import widening


def nearest(candidates: np.ndarray, targets: np.ndarray, count: int) -> np.ndarray:
    """Indices [target, count] of the rising `candidates` on either side of each target."""
    count = min(count, candidates.size)
    first = np.clip(np.searchsorted(candidates, targets) - count // 2, 0, candidates.size - count)
    return first[:, None] + np.arange(count)


def residual_variance(spectra: np.ndarray, ratio: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """The variance of response - ratio * drive over bins[target, :]. It holds the noise of both channels."""
    if not bins.size:
        return np.full(ratio.shape, np.nan)
    residual = spectra[1][bins] - ratio[:, None] * spectra[0][bins]
    return np.mean(np.abs(residual) ** 2, axis=1) * widening(bins.shape[1])


def rough_variance(residual: np.ndarray) -> np.ndarray:
    """The noise in consecutive bins. Differences between them remove the skirts, and the median ignores the lines."""
    return np.median(np.abs(np.diff(residual, 2)) ** 2, axis=-1) / (6 * np.log(2))


def noise_variance(periodic: Periodic, harmonics: np.ndarray) -> np.ndarray:
    """At these harmonics, from the bins between the lines; with one period, from the idle lines."""
    periods = periodic.periods
    quiet = periodic.idle if periods == 1 else np.flatnonzero(np.arange(periodic.spectra.shape[1]) % periods)
    bins = quiet[nearest(quiet, harmonics * periods, int(np.clip(2 * periods - 2, 16, 64)))]
    return residual_variance(periodic.spectra, periodic.ratio_at(harmonics), bins)
