"""What a logger or a meter may have done to a record that comes without its program."""

import numpy as np

from estimators.periodic.rounding import step_of
from instruments.record import Record

_FEW_STEPS = 30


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
