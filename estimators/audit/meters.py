"""What a logger or a meter may have done to a record that comes without its program.

Three faults leave a mark on the readings themselves: a range that is too narrow clips them, one that is too wide
leaves them few levels, and a meter that is slower than the log repeats them. A binary or square drive leaves
the first two marks as well, on itself and on a response that settles, and is not taken for a fault.
"""

import numpy as np

from estimators.periodic.rounding import step_of
from instruments.record import Record

_FEW_STEPS = 30  # from peak to peak; with fewer, rounding is over 1 % of that span

# Clipping
_TOP_PERCENTILE = 70  # only readings above it are sorted into levels, which saves time
_STRIDE = 7  # every seventh reading is enough to find that percentile, and few periods are a multiple of it
_LEAST_LEVELS = 4  # among those readings; fewer are the exact levels of a waveform
_NEIGHBOURS = 5  # levels below the maximum with which it is compared
_PILE_UP = 5  # times their count; the crest of a sine dwells on its last level at most 2.4 times as long as on the next
_LEAST_SHARE = 0.001  # of all readings; fewer do no harm

# A drive with two levels
_NEAR_LEVEL = 0.05  # of the span, within which a reading counts as on a level
_BINARY_SHARE = 0.85  # of the readings are on the two levels, and the rest on the edges; a sine has 0.29 there
_GENTLE_ARRIVAL = 0.01  # of the span; a settling response creeps onto its last value, and a clipped one runs into it
_MOSTLY = 0.9  # of the stays at the maximum

# Repeated readings
_ROWS_LOOKED_AT = 50_000  # a meter's pace does not change, so the start of a record is enough
_LEAST_CHANGES = 20  # of the reading, for their spacing to be more than chance
_REGULAR_SHARE = 0.8  # of the readings must last equally long; a coarse meter repeats too, but irregularly


def meter_warnings(record: Record) -> list[str]:
    """A warning for each such fault, with what to do about it."""
    warnings = []
    binary = next((signal for signal in (record.current, record.voltage) if _is_binary(signal)), None)
    for name in ("current", "voltage"):
        signal = getattr(record, name)
        if clipped := _clipped(signal, binary) + _clipped(-signal, binary):
            warnings.append(
                f"The {name} seems clipped in {clipped:,} samples, which distorts the result. "
                f"Measure again with a wider {name} range or a smaller amplitude."
            )
        if (step := step_of(signal)) and np.ptp(signal) < _FEW_STEPS * step and signal is not binary:
            warnings.append(
                f"The {name} spans only {np.ptp(signal) / step:.0f} steps of its meter. Export it with more digits "
                f"if it was rounded, or measure again with a narrower {name} range or a larger amplitude."
            )
    if (rows := _held_for(record.voltage)) > _held_for(record.current):
        warnings.append(
            f"The voltage changes only every {rows} rows. If its meter is slower than the log, it lags, and the "
            "result is wrong. Delete the rows in which it repeats from the file, or log no faster than the meter reads."
        )
    return warnings


def _is_binary(signal: np.ndarray) -> bool:
    """Whether it keeps to its lowest and its highest value, and visits both for more than a spike."""
    margin = _NEAR_LEVEL * np.ptp(signal)
    low = np.mean(signal < signal.min() + margin)
    high = np.mean(signal > signal.max() - margin)
    return bool(low + high > _BINARY_SHARE and min(low, high) > _LEAST_SHARE)


def _clipped(signal: np.ndarray, binary: np.ndarray | None) -> int:
    """How often a signal sits at its maximum, if that is far more often than at the values next to it.

    `binary` is the channel that has two levels, if there is one.
    """
    top = signal[signal >= np.percentile(signal[::_STRIDE], _TOP_PERCENTILE)]
    counts = np.unique(top, return_counts=True)[1]
    if counts.size < _LEAST_LEVELS:
        return 0
    at_maximum, next_to_it = int(counts[-1]), counts[:-1][-_NEIGHBOURS:].max()
    if at_maximum <= max(_PILE_UP * next_to_it, _LEAST_SHARE * signal.size):
        return 0
    if binary is not None and _rests_at_maximum(signal, binary):
        return 0
    return at_maximum


def _rests_at_maximum(signal: np.ndarray, binary: np.ndarray) -> bool:
    """Whether a signal settles on its maximum, and stays there until the binary drive moves."""
    changes = np.diff((signal == signal.max()).astype(int))
    arrivals, departures = np.flatnonzero(changes > 0), np.flatnonzero(changes < 0)
    if not arrivals.size or not departures.size:
        return True
    drive_moves = np.abs(np.diff(binary)) > _NEAR_LEVEL * np.ptp(binary)
    just_moved = drive_moves[departures] | drive_moves[np.maximum(departures - 1, 0)]  # the channels may be a row apart
    last_rise = np.median(signal[arrivals + 1] - signal[arrivals])
    is_gentle = last_rise < _GENTLE_ARRIVAL * np.ptp(signal) or _is_binary(signal)
    return bool(is_gentle and np.mean(just_moved) > _MOSTLY)


def _held_for(signal: np.ndarray) -> int:
    """For how many rows nearly every reading lasts, or 1 if they keep no such pace."""
    changes = np.flatnonzero(np.diff(signal[:_ROWS_LOOKED_AT]))
    lengths = np.diff(changes)
    if lengths.size <= _LEAST_CHANGES:
        return 1
    usual = np.median(lengths)
    return int(usual) if np.mean(lengths == usual) > _REGULAR_SHARE else 1
