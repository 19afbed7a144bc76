"""Predicts a stretch's response from a result, and keeps what is left."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from estimators.excitation.description import Stretch
from estimators.fourier.baseline import without_baseline
from estimators.fourier.waves import fit_sum_of_sines, modulated_sines, sum_of_sines

_MOST_BLOCKS = 4000  # of a baseline
_MOST_COURSES = 24  # the shapes over time that a broadband result is built from
_DRIFT_DEGREE = 3


@dataclass(frozen=True)
class Course:
    """A result as response over drive: `ratio` is [time, frequency], with one row and no `time` if it is stationary."""

    frequency: np.ndarray
    ratio: np.ndarray
    time: np.ndarray | None = None

    @property
    def mean(self) -> np.ndarray:
        return self.ratio.mean(axis=0)

    def change_at(self, time: np.ndarray) -> np.ndarray:
        """The departure from the mean. It is held beyond the first and the last time."""
        from scipy.interpolate import CubicSpline

        assert self.time is not None
        return CubicSpline(self.time, self.ratio - self.mean)(time.clip(self.time[0], self.time[-1]))


@dataclass(frozen=True)
class Leftover:
    """The DFTs of the `residual`, and of the `probe`: the response that the mean of the result predicts.

    If the result is off by a share d(t), the residual holds d(t) times the probe. `cycles` are the result's frequencies
    in bins, and `periods` is the number of whole periods, or 1 if the drive has none.
    """

    residual: np.ndarray
    probe: np.ndarray
    cycles: np.ndarray
    periods: int
    is_broadband: bool


def leftover_of_tones(stretch: Stretch, course: Course, periods: int) -> Leftover:
    """The stretch holds a whole number of `periods`, and the course has all its tones."""
    count, turns = stretch.drive.size, course.frequency / stretch.sample_rate
    cycles = turns * count
    if np.allclose(cycles, cycles.round(), rtol=0, atol=1e-6):
        bins = cycles.round().astype(int)
        spectra = fft.rfft(stretch.channels)
        phasors, probe = 2 * spectra[0, bins] / count, np.zeros_like(spectra[0])
        probe[bins] = course.mean * spectra[0, bins]
        spectra[0, bins], spectra[1] = 0, spectra[1] - probe
        drive, response = fft.irfft(spectra, count)
    else:
        fit = fit_sum_of_sines(stretch.drive[None], turns, _DRIFT_DEGREE if cycles[0] > 2 * _DRIFT_DEGREE else 0)
        phasors = fit.phasors[0]
        predicted = sum_of_sines(turns, course.mean * phasors, count)
        drive, response = stretch.drive - sum_of_sines(turns, phasors, count), stretch.response - predicted
        probe = fft.rfft(predicted)
    if course.time is not None:
        step = np.median(np.diff(course.time)) * stretch.sample_rate

        def phasors_at(samples: np.ndarray) -> np.ndarray:
            return phasors * course.change_at(stretch.start + samples / stretch.sample_rate)

        response = response - modulated_sines(turns, phasors_at, count, int(step / 2))
    # What the drive holds beside its tones, a trajectory or noise, passes through the cell too.
    drive, response = (_fast_part(x, count / periods if periods > 1 else count / cycles[0]) for x in (drive, response))
    return Leftover(response - _between(cycles, course.mean, drive.size) * drive, probe, cycles, periods, False)


def leftover_of_broadband(stretch: Stretch, course: Course) -> Leftover:
    count, cycles = stretch.drive.size, course.frequency * stretch.duration
    drive, response = (_fast_part(x, 2 * count / cycles[0]) for x in stretch.channels)
    probe = _between(cycles, course.mean, drive.size) * drive
    residual = response - probe
    if course.time is not None:
        # The change is a few shapes over time, each times a filter of its own.
        shapes, sizes, filters = np.linalg.svd(course.ratio - course.mean, full_matrices=False)
        time, change = stretch.start + np.arange(count) / stretch.sample_rate, np.zeros(count)
        for number in np.flatnonzero(sizes > 1e-6 * sizes[0])[:_MOST_COURSES]:
            analytic = 2 * fft.ifft(_between(cycles, sizes[number] * filters[number], drive.size) * drive, count)
            change += (np.interp(time, course.time, shapes[:, number]) * analytic).real
        residual -= fft.rfft(change)
    return Leftover(residual, probe, cycles, 1, True)


def _fast_part(signal: np.ndarray, block: float) -> np.ndarray:
    """The DFT of what is faster than blocks of this many samples."""
    size = round(block * np.ceil(signal.size / block / _MOST_BLOCKS))
    return fft.rfft(without_baseline(signal, min(size, signal.size // 2)))


def _between(cycles: np.ndarray, values: np.ndarray, bins: int) -> np.ndarray:
    """Values on every bin: interpolated over the logarithm of the frequency, and held beyond the ends."""
    return np.interp(np.log(np.maximum(np.arange(bins), cycles[0] / 2)), np.log(cycles), values)
