"""Finds the sines of a record that comes without its program."""

from itertools import pairwise

import numpy as np
from scipy import fft

from estimators.excitation.repetition import active_span
from instruments.record import Record, Segment

_HYSTERESES = (1 / 8, 1 / 50)  # of a signal's range: the first bears noise, the second finds the smaller sines


def sine_segments(record: Record) -> list[Segment]:
    """The steps of a sweep, or else the whole record without its rests and stray rows."""
    if record.segments:
        return list(record.segments)
    tries = [_steps(record.time, x, hysteresis) for x in (record.current, record.voltage) for hysteresis in _HYSTERESES]
    covered = [sum(one.stop - one.start for one in steps) for steps in tries]
    return next(steps for steps, size in zip(tries, covered) if size >= 0.95 * max(covered)) or [_excited_part(record)]


def _steps(time: np.ndarray, signal: np.ndarray, hysteresis: float) -> list[Segment]:
    """Runs of cycles of one length and size, if there are several runs and they hold most of the cycles."""
    low, high = np.percentile(signal, [2, 98])
    signal = signal - (low + high) / 2
    beyond = np.flatnonzero(np.abs(signal) > hysteresis * (high - low))
    rises = beyond[1:][np.diff(np.sign(signal[beyond])) > 0]
    if rises.size < 6 or np.any(np.diff(time[rises]) <= 0):
        return []
    swings = np.maximum.reduceat(signal, rises) - np.minimum.reduceat(signal, rises)
    # By cycle, on scales on which a step of a sweep is 0.03 or more.
    traits = np.log([np.diff(time[rises]), swings[:-1] ** (1 / 4)])
    blur = np.maximum.reduceat(np.diff(time[: rises[-1] + 1]), rises[:-1]) / np.diff(
        time[rises]
    )  # the longest step in each cycle
    changes = np.abs(np.diff(traits)).max(axis=0) > 0.02 + 1.5 * np.maximum(blur[1:], blur[:-1])
    runs = [(a, b) for a, b in pairwise([0, *np.flatnonzero(changes) + 1, blur.size]) if b - a >= 2]
    if len(runs) < 2 or sum(b - a for a, b in runs) < 0.6 * blur.size:
        return []
    typical = np.array([np.median(traits[:, a:b], axis=1) for a, b in runs])
    if np.median(np.abs(np.diff(typical, axis=0)).max(axis=1)) < 0.03:
        return []
    # The first cycle of a step, and the last that counts as part of it, may still feel their neighbours.
    return [Segment(int(rises[a + (b - a > 2)]), int(rises[b - (b - a > 3)])) for a, b in runs]


def _excited_part(record: Record) -> Segment:
    """A sine leaves any level well within a quarter of its cycle, so a longer flat end is a rest."""
    steps = np.diff(record.time)
    edges = [0, *(np.flatnonzero(steps > 0.5 * np.ptp(record.time)) + 1), record.time.size]
    start, stop = max(zip(edges, edges[1:]), key=lambda part: part[1] - part[0])
    signal = record.current[start:stop]
    first, last = active_span(signal)
    cycle = (last - first) / (np.abs(fft.rfft(signal[first:last])[1:]).argmax() + 1)
    return Segment(
        start + first * (first > cycle / 4), start + (last if signal.size - last > cycle / 4 else signal.size)
    )
