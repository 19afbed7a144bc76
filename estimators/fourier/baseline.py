"""The slow part of a signal that also swings."""

import numpy as np

_SPLINE_DEGREE = 5  # higher ones swing at the ends
_POINTS_PER_BLOCK = 256  # the curve is computed at so many and taken as straight between them, which saves time


def without_baseline(signal: np.ndarray, size: int) -> np.ndarray:
    """The signal less a smooth curve that has the signal's mean over each block of `size` samples.

    The curve is the derivative of a spline through the running sum of those means.
    """
    from scipy.interpolate import make_interp_spline

    means = signal[: signal.size // size * size].reshape(-1, size).mean(axis=1)
    integral = np.append(0, np.cumsum(means - means.mean()))
    curve = make_interp_spline(np.arange(integral.size), integral, min(_SPLINE_DEGREE, means.size)).derivative()
    coarse = np.linspace(0, signal.size / size, min(_POINTS_PER_BLOCK, 2 * size) * means.size + 1)
    in_blocks = (np.arange(signal.size) + 0.5) / size
    return signal - means.mean() - np.interp(in_blocks, coarse, curve(coarse))


def running_mean(signal: np.ndarray, size: int) -> np.ndarray:
    """The mean of the `size` samples about each. Where those would pass an end, it goes on in a straight line."""
    total = np.append(0, np.cumsum(signal - signal[0]))
    means = signal[0] + (total[size:] - total[:-size]) / size
    reach = min(size // 2, means.size - 1)
    first_slope = (means[reach] - means[0]) / max(reach, 1)
    last_slope = (means[-1] - means[-1 - reach]) / max(reach, 1)
    before = means[0] + first_slope * np.arange(-(size // 2), 0)
    after = means[-1] + last_slope * np.arange(1, size - size // 2)
    return np.concatenate([before, means, after])
