"""Finds a spur that lies so near a tone that a time-varying method has followed it.

It makes that tone's value run round a circle. A cell that swings moves it to and fro instead, which is two circles that
turn opposite ways.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

_FEWEST_TIMES = 16  # to hold a few turns
_SLOWEST = 3  # turns; fewer cannot be told from a smooth change
_ONE_WAY = 5  # times the amplitude of the circle that turns the other way
_ABOVE_BAR = 2  # times the median error bar
_TREND_DEGREE = 2  # the cell's smooth change, whose leakage would hide a circle


def circling(time: np.ndarray, ratio: np.ndarray, relative_std: np.ndarray) -> np.ndarray:
    """For ratio[time, tone], each tone's radius relative to its mean value, or zero."""
    if time.size < _FEWEST_TIMES:
        return np.zeros(ratio.shape[1])
    inner = slice(1, -1)  # the outer times are off the even grid
    position, window = np.linspace(-1, 1, time.size - 2), np.hanning(time.size - 2)[:, None]
    course = ratio[inner] / ratio.mean(axis=0)
    trend = np.vander(position, _TREND_DEGREE + 1)
    course = course - trend @ np.linalg.lstsq(trend * window, course * window)[0]
    spectrum = np.abs(fft.fft(course * window, 2 * position.size, axis=0)) / window.sum()
    turns = fft.fftfreq(len(spectrum), 1 / position.size)
    mirrored = maximum_filter1d(np.roll(spectrum[::-1], 1, axis=0), 5, axis=0, mode="wrap")
    is_circle = (np.abs(turns)[:, None] >= _SLOWEST) & (spectrum > _ONE_WAY * mirrored)
    radius = np.max(spectrum * is_circle, axis=0)
    return radius * (radius > _ABOVE_BAR * np.median(relative_std, axis=0))
