"""The slow part of a signal that also swings."""

import numpy as np

_SPLINE_DEGREE = 5  # higher ones swing at the ends
_POINTS_PER_BLOCK = 256  # between these the curve is taken as straight


def without_baseline(signal: np.ndarray, size: int) -> np.ndarray:
    """Less a smooth curve that has the signal's mean over each block of `size` samples."""
    from scipy.interpolate import make_interp_spline

    means = signal[: signal.size // size * size].reshape(-1, size).mean(axis=1)
    integral = np.append(0, np.cumsum(means - means.mean()))
    spline = make_interp_spline(np.arange(integral.size), integral, min(_SPLINE_DEGREE, means.size)).derivative()
    coarse = np.linspace(0, signal.size / size, min(_POINTS_PER_BLOCK, 2 * size) * means.size + 1)
    return signal - means.mean() - np.interp((np.arange(signal.size) + 0.5) / size, coarse, spline(coarse))


def running_mean(signal: np.ndarray, size: int) -> np.ndarray:
    """Over `size` samples about each. Towards the ends it goes on in a straight line."""
    total = np.append(0, np.cumsum(signal - signal[0]))
    means = signal[0] + (total[size:] - total[:-size]) / size
    reach = min(size // 2, means.size - 1)
    first_slope, last_slope = np.array([means[reach] - means[0], means[-1] - means[-1 - reach]]) / max(reach, 1)
    before = means[0] + first_slope * np.arange(-(size // 2), 0)
    after = means[-1] + last_slope * np.arange(1, size - size // 2)
    return np.concatenate([before, means, after])
