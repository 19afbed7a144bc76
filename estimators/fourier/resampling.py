"""Gives a period a whole number of samples."""

import numpy as np
from scipy import fft
from scipy.ndimage import map_coordinates

SLIP = 0.002
"""The samples by which a period may slip over a whole record. The highest tone then leaks by under 0.2 %."""

_OVERSAMPLING = 4  # after which a spline of degree five errs by under 1e-5
_KAISER_BETA = 9.0  # for 90 dB in the oversampling filter's stop band
_TRANSITION = 2.9  # of the sample rate times that filter's reach in samples: the width of its transition band
_SPARE = 0.003  # of a period's samples, which may be added; so few empty bins at the top do not sway a level of noise
_SHORTEST, _LONGEST = 10, 64  # that reach, which is also the margin that it needs beyond each end

HIGHEST = 0.5 - _TRANSITION / _LONGEST / 2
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
    return reach if reach > _SHORTEST else 0


def resample(signal: np.ndarray, length: float, size: int, top: float = 0.0) -> np.ndarray:
    """With `size` samples to each period of `length`, and exact up to the share `top` of the sample rate."""
    from scipy.signal import firwin, resample_poly

    reach = max(unsure_ends(top), _SHORTEST)
    whole, margin = round(length), reach + 6  # and the spline's own
    if signal.size > whole + margin and whole > margin:
        # The neighbouring period stands in for what lies beyond the ends.
        before = signal[whole - margin : whole] + signal[0] - signal[whole]
        after = signal[-whole:][:margin] + signal[-1] - signal[-whole - 1]
        padded = np.concatenate([before, signal, after])
    else:
        padded = np.pad(signal, margin, "reflect", reflect_type="odd")
    taps = firwin(2 * _OVERSAMPLING * reach + 1, 1 / _OVERSAMPLING, window=("kaiser", _KAISER_BETA))
    dense = resample_poly(padded - signal.mean(), _OVERSAMPLING, 1, window=taps)
    positions = margin + np.arange(int((signal.size + 0.5) / length * size)) * length / size
    return map_coordinates(dense, [_OVERSAMPLING * positions], order=5, mode="nearest") + signal.mean()
