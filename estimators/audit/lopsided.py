"""Finds a spur that lies so near a tone that a time-varying method has followed it.

It makes that tone's value run round a circle. A cell that swings moves it to and fro instead, which is two circles that
turn opposite ways.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

_FEWEST_TIMES = 16  # fewer cannot hold a few turns
_SLOWEST = 3  # turns in the record; fewer cannot be told from a smooth change
_ONE_WAY = 5  # a circle must be this many times as large as the one that turns the other way
_ABOVE_BAR = 2  # and this many times the median error bar, which would otherwise hold it already
_TREND_DEGREE = 2  # of the cell's smooth change, whose leakage would hide a circle
_PADDING = 2  # the DFT is this many times as long as the course, so that a rate between two bins loses little
_PEAK_BINS = 5  # of that DFT, over which the top of a peak is looked for


def circling(time: np.ndarray, ratio: np.ndarray, relative_std: np.ndarray) -> np.ndarray:
    """For ratio[time, tone], the radius of each tone's circle relative to its mean value, or zero if it has none.

    A circle is a peak in the DFT of the course over time that has no twin at the opposite rate.
    """
    if time.size < _FEWEST_TIMES:
        return np.zeros(ratio.shape[1])
    course = ratio[1:-1] / ratio.mean(axis=0)  # the outer times are off the even grid
    count = len(course)
    window = np.hanning(count)[:, None]
    trend = np.vander(np.linspace(-1, 1, count), _TREND_DEGREE + 1)
    course = course - trend @ np.linalg.lstsq(trend * window, course * window)[0]

    radii = np.abs(fft.fft(course * window, _PADDING * count, axis=0)) / window.sum()
    turns = fft.fftfreq(len(radii), 1 / count)
    opposite = maximum_filter1d(np.roll(radii[::-1], 1, axis=0), _PEAK_BINS, axis=0, mode="wrap")
    is_circle = (np.abs(turns)[:, None] >= _SLOWEST) & (radii > _ONE_WAY * opposite)
    radius = np.where(is_circle, radii, 0).max(axis=0)
    return np.where(radius > _ABOVE_BAR * np.median(relative_std, axis=0), radius, 0)
