"""The slow part of a signal that also swings."""

from math import factorial

import numpy as np
from numpy.polynomial import polynomial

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
    return less_polynomials(signal, taylor, size)


def less_polynomials(signal: np.ndarray, taylor: np.ndarray, size: int) -> np.ndarray:
    """The signal less a polynomial in each block of `size` samples.

    `taylor` is [block, power], of the distance from the middle of the block, counted in blocks.
    """
    distance = (np.arange(size) + 1 / 2) / size - 1 / 2
    curve = (taylor @ polynomial.polyvander(distance, taylor.shape[1] - 1).T).ravel()[: signal.size]
    return np.subtract(signal, curve, out=curve)


def running_mean(signal: np.ndarray, size: int, samples: np.ndarray | None = None) -> np.ndarray:
    """The mean of the `size` samples about each, or about those given. Near an end, it goes on in a straight line."""
    total = np.zeros(signal.size + 1)
    np.cumsum(np.subtract(signal, signal[0], out=total[1:]), out=total[1:])

    def mean_from(first: np.ndarray | int) -> np.ndarray:
        return signal[0] + (total[first + size] - total[first]) / size

    last = signal.size - size
    reach = min(size // 2, last)
    first_slope = (mean_from(reach) - mean_from(0)) / max(reach, 1)
    last_slope = (mean_from(last) - mean_from(last - reach)) / max(reach, 1)
    first = (np.arange(signal.size) if samples is None else samples) - size // 2
    inside = first.clip(0, last)
    return mean_from(inside) + np.where(first < 0, first_slope, last_slope) * (first - inside)
