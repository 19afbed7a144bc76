"""The period of a drive whose lines lie too close to be told apart, as in a few periods of a binary sequence.

Their spacing still shows, as the shift that maps the drive on to itself.
"""

import numpy as np
from scipy import fft

from estimators.excitation.period import SHORTEST_PERIOD, Comb
from estimators.floats import TINY
from estimators.fourier.resampling import resample

_FINE = 4  # shifts are tried in steps of a quarter of a sample, since whole ones may miss the dip of a fast drive
_MOST_SAMPLES = 1_500_000  # which bounds the memory
_LONGEST_SHIFT = 0.75  # of the record; what overlaps beyond that may agree by chance
_UNLIKE = 0.5  # a misfit halfway to that of unrelated signals, which parts one dip from the next
_REPEATS = 0.05  # a misfit so small that the signal has come round again, with room for noise
_STRONG = 1e-3  # of the highest power; weaker harmonics have no reliable phase
_REFINEMENTS = 3  # each gains a factor of a hundred or so


def comb_by_shifting(drive: np.ndarray) -> Comb | None:
    """The comb of the shortest shift after which the drive repeats, or None if it does not."""
    length = _first_repeat(_misfit_by_shift(drive[:_MOST_SAMPLES]))
    if length is None or round(length) < SHORTEST_PERIOD:
        return None
    size, error = round(length), 0.5 / _FINE
    if drive.size >= 2 * length:
        for _ in range(_REFINEMENTS):
            even = drive if length == size else resample(drive, length, size)
            if even.size < 2 * size:
                break
            excess, error = _slip(even, size)
            length += excess * length / size
    periods = drive.size / length
    return Comb(periods, periods * error / length)


def _first_repeat(misfit: np.ndarray) -> float | None:
    """The shift in samples at the bottom of the first dip. Every multiple of the period has a dip that is as deep."""

    def end_of_dip(start: int) -> int:
        return start + int(np.argmax(np.append(misfit[start:], np.inf) > _UNLIKE))

    # Any signal is like itself at the smallest shifts.
    left_itself = end_of_dip(0)
    repeats = np.flatnonzero(misfit[left_itself:] <= _REPEATS)
    if not repeats.size:
        return None
    first = left_itself + int(repeats[0])
    return (first + int(np.argmin(misfit[first : end_of_dip(first)]))) / _FINE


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

    early, late = sums(signal)
    energy = sum(sums(signal**2))
    difference = energy - 2 * autocorrelation - (early - late) ** 2 / overlap
    return difference / (energy - (early**2 + late**2) / overlap + TINY)


def _slip(signal: np.ndarray, size: int) -> tuple[float, float]:
    """By how many samples the period exceeds `size`, and the standard error of that.

    A slip of s samples turns the phase of harmonic k by -2 pi k s / size from each period to the next. That is fitted
    to the strong harmonics, each weighted by its power.
    """
    rows = signal[: signal.size // size * size].reshape(-1, size)
    ramps = np.outer(np.gradient(rows.mean(axis=1)), np.arange(size) / size)
    spectra = fft.rfft(rows - ramps)[:, 1:]
    power = np.mean(np.abs(spectra) ** 2, axis=0)
    strong = power > _STRONG * power.max()
    angle = 2 * np.pi * (np.flatnonzero(strong) + 1) / size
    weights = power[strong] * angle
    advance = np.angle(spectra[1:, strong] * spectra[:-1, strong].conj())
    slips = -(advance @ weights) / (angle @ weights)
    scatter = np.mean((advance + slips.mean() * angle) ** 2 @ power[strong]) / max(strong.sum() - 1, 1)
    # The inner periods cancel in the sum of the slips, so the error of their mean falls as their number, not its root.
    return float(slips.mean()), float(np.sqrt(scatter / (angle @ weights)) / slips.size)
