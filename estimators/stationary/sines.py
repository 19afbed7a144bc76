"""Least-squares sine fits, on time stamps that need not be even."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from estimators.errors import EstimationError
from estimators.excitation.gaps import require_excitation
from estimators.excitation.sweeps import sine_segments
from estimators.periodic.noise import nearest, residual_variance
from estimators.periodic.rounding import rounding_variance
from instruments.record import Record

_HARMONICS = 5


@dataclass(frozen=True)
class Sine:
    """Peak phasors and variances by harmonic, from 1; NaN above half the sample rate.

    `variance` is that of voltage - Z current, so it holds the noise of both channels.
    """

    frequency: float
    current: np.ndarray
    voltage: np.ndarray
    variance: np.ndarray
    voltage_variance: np.ndarray
    cycles: float
    purity: float
    potentiostatic: bool
    rows: slice


def fit_sines(record: Record, *, frequency: float | None = None, drift: bool = True) -> list[Sine]:
    """A sine for each step or block of a record."""
    require_excitation(record)
    sines = []
    for segment in sine_segments(record):
        step, known, start = segment.step, frequency or segment.frequency, segment.start
        if step and (not step.waveform or step.waveform.harmonics.size > 1):
            continue
        if step and step.waveform:
            known, start = step.waveform.frequencies[0], start + round(step.settle * record.sample_rate)
        rows = slice(start, segment.stop)
        if segment.stop - start >= 12 and np.ptp(record.time[rows]) * (known or np.inf) > 0.9:
            control = step.mode if step else record.control
            sines.append(_fit(record, rows, known, drift, control == "voltage" if control else None))
    sines = [sine for sine in sines if sine.cycles > 0.9]
    if not sines or np.median([sine.purity for sine in sines]) < 0.5:
        raise EstimationError(
            "The record holds no single sine of a cycle or more: leave out --method to have one chosen."
        )
    return sines


def is_single_sine(record: Record) -> bool:
    """Whether the excitation is one sine at a time."""
    if record.program:
        return {step.waveform.harmonics.size for step in record.program.steps if step.waveform} == {1}
    segment = max(sine_segments(record), key=lambda one: one.stop - one.start)
    rows = slice(segment.start, segment.stop)
    time = record.time[rows] - record.time[segment.start]
    for signal in (record.current[rows], record.voltage[rows]):
        if signal.size < 32 or not time[-1] > 0 or not np.ptp(signal):
            return False
        frequency = _find_frequency(time[:200_000], signal[:200_000])
        design = _design(time, frequency, 1, drift=True)
        coefficients = np.linalg.lstsq(design, signal)[0]
        residual, amplitude = signal - design @ coefficients, np.hypot(*coefficients[:2])
        runner_up = 2 * np.abs(fft.rfft(residual)).max() / signal.size
        # A source that runs late bends its sine, which then has harmonics but is no multisine.
        bent = frequency * time[-1] > 3 and np.diff(time).max() > 3 * np.median(np.diff(time))
        if (
            frequency * time[-1] > 0.95
            and runner_up
            < max((0.3 if bent else 0.03) * amplitude, min(8 * residual.std() / np.sqrt(signal.size), 0.12 * amplitude))
            and residual.std() < 0.3 * amplitude
        ):
            return True
    return False


def _design(time: np.ndarray, frequency: float, harmonics: int, drift: bool) -> np.ndarray:
    angle = 2 * np.pi * frequency * time
    waves = [wave(h * angle) for h in range(1, harmonics + 1) for wave in (np.cos, np.sin)]
    return np.column_stack([*waves, np.ones(time.size), *[time / time[-1] - 0.5] * drift])


def _find_frequency(time: np.ndarray, signal: np.ndarray) -> float:
    """The peak of the spectrum, refined by least squares."""
    from scipy.optimize import minimize_scalar

    order = np.argsort(time, kind="stable")
    even = np.interp(np.linspace(0, time.max(), time.size), time[order], signal[order])
    index = np.linspace(-1, 1, even.size)
    length = fft.next_fast_len(4 * even.size, real=True)
    peak = np.abs(fft.rfft(even - np.polyval(np.polyfit(index, even, 1), index), length))[3:].argmax() + 3
    cycles = peak * (even.size - 1) / length

    def misfit(offset: float) -> float:
        design = _design(time, (cycles + offset) / time.max(), 1, drift=True)
        return float(np.sum((signal - design @ np.linalg.lstsq(design, signal)[0]) ** 2))

    # With few cycles, the line that was removed has pulled the peak aside.
    start = min(np.linspace(-0.5, 0.5, 11), key=misfit) if cycles < 4 else 0.0
    reach = 0.1 if cycles < 4 else 0.4
    best = minimize_scalar(misfit, bounds=(start - reach, start + reach), method="bounded", options={"xatol": 1e-9})
    return (cycles + best.x) / time.max()


def _fit(record: Record, rows: slice, known: float | None, drift: bool, potentiostatic: bool | None) -> Sine:
    time, channels = record.time[rows] - record.time[rows.start], np.array([record.current[rows], record.voltage[rows]])
    frequency = known or _find_frequency(time, channels[0])
    cycles = frequency * time[-1] * time.size / (time.size - 1)
    # Within one cycle, harmonics cannot be told from drift.
    count = int(np.clip(np.ceil(time.size / 2 / cycles - 0.01) - 1, 1, _HARMONICS if cycles > 1.5 or not drift else 1))
    design = _design(time, frequency, count, drift)
    inverse = np.linalg.pinv(design)
    coefficients = channels @ inverse.T
    phasors = np.full((2, _HARMONICS), np.nan, dtype=complex)
    phasors[:, :count] = coefficients[:, : 2 * count : 2] - 1j * coefficients[:, 1 : 2 * count : 2]
    residual = channels - coefficients @ design.T
    if potentiostatic is None:  # the controlled channel is the purer one
        distortion = np.nansum(np.abs(phasors[:, 1:]) ** 2, axis=1) / np.abs(phasors[:, 0]) ** 2
        potentiostatic = bool(distortion[0] > 1e-6 + 100 * distortion[1])
        if potentiostatic and not known:
            return _fit(record, rows, _find_frequency(time, channels[1]), drift, True)

    spectra = fft.rfft(residual, norm="ortho")
    lines = cycles * np.arange(1, _HARMONICS + 1)
    quiet = np.setdiff1d(np.arange(1 + drift, spectra.shape[1]), np.round(lines[:count]))
    ratio = np.full(_HARMONICS, phasors[1, 0] / phasors[0, 0])
    gain = np.full(_HARMONICS, np.nan)
    gain[:count] = np.sum(inverse[: 2 * count] ** 2, axis=1).reshape(-1, 2).sum(axis=1)
    both, alone = (gain * residual_variance(spectra, z, quiet[nearest(quiet, lines, 24)]) for z in (ratio, 0 * ratio))
    noises = np.median(np.abs(spectra[:, quiet]) ** 2, axis=1) / np.log(2) if quiet.size else np.zeros(2)
    # Rounding falls on the odd harmonics alone, and a peak phasor is twice a line.
    of_current, of_voltage = (8 * rounding_variance(x, time.size / cycles, noise) for x, noise in zip(channels, noises))
    both, alone = both + of_voltage + np.abs(ratio) ** 2 * of_current, alone + of_voltage
    power = np.abs(phasors[int(potentiostatic), 0]) ** 2 / 2
    purity = power / (power + residual[int(potentiostatic)].var() + 1e-300)
    return Sine(float(frequency), phasors[0], phasors[1], both, alone, cycles, float(purity), potentiostatic, rows)
