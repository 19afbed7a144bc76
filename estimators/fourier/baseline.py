"""The slow part of a signal that also swings."""

from math import factorial

import numpy as np

_SPLINE_DEGREE = 5  # higher ones swing at the ends


def without_baseline(signal: np.ndarray, size: int) -> np.ndarray:
    """The signal less a smooth curve that has the signal's mean over each block of `size` samples.

    The curve is the derivative of a spline through the running sum of those means.
    """
    from scipy.interpolate import make_interp_spline

    means = signal[: signal.size // size * size].reshape(-1, size).mean(axis=1)
    integral = np.append(0, np.cumsum(means - means.mean()))
    spline = make_interp_spline(np.arange(integral.size), integral, min(_SPLINE_DEGREE, means.size))
    # Within a block the curve is one polynomial, which is quick to evaluate. A last, partial block has one too.
    middles = np.arange(-(-signal.size // size)) + 1 / 2
    taylor = np.column_stack([spline(middles, power + 1) / factorial(power) for power in range(spline.k)])
    taylor[:, 0] += means.mean()
    baseline = (taylor @ _powers(size, spline.k)).ravel()[: signal.size]
    return np.subtract(signal, baseline, out=baseline)


def _powers(size: int, count: int) -> np.ndarray:
    """[power, sample], of each sample's distance from the middle of its block, in blocks."""
    distance = (np.arange(size) + 1 / 2) / size - 1 / 2
    return np.polynomial.polynomial.polyvander(distance, count - 1).T


def running_mean(signal: np.ndarray, size: int) -> np.ndarray:
    """The mean of the `size` samples about each. Where those would pass an end, it goes on in a straight line."""
    total = np.zeros(signal.size + 1)
    np.cumsum(np.subtract(signal, signal[0], out=total[1:]), out=total[1:])
    means = (total[size:] - total[:-size]) / size + signal[0]
    reach = min(size // 2, means.size - 1)
    first_slope = (means[reach] - means[0]) / max(reach, 1)
    last_slope = (means[-1] - means[-1 - reach]) / max(reach, 1)
    before = means[0] + first_slope * np.arange(-(size // 2), 0)
    after = means[-1] + last_slope * np.arange(1, size - size // 2)
    return np.concatenate([before, means, after])
