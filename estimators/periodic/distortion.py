"""Nonlinear distortion, measured on the harmonics that are not excited."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import grey_closing, uniform_filter1d

from estimators.fourier.skirts import polynomials, skirts
from estimators.periodic.noise import nearest
from estimators.periodic.steady import steady
from estimators.periodic.whole_periods import Periodic
from estimators.result import widening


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
        control = (np.abs(residual(away)) ** 2 + np.abs(residual(-away)) ** 2) / 2
        # The ratio is only interpolated here, so a drive that is not quite idle leaves some of its response.
        unsure = np.maximum(np.abs(ratio * periodic.spectra[0, harmonics * periods]) ** 2 - 3 * control, 0)
        return cls(harmonics, residual(0), control + unsure * np.where(harmonics > periodic.tones[-1], 0.2, 0.05) ** 2)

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


def detection_variance(periodic: Periodic, times: np.ndarray | None = None) -> np.ndarray:
    """The variance that distortion adds to the ratio at each tone, or by [time in periods, tone].

    With random phases a tone suffers as much as the detection lines around it. Phases chosen for a low crest
    factor put far more on the tones. The cube of the drive shows how much more, once its gain, which may change
    in time, is fitted on the detection lines. Without any of those in the band the result is NaN.
    """
    tones, drive = periodic.tones, np.abs(periodic.lines[0]) ** 2
    if periodic.periods < 2 or not np.any(periodic.detection < tones[-1]):
        return np.full(tones.size, np.nan)
    periodic = periodic if times is None else steady(periodic, skip=0)[0]  # a drift would pass for distortion
    lines = IdleLines.of(periodic, periodic.detection)
    first, last = lines.near(tones)
    fit = _GainFit(periodic, lines, varying=times is not None)
    cube = max(
        (_cubic_distortion(periodic, corner) for corner in np.geomspace(tones[0], 4 * tones[-1], 12)), key=fit.evidence
    )
    mean_gain, gain = fit.squared_gain(cube, np.zeros(1) if times is None else 2 * times / periodic.periods - 1)
    power, explained = lines.power(tones), mean_gain * lines.mean_near(tones, np.abs(cube[lines.harmonics]) ** 2)
    # A cube is only a likeness of the cell's third order. What it leaves unexplained, up to as much again, is
    # taken to gather on the tones in the same way.
    stretch = np.clip(uniform_filter1d(power, 15) / (uniform_filter1d(explained, 15) + 1e-100), 1, 2)
    on_tones = uniform_filter1d(np.abs(cube[tones]) ** 2 / drive, 9, mode="nearest")
    rest = np.maximum(power - stretch * explained, 0) * widening(last - first) / drive
    variance = stretch * gain * on_tones.clip(min=0) + rest
    return variance[0] if times is None else variance


def _cubic_distortion(periodic: Periodic, corner: float) -> np.ndarray:
    """The harmonics of a cube between two low-pass filters, less those of its best linear approximation."""
    low_pass = 1 / (1 + 1j * np.arange(periodic.size // 2 + 1) / corner)
    lines = np.zeros(low_pass.size, dtype=complex)
    lines[periodic.tones] = periodic.lines[0] * low_pass[periodic.tones]
    lines /= np.abs(lines).max()
    power, signal = np.abs(lines) ** 2, fft.irfft(lines, periodic.size, norm="forward")
    return low_pass * (fft.rfft(signal * signal * signal, norm="forward") - (6 * power.sum() - 3 * power) * lines)


class _GainFit:
    """Matches a pattern of distortion to the detection lines and their skirts, in overlapping bands a decade wide."""

    def __init__(self, periodic: Periodic, lines: IdleLines, varying: bool) -> None:
        half = min((periodic.periods - 1) // 2, 16)
        offsets, self._order = np.arange(-half, half + 1), min(2 * half // 3, 8) * varying
        drive, response = periodic.spectra[:, lines.harmonics[:, None] * periodic.periods + offsets]
        background = np.vander(offsets / max(half, 1), 3 if half > 3 else min(half, 1))
        self._solver = np.linalg.pinv(np.hstack([skirts(offsets, self._order), background]))[: self._order + 1]
        self._coefficients = (response - periodic.ratio_at(lines.harmonics)[:, None] * drive) @ self._solver.T
        self._harmonics, self._noise = lines.harmonics, lines.control / (1.5 if periodic.periods >= 4 else 1)

        # The lowest lines are too few, and too near the drift, to make a band of their own.
        lowest = np.clip(lines.harmonics[:8].max(initial=1), periodic.tones[0], periodic.tones[-1])
        centres = np.arange(np.log10(lowest), np.log10(periodic.tones[-1]) + 0.5, 0.5)

        def bands(harmonics: np.ndarray) -> np.ndarray:
            return np.exp(-(((np.log10(harmonics) - centres[:, None]) / 0.5) ** 2))

        self._of_lines, self._of_tones = bands(lines.harmonics), bands(periodic.tones) ** 2
        self._of_tones /= self._of_tones.sum(axis=0)

    def evidence(self, pattern: np.ndarray) -> float:
        """The mean, over the bands, of the logarithm of found over chance power."""
        gains, noise = self._gains(pattern)
        whitened = np.linalg.solve(np.linalg.cholesky(self._solver @ self._solver.T), gains.T)
        return float(np.mean(np.log(np.mean(np.abs(whitened) ** 2, axis=0) / noise + 1e-300)))

    def squared_gain(self, pattern: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each tone: what the mean gain surely has, and what to expect at positions from -1 to 1."""
        gains, noise = self._gains(pattern)
        basis = np.vstack([np.eye(1, self._order + 1), polynomials(positions, self._order)])
        chance = np.sum(np.abs(basis @ self._solver) ** 2, axis=1)[:, None] * noise
        squares, is_found = np.abs(basis @ gains.T) ** 2, self.evidence(pattern) > 0.8
        # Where the cube's gain passes through zero the higher orders remain, so a dip is bridged.
        course = grey_closing(squares[1:], (1 + 2 * (positions.size // 6), 1)) + chance[1:]
        mean = np.maximum(squares[0] - chance[0], 0)
        return mean @ self._of_tones * is_found, course @ self._of_tones * is_found

    def _gains(self, pattern: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = self._of_lines * pattern[self._harmonics].conj()
        weights /= (weights @ pattern[self._harmonics]).real[:, None] + 1e-300
        return weights @ self._coefficients, np.abs(weights) ** 2 @ self._noise + 1e-300
