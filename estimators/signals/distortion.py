"""Nonlinear distortion, measured on the harmonics that are not excited."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from estimators.result import widening
from estimators.signals.noise import nearest
from estimators.signals.periodic import Periodic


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
        """It needs two periods. With four, the skirts of drift and time variation are taken out."""
        periods = periodic.periods
        harmonics = harmonics[(harmonics + 1) * periods <= periodic.spectra.shape[1]]
        ratio = periodic.ratio_at(harmonics)

        def residual(offset: int) -> np.ndarray:
            bins = harmonics * periods + offset
            values = periodic.spectra[:, bins]
            if periods >= 4:
                values = values - (periodic.spectra[:, bins - 1] + periodic.spectra[:, bins + 1]) / 2
            return values[1] - ratio * values[0]

        away = min(3, periods // 2)
        return cls(harmonics, residual(0), (np.abs(residual(away)) ** 2 + np.abs(residual(-away)) ** 2) / 2)

    def power(self, tones: np.ndarray) -> np.ndarray:
        """The mean power above the noise on the lines near each tone."""
        return np.maximum(self.mean_near(tones, np.abs(self.values) ** 2 - self.control), 0)

    def mean_near(self, tones: np.ndarray, values: np.ndarray) -> np.ndarray:
        if not self.harmonics.size:
            return np.full(tones.size, np.nan)
        first, last = self.near(tones)
        # Each stretch is summed alone, since a running total would lose weak lines to rounding.
        return np.add.reduceat(np.append(values, 0), np.ravel([first, last], "F"))[::2] / (last - first)

    def near(self, tones: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The indices from and up to which lines count as near a tone: within 15 %, and eight at least."""
        few = nearest(self.harmonics, tones, 8)
        first = np.minimum(few[:, 0], np.searchsorted(self.harmonics, tones / 1.15))
        return first, np.maximum(few[:, -1] + 1, np.searchsorted(self.harmonics, tones * 1.15))


def detection_variance(periodic: Periodic) -> np.ndarray:
    """The variance that distortion adds to the ratio at each tone; NaN without detection lines in the band.

    With random phases a tone suffers as much as the detection lines around it. Phases chosen for a low crest
    factor put far more on the tones. The cube of the drive shows how much more, once it is scaled to the
    distortion that is found on the detection lines.
    """
    tones = periodic.tones
    if periodic.periods < 2 or not np.any(periodic.detection < tones[-1]):
        return np.full(tones.size, np.nan)
    lines = IdleLines.of(periodic, periodic.detection)
    first, last = lines.near(tones)
    best, surplus, drive = 0.0, np.zeros(tones.size), np.abs(periodic.lines[0]) ** 2
    for corner in np.geomspace(tones[0], 4 * tones[-1], 12):
        cube = _cubic_distortion(periodic, corner)
        on_lines = lines.mean_near(tones, np.abs(cube[lines.harmonics]) ** 2) + 1e-300
        shared = np.abs(lines.mean_near(tones, lines.values * cube[lines.harmonics].conj())) ** 2
        chance = lines.mean_near(tones, lines.control) * on_lines / (last - first) + 1e-300
        if (evidence := np.mean(np.log1p(shared / chance))) > max(best, 1.0):
            gain = np.maximum(shared - chance, 0) / on_lines**2
            on_tones = drive * uniform_filter1d(np.abs(cube[tones]) ** 2 / drive, 9, mode="nearest")
            best, surplus = evidence, gain * np.maximum(on_tones - on_lines, 0)
    return (lines.power(tones) * widening(last - first) + surplus) / drive


def _cubic_distortion(periodic: Periodic, corner: float) -> np.ndarray:
    """The harmonics of the cube of the low-passed drive, less those of its best linear approximation."""
    lines = np.zeros(periodic.size // 2 + 1, dtype=complex)
    lines[periodic.tones] = periodic.lines[0] / (1 + 1j * periodic.tones / corner)
    lines /= np.abs(lines).max()
    power, signal = np.abs(lines) ** 2, fft.irfft(lines, periodic.size, norm="forward")
    return fft.rfft(signal * signal * signal, norm="forward") - (6 * power.sum() - 3 * power) * lines
