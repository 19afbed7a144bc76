"""Predicts a stretch's response from a result, and keeps what is left."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import fft
from scipy.ndimage import maximum_filter1d

from estimators.audit.seam import without_seam
from estimators.audit.switch_on import without_switch_on
from estimators.excitation.corners import without_corners
from estimators.excitation.description import Stretch
from estimators.floats import TINY
from estimators.fourier.baseline import without_baseline
from estimators.fourier.waves import fit_sum_of_sines, modulated_sines, phasors_of, sum_of_sines

_MOST_BLOCKS = 4000  # of a baseline; more would be slow, and follow nothing that matters
_DRIFT_DEGREE = 8  # at most, of the polynomial that stands for the drift
_CYCLES_PER_DEGREE = 2  # of the lowest frequency, so that this polynomial cannot mimic it
_FADE_STEPS = 4  # of the result's times, over which the residual fades out in a declined end; fewer would ring

# Tones
_ON_A_BIN = 1e-6  # bins; a tone that is nearer to one leaks too little to matter
_WEAK = 0.1  # a tone below this share of the strongest near it is too noisy to stand for the bins about it
_NEAR_TONES = 5  # among which the strongest is looked for
_WANDER_BLOCKS = 24  # at most, in which the drive's phasors are followed; a clock drifts slowly
_FEWEST_WANDER_BLOCKS = 4  # which a cubic spline needs
_BEATS_PER_BLOCK = 2  # of the closest tones, so that a block tells them apart
_NOTICEABLE = 3e-3  # of a tone; a smaller wander times a change of the cell is negligible

# A broadband drive
_MOST_SHAPES = 24  # over time, from which the change of a result is built; each costs a DFT of the record
_LEAST_SHAPE = 1e-6  # of the largest; smaller ones are rounding
_LINEAR_BINS = 16  # over which an impedance is as good as constant
_FADED_ENDS = 0.12  # of half the stretch; more would hide errors near the ends, and less the cell's memory
_FADE_POWER = 4  # of the sine that fades them; its skirts then fall too quickly to reach other bands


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
    """The stretch holds a whole number of `periods`, and the course has all its tones.

    The prediction has three parts: the tones times the mean ratio, the tones times the change of the ratio, and what
    else the drive holds, passed through the mean ratio.
    """
    count = stretch.drive.size
    cycles = course.frequency / stretch.sample_rate * count
    rest = _without_tones(stretch, course, cycles, periods)
    # What the drive holds beside its tones, a trajectory or noise, passes through the cell too.
    is_strong = rest.amplitudes > _WEAK * maximum_filter1d(rest.amplitudes, _NEAR_TONES)
    left = rest.response
    left -= _passed(rest.drive, cycles[is_strong], course.mean[is_strong])

    block = count / (periods if periods > 1 else cycles[0])  # a period, or else a cycle of the lowest tone
    if course.time is not None:
        left = without_switch_on(left, block)
    residual = without_seam(_fast_part(left, block, _fade(stretch, course)), count, lowest=cycles[0] / 2)
    return Leftover(residual, rest.probe, cycles, periods, is_broadband=False, declined=course.declined)


def leftover_of_broadband(stretch: Stretch, course: Course) -> Leftover:
    """The drive is passed through the result, interpolated on to every bin."""
    count, cycles = stretch.drive.size, course.frequency * stretch.duration
    drive = fft.rfft(_with_level_ends(stretch.drive))
    predicted = fft.irfft(_between(cycles, course.mean, drive.size) * drive, count)
    left = stretch.response - predicted
    if course.time is not None:
        left -= _broadband_change(stretch, course, drive)

    # The DFT joins the ends, where the cell's memory of what came before is missing, so they are faded out.
    position = np.linspace(-1, 1, count)
    fade = np.sin(np.pi / 2 * np.clip((1 - np.abs(position)) / _FADED_ENDS, 0, 1)) ** _FADE_POWER
    coarse = slice(None, None, 1 + count // _MOST_BLOCKS)
    drift = legendre.legfit(position[coarse], left[coarse], _drift_degree(cycles[0]), w=fade[coarse])
    left -= legendre.legval(position, drift)
    probe = fft.rfft(predicted * fade)
    # What the result's noise and its interpolation leave is the same throughout, and so no change of the cell.
    return Leftover(unlike(fft.rfft(left * fade), probe), probe, cycles, periods=1, is_broadband=True)


def unlike(values: np.ndarray, probe: np.ndarray) -> np.ndarray:
    """The part of a spectrum that is unlike the probe: in each few bins, the multiple that fits best is taken out."""
    own, linear = (np.pad(x, (0, -x.size % _LINEAR_BINS)).reshape(-1, _LINEAR_BINS) for x in (values, probe))
    gain = np.sum(own * linear.conj(), axis=1) / (np.sum(np.abs(linear) ** 2, axis=1) + TINY)
    return (own - gain[:, None] * linear).ravel()[: values.size]


@dataclass(frozen=True)
class _Tones:
    """The drive's peak `phasors`, their samples, those of the steady response to them, and its DFT."""

    phasors: np.ndarray
    drive: np.ndarray
    response: np.ndarray
    probe: np.ndarray


@dataclass(frozen=True)
class _Rest:
    """Both channels less the tones, with the tones' `amplitudes` in the drive and the DFT of their steady response."""

    drive: np.ndarray
    response: np.ndarray
    amplitudes: np.ndarray
    probe: np.ndarray


def _without_tones(stretch: Stretch, course: Course, cycles: np.ndarray, periods: int) -> _Rest:
    smooth_drive = without_corners(stretch).drive
    is_on_bins = np.allclose(cycles, cycles.round(), rtol=0, atol=_ON_A_BIN)
    if periods > 1 and smooth_drive.size % periods == 0 and is_on_bins:
        tones = _periodic_tones(smooth_drive, cycles.round().astype(int), periods, course.mean)
    else:
        tones = _fitted_tones(smooth_drive, course.frequency / stretch.sample_rate, course.mean)
    # A long record has no room for more copies, so the samples of the tones are overwritten.
    response = np.subtract(stretch.response, tones.response, out=tones.response)
    if course.time is not None:
        response -= _response_to_the_change(stretch, course, tones.phasors, smooth_drive - tones.drive)
    drive = np.subtract(stretch.drive, tones.drive, out=tones.drive)
    return _Rest(drive, response, np.abs(tones.phasors), tones.probe)


def _periodic_tones(drive: np.ndarray, bins: np.ndarray, periods: int, gain: np.ndarray) -> _Tones:
    """The phasors are medians over the periods, so that a step of the trajectory does not leak on to them."""
    size, harmonics = drive.size // periods, bins // periods
    rows = fft.rfft(without_baseline(drive, size).reshape(periods, size), norm="forward")[:, harmonics]
    lines = np.zeros((2, size // 2 + 1), dtype=complex)
    lines[0, harmonics] = np.median(rows.real, axis=0) + 1j * np.median(rows.imag, axis=0)
    lines[1, harmonics] = gain * lines[0, harmonics]
    applied, predicted = np.tile(fft.irfft(lines, size, norm="forward"), periods)
    phasors = 2 * lines[0, harmonics]
    probe = np.zeros(drive.size // 2 + 1, dtype=complex)
    probe[bins] = gain * phasors * drive.size / 2
    return _Tones(phasors, applied, predicted, probe)


def _fitted_tones(drive: np.ndarray, turns: np.ndarray, gain: np.ndarray) -> _Tones:
    """For tones that lie between the bins."""
    phasors = fit_sum_of_sines(drive[None], turns, _drift_degree(turns[0] * drive.size)).phasors[0]
    predicted = sum_of_sines(turns, gain * phasors, drive.size)
    return _Tones(phasors, sum_of_sines(turns, phasors, drive.size), predicted, fft.rfft(predicted))


def _drift_degree(lowest_cycles: float) -> int:
    return int(min(lowest_cycles / _CYCLES_PER_DEGREE, _DRIFT_DEGREE))


def _response_to_the_change(stretch: Stretch, course: Course, phasors: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """The tones times the ratio's departure from its mean. `rest` is what the drive holds beside steady tones."""
    assert course.time is not None
    turns = course.frequency / stretch.sample_rate
    wander = _wander(rest, turns, phasors)

    def phasors_at(samples: np.ndarray) -> np.ndarray:
        return (phasors + wander(samples)) * course.change_at(stretch.start + samples / stretch.sample_rate)

    step = np.median(np.diff(course.time)) * stretch.sample_rate
    return modulated_sines(turns, phasors_at, rest.size, int(step / 2))


def _broadband_change(stretch: Stretch, course: Course, drive: np.ndarray) -> np.ndarray:
    """The response to the ratio's departure from its mean, for a drive with this DFT.

    The singular value decomposition parts that departure into a few shapes over time, each times a filter of its own.
    """
    from scipy.interpolate import CubicSpline

    count, cycles = stretch.drive.size, course.frequency * stretch.duration
    time = stretch.start + np.arange(count) / stretch.sample_rate
    shapes, sizes, filters = np.linalg.svd(course.ratio - course.mean, full_matrices=False)
    change = np.zeros(count)
    for number in np.flatnonzero(sizes > _LEAST_SHAPE * sizes[0])[:_MOST_SHAPES]:
        analytic = 2 * fft.ifft(_between(cycles, sizes[number] * filters[number], drive.size) * drive, count)
        change += (CubicSpline(course.time, shapes[:, number])(time) * analytic).real
    return change


def _wander(rest: np.ndarray, turns: np.ndarray, phasors: np.ndarray) -> Callable[[np.ndarray], np.ndarray | float]:
    """How the drive's phasors depart from their means at some samples, as they do if the generator's clock drifts."""
    from scipy.interpolate import CubicSpline

    beats = np.diff(turns, prepend=0).min() * rest.size
    blocks = int(min(_WANDER_BLOCKS, beats / _BEATS_PER_BLOCK))
    if blocks < _FEWEST_WANDER_BLOCKS:
        return lambda samples: 0.0
    size = rest.size // blocks
    starts = size * np.arange(blocks)
    own = phasors_of(without_baseline(rest, size)[: blocks * size].reshape(blocks, size), turns)
    departures = own * np.exp(-2j * np.pi * (np.outer(starts, turns) % 1))
    # A step of the trajectory shows in one block, and a drift in most.
    drifts = np.median(np.abs(departures), axis=0) > _NOTICEABLE * np.abs(phasors)
    return CubicSpline(starts + size / 2, np.where(drifts, departures, 0))


def _passed(drive: np.ndarray, cycles: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Through a cell that has this gain at these cycles. It errs by a ramp, which the baseline takes."""
    spectrum = fft.rfft(_with_level_ends(drive))
    spectrum *= _between(cycles, gain, spectrum.size)
    return fft.irfft(spectrum, drive.size)


def _with_level_ends(signal: np.ndarray) -> np.ndarray:
    """Less the line from its first to its last sample, so that a DFT sees no step where it joins them."""
    line = np.linspace(signal[0], signal[-1], signal.size)
    return np.subtract(signal, line, out=line)


def _fade(stretch: Stretch, course: Course) -> np.ndarray | float:
    """Weights for the samples that fall to zero in the ends that a method declined."""
    if course.time is None:
        return 1.0
    first, last = (course.time[[0, -1]] - stretch.start) * stretch.sample_rate
    step, count = np.median(np.diff(course.time)) * stretch.sample_rate, stretch.drive.size
    if max(first, count - last) <= step:
        return 1.0
    corners = [first - min(first, _FADE_STEPS * step), first, last, last + min(count - last, _FADE_STEPS * step)]
    return np.sin(np.pi / 2 * np.interp(np.arange(count), corners, [0, 1, 1, 0])) ** 2


def _fast_part(signal: np.ndarray, block: float, weights: np.ndarray | float) -> np.ndarray:
    """The DFT of what is faster than blocks of this many samples."""
    size = round(block * np.ceil(signal.size / block / _MOST_BLOCKS))
    return fft.rfft(without_baseline(signal, min(size, signal.size // 2)) * weights)


def _between(cycles: np.ndarray, values: np.ndarray, bins: int) -> np.ndarray:
    """Values on every bin: interpolated over the logarithm of the frequency, and held beyond the ends."""
    return np.interp(np.log(np.maximum(np.arange(bins), cycles[0] / 2)), np.log(cycles), values)
