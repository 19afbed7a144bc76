"""The impedance in one windowed frame, and the error of taking it for that of the frame's centre."""

import numpy as np
from scipy import fft

from estimators.periodic.noise import nearest, residual_variance
from estimators.time_varying.series import smoothed_excess


class Frames:
    """Z = V I* / |I|^2 at the tones. The idle lines show the noise, and what leaks from drift and other tones."""

    def __init__(self, window: np.ndarray, size: int, tones: np.ndarray) -> None:
        self.window, self._size, self._tones = window, size, tones
        idle = np.setdiff1d(np.arange(1, (size + 1) // 2), tones)
        odd = idle[idle % 2 == 1]
        # Even distortion misses the tones of an odd multisine, so it should not count.
        idle = odd if np.all(tones % 2) and np.any(odd < tones[-1]) else idle
        self._idle = idle[nearest(idle, tones, 12)]

    def __call__(self, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ratio of channels[drive or response, sample] and its variance."""
        weighted = np.pad(channels * self.window, [(0, 0), (0, -self.window.size % self._size)])
        spectra = fft.rfft(weighted.reshape(2, -1, self._size).sum(axis=1))
        drive, response = spectra[:, self._tones]
        ratio = response / drive
        return ratio, residual_variance(spectra, ratio, self._idle) / np.abs(drive) ** 2


def blur(window: np.ndarray, centres: np.ndarray, ratio: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The squared bias of frames at these centres, in samples: curvature times half the window's second moment."""
    count, position = len(centres), np.arange(window.size) - (window.size - 1) / 2
    if count < 3:
        return np.zeros(variance.shape)
    moment, hop = np.sum(window * position**2) / window.sum(), np.median(np.diff(centres))
    reach = int(np.clip(round(2 * np.sqrt(moment) / hop), 1, (count - 1) // 2))
    middle = np.clip(np.arange(count), reach, count - 1 - reach)
    scale = moment / 2 / (reach * hop) ** 2
    bias = scale * (ratio[middle - reach] - 2 * ratio[middle] + ratio[middle + reach])
    shift = round(reach * hop)
    near, far = (np.sum(window[n:] * window[: max(window.size - n, 0)]) / np.sum(window**2) for n in (shift, 2 * shift))
    return smoothed_excess(np.abs(bias) ** 2, scale**2 * (6 - 8 * near + 2 * far) * variance[middle])
