"""The noise's power is a colour, by the cosines of a block, times a loudness, by block.

Cosines suit noise as steep as a random walk. What is slower than a block is the drift's.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import chdtri

from estimators.floats import TINY

_POOLED_SAMPLES = 2000  # give the loudness to 3 %
_POOLED_COSINES = 800  # give the colour to 5 %
_FALSE_BURSTS = 0.01  # the chance of one in a record
_SHARED_WITH_DRIFT = 3  # the slowest cosines, of which the drift takes a part
_OUTLIER = 25  # times the median square, which is 3.4 standard deviations
_DEEPEST = 1e-3  # of the median power; the straight lines within a block cannot bear more weight on a cosine
_WHITE = 2.0  # the ratio of the highest to the lowest power, below which weighting by colour gains nothing
_FEWEST_POOLED = 3  # each with its two neighbours, the least for a median
_NEAR_MEDIAN = 2  # a pooled variance is kept within this factor of the median, which a few loud blocks cannot move
_BEND_VARIANCE = 6  # of a second difference of white noise: 1 + 4 + 1


def loudness(squares: np.ndarray, free: np.ndarray, is_filled: np.ndarray) -> np.ndarray:
    """The variance in each block, from its residuals' sum of `squares` and their degrees of freedom.

    Neighbours are pooled, but a block that is far louder than they are stands for itself.
    """
    own, size = (squares / free)[is_filled], float(np.median(free))
    reach = _odd_count(_POOLED_SAMPLES / size)
    usual = (
        median_filter(own, reach, mode="mirror") * size / chdtri(size, 1 / 2)
    )  # from the median of a chi-square to its mean
    is_burst = own > usual * chdtri(size, _FALSE_BURSTS / own.size) / size
    pooled = uniform_filter1d(np.where(is_burst, usual, own), reach, mode="mirror")
    variance = np.full(squares.size, np.median(usual))
    variance[is_filled] = np.where(is_burst, own, np.clip(pooled, usual / _NEAR_MEDIAN, usual * _NEAR_MEDIAN))
    return variance


def colour(residuals: np.ndarray, drift: np.ndarray, variance: np.ndarray) -> np.ndarray | None:
    """From residuals and drift by [block, sample], and the blocks' `variance`. Its median is 1; None if it is white."""
    cosines = fft.dct(residuals, norm="ortho") / np.sqrt(variance)[:, None]
    power = _robust_mean(cosines**2)
    if len(residuals) > 2:
        # Where the drift jitters from block to block, it has taken up noise.
        slowest = slice(1, _SHARED_WITH_DRIFT)
        whole = fft.dct(residuals + drift, norm="ortho")[:, slowest]
        jitter = np.diff(whole, 2, axis=0) ** 2 / _BEND_VARIANCE / variance[1:-1, None]
        power[slowest] = np.maximum(power[slowest], _robust_mean(jitter))
    power[0] = power[1]  # the drift takes all of the mean
    smoothed = median_filter(power, _odd_count(_POOLED_COSINES / len(residuals)), mode="nearest")
    is_spur = power > smoothed * chdtri(len(residuals), _FALSE_BURSTS / power.size) / len(residuals)
    power = np.maximum(np.where(is_spur, power, smoothed) / (np.median(smoothed) + TINY), _DEEPEST)
    return power if power.max() > _WHITE * power.min() else None


def is_alike(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    """Whether two colours would weight the cosines alike."""
    if one is None or other is None:
        return one is other
    return bool(np.ptp(np.log(one / other)) < np.log(_WHITE) / 2)


def _robust_mean(squares: np.ndarray) -> np.ndarray:
    """Over the blocks. A cell that the fit does not follow yet must not pass for noise, so the loudest are cut."""
    return np.minimum(squares, _OUTLIER * np.median(squares, axis=0)).mean(axis=0)


def _odd_count(least: float) -> int:
    """An odd number of neighbours to pool, a little above the `least` that is needed."""
    return 2 * int(least / 2) + _FEWEST_POOLED
