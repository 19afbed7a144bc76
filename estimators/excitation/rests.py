"""Finds the times at which the excitation was off.

The drive is cut into blocks, and a straight line is taken from each, so that a ramp counts as calm. A rest is a run of
calm blocks that ends abruptly. The flat parts of a pulse train or a binary sequence are no rests, since there are many.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import find_objects, label

from estimators.excitation.rows import FEWEST_SAMPLES

_BLOCK_COUNTS = (16384, 2048, 256, 64)  # short blocks find a brief rest, and long ones see a slow excitation
_SMALLEST_BLOCK = 8  # samples, to leave something beyond a straight line
_FEWEST_BLOCKS = 4  # of a rest, and of the excitation beside it
_CALMER = 8  # times, in rms, than the excitation beside it
_MOST_RESTS = 6  # more are the pauses of a waveform
_BEYOND_NOISE = 6  # standard deviations, at which a sample has left the rest
_BEYOND_CALM = 0.01  # the same as a share of the excitation, for a rest without noise


def excited_parts(drive: np.ndarray) -> list[tuple[int, int]]:
    """The first and the last sample, exclusive, of each part between the rests."""
    sizes = {max(drive.size // count, _SMALLEST_BLOCK) for count in _BLOCK_COUNTS}
    rests = max((_rests(drive, size) for size in sorted(sizes)), key=lambda found: sum(b - a for a, b in found))
    edges = [0, *(edge for rest in rests for edge in rest), drive.size]
    parts = [(first, last) for first, last in list(pairwise(edges))[::2] if last - first >= FEWEST_SAMPLES]
    return parts or [(0, drive.size)]


def _rests(drive: np.ndarray, size: int) -> list[tuple[int, int]]:
    blocks = drive[: drive.size // size * size].reshape(-1, size)
    if len(blocks) < 3 * _FEWEST_BLOCKS:
        return []
    ramp = np.linspace(-1, 1, size)
    swing = (blocks - np.outer(blocks @ ramp / (ramp @ ramp), ramp)).std(axis=1)
    excited = np.percentile(swing, 90)
    runs = [run for (run,) in find_objects(label(swing < excited / _CALMER)[0])]
    # Only what is far longer than the drive's own flat parts can be a rest.
    lengths = sorted((run.stop - run.start for run in runs), reverse=True)
    flat = lengths[_MOST_RESTS] + 1 if len(runs) > _MOST_RESTS else 1
    runs = [run for run in runs if run.stop - run.start >= _FEWEST_BLOCKS * flat]
    return [
        _to_the_sample(drive, run, size, len(blocks), excited) for run in runs if _ends_abruptly(swing, run, excited)
    ]


def _ends_abruptly(swing: np.ndarray, run: slice, excited: float) -> bool:
    """Whether a lasting excitation lies beside a calm run, on each side that is no end of the record."""
    sides = [swing[: max(run.start - 1, 0)][-2 * _FEWEST_BLOCKS :], swing[run.stop + 1 :][: 2 * _FEWEST_BLOCKS]]
    least = max(_CALMER * np.median(swing[run]), 2 * excited / _CALMER)
    beside = [np.median(side) for side in sides if side.size >= _FEWEST_BLOCKS]
    return bool(beside) and min(beside) > least


def _to_the_sample(drive: np.ndarray, run: slice, size: int, blocks: int, excited: float) -> tuple[int, int]:
    first, last = run.start * size, run.stop * size
    if run.stop == blocks:
        last = drive.size
    else:
        last += _calm_beyond(drive[last - 2 * size : last + 2 * size], 2 * size, excited)
    if run.start:
        first -= _calm_beyond(drive[max(first - 2 * size, 0) : first + 2 * size][::-1], 2 * size, excited)
    return first, last


def _calm_beyond(signal: np.ndarray, calm: int, excited: float) -> int:
    """For how many samples after the first `calm` a signal keeps to their straight line. It may be negative."""
    index, settled = np.arange(signal.size), calm // 2
    departure = signal - np.polyval(np.polyfit(index[:settled], signal[:settled], 1), index)
    has_left = np.abs(departure) > max(_BEYOND_NOISE * departure[:settled].std(), _BEYOND_CALM * excited)
    return int(np.argmax(has_left)) - calm if has_left.any() else 0
