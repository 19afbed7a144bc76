"""Least-squares fits of one sine and its harmonics, on time stamps that need not be even."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch
from estimators.excitation.lone_sine import dominant_sine
from estimators.floats import TINY
from estimators.fourier.noise import MEDIAN_OVER_MEAN
from estimators.fourier.windows import HANN_POWER
from estimators.periodic.noise import nearest, residual_variance
from estimators.periodic.rounding import rounding_variance
from estimators.significance import FALSE_ALARMS
from estimators.stationary.sine_background import WaveFit, with_richer_drift

HARMONICS = 5
"""So many are fitted, the fundamental included. Those above the third only keep their power out of the noise."""

FEWEST_CYCLES = 1.9
"""Two, as far as a frequency is known. With fewer, a drift cannot be told from the response."""

_ONE_CYCLE = 0.9  # as far as a frequency is known; less of a sine gives no phasor at all
_CYCLES_FOR_HARMONICS = 1.5  # with fewer, the harmonics together can mimic a ramp
_CLEAR_OF_NYQUIST = 0.01  # of the fundamental, by which a harmonic must lie under half the sample rate to have a phase
_NOISE_BINS = 24  # beside each harmonic, which give its variance to 20 %
_CLOSE_BINS = 6  # the nearest of those, which serve alone where the noise is steeply coloured
_COLOURED = 2.5  # times the power on all of them, which the close bins of white noise pass once in a hundred
_ON_A_PHASOR = 4  # times the variance on a DFT line, which is half a peak phasor


@dataclass(frozen=True)
class Sine:
    """Peak phasors and variances by harmonic, from 1; NaN above half the sample rate.

    `variance` is that of voltage - Z current, so it holds the noise of both channels. `purity` is the sine's share of
    the drive's power, without its slow part.
    """

    frequency: float
    current: np.ndarray
    voltage: np.ndarray
    variance: np.ndarray
    voltage_variance: np.ndarray
    cycles: float
    purity: float
    stretch: Stretch

    @property
    def potentiostatic(self) -> bool:
        return self.stretch.potentiostatic

    @property
    def drive(self) -> np.ndarray:
        return self.voltage if self.potentiostatic else self.current

    @property
    def response(self) -> np.ndarray:
        return self.current if self.potentiostatic else self.voltage

    @property
    def has_third_harmonic(self) -> bool:
        return not np.isnan(self.current[2])

    @property
    def distortion(self) -> np.ndarray:
        """By harmonic, from 1: what the cell adds to the response, as a share of its fundamental.

        A harmonic of the drive may pass through the cell more easily than the fundamental, as it does a capacitor.
        """
        gain = np.arange(1, HARMONICS + 1) if self.potentiostatic else 1
        of_drive = gain * np.abs(self.drive / self.drive[0])
        return np.maximum(np.abs(self.response / self.response[0]) - of_drive, 0)

    @property
    def noise(self) -> np.ndarray:
        """The standard deviations on the same scale."""
        return np.sqrt(self.variance) / abs(self.voltage[0])

    @property
    def significant_distortion(self) -> tuple[float, float]:
        """That on the second and on the third harmonic, or zero where noise could explain it.

        Noise passes x times its variance with the chance exp(-x).
        """
        is_significant = self.distortion**2 > -np.log(FALSE_ALARMS) * self.noise**2
        _, second, third, *_ = np.where(is_significant, self.distortion, 0)
        return second, third


def sine_stretches(excitation: Excitation) -> list[Stretch]:
    """Those with a sine of about a cycle or more. Of a square wave or the like, the fundamental serves."""
    sines = [one for one in excitation.stretches if one.kind == "sine"]
    if not sines:
        sines = [one for one in map(dominant_sine, excitation.stretches) if one]
    long_enough = [one for one in sines if one.frequency[0] * one.duration > _ONE_CYCLE]
    if not long_enough:
        raise EstimationError(
            "The record holds no single sine of a cycle or more: leave out --method to have one chosen."
        )
    return long_enough


def fit_sine(stretch: Stretch, drift: bool = True) -> Sine:
    """With `drift`, a ramp is fitted too, and a curve or a transient if the samples call for one."""
    time, channels = stretch.as_logged()
    if stretch.potentiostatic:
        channels = channels[::-1]  # the current comes first
    frequency = float(stretch.frequency[0])
    cycles = frequency * np.ptp(time) * time.size / (time.size - 1)
    count = _harmonics_to_fit(time.size, cycles, drift)
    angle = 2 * np.pi * frequency * time
    waves = np.column_stack([wave(h * angle) for h in range(1, count + 1) for wave in (np.cos, np.sin)])
    terms = 2 if drift else 1  # an offset, and a ramp
    fit = WaveFit(waves, np.vander(time / time[-1] - 0.5, terms), channels)
    if drift and cycles >= FEWEST_CYCLES:
        fit, notes = with_richer_drift(fit, waves, time * frequency, channels)
        stretch = stretch.remarked(*notes)

    current, voltage = map(_by_harmonic, fit.phasors)
    variance, voltage_variance = map(_by_harmonic, _variances(fit, channels, cycles, lowest_bin=terms))
    drive = 1 if stretch.potentiostatic else 0
    purity = _purity(fit.phasors[drive, 0], fit.residuals[drive], cycles)
    return Sine(frequency, current, voltage, variance, voltage_variance, cycles, purity, stretch)


def _harmonics_to_fit(samples: int, cycles: float, drift: bool) -> int:
    if drift and cycles < _CYCLES_FOR_HARMONICS:
        return 1
    below_nyquist = int(np.ceil(samples / 2 / cycles - _CLEAR_OF_NYQUIST)) - 1
    return min(max(below_nyquist, 1), HARMONICS)


def _by_harmonic(fitted: np.ndarray) -> np.ndarray:
    """With NaN for the harmonics that were not fitted."""
    return np.append(fitted, np.full(HARMONICS - fitted.size, np.nan))


def _variances(fit: WaveFit, channels: np.ndarray, cycles: float, lowest_bin: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of voltage - Z current and of the voltage alone, on each fitted harmonic, from noise and from rounding.

    The noise is read from the residual's spectrum, on the bins from `lowest_bin` up that the fit has not emptied.
    """
    spectra = fft.rfft(fit.residuals, norm="ortho")
    lines = cycles * np.arange(1, fit.gain.size + 1)
    is_quiet = np.arange(spectra.shape[1]) >= lowest_bin
    is_quiet[np.round(lines[lines.round() < is_quiet.size]).astype(int)] = False
    quiet = np.flatnonzero(is_quiet)
    of_both = fit.gain * _noise_near(lines, spectra, quiet, fit.impedance)
    of_voltage = fit.gain * _noise_near(lines, spectra, quiet, 0j)

    noises = np.median(np.abs(spectra[:, quiet]) ** 2, axis=1) / MEDIAN_OVER_MEAN if quiet.size else np.zeros(2)
    size = channels.shape[1] / cycles
    current_rounding, voltage_rounding = (
        _ON_A_PHASOR * rounding_variance(signal, size, noise) for signal, noise in zip(channels, noises)
    )
    return of_both + voltage_rounding + abs(fit.impedance) ** 2 * current_rounding, of_voltage + voltage_rounding


def _noise_near(lines: np.ndarray, spectra: np.ndarray, quiet: np.ndarray, impedance: complex) -> np.ndarray:
    """The variance of voltage - impedance * current on the quiet bins about each line."""
    ratio = np.full(lines.size, impedance)
    wide = residual_variance(spectra, ratio, quiet[nearest(quiet, lines, _NOISE_BINS)])
    close = residual_variance(spectra, ratio, quiet[nearest(quiet, lines, _CLOSE_BINS)])
    return np.where(close > _COLOURED * wide, close, wide)


def _purity(phasor: complex, residual: np.ndarray, cycles: float) -> float:
    """The sine's power, over that and the power of the drive's residual from half its frequency up."""
    power = abs(phasor) ** 2 / 2
    spectrum = fft.rfft(residual * np.hanning(residual.size), norm="forward")
    impure = 2 * np.sum(np.abs(spectrum[int(cycles / 2) :]) ** 2) / HANN_POWER
    return float(power / (power + impure + TINY))
