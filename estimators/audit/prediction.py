"""Predicts a stretch's response from a result, and keeps what is left."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from estimators.audit.switch_on import without_switch_on
from estimators.excitation.corners import without_corners
from estimators.excitation.description import Stretch
from estimators.fourier.baseline import without_baseline
from estimators.fourier.waves import fit_sum_of_sines, modulated_sines, phasors_of, sum_of_sines

_MOST_BLOCKS = 4000  # of a baseline
_MOST_COURSES = 24  # the shapes over time that a broadband result is built from
_DRIFT_DEGREE = 8  # at most; and low enough that it cannot mimic the lowest tone
_LINEAR_BINS = 16  # over which an impedance is as good as constant
_WEAK = 0.1  # of the strongest among five neighbouring tones
_FADE_STEPS = 4  # of the result's times
_SEAM_BINS, _SEAM_ROUNDS = 512, 3  # the bins on which the seam is fitted, and how often they are reweighted
_WANDER_BLOCKS, _NOTICEABLE = 24, 3e-3  # of a tone; a smaller wander times a change of the cell is negligible
_FADED_ENDS = 0.12  # of half a broadband stretch


@dataclass(frozen=True)
class Course:
    """A result as response over drive: `ratio` is [time, frequency], with one row and no `time` if it is stationary.

    `declined` lists the columns that are guessed at all times.
    """

    frequency: np.ndarray
    ratio: np.ndarray
    time: np.ndarray | None = None
    declined: tuple[int, ...] = ()

    @property
    def mean(self) -> np.ndarray:
        return self.ratio.mean(axis=0)

    def change_at(self, time: np.ndarray) -> np.ndarray:
        """The departure from the mean.

        Half a step beyond either end it goes on in a straight line, for as long as the residual takes to fade out, and
        is then held. A smooth change thus leaves no mark in the ends that a method declined.
        """
        from scipy.interpolate import CubicSpline

        assert self.time is not None
        step, inner = np.median(np.diff(self.time)), min(_FADE_STEPS, self.time.size - 1)
        inside = time.clip(self.time[0] - step / 2, self.time[-1] + step / 2)
        change = CubicSpline(self.time, self.ratio - self.mean)(inside)
        beyond = np.clip(time - inside, -_FADE_STEPS * step, _FADE_STEPS * step)
        for is_beyond, end, other in ((beyond < 0, 0, inner), (beyond > 0, -1, -1 - inner)):
            slope = (self.ratio[end] - self.ratio[other]) / (self.time[end] - self.time[other])
            change[is_beyond] += np.outer(beyond[is_beyond], slope)
        return change


@dataclass(frozen=True)
class Leftover:
    """The DFTs of the `residual`, and of the `probe`: the response that the mean of the result predicts.

    If the result is off by a share d(t), the residual holds d(t) times the probe. `cycles` are the result's frequencies
    in bins, and `periods` is the number of whole periods, or 1 if the drive has none. About the `declined` ones, the
    residual says nothing of the result.
    """

    residual: np.ndarray
    probe: np.ndarray
    cycles: np.ndarray
    periods: int
    is_broadband: bool
    declined: tuple[int, ...] = ()


def leftover_of_tones(stretch: Stretch, course: Course, periods: int) -> Leftover:
    """The stretch holds a whole number of `periods`, and the course has all its tones."""
    count, turns = stretch.drive.size, course.frequency / stretch.sample_rate
    cycles, level = turns * count, without_corners(stretch).drive
    if periods > 1 and count % periods == 0 and np.allclose(cycles, cycles.round(), rtol=0, atol=1e-6):
        phasors, applied, predicted = _periodic_tones(
            level, periods, cycles.round().astype(int) // periods, course.mean
        )
        probe = np.zeros(count // 2 + 1, dtype=complex)
        probe[cycles.round().astype(int)] = course.mean * phasors * count / 2
    else:
        degree = int(np.clip(cycles[0] / 2, 0, _DRIFT_DEGREE))
        phasors = fit_sum_of_sines(level[None], turns, degree).phasors[0]
        applied, predicted = (sum_of_sines(turns, gain * phasors, count) for gain in (1, course.mean))
        probe = fft.rfft(predicted)
    drive, response = stretch.drive - applied, stretch.response - predicted
    if course.time is not None:
        step, wander = np.median(np.diff(course.time)) * stretch.sample_rate, _wander(level - applied, turns, phasors)

        def phasors_at(samples: np.ndarray) -> np.ndarray:
            return (phasors + wander(samples)) * course.change_at(stretch.start + samples / stretch.sample_rate)

        response = response - modulated_sines(turns, phasors_at, count, int(step / 2))
    # What the drive holds beside its tones, a trajectory or noise, passes through the cell too.
    # A weak tone's value is too noisy to tell how.
    is_strong = np.abs(phasors) > _WEAK * maximum_filter1d(np.abs(phasors), 5)
    block = count / (periods if periods > 1 else cycles[0])
    left = response - _passed(drive, cycles[is_strong], course.mean[is_strong])
    residual = _fast_part(
        left if course.time is None else without_switch_on(left, block), block, _fade(stretch, course)
    )
    return Leftover(_without_seam(residual, count, cycles[0] / 2), probe, cycles, periods, False, course.declined)


def leftover_of_broadband(stretch: Stretch, course: Course) -> Leftover:
    from scipy.interpolate import CubicSpline

    count, cycles = stretch.drive.size, course.frequency * stretch.duration
    drive = fft.rfft(_with_level_ends(stretch.drive))
    probe = _between(cycles, course.mean, drive.size) * drive
    left = stretch.response - fft.irfft(probe, count)
    if course.time is not None:
        # The change is a few shapes over time, each times a filter of its own.
        shapes, sizes, filters = np.linalg.svd(course.ratio - course.mean, full_matrices=False)
        time, change = stretch.start + np.arange(count) / stretch.sample_rate, np.zeros(count)
        for number in np.flatnonzero(sizes > 1e-6 * sizes[0])[:_MOST_COURSES]:
            analytic = 2 * fft.ifft(_between(cycles, sizes[number] * filters[number], drive.size) * drive, count)
            change += (CubicSpline(course.time, shapes[:, number])(time) * analytic).real
        left -= change
    # The DFT joins the ends, where the cell's memory of what came before is missing, so they are faded out.
    position = np.linspace(-1, 1, count)
    fade = np.sin(np.pi / 2 * np.clip((1 - np.abs(position)) / _FADED_ENDS, 0, 1)) ** 4
    coarse, degree = slice(None, None, 1 + count // _MOST_BLOCKS), int(min(cycles[0], 2 * _DRIFT_DEGREE) / 2)
    left -= legendre.legval(position, legendre.legfit(position[coarse], left[coarse], degree, w=fade[coarse]))
    probe = fft.rfft(fft.irfft(probe, count) * fade)
    # What the result's noise and its interpolation leave is the same throughout, and so no change of the cell.
    return Leftover(unlike(fft.rfft(left * fade), probe), probe, cycles, 1, True)


def unlike(values: np.ndarray, probe: np.ndarray) -> np.ndarray:
    """Less the multiple of the probe that fits each few bins."""
    own, linear = (np.pad(x, (0, -x.size % _LINEAR_BINS)).reshape(-1, _LINEAR_BINS) for x in (values, probe))
    gain = np.sum(own * linear.conj(), axis=1) / (np.sum(np.abs(linear) ** 2, axis=1) + 1e-300)
    return (own - gain[:, None] * linear).ravel()[: values.size]


def _periodic_tones(
    drive: np.ndarray, periods: int, harmonics: np.ndarray, gain: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The drive's phasors without what its trajectory leaks on to them, their samples, and those of a response."""
    size = drive.size // periods
    rows = fft.rfft(without_baseline(drive, size).reshape(periods, size), norm="forward")[:, harmonics]
    lines = np.zeros((2, size // 2 + 1), dtype=complex)
    lines[0, harmonics] = np.median(rows.real, axis=0) + 1j * np.median(rows.imag, axis=0)
    lines[1, harmonics] = gain * lines[0, harmonics]
    applied, predicted = np.tile(fft.irfft(lines, size, norm="forward"), periods)
    return 2 * lines[0, harmonics], applied, predicted


def _wander(rest: np.ndarray, turns: np.ndarray, phasors: np.ndarray) -> Callable[[np.ndarray], np.ndarray | float]:
    """How the drive's phasors depart from their means at some samples, as they do if the generator's clock drifts."""
    from scipy.interpolate import CubicSpline

    beats = np.diff(turns, prepend=0).min() * rest.size
    if (blocks := int(min(_WANDER_BLOCKS, beats / 2))) < 4:
        return lambda samples: 0.0
    size = rest.size // blocks
    starts = size * np.arange(blocks)
    own = phasors_of(without_baseline(rest, size)[: blocks * size].reshape(blocks, size), turns)
    departures = own * np.exp(-2j * np.pi * (np.outer(starts, turns) % 1))
    # A step of the trajectory shows in one block, and a drift in most.
    departures *= np.median(np.abs(departures), axis=0) > _NOTICEABLE * np.abs(phasors)
    return CubicSpline(starts + size / 2, departures)


def _passed(drive: np.ndarray, cycles: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Through a cell that has this gain at these cycles. It errs by a ramp, which the baseline takes."""
    spectrum = fft.rfft(_with_level_ends(drive))
    return fft.irfft(_between(cycles, gain, spectrum.size) * spectrum, drive.size)


def _with_level_ends(signal: np.ndarray) -> np.ndarray:
    """Less the line from its first to its last sample, so that a DFT sees no step where it joins them."""
    return signal - np.linspace(signal[0], signal[-1], signal.size)


def _fade(stretch: Stretch, course: Course) -> np.ndarray | float:
    """Weights for the samples that fall to zero in the ends that a method declined."""
    if course.time is None:
        return 1.0
    first, last = (course.time[[0, -1]] - stretch.start) * stretch.sample_rate
    step, count = np.median(np.diff(course.time)) * stretch.sample_rate, stretch.drive.size
    if max(first, count - last) <= step:
        return 1.0
    samples = [first - min(first, _FADE_STEPS * step), first, last, last + min(count - last, _FADE_STEPS * step)]
    return np.sin(np.pi / 2 * np.interp(np.arange(count), samples, [0, 1, 1, 0])) ** 2


def _fast_part(signal: np.ndarray, block: float, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """The DFT of what is faster than blocks of this many samples."""
    size = round(block * np.ceil(signal.size / block / _MOST_BLOCKS))
    return fft.rfft(without_baseline(signal, min(size, signal.size // 2)) * weights)


def _without_seam(spectrum: np.ndarray, count: int, lowest: float) -> np.ndarray:
    """The DFT joins a signal's ends. A jump there in its value or its slope has a known spectrum, which is fitted."""
    if spectrum.size - lowest < _SEAM_BINS / 16:
        return spectrum
    jump = np.append(0, 1 / (1 - np.exp(-2j * np.pi * np.arange(1, spectrum.size) / count)))
    bins = np.unique(np.geomspace(max(lowest, 1), spectrum.size - 1, _SEAM_BINS).astype(int))
    shapes, values = jump[bins, None] ** np.arange(1, 3), spectrum[bins]
    left = values
    for _ in range(_SEAM_ROUNDS):
        # Each bin counts by the inverse of what is left about it, so that the tones' own errors do not steer the fit.
        weights = 1 / (np.abs(left) + uniform_filter1d(np.abs(left), 9) + 1e-100)
        design = shapes * weights[:, None]
        scale = np.linalg.norm(design, axis=0)
        design /= scale
        sizes = np.linalg.lstsq((design.conj().T @ design).real, (design.conj().T @ (values * weights)).real)[0] / scale
        left = values - shapes @ sizes
    return spectrum - jump * (sizes[0] + sizes[1] * jump)


def _between(cycles: np.ndarray, values: np.ndarray, bins: int) -> np.ndarray:
    """Values on every bin: interpolated over the logarithm of the frequency, and held beyond the ends."""
    return np.interp(np.log(np.maximum(np.arange(bins), cycles[0] / 2)), np.log(cycles), values)
