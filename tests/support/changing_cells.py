"""Records of a resistance and two arcs whose sizes change over time, under any drive.

The sizes act after the arcs' filters, so the formula with the sizes of the moment is Zadeh's impedance, exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from instruments import Record

RATE, PERIOD, PERIODS = 50.0, 10.0, 40
TIME = np.arange(round(RATE * PERIOD * PERIODS)) / RATE
HARMONICS = np.array([1, 3, 5, 9, 11, 15, 19, 25, 33, 43, 57, 75, 99])
TAUS = (0.0, 0.06, 0.9)


def multisine(seed, harmonics=HARMONICS):
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(harmonics))
    return np.cos(2 * np.pi * np.outer(TIME, harmonics) / PERIOD + phases).sum(axis=1) / np.sqrt(2 * len(harmonics))


def through(signal, gain_at):
    return fft.irfft(fft.rfft(signal) * gain_at(fft.rfftfreq(signal.size, 1 / RATE)), signal.size)


def band_limited(signal):
    return through(signal, lambda frequency: 1 / (1 + (frequency / (0.25 * RATE)) ** 12))


def lag(frequency, tau):
    return 1 / (1 + 2j * np.pi * frequency * tau)


def charging(time):
    """The three resistances along a smooth charge."""
    place = time / TIME[-1]
    return np.array([0.02 + 0 * place, 0.012 * (1 + 0.5 * np.exp(-place / 0.2)), 0.006 * (1 + 0.3 * place**2)])


def falling(at, share=0.1, width=0.2 * PERIOD):
    """A charge on which the fast arc falls by a share."""

    def sizes(time):
        return charging(time) * [[1], [0], [1]] + charging(time) * [[0], [1], [0]] * (
            1 - share * (1 + np.tanh((time - at) / width)) / 2
        )

    return sizes


@dataclass
class Changing:
    record: Record
    sizes: object

    def truth(self, result):
        return sum(size[:, None] * lag(result.frequency, tau) for size, tau in zip(self.sizes(result.time), TAUS))

    def errors(self, result):
        return np.abs(result.value / self.truth(result) - 1)

    def rms_error(self, result):
        return np.sqrt(np.nanmean(self.errors(result) ** 2))

    def coverage(self, result, rows=slice(None)):
        distance = np.abs(result.value - self.truth(result))[rows]
        return np.mean((distance <= result.bound[rows])[np.isfinite(distance)])


def changing(sizes=charging, seed=0, drive=None, *, direct=1.0, added=0.0, current_noise=2e-4):
    """`added` goes on to the voltage, beside 0.1 mV of white noise."""
    rng, drive = np.random.default_rng(1000 + seed), multisine(seed) if drive is None else drive
    arcs = [direct + through(drive, lambda frequency, tau=tau: lag(frequency, tau)) for tau in TAUS]
    voltage = 3.6 + 0.2 * np.sqrt(TIME / TIME[-1] + 0.2) + np.sum(sizes(TIME) * arcs, axis=0) + added
    noise = rng.normal(size=(2, TIME.size)) * [[current_noise], [1e-4]]
    return Changing(Record(TIME, direct + drive + noise[0], voltage + noise[1], control="current"), sizes)
