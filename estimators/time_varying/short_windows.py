"""Windows shorter than a period, for tones that lie far enough apart.

Such a window holds no whole number of cycles, so every tone would leak into the others. The steady tones are therefore
taken out of both channels first, and put back into each spectrum. What then leaks is only a tone's change.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.fourier.waves import phasors_of, sum_of_sines
from estimators.periodic.noise import rough_variance
from estimators.periodic.whole_periods import Periodic

_NOISE_BINS = 64  # to either side of a tone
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
        frames, weights, phasors = sliding_window_view(self._rest, window.size, axis=1), window / window.mean(), []
        for some in np.array_split(starts, -(-starts.size // _FRAMES_AT_ONCE)):
            own = phasors_of((frames[:, some] * weights).reshape(-1, window.size), self._turns).reshape(
                2, some.size, -1
            )
            phasors.append(self._steady[:, None] + own * np.exp(-2j * np.pi * (np.outer(some, self._turns) % 1)))
        drive, response = np.concatenate(phasors, axis=1)
        return response / drive, 4 * self._noise * np.mean(weights**2) / window.size / np.abs(drive) ** 2
