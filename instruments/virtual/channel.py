"""A measuring channel: gain, offset, noise, clipping and the ADC."""

import math
from dataclasses import dataclass

import numpy as np

_CHUNK = 16384


class Bursts:
    """Times at which the noise is `factor` times as large. They begin at random, `rate` times a sample."""

    def __init__(self, seed: np.random.SeedSequence, rate: float, length: float, factor: float) -> None:
        self._random, self._rate, self._length, self._factor = np.random.default_rng(seed), rate, length, factor
        self._onsets = [-math.inf]

    def __call__(self, start: int, count: int) -> np.ndarray | float:
        """The factor on each of these samples."""
        if not self._rate:
            return 1.0
        while self._onsets[-1] < start + count:
            self._onsets.append(max(self._onsets[-1], 0.0) + self._random.exponential(1 / self._rate))
        samples, onsets = start + np.arange(count), np.array(self._onsets)
        latest = onsets[np.searchsorted(onsets, samples, "right") - 1]
        return np.where(samples < latest + self._length, self._factor, 1.0)


class Noise:
    """Gaussian noise of unit white level, with 1/f below a corner. A sample's value depends on its index alone."""

    def __init__(self, seed: np.random.SeedSequence, corner: float, bursts: Bursts) -> None:
        self._bursts = bursts
        self._white, self._flicker = map(np.random.default_rng, seed.spawn(2))
        self._first, self._values = 0, np.empty(0)
        # Relaxation processes of equal variance, two a decade, add up to a density of corner / f.
        self._poles = np.exp(-2 * np.pi * np.logspace(-7, 0, 15 if corner else 0))
        self._spread = math.sqrt(corner * math.log(10))
        self._states = self._flicker.normal(size=(self._poles.size, 1))

    def __call__(self, start: int, count: int) -> np.ndarray:
        """`start` may repeat or move on, but not go back."""
        while self._first + self._values.size < start + count:
            self._values = np.concatenate([self._values, self._chunk()])
        self._values, self._first = self._values[start - self._first :], start
        return self._values[:count] * self._bursts(start, count)

    def _chunk(self) -> np.ndarray:
        values = self._white.normal(size=_CHUNK)
        for pole, state in zip(self._poles, self._states):
            from scipy.signal import lfilter

            drive = self._flicker.normal(size=_CHUNK)
            process, state[:] = lfilter([math.sqrt(1 - pole**2)], [1, -pole], drive, zi=state)
            values += self._spread * process
        return values


@dataclass(frozen=True)
class Channel:
    """In amperes or volts. `hum` is the phasor of the mains, which turns by `hum_angle` each sample."""

    noise: Noise
    noise_level: float
    hum: complex
    hum_angle: float
    gain: float
    offset: float
    ceiling: float
    resolution: float

    def read(self, values: np.ndarray, start: int) -> tuple[np.ndarray, np.ndarray]:
        """The readings, and which of them are clipped."""
        readings = self.gain * values + self.offset
        if self.noise_level:
            readings += self.noise_level * self.noise(start, values.size)
        if self.hum:
            readings += abs(self.hum) * np.cos(self.hum_angle * (start + np.arange(values.size)) + np.angle(self.hum))
        if self.resolution:
            readings = np.round(readings / self.resolution) * self.resolution
        return np.clip(readings, -self.ceiling, self.ceiling), np.abs(readings) > self.ceiling
