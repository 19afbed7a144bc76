"""Lists the tones of a drive whose period is known.

Each period gets a DFT of its own, less the slow trajectory. A tone is the same in all of them, while a step or a bend
of the trajectory shows in a few, so the median over the periods finds even a weak low tone under a large sweep.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from estimators.fourier.baseline import running_mean
from estimators.fourier.noise import MEDIAN_OVER_MEAN, quietest_rms

# What counts as a tone
_ABOVE_NOISE = 6  # standard deviations, which noise passes on fewer than one harmonic in 10^15
_FAINTEST = 3e-4  # of the strongest tone; a converter's steps and a source's own distortion reach that
_DWARFED = 0.03  # of a neighbouring tone; the distortion of a drive is smaller, and a tone that was meant is larger
_UNANSWERED = 0.3  # of the response that the neighbouring tones lead one to expect; no cell dips so sharply

# Measuring the harmonics
_FEWEST_FOR_MEDIAN = 6  # periods; with fewer, a median scatters too much and the mean is taken
_MEDIAN_SCATTER = np.pi / 2  # the variance of the median of Gaussian noise, over that of its mean
_POOLED = 15  # harmonics, over which the scatter is pooled so that none seems quiet by chance
_RAMP_HARMONICS = 64  # the lowest, on which a ramp is largest

# Periods in which the trajectory bends
_BEND_POINTS = 9  # in each period, at which the trajectory is compared with a straight line
_CALM_PERCENTILE = 25  # so many per cent of the periods are taken to hold no bend
_BENT = 5  # times the bend of those, which noise and a smooth curve do not reach
_FEWEST_CALM = 3  # periods; if fewer are calm, all are used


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
    index = numbers - 1
    numbers = numbers[~are_unanswered(numbers, applied.level[index], answered.level[index], answered.noise[index])]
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
    log_gain = np.interp(places, known, np.log(response[answered] / drive[answered]))
    # Beyond the lines that are answered, the gain may fall as fast as a capacitor's.
    beyond = np.abs(places - places.clip(known[0], known[-1]))
    expected = drive * np.exp(log_gain - beyond)
    return ~answered & (expected > _ABOVE_NOISE * noise) & (response < _UNANSWERED * expected)


def _measure(signal: np.ndarray, size: int) -> _Harmonics:
    """The harmonics of a channel. Their noise is the scatter from period to period, or in one period the idle level."""
    rows = _calm_periods(signal, size)
    periods = len(rows)
    spectra = 2 * fft.rfft(rows, norm="forward")[:, 1 : (size + 1) // 2]
    if periods == 1:
        level = _without_ramp(spectra[0], size)
        return _Harmonics(level, np.full(level.size, quietest_rms(level)))
    if periods >= _FEWEST_FOR_MEDIAN:
        centre = np.median(spectra.real, axis=0) + 1j * np.median(spectra.imag, axis=0)
        scatter = np.median(np.abs(spectra - centre) ** 2, axis=0) / MEDIAN_OVER_MEAN
        variance = scatter * _MEDIAN_SCATTER / periods
    else:
        centre = spectra.mean(axis=0)
        # One period is not counted, as a margin for a scatter that rests on so few.
        variance = spectra.var(axis=0, ddof=1) / (periods - 1)
    level = np.abs(centre)
    noise = np.sqrt(np.maximum(variance, median_filter(variance, _POOLED, mode="mirror")))
    # Rounding repeats in every period, so the idle lines, if there are any, show a floor that the scatter does not.
    floor = quietest_rms(level)
    has_idle_lines = floor < _DWARFED**2 * level.max()
    return _Harmonics(level, np.maximum(noise, floor) if has_idle_lines else noise)


def _calm_periods(signal: np.ndarray, size: int) -> np.ndarray:
    """[period, sample], less the trajectory, and without the periods in which that bends or steps if enough remain."""
    periods = signal.size // size
    if periods == 1:
        return signal[None, :size]
    mean = running_mean(signal, size)
    slow, fast = (x[: periods * size].reshape(periods, size) for x in (mean, signal - mean))
    coarse = slow[:, np.linspace(0, size - 1, min(size, _BEND_POINTS)).astype(int)]
    straight = np.linspace(coarse[:, 0], coarse[:, -1], coarse.shape[1], axis=1)
    bend = np.abs(coarse - straight).max(axis=1)
    harmless = _DWARFED * np.median(fast.std(axis=1)) / _BEND_POINTS
    is_calm = bend <= max(_BENT * np.percentile(bend, _CALM_PERCENTILE), harmless)
    return fast[is_calm] if np.count_nonzero(is_calm) >= _FEWEST_CALM else fast


def _without_ramp(spectrum: np.ndarray, size: int) -> np.ndarray:
    """The amplitudes in one period, without a ramp if that makes the low harmonics quieter.

    A ramp puts a multiple of 1 / (exp(-2 pi j k / size) - 1) on each harmonic k, and the idle ones show which.
    """
    ramp = 1 / (np.exp(-2j * np.pi * np.arange(1, spectrum.size + 1) / size) - 1)
    slope = np.median((spectrum / ramp).real[:_RAMP_HARMONICS])
    plain, levelled = np.abs(spectrum), np.abs(spectrum - slope * ramp)
    return levelled if np.median(levelled[:_RAMP_HARMONICS]) < np.median(plain[:_RAMP_HARMONICS]) else plain
