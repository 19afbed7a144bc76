"""Parts a drive of tones from its slow trajectory, even where that has corners or steps.

A corner leaks on to the lowest tones, and a smooth baseline rings about it. So such a trajectory is followed by a
course that is stiff on a ramp and quick at a corner, while the tones are fitted beside it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from estimators.excitation.description import Stretch
from estimators.floats import TINY
from estimators.fourier.baseline import without_baseline
from estimators.fourier.resampling import is_whole
from estimators.fourier.transforms import cosines_of
from estimators.fourier.waves import fit_sum_of_sines, sum_of_sines
from estimators.kalman.agility import FREE, IN_BLOCK, STEP, Agility
from estimators.kalman.smoother import Smoother

# Parting the tones from a smooth trajectory
_MOST_FITTED = 400  # tones without a whole period; any more stay in the rest
_BASELINE_CYCLES = 2  # of the lowest tone, in a block of the baseline, if the tones have no period
_POOLED_COSINES = 66  # so many give a power to 17 %
_ABOVE_NOISE = 2.5  # times the noise, which the mean of so many cosines of noise does not reach
_ROUGH = 100  # times the variance of the noise: the sum of squares by which a smooth baseline may miss the trajectory
_STILL = 1e-3  # of the drive's range; a trajectory that moves less has no corner that matters

# Following a trajectory with corners
_BLOCKS = 1024  # of the course; more would place a corner better, and take longer
_SMALLEST_BLOCK = 8  # samples, so that a short record costs less
_MOST_BESIDE = 40  # the lowest tones, on to which the trajectory leaks most
_HIGHEST_TURN = 0.4  # cycles a block, up to which the blocks' means show a tone
_ROUNDS = 16  # in which the course learns where to be quick; it has settled by then
_QUICKEST = 0.2  # cycles of the lowest tone, over which the course averages at least
_FEW_CORNERS = 20  # degrees of freedom, which any trajectory may use
_FREEDOM_PER_CYCLE = 1  # it may use so many more for each cycle of the lowest tone, which itself would take two
_FINEST = 1e-6  # of the trajectory's range; a drive without noise is followed no closer than this


@dataclass(frozen=True)
class Parted:
    """The steady `tones`, and the `rest` as the sizes of its cosines.

    `floor` is the usual power of one of those, and `above` is the share of each that stands above the floor.
    """

    tones: np.ndarray
    rest: np.ndarray
    floor: float
    above: np.ndarray


def parted(stretch: Stretch, earlier: int = 0) -> Parted:
    """The tones and the rest of a drive whose trajectory is smooth. The tones start so many samples `earlier`."""
    size = (stretch.period or 0) * stretch.sample_rate
    if stretch.periods > 1 and is_whole(size, stretch.drive.size):
        tones, rest = _by_periods(stretch, round(size), earlier)
    else:
        tones, rest = _by_fitting(stretch, size, earlier)
    cosines = cosines_of(rest)
    power = uniform_filter1d(cosines**2, _POOLED_COSINES)
    floor = float(np.median(power).clip(min=0)) + TINY
    above = np.where(power > _ABOVE_NOISE * floor, 1 - floor / np.maximum(power, floor), 0)
    return Parted(tones, cosines, floor, above)


def without_corners(stretch: Stretch) -> Stretch:
    """With the drive less its trajectory, if a smooth baseline would miss that. Else it is returned as it is."""
    if stretch.drive.size < _BLOCKS or np.ptp(stretch.slow_range) < _STILL * np.ptp(stretch.drive):
        return stretch
    parts = parted(stretch)
    # A baseline rings at half a cycle for each of its blocks, and cosine k has k / 2 cycles.
    lowest_cycles = stretch.frequency[0] * stretch.duration
    missed = (parts.above * parts.rest)[: int(2 * lowest_cycles)]
    if missed @ missed < (_ROUGH + missed.size) * parts.floor:
        return stretch
    leak = 2 * missed @ missed / stretch.drive.size
    slow, freedom = _followed(stretch.drive - parts.tones, stretch.frequency / stretch.sample_rate, parts.floor, leak)
    # If it is as quick as the tones, it has followed a change of theirs, and is no trajectory.
    is_slow = freedom < _FEW_CORNERS + _FREEDOM_PER_CYCLE * lowest_cycles
    return replace(stretch, drive=stretch.drive - slow) if is_slow else stretch


def _by_periods(stretch: Stretch, size: int, earlier: int) -> tuple[np.ndarray, np.ndarray]:
    """The tones and the rest, from the mean period of `size` samples."""
    count = stretch.drive.size
    mean_period = without_baseline(stretch.drive[: count // size * size], size).reshape(-1, size).mean(axis=0)
    lines = fft.rfft(mean_period)
    is_tone = np.isin(np.arange(lines.size), np.round(stretch.frequency / stretch.sample_rate * size))
    period = fft.irfft(lines * is_tone, size)
    tones = np.resize(np.roll(period, earlier), earlier + count)
    return tones, _above_baseline(stretch.drive - tones[earlier:], size)


def _by_fitting(stretch: Stretch, size: float, earlier: int) -> tuple[np.ndarray, np.ndarray]:
    """The tones and the rest, by least squares. A period has `size` samples, which is zero if there is none."""
    count = stretch.drive.size
    turns = stretch.frequency[:_MOST_FITTED] / stretch.sample_rate
    block = min(round(max(size, _BASELINE_CYCLES / turns[0])), count // 2)
    first = fit_sum_of_sines(stretch.drive[None], turns, 1)
    # The trajectory has leaked into the first fit, and is taken out for the second.
    second = fit_sum_of_sines(_above_baseline(first.residuals[0], block)[None], turns, 0)
    phasors = (first.phasors[0] + second.phasors[0]) * np.exp(-2j * np.pi * (turns * earlier % 1))
    return sum_of_sines(turns, phasors, earlier + count), second.residuals[0]


def _above_baseline(signal: np.ndarray, block: int) -> np.ndarray:
    """The blocks are stretched to fill the signal, since a baseline swings wildly beyond its last."""
    return without_baseline(signal, signal.size // (signal.size // block))


def _followed(rest: np.ndarray, turns: np.ndarray, noise: float, leak: float) -> tuple[np.ndarray, float]:
    """The trajectory in the `rest` of a drive, which still holds the errors of a rough fit of its tones.

    `noise` is the variance of a sample, and `leak` the most that the square of such an error may be. Also returns the
    degrees of freedom that were used.
    """
    size = max(rest.size // _BLOCKS, _SMALLEST_BLOCK)
    count = rest.size // size
    unit = np.sqrt(noise / size) + _FINEST * np.ptp(rest)  # the noise of a block's mean
    means = rest[: count * size].reshape(count, size).mean(axis=1)
    beside = turns[turns * size < _HIGHEST_TURN][:_MOST_BESIDE]
    waves = np.exp(2j * np.pi * np.outer(np.arange(count) * size, beside))
    data = np.column_stack([waves.real, waves.imag, (means - means[0]) / unit])[..., None]

    # If the course could bend as quickly as the lowest tone, it would take that up. So corners are left to its jumps.
    agility = quickest = Agility.smooth_over(_QUICKEST / (turns[0] * size), count, 1.0)
    rows = np.tile(IN_BLOCK[:1], (count, 1, 1))
    for _ in range(_ROUNDS):
        kicks = agility.variances.copy()
        kicks[0] = FREE
        smoother = Smoother(STEP, rows, kicks)
        # The innovations are white, so least squares on them gives the errors of the tones.
        innovations = smoother.innovations(data)[..., 0]
        tones, whole = innovations[:, :-1], innovations[:, -1]
        prior = np.eye(tones.shape[1]) * unit**2 / leak
        left = whole - tones @ np.linalg.solve(tones.T @ tones + prior, tones.T @ whole)
        states, pull = (x[:, 0] for x in smoother.smoothed(left[:, None, None]))
        stiffness = smoother.stiffness()
        pull[0] = stiffness[0] = 0
        freedom = float(np.sum(kicks * stiffness))
        agility = agility.learnt(pull, stiffness, 1.0).no_quicker_than(quickest)

    return _on_every_sample(unit * states, size, rest.size) + means[0], freedom


def _on_every_sample(states: np.ndarray, size: int, count: int) -> np.ndarray:
    """From the level, slope and curvature at the start of each block. The last block goes on to `count` samples."""
    time = (np.arange(count - (len(states) - 1) * size) + 1 / 2) / size
    shapes = np.array([np.ones(time.size), time, time**2 / 2])
    return np.append(states[:-1] @ shapes[:, :size], states[-1] @ shapes)
