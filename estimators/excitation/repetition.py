"""The period of a drive whose lines lie too close to be told apart, as in a few periods of a binary sequence.

Their spacing still shows, as the shift that maps the drive on to itself.
"""

import numpy as np
from scipy import fft

from estimators.excitation.period import Comb
from estimators.fourier.resampling import resample

_FINE = 4  # shifts are tried in steps of a quarter of a sample
_MOST_SAMPLES = 1_500_000  # which bounds the memory
_LONGEST_SHIFT = 0.75  # of the record; what overlaps beyond that may agree by chance
_UNLIKE = 0.5  # a misfit that shows that the signal has left its own likeness
_REPEATS = 0.05  # a misfit that shows that it has returned
_STRONG = 1e-3  # of the highest power; weaker harmonics have no reliable phase
_REFINEMENTS = 3  # each gains a factor of a hundred or so


def comb_by_shifting(drive: np.ndarray) -> Comb | None:
    misfit = _misfit_by_shift(drive[:_MOST_SAMPLES])
    misfit[: np.argmax(np.append(misfit, 1) > _UNLIKE)] = 1
    if misfit.min() > _REPEATS:
        return None
    # Every multiple of the period fits about as well, so the first dip is taken.
    first = int(np.argmax(misfit <= _REPEATS))
    width = int(np.argmax(np.append(misfit[first:], 1) > _UNLIKE))
    length, error = (first + int(np.argmin(misfit[first : first + width]))) / _FINE, 0.5 / _FINE
    size = round(length)
    if size < 4:
        return None
    if drive.size >= 2 * length:
        for _ in range(_REFINEMENTS):
            excess, error = _slip(drive if length == size else resample(drive, length, size), size, error)
            length += excess * length / size
    periods = drive.size / length
    return Comb(periods, periods * error / length)


def _misfit_by_shift(signal: np.ndarray) -> np.ndarray:
    """The variance of the signal less its shifted self, over the sum of theirs. A steady ramp does not count."""
    ramp = np.linspace(-1, 1, signal.size)
    signal = signal - signal.mean() - ramp * (signal @ ramp) / (ramp @ ramp)
    padded = fft.next_fast_len(2 * signal.size, real=True)
    shifts = np.arange(int(_LONGEST_SHIFT * signal.size) * _FINE) / _FINE
    autocorrelation = _FINE * fft.irfft(np.abs(fft.rfft(signal, padded)) ** 2, _FINE * padded)[: shifts.size]
    overlap, samples = signal.size - shifts, np.arange(signal.size + 1)

    def sums(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over the earlier and the later of the two parts that overlap."""
        total = np.append(0, np.cumsum(values))
        return np.interp(overlap, samples, total), total[-1] - np.interp(shifts, samples, total)

    (early, late), energy = sums(signal), sum(sums(signal**2))
    difference = energy - 2 * autocorrelation - (early - late) ** 2 / overlap
    return difference / (energy - (early**2 + late**2) / overlap + 1e-300)


def _slip(signal: np.ndarray, size: int, error: float) -> tuple[float, float]:
    """By how many samples the period exceeds `size`, from the advance of the phases; and the new standard error."""
    rows = signal[: signal.size // size * size].reshape(-1, size)
    if len(rows) < 2:
        return 0.0, error
    spectra = fft.rfft(rows - np.outer(np.gradient(rows.mean(axis=1)), np.arange(size) / size))[:, 1:]
    power = np.mean(np.abs(spectra) ** 2, axis=0)
    strong = power > _STRONG * power.max()
    angle = 2 * np.pi * (np.flatnonzero(strong) + 1) / size
    weights = power[strong] * angle
    advance = np.angle(spectra[1:, strong] * spectra[:-1, strong].conj())
    slips = -(advance @ weights) / (angle @ weights)
    scatter = np.mean((advance + slips.mean() * angle) ** 2 @ power[strong]) / max(strong.sum() - 1, 1)
    return float(slips.mean()), float(np.sqrt(scatter / (angle @ weights)) / slips.size)
