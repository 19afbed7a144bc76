"""Tells whether a drive is one sine, and finds its frequency on the stamps as they were logged."""

from dataclasses import replace

import numpy as np
from scipy import fft

from estimators.excitation.description import Stretch
from estimators.fourier.lines import find_lines

_HARMONIC = 0.05  # of the sine; a source may distort that much, and no waveform that was meant has less
_OTHER_LINE = 0.01  # of the sine, for a line that is none of its harmonics
_NOISE = 0.3  # of its amplitude, in rms
_ABOVE_MEDIAN = 4  # the amplitude of noise seldom passes this many times its median
_FEWEST_CYCLES = 0.9  # one, as far as its frequency is known
FEW_CYCLES = 4  # with fewer, the window's main lobe reaches zero frequency and hides the line
_MOST_CYCLES_OF_A_LOAD, _ABOVE_THE_LOAD = 32, 8  # an excitation on top of it is that many times faster
_COHERENCE_BINS, _COHERENT = 32, 0.7  # unrelated noise does not reach that coherence over so many bins
_FEW_SAMPLES = 20  # those of about five steps
_MOST_SAMPLES = 50_000  # of a fit for the frequency


def is_one_sine(stretch: Stretch, frequency: np.ndarray, amplitudes: np.ndarray) -> bool:
    """Whether one of the drive's lines is all that was meant."""
    main = int(np.argmax(amplitudes))
    multiple = frequency / frequency[main]
    is_harmonic = (multiple > 1.5) & (np.abs(multiple - multiple.round()) * frequency[main] * stretch.duration < 1)
    is_large = amplitudes > np.where(is_harmonic, _HARMONIC, _OTHER_LINE) * amplitudes[main]
    return np.count_nonzero(is_large) == 1 or _is_sine_by_row(stretch)


def _is_sine_by_row(stretch: Stretch) -> bool:
    """A source that runs late plays a pure sine row by row, and its uneven stamps bend it."""
    if stretch.stamped is None:
        return False
    drive = stretch.stamped[1]
    lines = find_lines(drive)
    return bool(lines.size) and bool(lines.amplitudes.max() ** 2 / 2 > (1 - _HARMONIC**2) * drive.var())


def dominant_sine(stretch: Stretch) -> Stretch | None:
    """The stretch with its strongest tone alone, if that has most of the drive's power."""
    if not stretch.frequency.size:
        return None
    lines = find_lines(stretch.drive)
    power = lines.level_at(stretch.frequency * stretch.duration) ** 2
    frequency = stretch.frequency[np.argmax(power)]
    return (
        replace(stretch, frequency=np.array([frequency]), period=1 / frequency)
        if power.max() > power.sum() / 2
        else None
    )


def sine_of_few_cycles(stretch: Stretch) -> float | None:
    """The frequency, if the drive is one sine of too few cycles to show as a line."""
    tries = np.arange(_FEWEST_CYCLES / 2, FEW_CYCLES + 1, 0.1) / stretch.duration
    time, drive = _samples(stretch)
    frequency = refined_frequency(stretch, min(tries, key=lambda one: _fit(time, drive, one)[1].var()), reach=0.1)
    amplitude, residual = _fit(time, drive, frequency)
    runner_up = 2 * np.abs(fft.rfft(residual, norm="forward")).max()
    chance = 8 * residual.std() / np.sqrt(residual.size)  # four standard deviations of a peak amplitude
    is_pure = runner_up < max(_HARMONIC * amplitude, min(chance, 2 * _HARMONIC * amplitude))
    is_sine = is_pure and residual.std() < _NOISE * amplitude and frequency * stretch.duration > _FEWEST_CYCLES
    return frequency if is_sine else None


def carries_broadband(stretch: Stretch, frequency: float) -> bool:
    """Whether the sine is a slow load under a broadband excitation: the response follows the drive far above it."""
    spectra = fft.rfft(np.diff(stretch.channels) * np.hanning(stretch.drive.size - 1), norm="forward")
    first = int(_ABOVE_THE_LOAD * frequency * stretch.duration)
    groups = (spectra.shape[1] - first) // _COHERENCE_BINS
    if groups < 1 or frequency * stretch.duration > _MOST_CYCLES_OF_A_LOAD or is_mostly_steps(stretch.drive):
        return False
    drive, response = spectra[:, first : first + groups * _COHERENCE_BINS].reshape(2, groups, -1)
    powers = [np.sum(np.abs(x) ** 2, axis=1) for x in (drive, response)]
    is_followed = np.abs(np.sum(response * drive.conj(), axis=1)) ** 2 > _COHERENT * powers[0] * powers[1]
    # The median leaves out lines, and the differences between samples are undone.
    gain = 2 * np.sin(np.pi * (first + _COHERENCE_BINS * (np.arange(groups) + 0.5)) / stretch.drive.size)
    power = 2 * _COHERENCE_BINS * np.median(np.abs(drive) ** 2, axis=1) / np.log(2) / gain**2 / (3 / 8)
    return bool(is_followed.mean() > _OTHER_LINE and power[is_followed].sum() > _HARMONIC**2 * stretch.drive.var())


def is_mostly_steps(drive: np.ndarray) -> bool:
    """Whether a few samples hold most of what is fast in it. Their spectrum is broad, but they are no excitation."""
    power = np.sort(np.diff(drive, 3) ** 2)
    return bool(power[-_FEW_SAMPLES:].sum() > power.sum() / 2)


def is_pure(stretch: Stretch) -> bool:
    """Whether the sine of a stretch keeps its phase, as a piece of a chirp or of noise does not."""
    amplitude, residual = _fit(*_samples(stretch), stretch.frequency[0])
    spectrum = 2 * np.abs(fft.rfft(residual, norm="forward"))
    beside = spectrum[: round(2 * stretch.frequency[0] * stretch.duration)]
    return bool(beside.max() < max(_OTHER_LINE * amplitude, _ABOVE_MEDIAN * np.median(spectrum)) < _NOISE * amplitude)


def refined_frequency(stretch: Stretch, frequency: float, reach: float = 0.4) -> float:
    """The one within `reach` cycles over the stretch at which a sine and a ramp fit the drive best."""
    from scipy.optimize import minimize_scalar

    time, drive = _samples(stretch)

    def misfit(cycles: float) -> float:
        return float(_fit(time, drive, frequency + cycles / stretch.duration)[1].var())

    best = minimize_scalar(misfit, bounds=(-reach, reach), method="bounded", options={"xatol": 1e-9})
    return float(frequency + best.x / stretch.duration)


def _samples(stretch: Stretch) -> tuple[np.ndarray, np.ndarray]:
    if stretch.stamped is None:
        time, drive = np.arange(stretch.drive.size) / stretch.sample_rate, stretch.drive
    else:
        time, drive = stretch.stamped[0] - stretch.start, stretch.stamped[1]
    stride = 1 + time.size // _MOST_SAMPLES
    return time[::stride], drive[::stride]


def _fit(time: np.ndarray, signal: np.ndarray, frequency: float) -> tuple[float, np.ndarray]:
    """The sine's amplitude, and the residual."""
    angle = 2 * np.pi * frequency * time
    design = np.column_stack([np.cos(angle), np.sin(angle), np.ones(time.size), time / time[-1]])
    coefficients = np.linalg.lstsq(design, signal)[0]
    return float(np.hypot(*coefficients[:2])), signal - design @ coefficients
