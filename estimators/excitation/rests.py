"""Finds the times at which the excitation was off.

The drive is cut into blocks, and a straight line is taken from each, so that a ramp counts as calm. A rest is a run of
calm blocks that ends abruptly. The flat parts of a pulse train or a binary sequence are no rests, since there are many.
"""

import numpy as np
from scipy.ndimage import find_objects, label

from estimators.excitation.rows import FEWEST_SAMPLES

_BLOCK_COUNTS = (16384, 2048, 256, 64)  # short blocks find a brief rest, and long ones see a slow excitation
_SMALLEST_BLOCK = 8  # samples, to leave something beyond a straight line
_FEWEST_BLOCKS = 4  # of a rest, and of the excitation beside it; fewer may be a turning point of a slow tone
_EXCITED_PERCENTILE = 90  # of the blocks' swings, which gives the excitation's even if most of the record is rest
_CALMER = 8  # times, in rms, than the excitation; the beats of a multisine do not stay so low
_MOST_RESTS = 6  # more are the pauses of a waveform
_BEYOND_NOISE = 6  # standard deviations, at which a sample has left the rest
_BEYOND_CALM = 0.01  # the same as a share of the excitation, for a rest without noise

Span = tuple[int, int]
"""A first sample, and the one after the last."""


def excited_parts(drive: np.ndarray) -> list[Span]:
    """The parts between the rests. Blocks of several sizes are tried, and those that find most rest are believed."""
    sizes = {max(drive.size // count, _SMALLEST_BLOCK) for count in _BLOCK_COUNTS}
    rests = max((_rests(drive, size) for size in sorted(sizes)), key=_total_length)
    firsts = [0, *(end for _, end in rests)]
    lasts = [*(start for start, _ in rests), drive.size]
    parts = [(first, last) for first, last in zip(firsts, lasts) if last - first >= FEWEST_SAMPLES]
    return parts or [(0, drive.size)]


def _total_length(spans: list[Span]) -> int:
    return sum(last - first for first, last in spans)


def _rests(drive: np.ndarray, size: int) -> list[Span]:
    """Those that blocks of this size show."""
    blocks = drive[: drive.size // size * size].reshape(-1, size)
    if len(blocks) < 3 * _FEWEST_BLOCKS:  # a rest, and the excitation on each side
        return []
    ramp = np.linspace(-1, 1, size)
    slopes = blocks @ ramp / (ramp @ ramp)
    swing = (blocks - np.outer(slopes, ramp)).std(axis=1)
    excited = np.percentile(swing, _EXCITED_PERCENTILE)
    runs = [run for (run,) in find_objects(label(swing < excited / _CALMER)[0])]
    # Only what is far longer than the drive's own flat parts can be a rest.
    lengths = sorted((run.stop - run.start for run in runs), reverse=True)
    flat = lengths[_MOST_RESTS] + 1 if len(runs) > _MOST_RESTS else 1
    long = [run for run in runs if run.stop - run.start >= _FEWEST_BLOCKS * flat]
    return [_to_the_sample(drive, run, size, excited) for run in long if _ends_abruptly(swing, run, excited)]


def _ends_abruptly(swing: np.ndarray, run: slice, excited: float) -> bool:
    """Whether a lasting excitation lies beside a calm run, on each side that is no end of the record."""
    # The block next to the run may be only partly excited, and is passed over.
    before = swing[: max(run.start - 1, 0)][-2 * _FEWEST_BLOCKS :]
    after = swing[run.stop + 1 :][: 2 * _FEWEST_BLOCKS]
    beside = [np.median(side) for side in (before, after) if side.size >= _FEWEST_BLOCKS]
    calm_limit = excited / _CALMER
    least = max(_CALMER * np.median(swing[run]), 2 * calm_limit)
    return bool(beside) and min(beside) > least


def _to_the_sample(drive: np.ndarray, run: slice, size: int, excited: float) -> Span:
    """The samples of a run of calm blocks. Each end is looked for within two blocks of the run's."""
    first, last, reach = run.start * size, run.stop * size, 2 * size
    if run.stop == drive.size // size:
        last = drive.size
    else:
        last += _calm_beyond(drive[last - reach : last + reach], reach, excited)
    if run.start:
        backwards = drive[max(first - reach, 0) : first + reach][::-1]
        first -= _calm_beyond(backwards, reach, excited)
    return first, last


def _calm_beyond(signal: np.ndarray, calm: int, excited: float) -> int:
    """For how many samples after the first `calm` a signal keeps to their straight line. It may be negative."""
    index, surely_calm = np.arange(signal.size), slice(calm // 2)
    line = np.polyfit(index[surely_calm], signal[surely_calm], 1)
    departure = signal - np.polyval(line, index)
    has_left = np.abs(departure) > max(_BEYOND_NOISE * departure[surely_calm].std(), _BEYOND_CALM * excited)
    return int(np.argmax(has_left)) - calm if has_left.any() else 0
