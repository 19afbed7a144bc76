"""Cuts a record into evenly sampled stretches, in which nothing was lost and the program did not jump."""

from dataclasses import dataclass, field

import numpy as np

from estimators.errors import EstimationError
from instruments.program import Step
from instruments.record import Record, Segment


@dataclass(frozen=True)
class Stretch:
    """`start` is in seconds from the record's first sample."""

    current: np.ndarray
    voltage: np.ndarray
    start: float
    sample_rate: float
    step: Step | None
    control: str | None
    notes: list[str] = field(default_factory=list)


def require_excitation(record: Record) -> None:
    if np.isnan(record.current).all():
        raise EstimationError("The record has no current, so there is no impedance to estimate.")
    if record.time.size < 16:
        raise EstimationError(f"The record has {record.time.size} samples, too few to hold an excitation.")
    if not np.isfinite(record.time + record.current + record.voltage).all():
        raise EstimationError("The record holds NaN or infinite values: remove those rows.")
    for name in ("current", "voltage"):
        if not np.ptp(getattr(record, name)):
            raise EstimationError(f"The {name} is constant: the record holds no excitation, or the column is wrong.")


def cut(record: Record) -> tuple[list[Stretch], list[str]]:
    """The stretches that may hold an excitation, and what was left out."""
    require_excitation(record)
    stretches, remarks = [], []
    for segment in _merged(record):
        skip = round(segment.step.settle * record.sample_rate) if segment.step else 0
        time = record.time[segment.start + skip : segment.stop]
        if time.size < 2:
            continue
        steps = np.diff(time)
        usual = 1 / record.sample_rate if record.program else _usual_step(time)
        longest = 1.5 * usual if record.program else max(8 * usual, 1.5 * np.median(steps[steps > 0]))
        breaks = np.flatnonzero((steps > longest) | (steps < -usual)) + 1
        edges = segment.start + skip + np.array([0, *breaks, time.size])
        long = [(start, stop) for start, stop in zip(edges, edges[1:]) if stop - start >= 16]
        if strays := int(time.size - sum(stop - start for start, stop in long)):
            last = " (the last row)" if strays == 1 and edges[-1] - edges[-2] == 1 else ""
            remarks.append(f"Left out {strays} stray row{'s' * (strays > 1)}{last}, apart in time from the rest.")
        if len(long) > 1:
            remarks.append(f"Gaps in time cut the record into {len(long)} stretches.")
        stretches += [_even(record, slice(start, stop), segment.step) for start, stop in long]
    if not stretches:
        raise EstimationError("The record holds no excitation in any unbroken stretch of 16 samples or more.")
    return stretches, remarks


def _merged(record: Record) -> list[Segment]:
    if not record.program:
        return list(record.segments) or [Segment(0, record.time.size)]
    merged: list[Segment] = []
    for before, segment in zip([None, *record.segments], record.segments):
        if before and merged and merged[-1].stop == segment.start and _continues(before, segment):
            merged[-1] = Segment(merged[-1].start, segment.stop, merged[-1].step)
        elif segment.step and segment.step.waveform:
            merged.append(segment)
    return merged


def _continues(before: Segment, after: Segment) -> bool:
    """Whether a step carries on the last one's waveform. A bend in the ramp parts only long steps."""
    first, second = before.step, after.step
    if not (first and second and first.waveform and first.waveform is second.waveform and first.mode == second.mode):
        return False
    periods, rest = divmod(before.stop - before.start, first.waveform.values.size)
    reached = first.level if first.end is None else first.end
    return not rest and not second.settle and reached == second.level and (first.slope == second.slope or periods < 4)


def _usual_step(time: np.ndarray) -> float:
    """Over many samples, since coarse stamps may repeat."""
    stride = max(time.size // 5 if np.mean(np.diff(time) == 0) > 0.6 else min(time.size // 50, 20), 1)
    step = float(np.median(np.diff(time[::stride]))) / stride
    if not step > 0:
        raise EstimationError("The record's time does not advance: give the rate with --sample-rate.")
    return step


def _even(record: Record, rows: slice, step: Step | None) -> Stretch:
    time, current, voltage = record.time[rows], record.current[rows], record.voltage[rows]
    start, control = float(time[0] - record.time[0]), step.mode if step else record.control
    if record.program:
        return Stretch(current, voltage, start, record.sample_rate, step, control)
    index = np.arange(time.size) - (time.size - 1) / 2
    interval = float(np.sum(index * (time - time[0])) / np.sum(index**2))
    offset = time - time.mean() - interval * index
    jitter = np.abs(offset).max() / interval
    # Stamps that repeat are merely rounded; a missing sample would leave a lasting offset instead.
    repeats = np.mean(np.diff(time) == 0)
    if repeats > 0.9 and np.unique(time).size < 8:
        raise EstimationError("The time stamps are too coarse to give the rate: give it with --sample-rate.")
    rounded = repeats > 0.02 and jitter < 8 + 1 / (1 - repeats)
    if rounded or (jitter < 0.45 and _is_rounding(offset / interval)):
        note = f"The time stamps stray by up to {jitter:.2g} samples, and were taken as even."
        return Stretch(current, voltage, start, 1 / interval, step, control, [note] * bool(jitter > 0.01))
    from scipy.interpolate import make_interp_spline

    time, unique = np.unique(time, return_index=True)
    typical = np.median(steps := np.diff(time))
    regular = steps[np.abs(steps / typical - 1) < 0.5]
    interval = float(regular.mean()) if regular.size else interval
    grid = time[0] + interval * np.arange(int(np.ptp(time) / interval + 0.5) + 1)
    current, voltage = make_interp_spline(time, np.column_stack([current, voltage])[unique], min(3, time.size - 1))(
        grid
    ).T
    note = (
        f"The samples are uneven (steps of {steps.min():.3g} to {steps.max():.3g} s) and were interpolated, "
        f"which is less accurate above {0.1 / interval:.3g} Hz."
    )
    return Stretch(current, voltage, start, 1 / interval, step, control, [note])


def _is_rounding(offset: np.ndarray) -> bool:
    """Whether offsets from an even grid are too small to matter, or the steps are whole ticks of a coarse clock."""
    steps = np.unique(np.round(1 + np.diff(offset[:2000]), 3))
    if np.abs(offset).max() < 0.02 or np.ptp(steps) < 0.05:
        return np.abs(offset).max() < 0.02 or steps.size <= 6
    ticks = steps / np.diff(steps).min(where=np.diff(steps) > 0.01, initial=1)
    return bool(steps.size <= 6 and np.all(np.abs(ticks - ticks.round()) < 0.1))
