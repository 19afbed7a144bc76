"""What a logger or a meter may have done to a record that comes without its program."""

import numpy as np

from estimators.signals.rounding import step_of
from instruments.record import Record

_FEW_STEPS = 30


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
    return Record(time, current, voltage, timing=record.timing, extras=record.extras, control=record.control), warnings


def _dropouts(signal: np.ndarray) -> np.ndarray:
    low, high = np.percentile(signal[:: 1 + signal.size // 200_000], [0.2, 99.8])
    far = np.abs(signal - (low + high) / 2) > 10 * (high - low)
    return far & (np.convolve(far, np.ones(3), "same") == 1) & (high > low)


def meter_warnings(record: Record) -> list[str]:
    warnings = []
    for name in ("current", "voltage"):
        signal = getattr(record, name)
        if clipped := _clipped(signal) + _clipped(-signal):
            warnings.append(
                f"The {name} seems clipped in {clipped:,} samples, which distorts the result. Use a wider range."
            )
        if (step := step_of(signal)) and np.ptp(signal) < _FEW_STEPS * step:
            warnings.append(
                f"The {name} spans only {np.ptp(signal) / step:.0f} steps of its meter. "
                "Use a narrower range, more digits or a larger amplitude."
            )
    if (rows := _held_for(record.voltage)) > _held_for(record.current):
        warnings.append(
            f"The voltage changes only every {rows} rows. If its meter is slower than the log, it lags, "
            "and the result is wrong: keep only the rows in which it changes."
        )
    return warnings


def _clipped(signal: np.ndarray) -> int:
    """How often a signal sits at its maximum, if that is far more often than at the values next to it."""
    counts = np.unique(signal[signal >= np.percentile(signal[::7], 70)], return_counts=True)[1]
    return int(counts[-1]) * bool(counts.size > 3 and counts[-1] > max(5 * counts[-6:-1].max(), 0.001 * signal.size))


def _held_for(signal: np.ndarray) -> int:
    """For how many rows nearly every reading lasts."""
    lengths = np.diff(np.flatnonzero(np.diff(signal[:50_000])))
    return int(usual) if lengths.size > 20 and np.mean(lengths == (usual := np.median(lengths))) > 0.8 else 1
