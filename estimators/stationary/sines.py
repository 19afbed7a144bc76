"""Least-squares fits of one sine and its harmonics, on time stamps that need not be even."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import fdtrc

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch
from estimators.excitation.lone_sine import dominant_sine
from estimators.periodic.noise import nearest, residual_variance
from estimators.periodic.rounding import rounding_variance

HARMONICS = 5
FEWEST_CYCLES = 1.9
"""With fewer, a drift cannot be told from the response."""

_NOISE_BINS, _CLOSE_BINS = 24, 6  # beside each harmonic; the close ones serve where the noise is steeply coloured
_COLOURED = 2.5  # times the power on the others, which the close bins of white noise pass once in a hundred
_DECAYS = (1 / 27, 1 / 9, 1 / 3, 1)  # time constants of a transient, in cycles; mixtures of these fit any between them
_ON_A_PHASOR = 4  # times the variance on a DFT line, which is half a peak phasor
_BESIDE = 1.3  # times a fitted time constant
_WORTH_FITTING = 1e-4  # the chance that noise alone calls for a richer drift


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


def sine_stretches(excitation: Excitation) -> list[Stretch]:
    """Those with a sine of about a cycle or more. Of a square wave or the like, the fundamental serves."""
    stretches = [one for one in excitation.stretches if one.kind == "sine"]
    stretches = stretches or [one for one in map(dominant_sine, excitation.stretches) if one]
    if stretches := [one for one in stretches if one.frequency[0] * one.duration > FEWEST_CYCLES - 1]:
        return stretches
    raise EstimationError("The record holds no single sine of a cycle or more: leave out --method to have one chosen.")


def fit_sine(stretch: Stretch, drift: bool = True) -> Sine:
    """With `drift`, a ramp is fitted too, and a curve or a transient if the samples call for one."""
    if stretch.stamped is None:
        time, channels = np.arange(stretch.drive.size) / stretch.sample_rate, stretch.channels
    else:
        time, channels = stretch.stamped[0] - stretch.start, stretch.stamped[1:]
    channels = channels[::-1] if stretch.potentiostatic else channels
    frequency = float(stretch.frequency[0])
    cycles = frequency * np.ptp(time) * time.size / (time.size - 1)
    below_nyquist = int(np.ceil(time.size / 2 / cycles - 0.01)) - 1
    # Within one cycle, harmonics cannot be told from drift.
    count = 1 if drift and cycles < 1.5 else int(np.clip(below_nyquist, 1, HARMONICS))
    angle = 2 * np.pi * frequency * time
    waves = np.column_stack([wave(h * angle) for h in range(1, count + 1) for wave in (np.cos, np.sin)])
    notes: tuple[str, ...] = ()
    fit = _LeastSquares(waves, np.vander(time / time[-1] - 0.5, 1 + drift), channels)
    if drift and cycles >= FEWEST_CYCLES:
        fit, notes = _with_richer_drift(fit, waves, time * frequency, channels)

    phasors, gain = np.full((2, HARMONICS), np.nan, dtype=complex), np.full(HARMONICS, np.nan)
    phasors[:, :count], gain[:count] = fit.phasors, fit.gain
    impedance, spectra = phasors[1, 0] / phasors[0, 0], fft.rfft(fit.residuals, norm="ortho")
    lines = cycles * np.arange(1, HARMONICS + 1)
    quiet = np.setdiff1d(np.arange(1 + drift, spectra.shape[1]), np.round(lines[:count]))
    both, alone = (gain * _noise_near(lines, spectra, quiet, ratio) for ratio in (impedance, 0j))
    noises = np.median(np.abs(spectra[:, quiet]) ** 2, axis=1) / np.log(2) if quiet.size else np.zeros(2)
    of_current, of_voltage = (
        _ON_A_PHASOR * rounding_variance(x, time.size / cycles, noise) for x, noise in zip(channels, noises)
    )
    both, alone = both + of_voltage + abs(impedance) ** 2 * of_current, alone + of_voltage
    drive = int(stretch.potentiostatic)
    power, window = abs(phasors[drive, 0]) ** 2 / 2, np.hanning(time.size)
    impure = (
        2 * np.sum(np.abs(fft.rfft(fit.residuals[drive] * window, norm="forward")[int(cycles / 2) :]) ** 2) / (3 / 8)
    )
    purity = float(power / (power + impure + 1e-300))
    return Sine(frequency, phasors[0], phasors[1], both, alone, cycles, purity, stretch.remarked(*notes))


class _LeastSquares:
    """Of channels[current or voltage] on pairs of waves, beside a background."""

    def __init__(self, waves: np.ndarray, background: np.ndarray, channels: np.ndarray) -> None:
        design, count = np.hstack([waves, background]), waves.shape[1]
        inverse = np.linalg.pinv(design.T @ design, 1e-13, hermitian=True)
        centred = channels - channels.mean(axis=1, keepdims=True)
        coefficients = centred @ design @ inverse
        self.residuals, self.free = centred - coefficients @ design.T, len(design) - design.shape[1]
        self.phasors = coefficients[:, :count:2] - 1j * coefficients[:, 1:count:2]
        self.gain = inverse.diagonal()[:count].reshape(-1, 2).sum(axis=1)

    def is_bettered_by(self, richer: "_LeastSquares") -> bool:
        """Whether the richer fit passes an F test on either channel, and gives another impedance."""
        own, other = (fit.phasors[1, 0] / fit.phasors[0, 0] for fit in (self, richer))
        noise = np.var(richer.residuals[1] - other * richer.residuals[0]) * self.gain[0] / abs(self.phasors[0, 0]) ** 2
        if abs(other - own) ** 2 < noise:
            return False
        before, after = (np.sum(fit.residuals**2, axis=1) for fit in (self, richer))
        added, rounding = self.free - richer.free, 1e-16 * np.abs(self.phasors[:, 0]) ** 2
        statistic = np.maximum(before - after, 0) / added / (after / max(richer.free, 1) + rounding + 1e-300)
        return richer.free > 0 and bool(np.min(fdtrc(added, richer.free, statistic)) < _WORTH_FITTING)


def _with_richer_drift(
    fit: _LeastSquares, waves: np.ndarray, cycle: np.ndarray, channels: np.ndarray
) -> tuple[_LeastSquares, tuple[str, ...]]:
    """`cycle` is the time in cycles."""
    curve = np.vander(cycle / cycle[-1] - 0.5, 4)
    curved = _LeastSquares(waves, curve, channels)

    def with_decays(*decays: float) -> _LeastSquares:
        return _LeastSquares(waves, np.hstack([curve, np.exp(-cycle[:, None] / np.array(decays))]), channels)

    if curved.is_bettered_by(with_decays(*_DECAYS)):
        from scipy.optimize import minimize_scalar

        def misfit(logarithm: float) -> float:
            return float(np.sum(np.log(with_decays(np.exp(logarithm)).residuals.var(axis=1) + 1e-300)))

        # The decay that fits best, and one to either side for its uncertainty; and all the others if those are too few.
        found = np.exp(minimize_scalar(misfit, bounds=np.log([_DECAYS[0] / 3, _DECAYS[-1]]), options={"xatol": 0.01}).x)
        one, many = with_decays(found / _BESIDE, found, found * _BESIDE), with_decays(found, *_DECAYS)
        return many if one.is_bettered_by(many) else one, ("A transient at the start was fitted beside the sine.",)
    return (curved, ("A curved drift was fitted beside the sine.",)) if fit.is_bettered_by(curved) else (fit, ())


def _noise_near(lines: np.ndarray, spectra: np.ndarray, quiet: np.ndarray, impedance: complex) -> np.ndarray:
    ratio = np.full(lines.size, impedance)
    wide, close = (
        residual_variance(spectra, ratio, quiet[nearest(quiet, lines, n)]) for n in (_NOISE_BINS, _CLOSE_BINS)
    )
    return np.where(close > _COLOURED * wide, close, wide)
