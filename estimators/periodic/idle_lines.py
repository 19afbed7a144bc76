"""What the harmonics that are not excited hold, and how much of that noise explains."""

from dataclasses import dataclass

import numpy as np

from estimators.periodic.noise import nearest
from estimators.periodic.whole_periods import Periodic

FEWEST_LINES = 8
"""So many give a mean power to 35 %."""

_PERIODS_FOR_SKIRTS = 4  # from which a line and its control bins all have quiet neighbours
_GAIN_OF_SKIRT_REMOVAL = 1.5  # 1 + 1/4 + 1/4, by which taking off the neighbours' mean raises the noise variance
_CONTROL_OFFSET = 3  # bins from a line: the nearest whose neighbours are none of the line's
_DRIVE_ABOVE_NOISE = 3  # times the noise power, which noise alone passes on one line in twenty
_INTERPOLATION_ERROR = 0.05  # relative, that the ratio may have between two tones
_EXTRAPOLATION_ERROR = 0.2  # the same above the highest tone
_NEAR_FACTOR = 1.15  # in frequency, within which the level of distortion is taken as constant


@dataclass(frozen=True)
class IdleLines:
    """What each idle harmonic holds, and `control`: the power of noise alone, measured in the same way beside it.

    Both are of response - ratio * drive, so that distortion in the drive is not blamed on the cell.
    """

    harmonics: np.ndarray
    values: np.ndarray
    control: np.ndarray

    @classmethod
    def of(cls, periodic: Periodic, harmonics: np.ndarray) -> "IdleLines":
        """Measure these harmonics, in two periods or more. With four, the skirts of drift and change are taken out."""
        periods = periodic.periods
        harmonics = harmonics[(harmonics + 1) * periods <= periodic.spectra.shape[1]]
        ratio, bins = periodic.ratio_at(harmonics), harmonics * periods
        offset = min(_CONTROL_OFFSET, periods // 2)
        above, below = _residual(periodic, ratio, bins + offset), _residual(periodic, ratio, bins - offset)
        noise = (np.abs(above) ** 2 + np.abs(below) ** 2) / 2
        # The ratio is only interpolated here, so a drive that is not quite idle leaves some of its response.
        driven = np.maximum(np.abs(ratio * periodic.spectra[0, bins]) ** 2 - _DRIVE_ABOVE_NOISE * noise, 0)
        ratio_error = np.where(harmonics > periodic.tones[-1], _EXTRAPOLATION_ERROR, _INTERPOLATION_ERROR)
        return cls(harmonics, _residual(periodic, ratio, bins), noise + driven * ratio_error**2)

    def power(self, tones: np.ndarray) -> np.ndarray:
        """The mean power above the noise on the lines near each tone."""
        return np.maximum(self.mean_near(tones, np.abs(self.values) ** 2 - self.control), 0)

    def mean_near(self, tones: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The mean of `values`, one for each line, over the lines near each tone."""
        if not self.harmonics.size:
            return np.full(tones.size, np.nan)
        first, last = self.near(tones)
        # Each stretch is summed alone, since a running total would lose weak lines to rounding.
        # reduceat sums from each edge to the next, so every second sum is one between two stretches.
        edges = np.column_stack([first, last]).ravel()
        return np.add.reduceat(np.append(values, 0), edges)[::2] / (last - first)

    def near(self, tones: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The indices from and up to which lines count as near a tone: within 15 %, and eight at least."""
        few = nearest(self.harmonics, tones, FEWEST_LINES)
        first = np.minimum(few[:, 0], np.searchsorted(self.harmonics, tones / _NEAR_FACTOR))
        last = np.maximum(few[:, -1] + 1, np.searchsorted(self.harmonics, tones * _NEAR_FACTOR))
        return first, last


def control_gain(periodic: Periodic) -> float:
    """The power of `IdleLines.control`, over that of the noise in one bin."""
    return _GAIN_OF_SKIRT_REMOVAL if periodic.periods >= _PERIODS_FOR_SKIRTS else 1.0


def _residual(periodic: Periodic, ratio: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Response - ratio * drive in these bins. A skirt is smooth, so it goes with the mean of the two neighbours."""
    values = periodic.spectra[:, bins]
    if periodic.periods >= _PERIODS_FOR_SKIRTS:
        values = values - (periodic.spectra[:, bins - 1] + periodic.spectra[:, bins + 1]) / 2
    drive, response = values
    return response - ratio * drive
