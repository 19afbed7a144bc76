"""Gives a period a whole number of samples.

Each new sample is a weighted sum of the old ones about it, with weights from a sinc under a Kaiser window. As in
Farrow's filter, each weight is a polynomial in the fraction of a step, so that the work is a product of matrices.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev, polynomial
from scipy import fft

SLIP = 0.002
"""The samples by which a period may slip over a whole record. The highest tone then leaks by under 0.2 %."""

_DEGREE = 7  # of those polynomials, with which they err by under 1e-6
_CHUNK = 4096  # new samples at a time, whose surroundings fit in the processor's cache
_KAISER_BETA = 9.0  # for 90 dB in the filter's stop band
_TRANSITION = 2.9  # the width of the filter's transition band, as a share of the sample rate, times its reach
_SHORTEST_REACH = 10  # samples to either side, with which the filter serves all tones up to 0.35 of the sample rate
_LONGEST_REACH = 64  # a longer filter would serve higher tones, but spoil more samples at each end
_SPARE = 0.003  # of a period's samples, which may be added; so few empty bins at the top do not sway a level of noise

HIGHEST = 0.5 - _TRANSITION / _LONGEST_REACH / 2
"""The share of the sample rate up to which a tone can be resampled without its mirror image."""


def is_whole(length: float, count: int) -> bool:
    """Whether a period of `length` samples is as good as a whole number of them, over `count` samples."""
    return abs(length - round(length)) * count / length <= SLIP


def size_for(length: float) -> int:
    """The samples that a period of this `length` is given: the nearest whole number, or a few more for a quick DFT."""
    quick = fft.next_fast_len(round(length))
    return quick if quick < (1 + _SPARE) * length else round(length)


def unsure_ends(top: float) -> int:
    """The samples at each end that depend on what lay beyond it. That matters only near half the sample rate."""
    reach = int(np.ceil(_TRANSITION / 2 / (0.5 - min(top, HIGHEST))))
    return reach if reach > _SHORTEST_REACH else 0


def resample(signal: np.ndarray, length: float, size: int, top: float = 0.0) -> np.ndarray:
    """With `size` samples to each period of `length`, and exact up to the share `top` of the sample rate."""
    reach = max(unsure_ends(top), _SHORTEST_REACH)
    # Row n holds the samples about the step from n to n + 1.
    surroundings = sliding_window_view(_continued(signal, round(length), reach + 1)[2:], 2 * reach)
    weights = _weights(reach)
    resampled = np.empty(int((signal.size + 0.5) / length * size))
    for first in range(0, resampled.size, _CHUNK):
        positions = np.arange(first, min(first + _CHUNK, resampled.size)) * (length / size)
        steps = positions.astype(int)
        coefficients = weights @ surroundings[steps].T
        resampled[first : first + _CHUNK] = polynomial.polyval(positions - steps, coefficients, tensor=False)
    return resampled


def _weights(reach: int) -> np.ndarray:
    """[power of the fraction, old sample], for the samples within `reach` of a step. They pass a constant exactly."""
    fractions = (chebyshev.chebpts1(_DEGREE + 1) + 1) / 2
    distance = np.arange(1 - reach, reach + 1) - fractions[:, None]
    weights = np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(1 - (distance / reach) ** 2))
    return polynomial.polyfit(fractions, weights / weights.sum(axis=1, keepdims=True), _DEGREE)


def _continued(signal: np.ndarray, size: int, margin: int) -> np.ndarray:
    """With `margin` more samples at each end. They come from the neighbouring period of `size`, if there is one."""
    if signal.size <= size + margin or size <= margin:
        return np.pad(signal, margin, "reflect", reflect_type="odd")
    before = signal[size - margin : size] + signal[0] - signal[size]
    after = signal[-size:][:margin] + signal[-1] - signal[-size - 1]
    return np.concatenate([before, signal, after])
