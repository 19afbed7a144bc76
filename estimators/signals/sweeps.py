"""Finds the sines of a record that comes without its program."""

import numpy as np
from scipy import fft

from estimators.signals.period import active_span
from instruments.record import Record, Segment


def sine_segments(record: Record) -> list[Segment]:
    """The steps of a sweep, or else the whole record without its rests and stray rows."""
    return (
        list(record.segments)
        or _steps(record.time, record.current)
        or _steps(record.time, record.voltage)
        or [_excited_part(record)]
    )


def _steps(time: np.ndarray, signal: np.ndarray) -> list[Segment]:
    """Runs of cycles of one length, if there are several runs and they hold most of the cycles."""
    low, high = np.percentile(signal, [2, 98])
    side = np.sign(signal - (low + high) / 2) * (np.abs(signal - (low + high) / 2) > (high - low) / 8)
    beyond = np.flatnonzero(side)
    rises = beyond[1:][np.diff(side[beyond]) > 0]
    if rises.size < 6 or np.any(np.diff(time[rises]) <= 0):
        return []
    lengths, counts = np.diff(time[rises]), np.diff(rises)
    changes = np.abs(np.diff(np.log(lengths))) > 0.02 + 1.5 / np.minimum(counts[1:], counts[:-1])
    edges = np.concatenate([[0], np.flatnonzero(changes) + 1, [lengths.size]])
    runs = [(first, last) for first, last in zip(edges, edges[1:]) if last - first >= 2]
    typical = np.log([np.median(lengths[first:last]) for first, last in runs])
    if len(runs) < 2 or np.median(np.abs(np.diff(typical))) < 0.03 or sum(b - a for a, b in runs) < 0.6 * lengths.size:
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
