"""Rows that a logger got wrong."""

from dataclasses import replace

import numpy as np

from instruments.record import Record


def without_false_rows(record: Record) -> tuple[Record, list[str]]:
    """Without rows that were logged twice, or in which a meter dropped out; and warnings that say so."""
    if record.program or record.segments or record.time.size < 100:
        return record, []
    twice = np.append(False, np.diff(record.time) == 0)
    # Coarse stamps repeat too, but then with other readings.
    twice &= all(not np.diff(signal)[twice[1:]].any() for signal in (record.current, record.voltage))
    dropouts = _dropouts(record.current) | _dropouts(record.voltage)
    if not (false := twice | dropouts).any():
        return record, []
    warnings = [f"Left out {np.count_nonzero(twice):,} rows that repeat the one before."] * bool(twice.any())
    if (times := record.time[dropouts] - record.time[0]).size:
        warnings.append(f"Left out {times.size} lone readings far from all others, the first at {times[0]:.5g} s.")
    time, current, voltage = (column[~false] for column in (record.time, record.current, record.voltage))
    overload = None if record.overload is None else record.overload[~false]
    return replace(record, time=time, current=current, voltage=voltage, overload=overload), warnings


def _dropouts(signal: np.ndarray) -> np.ndarray:
    low, high = np.percentile(signal[:: 1 + signal.size // 200_000], [0.2, 99.8])
    far = np.abs(signal - (low + high) / 2) > 10 * (high - low)
    return far & (np.convolve(far, np.ones(3), "same") == 1) & (high > low)
