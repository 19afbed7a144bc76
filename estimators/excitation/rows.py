"""Leaves out the rows that a logger got wrong."""

from dataclasses import replace

import numpy as np

from estimators.errors import EstimationError
from instruments.record import Record

FEWEST_SAMPLES = 16
"""Fewer samples than this cannot show an excitation."""

_FEWEST_JUDGED = 100  # rows; in fewer, a lone reading cannot be told from the signal
_USUAL = (0.2, 99.8)  # the percentiles between which a channel usually stays
_FAR = 10  # times that range, which no pulse or spike of a real drive reaches
_MOST_SORTED = 200_000  # rows, which give the percentiles well enough


def require_samples(record: Record) -> None:
    """Refuse a record that cannot hold an excitation, and say why."""
    if np.isnan(record.current).all():
        raise EstimationError("The record has no current, so there is no impedance to estimate.")
    if record.time.size < FEWEST_SAMPLES:
        raise EstimationError(f"The record has {record.time.size} samples, too few to hold an excitation.")
    if not np.isfinite(record.time + record.current + record.voltage).all():
        raise EstimationError("The record holds NaN or infinite values: remove those rows.")
    for name in ("current", "voltage"):
        if not np.ptp(getattr(record, name)):
            raise EstimationError(f"The {name} is constant: the record holds no excitation, or the column is wrong.")


def without_false_rows(record: Record) -> tuple[Record, list[str]]:
    """Without rows that were logged twice, or in which a meter dropped out; and warnings that say so."""
    if record.program or record.segments or record.time.size < _FEWEST_JUDGED:
        return record, []
    twice = _logged_twice(record)
    dropouts = _dropouts(record.current) | _dropouts(record.voltage)
    warnings = []
    if count := np.count_nonzero(twice):
        warnings.append(f"Left out {count:,} {'rows that repeat' if count > 1 else 'row that repeats'} the one before.")
    if (times := record.time[dropouts] - record.time[0]).size:
        warnings.append(f"Left out {times.size} lone readings far from all others, the first at {times[0]:.5g} s.")
    if not warnings:
        return record, []
    kept = ~(twice | dropouts)
    time, current, voltage = record.time[kept], record.current[kept], record.voltage[kept]
    overload = None if record.overload is None else record.overload[kept]
    return replace(record, time=time, current=current, voltage=voltage, overload=overload), warnings


def _logged_twice(record: Record) -> np.ndarray:
    """The rows that repeat the time of the one before. None counts if any has new readings: the stamps are coarse."""
    same_time = record.time[1:] == record.time[:-1]
    same_readings = all(np.array_equal(x[1:][same_time], x[:-1][same_time]) for x in (record.current, record.voltage))
    return np.append(False, same_time & same_readings)


def _dropouts(signal: np.ndarray) -> np.ndarray:
    """The readings that lie far outside the usual range, while both their neighbours do not."""
    stride = 1 + signal.size // _MOST_SORTED
    low, high = np.percentile(signal[::stride], _USUAL)
    middle, reach = (low + high) / 2, _FAR * (high - low)
    far = np.pad((signal > middle + reach) | (signal < middle - reach), 1)
    return far[1:-1] & ~far[:-2] & ~far[2:] & (high > low)
