"""Gives a period a whole number of samples.

The signal is oversampled through a sharp low-pass filter, and then read off a spline at the new times.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import map_coordinates

SLIP = 0.002
"""The samples by which a period may slip over a whole record. The highest tone then leaks by under 0.2 %."""

_OVERSAMPLING = 4  # with which the spline errs by under 1e-5
_SPLINE_DEGREE = 5  # the highest that SciPy offers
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
    from scipy.signal import firwin, resample_poly

    reach = max(unsure_ends(top), _SHORTEST_REACH)
    margin = reach + _SPLINE_DEGREE + 1
    padded = _continued(signal, round(length), margin)
    taps = firwin(2 * _OVERSAMPLING * reach + 1, 1 / _OVERSAMPLING, window=("kaiser", _KAISER_BETA))
    dense = resample_poly(padded - signal.mean(), _OVERSAMPLING, 1, window=taps)
    count = int((signal.size + 0.5) / length * size)
    positions = margin + np.arange(count) * length / size
    return map_coordinates(dense, [_OVERSAMPLING * positions], order=_SPLINE_DEGREE, mode="nearest") + signal.mean()


def _continued(signal: np.ndarray, size: int, margin: int) -> np.ndarray:
    """With `margin` more samples at each end. They come from the neighbouring period of `size`, if there is one."""
    if signal.size <= size + margin or size <= margin:
        return np.pad(signal, margin, "reflect", reflect_type="odd")
    before = signal[size - margin : size] + signal[0] - signal[size]
    after = signal[-size:][:margin] + signal[-1] - signal[-size - 1]
    return np.concatenate([before, signal, after])
