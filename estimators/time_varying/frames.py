"""The impedance in one windowed frame, and the error of taking it for that of the frame's centre."""

import numpy as np
from scipy import fft

from estimators.periodic.noise import nearest, residual_variance
from estimators.time_varying.series import smoothed_excess

_IDLE_LINES = 12  # nearest to a tone, which show its noise; more would be steadier, but miss the slope of the noise
_BEND_FRAMES = 3  # which a second difference takes


class Frames:
    """Z = V I* / |I|^2 at the tones. The idle lines show the noise, and what leaks from drift and other tones."""

    def __init__(self, window: np.ndarray, size: int, tones: np.ndarray) -> None:
        self.window, self._size, self._tones = window, size, tones
        idle = np.setdiff1d(np.arange(1, (size + 1) // 2), tones)
        odd = idle[idle % 2 == 1]
        # Even distortion misses the tones of an odd multisine, so it should not count.
        if np.all(tones % 2) and np.any(odd < tones[-1]):
            idle = odd
        self._idle = idle[nearest(idle, tones, _IDLE_LINES)]

    def __call__(self, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ratio of channels[drive or response, sample] and its variance."""
        weighted = np.pad(channels * self.window, [(0, 0), (0, -self.window.size % self._size)])
        # The periods are summed first, since only the harmonics are wanted.
        spectra = fft.rfft(weighted.reshape(2, -1, self._size).sum(axis=1))
        drive, response = spectra[:, self._tones]
        ratio = response / drive
        return ratio, residual_variance(spectra, ratio, self._idle) / np.abs(drive) ** 2

    def at(self, channels: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same by [frame, tone], for the frames that start at these samples."""
        ratio = np.empty((starts.size, self._tones.size), dtype=complex)
        variance = np.empty(ratio.shape)
        for row, start in enumerate(starts):
            ratio[row], variance[row] = self(channels[:, start : start + self.window.size])
        return ratio, variance


def blur(window: np.ndarray, starts: np.ndarray, ratio: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The squared bias of frames that start at these samples: the curvature times half the window's second moment.

    The curvature is the second difference of frames that lie about a window's width apart. What noise alone would give
    to it is taken off.
    """
    count = len(starts)
    if count < _BEND_FRAMES:
        return np.zeros(variance.shape)
    position = np.arange(window.size) - (window.size - 1) / 2
    moment, hop = np.sum(window * position**2) / window.sum(), np.median(np.diff(starts))
    reach = int(np.clip(round(2 * np.sqrt(moment) / hop), 1, (count - 1) // 2))  # in frames
    middle = np.clip(np.arange(count), reach, count - 1 - reach)
    scale = moment / 2 / (reach * hop) ** 2
    bias = scale * (ratio[middle - reach] - 2 * ratio[middle] + ratio[middle + reach])

    # The variance of a - 2 b + c, if neighbours have the correlation r1 and the outer two r2, is 6 - 8 r1 + 2 r2.
    shift = round(reach * hop)
    noise_gain = 6 - 8 * _overlap(window, shift) + 2 * _overlap(window, 2 * shift)
    return smoothed_excess(np.abs(bias) ** 2, scale**2 * noise_gain * variance[middle])


def _overlap(window: np.ndarray, shift: int) -> float:
    """The correlation of the noise in two frames that lie so many samples apart."""
    return float(np.sum(window[shift:] * window[: max(window.size - shift, 0)]) / np.sum(window**2))
