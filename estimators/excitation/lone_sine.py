"""Tells whether a drive is one sine, and finds its frequency on the stamps as they were logged."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from estimators.excitation.description import Stretch
from estimators.fourier.lines import find_lines
from estimators.fourier.noise import MEDIAN_OVER_MEAN
from estimators.fourier.windows import HANN_POWER

FEW_CYCLES = 4
"""With fewer, the window's main lobe reaches zero frequency and hides a sine's line."""

# What a drive may hold beside its sine, as shares of the sine's amplitude
_HARMONIC = 0.05  # a source may distort that much, and no waveform that was meant has less
_OTHER_LINE = 0.01  # for a line that is none of its harmonics
_NOISE = 0.3  # in rms; with more, the sine may be a chance swing of the noise
_LARGEST_BY_CHANCE = 0.1  # for a line that noise could explain
_CHANCE = 4  # times the rms or the median amplitude of noise in a bin, which that seldom passes

# Fitting the frequency. All but the last are in cycles over the stretch.
_FEWEST_CYCLES = 0.9  # one, as far as its frequency is known
_TRIED_STEP = 0.1  # between the frequencies that are tried, well within the dip of the misfit
_REACH = 0.4  # to either side of a first guess, within which the misfit has one minimum
_TOLERANCE = 1e-9  # so that a record without noise gives its frequency to rounding
_MOST_SAMPLES = 50_000  # that are fitted; more add time, and no accuracy that matters

# A sine that is only the load under a broadband excitation
_MOST_CYCLES_OF_A_LOAD = 32  # a sine of more is taken as the excitation
_ABOVE_THE_LOAD = 8  # times its frequency, from which the excitation is looked for, clear of the strong harmonics
_COHERENCE_BINS = 32  # in each band
_COHERENT = 0.7  # unrelated noise does not reach that coherence over so many bins
_FEWEST_FOLLOWED = 0.01  # of the bands; a lone one may hold hum
_DIFFERENCES = 3  # taken from sample to sample, after which a slow sine is gone and only what is fast remains
_FEW_SAMPLES = 20  # of those differences, which about five steps fill


class _Fit(NamedTuple):
    amplitude: float
    residual: np.ndarray

    @property
    def spectrum(self) -> np.ndarray:
        """The amplitudes of what is left."""
        return 2 * np.abs(fft.rfft(self.residual, norm="forward"))


def is_one_sine(stretch: Stretch, frequency: np.ndarray, amplitudes: np.ndarray) -> bool:
    """Whether one of the drive's lines is all that was meant."""
    main = int(np.argmax(amplitudes))
    multiple = frequency / frequency[main]
    bins_off = np.abs(multiple - multiple.round()) * frequency[main] * stretch.duration
    is_harmonic = (multiple.round() >= 2) & (bins_off < 1)
    is_large = amplitudes > np.where(is_harmonic, _HARMONIC, _OTHER_LINE) * amplitudes[main]
    return np.count_nonzero(is_large) == 1 or _is_sine_by_row(stretch)


def dominant_sine(stretch: Stretch) -> Stretch | None:
    """The stretch with its strongest tone alone, if that has most of the drive's power."""
    if not stretch.frequency.size:
        return None
    power = find_lines(stretch.drive).level_at(stretch.frequency * stretch.duration) ** 2
    if power.max() <= power.sum() / 2:
        return None
    return stretch.as_sine(stretch.frequency[np.argmax(power)])


def sine_of_few_cycles(stretch: Stretch) -> float | None:
    """The frequency, if the drive is one sine of too few cycles to show as a line."""
    time, drive = _samples(stretch)
    # The tries reach beyond the range on both sides, so that a bend or a faster sine does not settle on its edge.
    tries = np.arange(_FEWEST_CYCLES / 2, FEW_CYCLES + 1, _TRIED_STEP) / stretch.duration
    best = min(tries, key=lambda tried: _fit(time, drive, tried).residual.var())
    frequency = refined_frequency(stretch, best, reach=_TRIED_STEP)
    fit = _fit(time, drive, frequency)
    noise = fit.residual.std()
    by_chance = min(_CHANCE * 2 * noise / np.sqrt(time.size), _LARGEST_BY_CHANCE * fit.amplitude)
    is_alone = fit.spectrum.max() < max(_HARMONIC * fit.amplitude, by_chance)
    if is_alone and noise < _NOISE * fit.amplitude and frequency * stretch.duration > _FEWEST_CYCLES:
        return frequency
    return None


def carries_broadband(stretch: Stretch, frequency: float) -> bool:
    """Whether the sine is a slow load under a broadband excitation.

    It is so if, far above the sine, there are bands in which the response is coherent with the drive, and the drive has
    more power in them than the sine's own distortion could have.
    """
    cycles = frequency * stretch.duration
    if cycles > _MOST_CYCLES_OF_A_LOAD or _is_mostly_steps(stretch.drive):
        return False
    # Differences from sample to sample keep the load from leaking.
    spectra = fft.rfft(np.diff(stretch.channels) * np.hanning(stretch.drive.size - 1), norm="forward")
    first = int(_ABOVE_THE_LOAD * cycles)
    bands = (spectra.shape[1] - first) // _COHERENCE_BINS
    if bands < 1:
        return False
    drive, response = spectra[:, first : first + bands * _COHERENCE_BINS].reshape(2, bands, -1)
    drive_power, response_power = (np.sum(np.abs(x) ** 2, axis=1) for x in (drive, response))
    cross = np.sum(response * drive.conj(), axis=1)
    is_followed = np.abs(cross) ** 2 > _COHERENT * drive_power * response_power

    middles = first + _COHERENCE_BINS * (np.arange(bands) + 0.5)
    gain_of_differences = 2 * np.sin(np.pi * middles / stretch.drive.size)
    on_a_bin = np.median(np.abs(drive) ** 2, axis=1) / MEDIAN_OVER_MEAN  # the median leaves out lines
    variance = 2 * _COHERENCE_BINS * on_a_bin / gain_of_differences**2 / HANN_POWER
    is_strong = variance[is_followed].sum() > _HARMONIC**2 * stretch.drive.var()
    return bool(is_followed.mean() > _FEWEST_FOLLOWED and is_strong)


def is_pure(stretch: Stretch) -> bool:
    """Whether the sine of a stretch keeps its phase. A piece of a chirp or of noise leaves much beside it."""
    time, drive = _samples(stretch)
    fit = _fit(time, drive, stretch.frequency[0])
    spectrum = fit.spectrum
    below_second_harmonic = spectrum[: round(2 * stretch.frequency[0] * stretch.duration)]
    allowed = max(_OTHER_LINE * fit.amplitude, _CHANCE * np.median(spectrum))
    return bool(below_second_harmonic.max() < allowed < _NOISE * fit.amplitude)


def refined_frequency(stretch: Stretch, frequency: float, reach: float = _REACH) -> float:
    """The one within `reach` cycles over the stretch at which a sine and a ramp fit the drive best."""
    from scipy.optimize import minimize_scalar

    time, drive = _samples(stretch)

    def misfit(cycles: float) -> float:
        return float(_fit(time, drive, frequency + cycles / stretch.duration).residual.var())

    best = minimize_scalar(misfit, bounds=(-reach, reach), method="bounded", options={"xatol": _TOLERANCE})
    return float(frequency + best.x / stretch.duration)


def _is_sine_by_row(stretch: Stretch) -> bool:
    """Whether the rows hold a pure sine if their stamps are ignored, as they do when a source runs late."""
    if stretch.stamped is None:
        return False
    drive = stretch.stamped[1]
    strongest = find_lines(drive).amplitudes.max(initial=0)
    return bool(strongest**2 / 2 > (1 - _HARMONIC**2) * drive.var())


def _is_mostly_steps(drive: np.ndarray) -> bool:
    """Whether a few samples hold most of what is fast in it. Their spectrum is broad, but they are no excitation."""
    power = np.sort(np.diff(drive, _DIFFERENCES) ** 2)
    return bool(power[-_FEW_SAMPLES:].sum() > power.sum() / 2)


def _samples(stretch: Stretch) -> tuple[np.ndarray, np.ndarray]:
    """The times and the drive as they were logged, thinned out if they are many.

    One sample is drawn from each run of several. At an even stride, a fast sine could pass for its slow alias.
    """
    time, (drive, _) = stretch.as_logged()
    stride = 1 + time.size // _MOST_SAMPLES
    if stride == 1:
        return time, drive
    count = time.size // stride
    kept = stride * np.arange(count) + np.random.default_rng(0).integers(stride, size=count)
    return time[kept], drive[kept]


def _fit(time: np.ndarray, signal: np.ndarray, frequency: float) -> _Fit:
    """Least squares on a sine, an offset and a ramp."""
    angle = 2 * np.pi * frequency * time
    design = np.column_stack([np.cos(angle), np.sin(angle), np.ones(time.size), time / time[-1]])
    coefficients = np.linalg.lstsq(design, signal)[0]
    return _Fit(float(np.hypot(*coefficients[:2])), signal - design @ coefficients)
