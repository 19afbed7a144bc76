"""From the fitted gains to response over drive, with its variance, at any time."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from estimators.floats import TINY
from estimators.result import ONE_SIDED
from estimators.time_varying.adaptive.band import has_tones
from estimators.time_varying.adaptive.fitting import Fit
from estimators.time_varying.adaptive.shapes import covariances
from estimators.time_varying.series import SWAMPED_PERCENTILE

_BLOCKS_AT_ONCE = 64  # which bounds the memory for a drive of many tones

# A change of the cell brings lesser ones of other shapes with it, which the search may have missed.
_CALM_ORDER = 2  # a change is the departure from a polynomial of this order
_SPANS = 16  # it is averaged over this part of the record, since the lesser ones need not come at the same instant
_BESIDE = 0.03  # the size of one that noise may hide, as a share of the change that is seen
_IN_NOISE = 0.8  # of the variance, at most; the search would find a change that adds more
_BESIDE_SUDDEN = 0.1  # as `_BESIDE`, for a brief change, where the search has less to go by
_IN_NOISE_BRIEFLY = 1  # as `_IN_NOISE`, for a brief change
_BESIDE_IN_DRIFT = 0.3  # as `_BESIDE`, for one that the drift may hide

# The drift
_SWAMPED = 0.003  # the relative error from which a hidden frequency is declined; a good instrument is as accurate
_OCTAVE_SPREAD = 0.25  # of the frequency: the standard deviation of a band-pass about an octave wide
_FASTEST_DRIFT = 1 / 2 / np.sqrt(2)  # cycles a block; the octave about a higher frequency passes what blocks can show
_RESTLESS = 5  # times its median power, which a drift that is only noise seldom passes

# What the blocks and the times of the result resolve is judged by fourth differences, which are zero for a cubic.
_DIFFERENCES = 4
_SPLINE_ERROR = 3 / 128  # half way between its points, a cubic errs by this share of their fourth difference
_FEWEST_TIMES = 8  # with fewer, the next coarser step has no fourth difference
_JUMP_IN_FOURTH_DIFFERENCE = 3  # a jump of one shows as 1, -3, 3, -1
_JUMP_BLOCKS = 3  # the block that shows a jump, and its two neighbours, may each hold it
_UNPLACED = 1 / 3  # of a jump's square: where it lies within its blocks is not known, so the bound must span it
_LIMITING = 4  # the unresolved variance is a bound, and overstates the mean square error about this much


@dataclass(frozen=True)
class Readout:
    """One stretch's response over drive by [block, frequency]: its `level`, its `slope` a block, and its variances.

    `noise` is what the smoother leaves. `unresolved` is of a change that is quicker than the blocks. A frequency
    `is_swamped` if the drift hides it for most of the time, so that its value would be a guess from the others.
    """

    level: np.ndarray
    slope: np.ndarray
    noise: np.ndarray
    unresolved: np.ndarray
    is_swamped: np.ndarray

    @property
    def is_limited_by_blocks(self) -> bool:
        """Whether, at most frequencies, they add more to the mean square error than all else."""
        return bool(np.median(self.unresolved.sum(axis=0) / self.noise.sum(axis=0)) > _LIMITING)

    @property
    def longest_step(self) -> float:
        """The blocks between two times, at most, for a spline through them to stay within the noise."""
        step = 1
        while _FEWEST_TIMES * step < len(self.level):
            coarse = slice(None, None, 2 * step)
            error = _SPLINE_ERROR * np.abs(np.diff(self.level[coarse], _DIFFERENCES, axis=0))
            if np.any(np.mean(error**2 / self.noise[coarse][2:-2], axis=1) > 1):
                break
            step *= 2
        return np.sqrt(2) * step  # the grid's steps are halved, so they fall short of this by as much on average

    def at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ratio and its variance, at places in blocks from the start of the first."""
        block = np.floor(places).astype(int).clip(0, len(self.level) - 1)
        offset = (places - block - 1 / 2)[:, None]
        beyond = np.maximum(np.abs(offset) - 1 / 2, 0)  # in blocks, past the first or the last
        variance = (self.noise[block] + self.unresolved[block]) * (1 + beyond) ** 2
        return self.level[block] + offset * self.slope[block], variance


def read_out(fit: Fit, frequency: np.ndarray) -> list[Readout]:
    """A readout for each stretch.

    Its variance is that of the fit, of changes that the fit may have missed, and of noise on the drive.
    """
    blocks = fit.blocks
    response = fit.bank.response(frequency / blocks.stretches[0].sample_rate)
    level, slope = (fit.model.gains @ response.T).swapaxes(0, 1)
    squares = np.abs(level) ** 2
    variance = _for_a_disc(covariances(fit.model), response) + fit.bank.accuracy**2 * squares

    # A change that the search has missed is bounded by a share of the one that is seen, and by what can hide it: the
    # noise, or the drift.
    filled = blocks.is_filled
    seen, drift = _change_seen(level, filled), _in_drift(fit, frequency)
    variance += np.minimum(_BESIDE_SUDDEN**2 * _sudden_change(level, filled), _IN_NOISE_BRIEFLY * variance)
    variance += np.minimum(_BESIDE**2 * seen, _IN_NOISE * variance) + np.minimum(_BESIDE_IN_DRIFT**2 * seen, drift)
    is_swamped = _is_swamped(frequency, squares[filled], variance[filled], seen[filled], drift[filled])
    is_swamped &= has_tones(blocks.stretches[0])  # a broadband drive has no trajectory apart from itself

    # The drive's noise on a tone looks like signal. The tones share it through the filters, which averages some out.
    shared = min(fit.bank.own_sizes.size / (2 * frequency.size), 1)
    of_drive = shared / sum(1 / own.drive_variance for own in fit.own_parts)
    variance += of_drive * squares / squares[filled].mean(axis=0)
    return [
        Readout(
            level[rows] + own.ratio, slope[rows], variance[rows] + own.variance, _unresolved(level[rows]), is_swamped
        )
        for rows, own in zip(blocks.rows, fit.own_parts)
    ]


def _is_swamped(
    frequency: np.ndarray, squares: np.ndarray, variance: np.ndarray, seen: np.ndarray, drift: np.ndarray
) -> np.ndarray:
    """Whether the drift hides each frequency for much of the time. The other arrays are by [block, frequency].

    A drift that is as strong at all times is only noise, and a frequency that is mostly known well is kept.
    The filters tie each frequency to those within an octave, so the next above a hidden one go with it.
    """
    hidden = np.minimum(_BESIDE_IN_DRIFT**2 * seen, drift - _RESTLESS * np.median(drift, axis=0)) / squares
    is_hidden = np.percentile(hidden, SWAMPED_PERCENTILE, axis=0) > _SWAMPED**2
    is_hidden &= np.median(variance / squares, axis=0) > _SWAMPED**2
    is_swamped = frequency < 2 * frequency[is_hidden].max(initial=0)
    if is_swamped.all():  # wide bars on all of them say more than no result
        return np.zeros_like(is_swamped)
    return is_swamped


def _for_a_disc(covariance: np.ndarray, response: np.ndarray) -> np.ndarray:
    """[block, frequency]. A course's error lies along one line, which a disc of the same variance holds less often."""
    variance = np.empty((len(covariance), len(response)))
    for first in range(0, len(covariance), _BLOCKS_AT_ONCE):
        part = covariance[first : first + _BLOCKS_AT_ONCE]
        by_real, by_imaginary = part @ response.real.T, part @ response.imag.T
        # The variances of the real and the imaginary part, and their covariance.
        real = np.einsum("kmf,fm->kf", by_real, response.real)
        imaginary = np.einsum("kmf,fm->kf", by_imaginary, response.imag)
        both = np.einsum("kmf,fm->kf", by_real, response.imag)
        total = np.abs(real + imaginary) + TINY
        along_a_line = np.minimum(np.hypot(real - imaginary, 2 * both) / total, 1)
        variance[first : first + _BLOCKS_AT_ONCE] = total * (1 + (ONE_SIDED - 1) * along_a_line**2)
    return variance


def _change_seen(level: np.ndarray, is_filled: np.ndarray) -> np.ndarray:
    """[block, frequency]: the square of the change about then, if it were the same share at all frequencies."""
    places = legendre.legvander(np.linspace(-1, 1, len(level)), _CALM_ORDER)
    departure = level - places @ np.linalg.lstsq(places[is_filled], level[is_filled])[0]
    seen = np.mean(np.abs(departure / level) ** 2, axis=1) * is_filled
    return uniform_filter1d(seen, max(len(level) // _SPANS, 1)).clip(min=0)[:, None] * np.abs(level) ** 2


def _sudden_change(level: np.ndarray, is_filled: np.ndarray) -> np.ndarray:
    """The same for the departure from a running mean, as far as it passes that of the usual time."""
    span = max(len(level) // _SPANS, 1)
    departure = np.mean(np.abs(1 - uniform_filter1d(level, span, axis=0) / level) ** 2, axis=1) * is_filled
    departure[: span // 2] = departure[len(level) - span // 2 :] = 0  # there the mean is lopsided
    sudden = uniform_filter1d(departure, max(span // 2, 1))
    return np.maximum(sudden - _RESTLESS * np.median(sudden), 0)[:, None] * np.abs(level) ** 2


def _in_drift(fit: Fit, frequency: np.ndarray) -> np.ndarray:
    """[block, frequency]: the slow response's power within half an octave, over the drive's."""
    blocks, hidden = fit.blocks, np.zeros((fit.blocks.count, frequency.size))
    for rows, own in zip(blocks.rows, fit.own_parts):
        # Differences free it of its trend, which would leak into every band.
        bends = np.pad(np.diff(fit.slow_response[rows], 2), 1)
        turns, spectrum = fft.fftfreq(2 * bends.size), fft.fft(bends, 2 * bends.size)
        for column in np.flatnonzero(frequency * blocks.seconds < _FASTEST_DRIFT):
            centre = frequency[column] * blocks.seconds
            passed = np.exp(-(((turns / centre - 1) / _OCTAVE_SPREAD) ** 2) / 2)
            gain_of_bends = (2 * np.sin(np.pi * centre)) ** 2
            power = 2 * np.abs(fft.ifft(spectrum * passed)[: bends.size]) ** 2 / gain_of_bends**2
            drive = own.drive_power[np.abs(np.log2(frequency / frequency[column])) <= 1 / 2].sum()
            hidden[rows, column] = power / drive
    return hidden


def _unresolved(level: np.ndarray) -> np.ndarray:
    """The variance of a change that is quicker than the blocks. A slower one has next to no fourth difference."""
    if len(level) <= _DIFFERENCES:
        return np.zeros(level.shape)
    jumps = np.abs(np.diff(level, _DIFFERENCES, axis=0)) / _JUMP_IN_FOURTH_DIFFERENCE
    return _UNPLACED * maximum_filter1d(np.pad(jumps, [(2, 2), (0, 0)], mode="edge"), _JUMP_BLOCKS, axis=0) ** 2
