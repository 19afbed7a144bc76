"""Gives a period a whole number of samples."""

import numpy as np
from scipy.ndimage import map_coordinates

SLIP = 0.002
"""The samples by which a period may slip over a whole record. The highest tone then leaks by under 0.2 %."""

_OVERSAMPLING = 4  # after which a spline of degree five errs by under 1e-5
_KAISER_BETA = 9.0  # for 90 dB in the oversampling filter's stop band
_MARGIN = 16  # samples that this filter needs beyond each end


def is_whole(length: float, count: int) -> bool:
    """Whether a period of `length` samples is as good as a whole number of them, over `count` samples."""
    return abs(length - round(length)) * count / length <= SLIP


def resample(signal: np.ndarray, length: float, size: int) -> np.ndarray:
    """With `size` samples to each period of `length`. The filter's droop is the same for both channels, and cancels."""
    from scipy.signal import resample_poly

    whole = round(length)
    if signal.size > whole + _MARGIN and whole > _MARGIN:
        # The neighbouring period stands in for what lies beyond the ends.
        before = signal[whole - _MARGIN : whole] + signal[0] - signal[whole]
        after = signal[-whole:][:_MARGIN] + signal[-1] - signal[-whole - 1]
        padded = np.concatenate([before, signal, after])
    else:
        padded = np.pad(signal, _MARGIN, "reflect", reflect_type="odd")
    dense = resample_poly(padded - signal.mean(), _OVERSAMPLING, 1, window=("kaiser", _KAISER_BETA))
    positions = _MARGIN + np.arange(int((signal.size + 0.5) / length * size)) * length / size
    return map_coordinates(dense, [_OVERSAMPLING * positions], order=5, mode="nearest") + signal.mean()
