"""Nonlinear distortion, measured on the harmonics that are not excited.

A nonlinear cell puts power on sums and differences of the tones. On the idle harmonics it can be seen, and on the
tones it is an error of the impedance. `idle_lines` measures the first, and this file infers the second.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import grey_closing, uniform_filter1d

from estimators.floats import TINY, TINY_AMPLITUDE
from estimators.fourier.skirts import polynomials, skirts
from estimators.periodic.idle_lines import FEWEST_LINES, IdleLines, control_gain
from estimators.periodic.steady import steady
from estimators.periodic.whole_periods import Periodic
from estimators.result import widening

# The cube of the drive, as a pattern of third-order distortion
_CORNERS = 12  # of its low-pass filters that are tried: three a decade or so, which is as fine as the lines can tell
_HIGHEST_CORNER = 4  # times the top tone, where the filters no longer change the pattern
_LEAST_EVIDENCE = 0.8  # the log of found over chance power, so a factor of 2.2; below it the cube is not used
_MOST_BOOST = 2  # the distortion that is taken to follow the cube's pattern, over what the cube explains
_TONES_FOR_BOOST = 15  # over which that factor is averaged, since single lines scatter by their own size
_TONES_FOR_PATTERN = 9  # the same for the cube's power, which changes faster with frequency

# The gain of that pattern, by frequency and time
_BAND_DECADES = 0.5  # the half-width and the spacing of the bands; narrower ones hold too few lines
_MOST_SKIRT_BINS = 16  # to each side of a line, which hold nearly all of the skirts up to the highest order
_MOST_ORDER = 8  # of the gain's polynomial in time; a higher one follows the noise
_BINS_PER_ORDER = 3  # at least, so that the fit is well determined
_BACKGROUND_TERMS = 3  # a parabola under each line, for the skirts of the drift and of the tones
_DIPS_PER_RECORD = 6  # a dip of the gain is bridged if it reaches no further to each side than a sixth of the record


def detection_variance(periodic: Periodic, times: np.ndarray | None = None) -> np.ndarray:
    """The variance that distortion adds to the ratio at each tone, or by [time in periods, tone].

    With random phases a tone suffers as much as the detection lines around it. Phases chosen for a low crest
    factor put far more on the tones. The cube of the drive shows how much more, once its gain, which may change
    in time, is fitted on the detection lines. So the variance has two parts, each over the power of the drive:

        |gain|^2 |cube at the tone|^2  +  what the cube leaves unexplained on the detection lines

    Without any detection line in the band the result is NaN.
    """
    tones, drive_power = periodic.tones, np.abs(periodic.lines[0]) ** 2
    if periodic.periods < 2 or not np.any(periodic.detection < tones[-1]):
        return np.full(tones.size, np.nan)
    if times is None:
        positions = np.zeros(1)
    else:
        periodic = steady(periodic, skip=0)[0]  # a drift would pass for distortion
        positions = 2 * times / periodic.periods - 1

    lines = IdleLines.of(periodic, periodic.detection)
    fit = _GainFit(periodic, lines, varying=times is not None)
    corners = np.geomspace(tones[0], _HIGHEST_CORNER * tones[-1], _CORNERS)
    cube = max((_cubic_distortion(periodic, corner) for corner in corners), key=fit.evidence)
    mean_gain, gain = fit.squared_gain(cube, positions)

    measured = lines.power(tones)
    explained = mean_gain * lines.mean_near(tones, np.abs(cube[lines.harmonics]) ** 2)
    boost = _boost(measured, explained)
    pattern = uniform_filter1d(np.abs(cube[tones]) ** 2 / drive_power, _TONES_FOR_PATTERN, mode="nearest")
    first, last = lines.near(tones)
    unexplained = np.maximum(measured - boost * explained, 0) * widening(last - first) / drive_power
    variance = boost * gain * pattern.clip(min=0) + unexplained
    return variance[0] if times is None else variance


def _boost(measured: np.ndarray, explained: np.ndarray) -> np.ndarray:
    """By what factor the cube's power is raised at each tone.

    A cube is only a likeness of the cell's third order. What it leaves unexplained on the detection lines, up to as
    much again, is taken to gather on the tones in the same way.
    """
    measured, explained = (uniform_filter1d(power, _TONES_FOR_BOOST) for power in (measured, explained))
    return np.clip(measured / (explained + TINY_AMPLITUDE), 1, _MOST_BOOST)


def _cubic_distortion(periodic: Periodic, corner: float) -> np.ndarray:
    """The harmonics of a cube between two low-pass filters, less those of its best linear approximation.

    The filters, whose `corner` is a harmonic number, stand for the double layer, which shunts the reaction at high
    frequencies. For lines X, the best linear approximation of a cube is (6 sum |X|^2 - 3 |X_k|^2) X_k.
    """
    low_pass = 1 / (1 + 1j * np.arange(periodic.size // 2 + 1) / corner)
    lines = np.zeros(low_pass.size, dtype=complex)
    lines[periodic.tones] = periodic.lines[0] * low_pass[periodic.tones]
    lines /= np.abs(lines).max()
    power, signal = np.abs(lines) ** 2, fft.irfft(lines, periodic.size, norm="forward")
    cubed = fft.rfft(signal * signal * signal, norm="forward")
    best_linear = (6 * power.sum() - 3 * power) * lines
    return low_pass * (cubed - best_linear)


class _GainFit:
    """Matches a pattern of distortion to the detection lines and their skirts, in overlapping bands a decade wide.

    Each line with its skirt is first written as a polynomial in time, which is a constant unless the cell is
    `varying`. In each band, the gain is then the least-squares factor from the pattern to those coefficients.
    """

    def __init__(self, periodic: Periodic, lines: IdleLines, varying: bool) -> None:
        reach = min((periodic.periods - 1) // 2, _MOST_SKIRT_BINS)
        offsets = np.arange(-reach, reach + 1)
        self._order = min(2 * reach // _BINS_PER_ORDER, _MOST_ORDER) if varying else 0
        self._solver = _skirt_solver(offsets, self._order)
        drive, response = periodic.spectra[:, lines.harmonics[:, None] * periodic.periods + offsets]
        self._coefficients = (response - periodic.ratio_at(lines.harmonics)[:, None] * drive) @ self._solver.T
        self._harmonics = lines.harmonics
        # Rounding falls on the lines and not beside them. By chance it matches a cube that is far larger on the tones.
        self._noise = lines.control / control_gain(periodic) + periodic.rounding_at(lines.harmonics)  # of one bin

        centres = _band_centres(periodic.tones, lines.harmonics)
        self._bands_of_lines = _band_weights(centres, lines.harmonics)
        self._bands_of_tones = _band_weights(centres, periodic.tones) ** 2
        self._bands_of_tones /= self._bands_of_tones.sum(axis=0)

    def evidence(self, pattern: np.ndarray) -> float:
        """The mean, over the bands, of the logarithm of found over chance power."""
        gains, noise = self._gains(pattern)
        whitened = np.linalg.solve(np.linalg.cholesky(self._solver @ self._solver.T), gains.T)
        return float(np.mean(np.log(np.mean(np.abs(whitened) ** 2, axis=0) / noise + TINY)))

    def squared_gain(self, pattern: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each tone: what the mean gain surely has, and what to expect at positions from -1 to 1.

        The first has the share of chance taken off, and the second has it added. Both are zero if the pattern is
        not found on the lines.
        """
        if not self.evidence(pattern) > _LEAST_EVIDENCE:
            tones = self._bands_of_tones.shape[1]
            return np.zeros(tones), np.zeros((positions.size, tones))
        gains, noise = self._gains(pattern)
        # The first row picks the mean over time, and the others give the value at each position.
        basis = np.vstack([np.eye(1, self._order + 1), polynomials(positions, self._order)])
        squares = np.abs(basis @ gains.T) ** 2
        chance = np.sum(np.abs(basis @ self._solver) ** 2, axis=1)[:, None] * noise
        mean = np.maximum(squares[0] - chance[0], 0)
        # As the cell charges, its third order may change sign. The fifth does not vanish with it, so the cell goes
        # on distorting, and a short dip is filled up to the level on either side.
        widest_dip = 1 + 2 * (positions.size // _DIPS_PER_RECORD)
        course = grey_closing(squares[1:], (widest_dip, 1)) + chance[1:]
        return mean @ self._bands_of_tones, course @ self._bands_of_tones

    def _gains(self, pattern: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gain's coefficients [band, order], and the variance that the noise of one bin gives each band."""
        on_lines = pattern[self._harmonics]
        weights = self._bands_of_lines * on_lines.conj()
        weights /= (weights @ on_lines).real[:, None] + TINY
        return weights @ self._coefficients, np.abs(weights) ** 2 @ self._noise + TINY


def _skirt_solver(offsets: np.ndarray, order: int) -> np.ndarray:
    """The matrix [order, offset] from the bins around a line to its polynomial in time, beside a smooth background."""
    reach = int(offsets[-1])
    # Few bins can carry only a constant background, and the line alone none.
    terms = _BACKGROUND_TERMS if reach > _BACKGROUND_TERMS else min(reach, 1)
    background = np.vander(offsets / max(reach, 1), terms)
    return np.linalg.pinv(np.hstack([skirts(offsets, order), background]))[: order + 1]


def _band_centres(tones: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """As log10 of the harmonic. The lowest lines are too few, and too near the drift, to make a band of their own."""
    lowest = np.clip(harmonics[:FEWEST_LINES].max(initial=1), tones[0], tones[-1])
    return np.arange(np.log10(lowest), np.log10(tones[-1]) + _BAND_DECADES, _BAND_DECADES)


def _band_weights(centres: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """Gaussian in the logarithm of frequency, as [band, harmonic]."""
    return np.exp(-(((np.log10(harmonics) - centres[:, None]) / _BAND_DECADES) ** 2))
