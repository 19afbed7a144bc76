"""The slow voltage, the slow current and the charge passed, at the times of a result."""

from dataclasses import replace

import numpy as np

from estimators.excitation.description import Excitation, Stretch
from estimators.excitation.rows import without_false_rows
from estimators.fourier.baseline import running_mean
from estimators.fourier.waves import fit_sum_of_sines
from estimators.result import SLOW_COLUMNS, Impedance
from instruments.record import Record

_MOST_TONES = 200  # that are fitted, if they have no period; more are averaged out as a broadband drive is


def with_slow_state(result: Impedance, record: Record, excitation: Excitation | None) -> Impedance:
    """The slow parts are means over a period about each time, or over a cycle of the lowest frequency.

    The charge is the integral of the current from the record's first sample, averaged likewise. It takes in rests and
    other steps, and bridges a gap with the mean of the currents on its two sides.
    """
    if result.time is None:
        return result
    record = without_false_rows(record)[0]
    time = record.time - record.time[0]
    steps = np.diff(time).clip(min=0)
    charge = np.append(0, np.cumsum(steps * (record.current[1:] + record.current[:-1]) / 2))
    slow = np.full((len(SLOW_COLUMNS), result.time.size), np.nan)
    for stretch in excitation.stretches if excitation else ():
        margin = 1 / stretch.sample_rate
        own = stretch.record_time(stretch.start + np.arange(stretch.drive.size) / stretch.sample_rate)
        rows = (result.time >= own[0] - margin) & (result.time <= own[-1] + 2 * margin)
        if rows.any():
            channels = stretch.channels if stretch.potentiostatic else stretch.channels[::-1]
            signals = np.vstack([channels, np.interp(own, np.maximum.accumulate(time), charge)])
            slow[:, rows] = [np.interp(result.time[rows], own, x) for x in _slow(signals, stretch, result.frequency[0])]
    return replace(result, slow=dict(zip(SLOW_COLUMNS, slow)))


def _slow(signals: np.ndarray, stretch: Stretch, lowest: float) -> list[np.ndarray]:
    seconds = stretch.period or 1 / lowest
    if stretch.kind == "tones" and stretch.frequency.size <= _MOST_TONES:
        # Unrelated tones have no length of time over which they all cancel, so they are taken out first.
        size = min(round(seconds * stretch.sample_rate), stretch.drive.size)
        fast = np.array([x - running_mean(x, size) for x in signals])
        signals = signals - fast + fit_sum_of_sines(fast, stretch.frequency / stretch.sample_rate, 0).residuals
    return [running_mean(x, min(round(seconds * stretch.sample_rate), stretch.drive.size)) for x in signals]
