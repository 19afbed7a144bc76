"""Parts a sweep of sines that was logged in one time column, by the length and the height of each cycle."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimators.errors import START_AND_STOP
from estimators.excitation.description import Stretch
from estimators.excitation.lone_sine import is_pure, refined_frequency

# Finding the cycles
_RANGE = (2, 98)  # the percentiles that give a signal's range, spikes aside
_HYSTERESES = (1 / 8, 1 / 50)  # of that range: the first bears noise, the second finds the smaller sines
_NEARLY_AS_MANY = 0.95  # of the samples that the best try covers; an earlier try that covers so many is preferred

# Runs of like cycles. Lengths are compared by their logarithms.
_STEP = 0.03  # the least step of a sweep, which is 77 points a decade
_CHANGE = 0.02  # from one cycle to the next, that ends a run; it lies under the least step, so that none is missed
_HEIGHT_POWER = 1 / 4  # a height may scatter four times as much as a length, and this puts it on the same scale
_BLUR = 1.5  # samples, by which the lengths of two like cycles may differ
_FEWEST_CYCLES = 6  # two sines of three
_IN_RUNS = 0.6  # the least share of a sweep's cycles that lie in runs; noise has fewer
_CAN_SPARE_FIRST = 3  # cycles in a run, from which two remain without the first
_CAN_SPARE_BOTH = 4  # the same, without the first and the last

# Telling a sweep from other drives
_SINES_PROBED = 8  # spread over the sweep, and tested for purity; each costs a fit
_LONGEST_PROBED = 2  # the sines of most cycles are tested too, since a chirp shows best in them
_PURE_SHARE = 0.75  # of the probed cycles; a chirp or noise has runs of like cycles too, but they are no pure sines
_SAME_FREQUENCY = 0.01  # relative; the steps of a sweep are larger
_SAME_AMPLITUDE = 0.1  # relative; a step of the trajectory upsets the amplitude more than the frequency

# The warning about what was left out
_SPARED_CYCLES = 2.5  # at each end of a sine, which may be left out without a word
_MOST_NAMED = 3  # spans, so that it stays one sentence


class _Run(NamedTuple):
    """Whole cycles of one length and height, from the `first` sample up to the `last`."""

    first: int
    last: int
    cycles: int

    @property
    def samples(self) -> int:
        return self.last - self.first


def as_sweep(piece: Stretch) -> tuple[list[Stretch], list[str]] | None:
    """A stretch for each sine, and warnings about what lies between them; or None if this is no sweep."""
    runs = _best_runs(piece)
    if not runs or not _are_pure(piece, runs):
        return None
    sines = [_sine_of(piece, run) for run in runs]
    if _are_one_sine(sines):  # a step of the trajectory has upset its cycles
        return None
    return sines, _missed_warnings(piece, runs)


def with_a_block_for_each_sine(stretches: list[Stretch]) -> list[Stretch]:
    """Stretches in their order, numbered so that a block ends wherever the sine changes its frequency or amplitude.

    The sines of a sweep may follow each other directly, or across gaps or rests. One sine may go on across those too.
    """
    numbered, added = [], 0
    current: Stretch | None = None  # the first sine of the block so far
    for stretch in stretches:
        if stretch.kind == "sine" and stretch.periods:
            if not current or current.block != stretch.block:
                current = stretch
            elif not _are_one_sine([current, stretch]):
                current, added = stretch, added + 1
        numbered.append(replace(stretch, block=stretch.block + added) if added else stretch)
    return numbered


def _sine_of(piece: Stretch, run: _Run) -> Stretch:
    part = piece.part(run.first, run.last)
    return part.as_sine(refined_frequency(part, run.cycles / part.duration))


def _are_pure(piece: Stretch, runs: list[_Run]) -> bool:
    """Whether most of the cycles, in a sample of the runs, are those of pure sines."""
    cycles = np.array([run.cycles for run in runs])
    spread = np.linspace(0, len(runs) - 1, _SINES_PROBED).astype(int)
    probes = np.union1d(spread, np.argsort(-cycles)[:_LONGEST_PROBED])
    verdicts = [is_pure(_sine_of(piece, runs[probe])) for probe in probes]
    return bool(np.average(verdicts, weights=cycles[probes]) >= _PURE_SHARE)


def _are_one_sine(sines: list[Stretch]) -> bool:
    """Whether all have one frequency and amplitude."""
    if np.ptp(np.log([sine.frequency[0] for sine in sines])) >= _SAME_FREQUENCY:
        return False
    return bool(np.ptp(np.log([np.std(sine.drive - sine.trajectory()) for sine in sines])) < _SAME_AMPLITUDE)


def _best_runs(piece: Stretch) -> list[_Run]:
    """Both channels and both hystereses are tried, the drive first, for the runs that cover most samples."""
    tries = [_runs(signal, hysteresis) for signal in piece.channels for hysteresis in _HYSTERESES]
    covered = [sum(run.samples for run in runs) for runs in tries]
    return next(runs for runs, samples in zip(tries, covered) if samples >= _NEARLY_AS_MANY * max(covered))


def _runs(signal: np.ndarray, hysteresis: float) -> list[_Run]:
    """Runs of cycles of one length and height, if there are several runs and they hold most of the cycles."""
    low, high = np.percentile(signal, _RANGE)
    signal = signal - (low + high) / 2
    # A cycle starts where the signal rises above the hysteresis, having last been below it.
    beyond = np.flatnonzero(np.abs(signal) > hysteresis * (high - low))
    rises = beyond[1:][np.diff(np.sign(signal[beyond])) > 0]
    if rises.size < _FEWEST_CYCLES:
        return []
    lengths = np.diff(rises)
    heights = (np.maximum.reduceat(signal, rises) - np.minimum.reduceat(signal, rises))[:-1]
    traits = np.log([lengths, heights**_HEIGHT_POWER])
    blur = _BLUR / np.minimum(lengths[1:], lengths[:-1])
    changes = np.flatnonzero(np.abs(np.diff(traits)).max(axis=0) > _CHANGE + blur) + 1
    alike = [(first, last) for first, last in pairwise([0, *changes, lengths.size]) if last - first >= 2]
    if len(alike) < 2 or sum(last - first for first, last in alike) < _IN_RUNS * lengths.size:
        return []
    typical = np.array([traits[:, first:last].mean(axis=1) for first, last in alike])
    steps = np.abs(np.diff(typical, axis=0)).max(axis=1)
    if np.median(steps) < _STEP:
        return []
    return [_inner_run(rises, first, last) for first, last in alike]


def _inner_run(rises: np.ndarray, first: int, last: int) -> _Run:
    """The cycles from `first` up to `last`. Those at its ends may still feel their neighbours, and go if they can."""
    cycles = last - first
    if cycles >= _CAN_SPARE_FIRST:
        first += 1
    if cycles >= _CAN_SPARE_BOTH:
        last -= 1
    return _Run(int(rises[first]), int(rises[last]), int(last - first))


def _missed_warnings(piece: Stretch, runs: list[_Run]) -> list[str]:
    """About the spans between the sines in which the drive moves for longer than their neighbours were spared."""
    moving = min(piece.drive[run.first : run.last].std() for run in runs) / 2
    spans = []
    for before, after in pairwise([None, *runs, None]):
        first = before.last if before else 0
        last = after.first if after else piece.drive.size
        between = piece.drive[first:last]
        spared = sum(_SPARED_CYCLES * run.samples / run.cycles for run in (before, after) if run)
        if between.size and np.count_nonzero(np.abs(between - np.median(between)) > moving) > spared:
            start, stop = piece.start + np.array([first, last - 1]) / piece.sample_rate
            spans.append(f"{start:.5g} to {stop:.5g} s")
    if not spans:
        return []
    named = ", ".join(spans[:_MOST_NAMED]) + (" and more" if len(spans) > _MOST_NAMED else "")
    return [
        f"Left out {named}, where the drive moves but no steady sine of three cycles was found. Analyse such a part "
        f"by itself, with {START_AND_STOP}."
    ]
