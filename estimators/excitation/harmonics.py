"""Finds the excited lines of a periodic record that comes without its program, and which channel was controlled."""

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter


class Lines:
    """The harmonics of one channel, from rows[period, sample]. Arrays are by harmonic, less one."""

    def __init__(self, rows: np.ndarray) -> None:
        count, size = rows.shape
        ramp = np.gradient(rows.mean(axis=1)) if count > 1 else np.zeros(1)
        self._spectra = fft.rfft(rows - np.outer(ramp, np.arange(size) / size))[:, 1 : (size + 1) // 2]
        self.level = np.abs(self._spectra.mean(axis=0))
        # Rounding repeats from period to period, so the weakest lines show a floor that the scatter does not.
        floor = 3 * np.percentile(self.level, 10)
        self.noise = np.full(self.level.size, floor)
        if count > 1:
            scatter = median_filter(self._spectra.var(axis=0, ddof=1), 15, mode="mirror") / count
            self.noise = np.maximum(
                np.sqrt(scatter * (2 if count == 2 else 1)), floor * (floor < 1e-3 * self.level.max())
            )
        self.stands_out = self.level > np.maximum(6 * self.noise, 1e-4 * self.level.max())

    @property
    def tones(self) -> np.ndarray:
        """The lines that stand out, less those that are dwarfed by their neighbours, as distortion is."""
        level, squares = self.level * self.stands_out, np.arange(1.0, self.level.size + 1) ** 2
        from_below = np.maximum.accumulate(level * squares) / squares
        from_above = np.maximum.accumulate((level / squares)[::-1])[::-1] * squares
        return np.flatnonzero(level > 0.03 * np.maximum(from_below, from_above)) + 1

    def unanswered(self, other: "Lines", shared: np.ndarray) -> np.ndarray:
        """The harmonics that would plainly show in the other channel, were they part of the drive, and do not."""
        gain = np.log(other.level[shared] / self.level[shared])
        expected = self.level * np.exp(np.interp(np.log(np.arange(1, self.level.size + 1)), np.log(shared + 1), gain))
        return np.flatnonzero(self.stands_out & (expected > 8 * other.noise) & (other.level < 0.3 * expected)) + 1

    def unsteadiness(self, shared: np.ndarray) -> float:
        """How far the lines change from period to period beyond their noise, relative to their size."""
        excess = self._spectra[:, shared].var(axis=0) - 4 * len(self._spectra) * self.noise[shared] ** 2
        return float(np.median(np.maximum(excess, 0) / self.level[shared] ** 2))


def tones_of(drive: Lines, response: Lines) -> np.ndarray:
    """The drive's tones, without a spur that only its meter picked up."""
    if not (shared := np.intersect1d(drive.tones, response.tones) - 1).size:
        return drive.tones
    spurs = drive.unanswered(response, shared)
    return np.setdiff1d(drive.tones, spurs[~response.stands_out[spurs - 1]])


def is_potentiostatic(current: Lines, voltage: Lines) -> bool:
    """The controlled channel does not distort, and its tones do not change. In doubt it is the current."""
    if not (shared := np.intersect1d(current.tones, voltage.tones) - 1).size:
        return False
    in_current, in_voltage = current.unanswered(voltage, shared).size, voltage.unanswered(current, shared).size
    if max(in_current, in_voltage) > 2:  # a spur or two, such as the mains, says nothing
        return in_current > in_voltage
    noise = np.median(voltage.noise[shared] / voltage.level[shared]) ** 2
    return bool(current.unsteadiness(shared) > 10 * (voltage.unsteadiness(shared) + noise) + 1e-10)
