"""One period of an excitation."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, get_args

import numpy as np

from instruments.display.result import Result, counted
from instruments.errors import ProgramError
from instruments.excitation.phases import Phases, choose_phases, synthesise
from instruments.excitation.tones import Grid, choose_tones

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart

MAX_POINTS = 1 << 24


@dataclass(frozen=True, eq=False, repr=False)
class Waveform(Result):
    """One period of an excitation, sample by sample.

    `multisine`, `prbs` and `band_limited_noise` make the usual ones. A `Step` repeats its waveform for as long as it
    lasts.

    Parameters
    ----------
    values
        The value of each sample, in amperes or volts according to the step that applies it.
    sample_rate
        The number of samples a second.
    harmonics
        The excited frequencies, as an array of whole multiples of 1/period.

    Examples
    --------
    >>> import eisbench as eb
    >>> wave = eb.multisine(period=10, sample_rate=200, rms=0.5, tones=[1, 3, 7])
    >>> wave.frequencies.tolist(), round(wave.scaled(2).rms, 3)
    ([0.1, 0.3, 0.7], 1.0)
    """

    values: np.ndarray
    sample_rate: float
    harmonics: np.ndarray

    def __post_init__(self) -> None:
        if np.ndim(self.values) != 1 or len(self.values) < 2 or not np.isfinite(self.values).all():
            raise ProgramError("A waveform needs a row of at least two finite values.")

    @property
    def period(self) -> float:
        """The length of the waveform in seconds."""
        return self.values.size / self.sample_rate

    @property
    def frequencies(self) -> np.ndarray:
        """The frequency of each tone in hertz."""
        return self.harmonics / self.period

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """The peak amplitude of each tone, in amperes or volts."""
        return 2 * np.abs(np.fft.rfft(self.values)[self.harmonics]) / self.values.size

    @property
    def rms(self) -> float:
        """The rms value of the whole waveform, in amperes or volts."""
        return float(np.sqrt(np.mean(self.values**2)))

    @property
    def crest_factor(self) -> float:
        """The largest magnitude of the waveform, divided by its rms value."""
        return float(np.abs(self.values).max() / self.rms)

    def scaled(self, factor: float) -> "Waveform":
        """Return a copy in which every value is multiplied by `factor`."""
        return replace(self, values=self.values * factor)

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with a row for each tone: its `harmonic`, its `frequency_hz` and its peak `amplitude`."""
        import pandas as pd

        return pd.DataFrame(
            {"harmonic": self.harmonics, "frequency_hz": self.frequencies, "amplitude": self.amplitudes}
        )

    def _headline(self) -> str:
        tones = counted(np.size(self.harmonics), "tone")
        return f"{tones} in a period of {self.period:g} s at {self.sample_rate:g} Hz, {self.rms:.4g} rms"

    def _chart(self) -> "Chart":
        from instruments.display.signals import waveform_chart

        return waveform_chart(self)


def multisine(
    period: float,
    sample_rate: float,
    rms: float,
    *,
    band: tuple[float, float] | None = None,
    tones: int | Sequence[int] | None = None,
    grid: Grid = "odd-with-gaps",
    amplitudes: float | Sequence[float] | Callable[[np.ndarray], np.ndarray] = 0.0,
    phases: Phases | Sequence[float] = "optimised",
    seed: int = 0,
) -> Waveform:
    """Make one period of a sum of sines, which measures many frequencies at once.

    Parameters
    ----------
    period
        The period in seconds, which must be a whole number of samples. Every tone is a harmonic of 1/period.
    sample_rate
        The number of samples a second.
    rms
        The rms value of the whole waveform, in amperes or volts.
    band
        The lowest and the highest frequency in hertz. By default it runs from 1/period to 0.4 times the sample rate, or
        to 0.2 times on the grid "second-harmonic".
    tones
        The number of tones, which are spread logarithmically over the band. By default every harmonic of the grid
        within the band is used. A list gives the harmonics themselves, in place of `band` and `grid`.
    grid
        The harmonics to choose from. "full" allows all, and "odd" the odd ones. "odd-with-gaps" also leaves one odd
        harmonic in four empty, to reveal distortion. "second-harmonic" takes odd ones whose doubles are no sum or
        difference of two tones.
    amplitudes
        The relative sizes of the tones: an exponent of the frequency, a number for each tone, or a function of the
        frequencies in hertz. By default all are equal.
    phases
        "optimised" for a low crest factor, "random", "schroeder", or a phase in radians for each tone.
    seed
        Fixes the random choice of the gaps and the phases.

    Returns
    -------
    Waveform
        One period, to be given to a `Step`.

    Examples
    --------
    >>> import eisbench as eb
    >>> wave = eb.multisine(period=10, sample_rate=200, rms=0.5, band=(0.1, 80), tones=20)
    >>> wave.frequencies.size, wave.values.size, round(wave.rms, 3)
    (20, 2000, 0.5)
    """
    size = _points(period, sample_rate)
    if grid not in get_args(Grid) or (isinstance(phases, str) and phases not in get_args(Phases)):
        raise ProgramError(f"Choose the grid from {get_args(Grid)} and the phases from {get_args(Phases)}.")
    if tones is None or isinstance(tones, int):
        fastest = sample_rate * (0.2 if grid == "second-harmonic" else 0.4)
        harmonics = choose_tones(*_lines(band or (1 / period, fastest), period, size), tones, grid, seed)
    else:
        harmonics = np.array(tones, dtype=int)
    if not harmonics.size or np.any(np.diff(harmonics, prepend=0) <= 0) or 2 * harmonics[-1] >= size:
        raise ProgramError(f"Harmonics must rise from 1 or more to under {size / 2:g}, half the sample rate.")
    if callable(amplitudes):
        shape = np.asarray(amplitudes(harmonics / period), dtype=float)
    else:
        shape = np.asarray(amplitudes, dtype=float)
        shape = shape if shape.ndim else harmonics**shape
    if shape.shape != harmonics.shape or not np.all(shape > 0) or not rms > 0:
        raise ProgramError(f"Give a positive rms, and a positive amplitude for each of the {harmonics.size} tones.")
    shape = shape * math.sqrt(2 / np.sum(shape**2))
    if isinstance(phases, str):
        angles = _phases(phases, tuple(harmonics), tuple(shape), size, seed)
    elif (angles := np.asarray(phases, dtype=float)).shape != harmonics.shape:
        raise ProgramError(f"Give a phase, in radians, for each of the {harmonics.size} tones.")
    return Waveform(synthesise(harmonics, rms * shape * np.exp(1j * angles), size), sample_rate, harmonics)


def sine(frequency: float, sample_rate: float, amplitude: float) -> Waveform:
    """A sine within 1 % of `frequency`: the fewest cycles that fill a whole number of samples."""
    if not 0 < frequency < 0.49 * sample_rate:
        raise ProgramError(f"A sine at {frequency:g} Hz needs over twice that sample rate, not {sample_rate:g} Hz.")
    per_cycle = sample_rate / frequency
    # With fewer than 16 distinct samples, harmonics would alias on to one another.
    cycles, size = next(
        (n, size)
        for n in itertools.count(1)
        for size in (round(n * per_cycle), round(n * per_cycle) + 1)
        if size >= 16 and math.gcd(n, size) == 1 and abs(size / n / per_cycle - 1) < 0.01
    )
    _points(size / sample_rate, sample_rate)
    return Waveform(amplitude * np.sin(2 * np.pi * cycles * np.arange(size) / size), sample_rate, np.array([cycles]))


def prbs(bits: int, sample_rate: float, amplitude: float, *, hold: int = 1) -> Waveform:
    """Make one period of a pseudo-random binary sequence (PRBS) of maximum length.

    Parameters
    ----------
    bits
        The length of the shift register, from 2 to 20. The sequence has `2**bits - 1` levels.
    sample_rate
        The number of samples a second.
    amplitude
        Each level is plus or minus this value, in amperes or volts.
    hold
        The number of samples for which each level is held.

    Returns
    -------
    Waveform
        One period. Its tones are all the harmonics up to 0.45 times the number of levels.

    Examples
    --------
    >>> import eisbench as eb
    >>> wave = eb.prbs(bits=7, sample_rate=200, amplitude=0.5, hold=2)
    >>> wave.period, wave.crest_factor
    (1.27, 1.0)
    """
    from scipy.signal import max_len_seq

    if not 2 <= bits <= 20 or hold < 1:
        raise ProgramError("A PRBS needs 2 to 20 bits, and each level held for at least one sample.")
    _points((2**bits - 1) * hold / sample_rate, sample_rate)
    levels = amplitude * (2.0 * max_len_seq(bits)[0] - 1)
    return Waveform(np.repeat(levels, hold), sample_rate, np.arange(1, int(0.45 * levels.size) + 1))


def band_limited_noise(
    duration: float, sample_rate: float, rms: float, band: tuple[float, float], *, seed: int = 0
) -> Waveform:
    """Make Gaussian noise whose spectrum is flat within a band.

    Parameters
    ----------
    duration
        The length in seconds, within which the noise does not repeat. It must be a whole number of samples.
    sample_rate
        The number of samples a second.
    rms
        The rms value in amperes or volts.
    band
        The lowest and the highest frequency in hertz, between 1/duration and half the sample rate.
    seed
        Fixes the random draw.

    Returns
    -------
    Waveform
        The noise, with `duration` as its period.

    Examples
    --------
    >>> import eisbench as eb
    >>> noise = eb.band_limited_noise(duration=20, sample_rate=200, rms=0.5, band=(0.5, 40))
    >>> noise.period, round(noise.rms, 3)
    (20.0, 0.5)
    """
    size = _points(duration, sample_rate)
    harmonics = choose_tones(*_lines(band, duration, size), None, "full")
    phasors = np.random.default_rng(seed).normal(size=(harmonics.size, 2)) @ np.array([1, 1j])
    waveform = Waveform(synthesise(harmonics, phasors, size), sample_rate, harmonics)
    return waveform.scaled(rms / waveform.rms)


@lru_cache(maxsize=32)
def _phases(kind: Phases, tones: tuple[int, ...], shape: tuple[float, ...], size: int, seed: int) -> np.ndarray:
    return choose_phases(kind, np.array(tones), np.array(shape), size, seed)


def _points(period: float, sample_rate: float) -> int:
    size = period * sample_rate
    if not 4 <= size <= MAX_POINTS:
        raise ProgramError(f"A period may hold 4 to {MAX_POINTS:,} samples, not {size:g}: change it or the rate.")
    if abs(size - round(size)) > 1e-6:
        raise ProgramError(
            f"A period of {period:g} s is no whole number of samples: use {round(size) / sample_rate:.10g} s."
        )
    return round(size)


def _lines(band: tuple[float, float], period: float, size: int) -> tuple[int, int]:
    """The lowest and highest harmonic in a band. 5.6 mHz is taken to mean the 5.556 mHz of a 180 s period."""
    if not 0.98 <= band[0] * period <= band[1] * period < size / 2:
        raise ProgramError(
            f"The band must rise from 1 / period = {1 / period:.3g} Hz or more to under half the sample rate, "
            f"{size / period / 2:g} Hz. Change the band, the period or the rate."
        )
    return math.ceil(0.98 * band[0] * period), math.floor(band[1] * period + 1e-9)
