"""Windows shorter than a period, for tones that lie far enough apart.

Such a window holds no whole number of cycles, so every tone would leak into the others. The steady tones are therefore
taken out of both channels first, and put back into each spectrum. What then leaks is only a tone's change.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.fourier.waves import phasors_of, sum_of_sines
from estimators.periodic.noise import rough_variance
from estimators.periodic.whole_periods import Periodic

_NOISE_BINS = 64  # to either side of a tone, which give its noise to about a tenth
_FRAMES_AT_ONCE = 64  # which bounds the memory


class ShortWindows:
    """For channels [drive or response, sample] without a baseline."""

    def __init__(self, periodic: Periodic, channels: np.ndarray) -> None:
        self._turns, count = periodic.tones / periodic.size, channels.shape[1]
        self._steady = phasors_of(channels, self._turns)
        self._rest = channels - [sum_of_sines(self._turns, phasors, count) for phasors in self._steady]
        near = periodic.tones[:, None] * periodic.periods + np.arange(-_NOISE_BINS, _NOISE_BINS + 1)
        drive, response = periodic.spectra[:, near.clip(1, periodic.spectra.shape[1] - 1)]
        self._noise = rough_variance(response - periodic.ratio[:, None] * drive) * count  # of one sample

    def __call__(self, window: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ratio and its noise variance by [frame, tone], for frames that start at these samples."""
        frames, weights = sliding_window_view(self._rest, window.size, axis=1), window / window.mean()
        phasors = []
        for some in np.array_split(starts, math.ceil(starts.size / _FRAMES_AT_ONCE)):
            own = phasors_of((frames[:, some] * weights).reshape(-1, window.size), self._turns)
            to_common_start = np.exp(-2j * np.pi * (np.outer(some, self._turns) % 1))
            phasors.append(self._steady[:, None] + own.reshape(2, some.size, -1) * to_common_start)
        drive, response = np.concatenate(phasors, axis=1)
        # A peak phasor is twice the weighted mean of the samples times a wave.
        noise = 2**2 * self._noise * np.mean(weights**2) / window.size
        return response / drive, noise / np.abs(drive) ** 2
