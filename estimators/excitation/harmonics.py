"""Lists the tones of a drive whose period is known.

Each period gets a DFT of its own, less the slow trajectory. A tone is the same in all of them, while a step or a bend
of the trajectory shows in a few, so the median over the periods finds even a weak low tone under a large sweep.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from estimators.fourier.baseline import running_mean

_ABOVE_NOISE = 6  # standard deviations
_FAINTEST = 3e-4  # of the strongest tone; a converter's steps and a source's own distortion reach that
_DWARFED = 0.03  # of a neighbouring tone, as distortion in the drive is
_FEWEST_FOR_MEDIAN = 6  # periods
_POOLED = 15  # harmonics, over which the scatter is pooled
_UNANSWERED = 0.3  # of the response that the neighbouring tones lead one to expect
_BEND_POINTS, _BENT = 9, 5  # in each period; and times the bend of the calmest quarter of them
_RAMP_HARMONICS = 64  # the lowest, on which a ramp is largest


@dataclass(frozen=True)
class _Harmonics:
    """The amplitude of each harmonic, from the first, and its standard deviation."""

    level: np.ndarray
    noise: np.ndarray

    @property
    def stands_out(self) -> np.ndarray:
        return self.level > np.maximum(_ABOVE_NOISE * self.noise, _FAINTEST * self.level.max())


def excited_harmonics(drive: np.ndarray, response: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The harmonic numbers and amplitudes of the tones, for a period of `size` samples."""
    applied, answered = _measure(drive, size), _measure(response, size)
    numbers = np.flatnonzero(applied.stands_out) + 1
    numbers = numbers[~are_dwarfed(numbers, applied.level[numbers - 1])]
    levels = applied.level[numbers - 1], answered.level[numbers - 1], answered.noise[numbers - 1]
    numbers = numbers[~are_unanswered(numbers, *levels)]
    return numbers, applied.level[numbers - 1]


def are_dwarfed(frequency: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Which of some rising lines are too small, beside the others, to have been meant.

    A tone counts less with distance: upwards as 1 / frequency, as a square wave falls, and downwards as its square.
    """
    squares = frequency.astype(float) ** 2
    from_below = np.maximum.accumulate(amplitudes * frequency) / frequency
    from_above = np.maximum.accumulate((amplitudes / squares)[::-1])[::-1] * squares
    least = np.maximum(_DWARFED * np.maximum(from_below, from_above), _FAINTEST * amplitudes.max(initial=0))
    return amplitudes < least


def are_unanswered(frequency: np.ndarray, drive: np.ndarray, response: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Which lines only the drive's meter picked up: the response would plainly show them, and does not."""
    answered = response > _ABOVE_NOISE * noise
    if not answered.any():
        return ~answered
    places, known = np.log(frequency), np.log(frequency[answered])
    gain = np.interp(places, known, np.log(response[answered] / drive[answered]))
    # Beyond the lines that are answered, the gain may fall as fast as a capacitor's.
    expected = drive * np.exp(gain - np.abs(places - places.clip(known[0], known[-1])))
    return ~answered & (expected > _ABOVE_NOISE * noise) & (response < _UNANSWERED * expected)


def _measure(signal: np.ndarray, size: int) -> _Harmonics:
    rows = _calm_periods(signal, size)
    periods, spectra = len(rows), 2 * fft.rfft(rows, norm="forward")[:, 1 : (size + 1) // 2]
    if periods == 1:
        level = _without_ramp(spectra[0], size)
        return _Harmonics(level, np.full(level.size, _quietest(level)))
    if periods >= _FEWEST_FOR_MEDIAN:
        centre = np.median(spectra.real, axis=0) + 1j * np.median(spectra.imag, axis=0)
        # For Gaussian noise a median scatters pi / 2 times as much as a mean, and the median power is ln 2 of the mean.
        variance = np.median(np.abs(spectra - centre) ** 2, axis=0) / np.log(2) * np.pi / 2 / periods
    else:
        centre, variance = spectra.mean(axis=0), spectra.var(axis=0, ddof=1) / (periods - 1)
    level, noise = np.abs(centre), np.sqrt(np.maximum(variance, median_filter(variance, _POOLED, mode="mirror")))
    # Rounding repeats in every period, so the weakest lines show a floor that the scatter does not.
    is_sparse = _quietest(level) < _DWARFED**2 * level.max()
    return _Harmonics(level, np.maximum(noise, _quietest(level)) if is_sparse else noise)


def _calm_periods(signal: np.ndarray, size: int) -> np.ndarray:
    """[period, sample], less the trajectory, and without the periods in which that bends or steps if enough remain."""
    periods = signal.size // size
    if periods == 1:
        return signal[None, :size]
    mean = running_mean(signal, size)
    slow, fast = (x[: periods * size].reshape(periods, size) for x in (mean, signal - mean))
    coarse = slow[:, np.linspace(0, size - 1, min(size, _BEND_POINTS)).astype(int)]
    bend = np.abs(coarse - np.linspace(coarse[:, 0], coarse[:, -1], coarse.shape[1], axis=1)).max(axis=1)
    is_calm = bend <= max(_BENT * np.percentile(bend, 25), _DWARFED * np.median(fast.std(axis=1)) / _BEND_POINTS)
    return fast[is_calm] if np.count_nonzero(is_calm) >= _FEWEST_FOR_MEDIAN // 2 else fast


def _quietest(level: np.ndarray) -> float:
    """The rms of noise whose lowest tenth is that of these amplitudes."""
    return float(np.percentile(level, 10) / np.sqrt(-np.log(0.9)))


def _without_ramp(spectrum: np.ndarray, size: int) -> np.ndarray:
    """The amplitudes in one period. A ramp puts a known pattern on all its harmonics, which the idle ones give away."""
    ramp = 1 / (np.exp(-2j * np.pi * np.arange(1, spectrum.size + 1) / size) - 1)
    slope = np.median((spectrum / ramp).real[:_RAMP_HARMONICS])
    return min(np.abs(spectrum), np.abs(spectrum - slope * ramp), key=lambda level: np.median(level[:_RAMP_HARMONICS]))
