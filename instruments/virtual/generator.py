"""The signal generator: what reaches the cell for a step."""

import math
from typing import NamedTuple

import numpy as np

from instruments.profile import Profile
from instruments.program import Step, holds_zero

_NEGLIGIBLE = 1e-9  # of the waveform, from which the terms of its series are left off
_ROUNDING = 1e-14  # of its strongest line, below which a line is only the rounding of the others
_TERMS_AT_ONCE = 4  # which the DFT works on side by side; more would only take memory


class Drive(NamedTuple):
    """By sample: the slow part, its change across the sample, and the fast part, as a `Simulator` takes them."""

    slow: np.ndarray
    slope: np.ndarray
    fast: np.ndarray

    def head(self, count: int) -> "Drive":
        return Drive(*(part[:count] for part in self))


class SignalGenerator:
    """Gives a step's drive."""

    def __init__(self, step: Step, sample_rate: float, profile: Profile, current_range: float) -> None:
        self._step, self._rate, self._staircase = step, sample_rate, profile.staircase
        per_volt = 1.0 if step.mode == "voltage" else current_range / profile.dac_full_scale
        half_span = (step.span[1] - step.span[0]) / 2 / per_volt
        fitting = [size for span, size in profile.dac_steps if half_span < span or span == profile.dac_steps[-1][0]]
        self.resolution = min(fitting) * per_volt if fitting and per_volt < math.inf else 0.0
        if not profile.staircase:
            values = self._quantised(step.waveform.values) if step.waveform else np.zeros(2)
            self._series = _taylor_series(values, profile.read_fraction - profile.read_window / 2)

    def __call__(self, start: int, count: int) -> Drive:
        samples = np.arange(start, start + count)
        slow = self._step.slow(samples, self._rate)
        if self._staircase:
            return Drive(slow, np.zeros(count), self._quantised(self._step.values(samples, self._rate)) - slow)
        slope = np.full(count, self._step.slope / self._rate)
        if self._step.course:
            slope = np.diff(self._step.slow(np.arange(start, start + count + 1) - 0.5, self._rate))
        first = start % len(self._series)
        if first + count <= len(self._series):
            return Drive(slow, slope, self._series[first : first + count])
        return Drive(slow, slope, self._series.take(samples % len(self._series), axis=0))

    def held(self, sample: int, count: int) -> Drive:
        """The drive for the `count` samples of a hold, which follows this one."""
        if holds_zero(self._step):
            return Drive(*np.zeros((3, count)))
        slow, slope, fast = self(sample, 1)
        if not self._staircase:
            fast = np.polynomial.polynomial.polyval(0.5, fast.T)[:, None]
        return Drive(np.repeat(slow + slope / 2, count), np.zeros(count), np.repeat(fast, count, axis=0))

    def _quantised(self, values: np.ndarray) -> np.ndarray:
        return np.round(values / self.resolution) * self.resolution if self.resolution else values


def _taylor_series(values: np.ndarray, read_at: float) -> np.ndarray:
    """Coefficients about the middle of each sample, of the band-limited curve that has `values` when read."""
    spectrum = np.fft.rfft(values)
    lines = np.flatnonzero(np.abs(spectrum) >= _ROUNDING * np.abs(spectrum).max())  # a multisine has few
    turn = 2j * np.pi * lines / values.size
    terms = [spectrum[lines] * np.exp(turn * (0.5 - read_at))]
    size = np.abs(terms[0]).sum()
    while np.abs(terms[-1]).sum() > _NEGLIGIBLE * size * 2 ** len(terms):  # a sample reaches half a step either way
        terms.append(terms[-1] * turn / len(terms))
    series, spectra = np.empty((values.size, len(terms))), np.zeros((_TERMS_AT_ONCE, spectrum.size), dtype=complex)
    for first in range(0, len(terms), _TERMS_AT_ONCE):
        some = terms[first : first + _TERMS_AT_ONCE]
        spectra[: len(some), lines] = some
        np.fft.irfft(spectra[: len(some)], values.size, out=series[:, first : first + len(some)].T)
    return series
