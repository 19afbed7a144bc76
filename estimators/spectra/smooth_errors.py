"""The part of a spectrum's error bars that is not noise. It is taken to be alike over about a decade."""

import numpy as np

from estimators.spectra.points import Points

_WIDTH = 0.7  # decades, of each bump
_BEYOND = 1.0  # decades by which their centres pass each end of the band, so that the ends are like the middle
_BY_CHANCE = 2.0  # standard deviations by which the scatter may fall short of the error bars, and mean nothing
FEWEST_FREE = 0.5
"""The complex points that count as left over by a fit with as many unknowns as numbers."""


def smooth_shapes(frequency: np.ndarray) -> np.ndarray:
    """[frequency, shape]: bumps whose sum, with independent unit sizes, has a unit variance everywhere."""
    decades = np.log10(frequency)
    centres = np.arange(decades[0] - _BEYOND, decades[-1] + _BEYOND, _WIDTH / 2)
    bumps = np.exp(-(((decades[:, None] - centres) / _WIDTH) ** 2))
    return bumps / np.linalg.norm(bumps, axis=1, keepdims=True)


def shared_variance(points: Points, residuals: np.ndarray, unknowns: float) -> np.ndarray:
    """That share of each point's variance, from the weighted residuals of a fit unless the spectrum says it.

    Error bars that are wider than the scatter hold something smooth, which the fit has absorbed.
    """
    if points.shared is not None:
        return points.shared
    free = np.maximum(points.used.sum(axis=1, keepdims=True) - unknowns / 2, FEWEST_FREE)
    misfit = np.sum(np.abs(residuals) ** 2, axis=1, keepdims=True) / free
    return np.maximum(1 - misfit - _BY_CHANCE / np.sqrt(free), 0) * np.ones(residuals.shape)
