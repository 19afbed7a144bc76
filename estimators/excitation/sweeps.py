"""Parts a sweep of sines that was logged in one time column, by the length and the height of each cycle."""

from itertools import pairwise

import numpy as np

from estimators.excitation.description import Stretch

_HYSTERESES = (1 / 8, 1 / 50)  # of a signal's range: the first bears noise, the second finds the smaller sines
_RANGE = (2, 98)  # percentiles
_STEP = 0.03  # the least step of a sweep, in the logarithm of the frequency; a height may scatter four times as much
_HEIGHT_POWER = 1 / 4  # which puts a height on the same scale
_FEWEST_CYCLES = 6  # two sines of three
_IN_RUNS = 0.6  # the share of a sweep's cycles that lie in runs of like ones
_SPARED_CYCLES = 2.5  # at each end of a sine, which may be left out without a word


def sines_of_sweep(stretch: Stretch) -> list[tuple[int, int, int]]:
    """The first sample, the last one (exclusive) and the cycles of each sine; nothing if this is no sweep."""
    tries = [_runs(signal, hysteresis) for signal in stretch.channels for hysteresis in _HYSTERESES]
    covered = [sum(last - first for first, last, _ in runs) for runs in tries]
    return next(runs for runs, samples in zip(tries, covered) if samples >= 0.95 * max(covered))


def missed_warnings(stretch: Stretch, sines: list[tuple[int, int, int]]) -> list[str]:
    """About the spans between the sines in which the drive moves for longer than their neighbours were spared."""
    drive, spans = stretch.drive, []
    moving = min(drive[first:last].std() for first, last, _ in sines) / 2
    for before, after in pairwise([None, *sines, None]):
        first, last = before[1] if before else 0, after[0] if after else drive.size
        spared = sum(_SPARED_CYCLES * (sine[1] - sine[0]) / sine[2] for sine in (before, after) if sine)
        if (
            last > first
            and np.count_nonzero(np.abs(drive[first:last] - np.median(drive[first:last])) > moving) > spared
        ):
            start, stop = stretch.start + np.array([first, last - 1]) / stretch.sample_rate
            spans.append(f"{start:.5g} to {stop:.5g} s")
    if not spans:
        return []
    return [
        f"Left out {', '.join(spans[:3])}{' and more' if len(spans) > 3 else ''}, where the drive moves but no steady "
        "sine of three cycles was found. Analyse such a part by itself, with --from and --to."
    ]


def _runs(signal: np.ndarray, hysteresis: float) -> list[tuple[int, int, int]]:
    """Runs of cycles of one length and height, if there are several runs and they hold most of the cycles."""
    low, high = np.percentile(signal, _RANGE)
    signal = signal - (low + high) / 2
    beyond = np.flatnonzero(np.abs(signal) > hysteresis * (high - low))
    rises = beyond[1:][np.diff(np.sign(signal[beyond])) > 0]
    if rises.size < _FEWEST_CYCLES:
        return []
    lengths, heights = np.diff(rises), (np.maximum.reduceat(signal, rises) - np.minimum.reduceat(signal, rises))[:-1]
    traits = np.log([lengths, heights**_HEIGHT_POWER])
    # A cycle's length is known only to a sample or so.
    blur = 1.5 / np.minimum(lengths[1:], lengths[:-1])
    changes = np.flatnonzero(np.abs(np.diff(traits)).max(axis=0) > 2 / 3 * _STEP + blur) + 1
    runs = [(first, last) for first, last in pairwise([0, *changes, lengths.size]) if last - first >= 2]
    if len(runs) < 2 or sum(last - first for first, last in runs) < _IN_RUNS * lengths.size:
        return []
    typical = np.array([traits[:, first:last].mean(axis=1) for first, last in runs])
    if np.median(np.abs(np.diff(typical, axis=0)).max(axis=1)) < _STEP:
        return []
    # The first cycle of a run, and the last that counts as part of it, may still feel their neighbours.
    inner = [(first + (last - first > 2), last - (last - first > 3)) for first, last in runs]
    return [(int(rises[first]), int(rises[last]), int(last - first)) for first, last in inner]
