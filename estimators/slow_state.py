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
    time, charge = np.maximum.accumulate(record.time) - record.time[0], _charge(record)
    slow = np.full((len(SLOW_COLUMNS), result.time.size), np.nan)
    for stretch in excitation.stretches if excitation else ():
        margin = 1 / stretch.sample_rate
        own = stretch.record_time(stretch.start + np.arange(stretch.drive.size) / stretch.sample_rate)
        rows = (result.time >= own[0] - margin) & (result.time <= own[-1] + 2 * margin)
        if not rows.any():
            continue
        after = np.searchsorted(own, result.time[rows])
        beside = np.union1d(after - 1, after).clip(0, own.size - 1)  # the samples between which the times lie
        voltage, current = (stretch.drive, stretch.response)[:: 1 if stretch.potentiostatic else -1]
        for column, signal in enumerate((voltage, current, np.interp(own, time, charge))):
            means = _slow(signal, stretch, result.frequency[0], beside)
            slow[column, rows] = np.interp(result.time[rows], own[beside], means)
    return replace(result, slow=dict(zip(SLOW_COLUMNS, slow)))


def _charge(record: Record) -> np.ndarray:
    """By the trapezoid rule. Nothing passes while the clock runs back."""
    charge = np.zeros(record.time.size)
    np.cumsum(np.diff(record.time).clip(min=0) * (record.current[1:] + record.current[:-1]) / 2, out=charge[1:])
    return charge


def _slow(signal: np.ndarray, stretch: Stretch, lowest: float, samples: np.ndarray) -> np.ndarray:
    size = min(round((stretch.period or 1 / lowest) * stretch.sample_rate), signal.size)
    if stretch.kind == "tones" and stretch.frequency.size <= _MOST_TONES:
        # Unrelated tones have no length of time over which they all cancel, so they are taken out first.
        slow = running_mean(signal, size)
        signal = slow + fit_sum_of_sines((signal - slow)[None], stretch.frequency / stretch.sample_rate, 0).residuals[0]
    return running_mean(signal, size, samples)
