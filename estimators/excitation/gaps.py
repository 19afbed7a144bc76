"""Cuts a record into evenly sampled stretches, in which nothing was lost and the program did not jump."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.description import Stretch
from estimators.excitation.holds import bridged, short_holds
from estimators.excitation.rows import FEWEST_SAMPLES
from instruments.record import Record, Segment

_LATE = 1.5  # usual steps, beyond which a sample is missing
_LONGEST_BRIDGED = 8  # usual steps; a longer gap cuts a bare record, and a shorter one is interpolated over
_FEW_PERIODS = 4  # steps of a program that are shorter than this are tracked together, even if their ramp bends
_HARMLESS_JITTER = 0.02  # samples; it shifts both channels alike
_MOST_CLOCK_TICKS = 6  # different steps that rounding to a coarse clock can give
_STAMPS_JUDGED = 2000  # enough to show every step of a coarse clock
_SPLINE_BAND = 0.1  # of the sample rate, up to which a cubic spline errs by under 0.1 %


def cut(record: Record, start: float | None, stop: float | None) -> tuple[list[tuple[Stretch, Segment]], list[str]]:
    """The stretches between two times that may hold an excitation, each with its segment; and what was left out."""
    found, warnings = [], []
    for block, segment in enumerate(_merged(record)):
        rows = _rows_of(record, segment, start, stop)
        if len(rows) < 2:
            continue
        waveform = segment.step.waveform if segment.step else None
        holds = short_holds(record, rows, waveform.period) if waveform else {}
        breaks = [row for row in _breaks(record, record.time[rows.start : rows.stop]) if rows[row] not in holds]
        pieces = [rows[a:b] for a, b in pairwise([0, *breaks, len(rows)])]
        long = [piece for piece in pieces if len(piece) >= FEWEST_SAMPLES]
        if strays := len(rows) - sum(map(len, long)):
            which = " (the last row)" if strays == len(pieces[-1]) == 1 else ""
            warnings.append(
                f"Left out {strays} stray row{'s' if strays > 1 else ''}{which}, apart in time from the rest."
            )
        if len(long) > 1:
            warnings.append(f"Gaps in time cut the record into {len(long)} stretches.")
        for piece in long:
            stretch = _even(record, piece, segment, block)
            own = {row - piece.start: seconds for row, seconds in holds.items() if row in piece[1:]}
            found.append((bridged(stretch, own, waveform.values.size) if waveform else stretch, segment))
    if not found:
        chosen = "" if start is None and stop is None else " between --from and --to"
        raise EstimationError(
            f"The record holds no excitation in any unbroken stretch of {FEWEST_SAMPLES} samples or more{chosen}."
        )
    return found, warnings


def _rows_of(record: Record, segment: Segment, start: float | None, stop: float | None) -> range:
    settling = round(segment.step.settle * record.sample_rate) if segment.step else 0
    rows = range(segment.start + settling, segment.stop)
    if start is None and stop is None:
        return rows
    # A quarter of a step decides for a sample that lies on the limit but for rounding.
    time = record.time[rows.start : rows.stop] - record.time[0] + 0.25 / record.sample_rate
    inside = np.flatnonzero((time >= (start or 0)) & (time < (np.inf if stop is None else stop)))
    return rows[inside[0] : inside[-1] + 1] if inside.size else range(0)


def _breaks(record: Record, time: np.ndarray) -> np.ndarray:
    steps = np.diff(time)
    if record.program:
        usual = 1 / record.sample_rate
        longest = _LATE * usual
    else:
        usual = _usual_step(time)
        longest = max(_LONGEST_BRIDGED * usual, _LATE * np.median(steps[steps > 0]))
    return np.flatnonzero((steps > longest) | (steps < -usual)) + 1


def _merged(record: Record) -> list[Segment]:
    """The blocks of a bare record, or the excited steps of a program, joined where one carries on the last."""
    if not record.program:
        return list(record.segments) or [Segment(0, record.time.size)]
    merged: list[Segment] = []
    for before, segment in zip([None, *record.segments], record.segments):
        if before and merged and merged[-1].stop == segment.start and _continues(before, segment):
            merged[-1] = Segment(merged[-1].start, segment.stop, merged[-1].step)
        elif segment.step and (segment.step.waveform or segment.step.course):
            merged.append(segment)
    return merged


def _continues(before: Segment, after: Segment) -> bool:
    """Whether a step carries on the last one's waveform. A bend in the ramp parts only long steps."""
    first, second = before.step, after.step
    if not (first and second and first.waveform and first.waveform is second.waveform and first.mode == second.mode):
        return False
    periods, rest = divmod(before.stop - before.start, first.waveform.values.size)
    reached = first.level if first.end is None else first.end
    is_smooth = first.slope == second.slope or periods < _FEW_PERIODS
    is_smooth &= not (first.course or second.course)
    return not rest and not second.settle and reached == second.level and is_smooth


def _usual_step(time: np.ndarray) -> float:
    """Taken over several samples, since coarse stamps may repeat; over a fifth of them all if most do."""
    mostly_repeat = np.mean(np.diff(time) == 0) > 0.6
    stride = max(time.size // 5 if mostly_repeat else min(time.size // 50, 20), 1)
    step = float(np.median(np.diff(time[::stride]))) / stride
    if not step > 0:
        raise EstimationError("The record's time does not advance: give the rate with --sample-rate.")
    return step


def _even(record: Record, rows: range, segment: Segment, block: int) -> Stretch:
    time, current, voltage = (x[rows.start : rows.stop] for x in (record.time, record.current, record.voltage))
    time = time - record.time[0]
    if record.program:
        stretch = Stretch(current, voltage, False, record.sample_rate, float(time[0]))
    else:
        stretch = _on_a_grid(time, current, voltage)
    control = segment.step.mode if segment.step else record.control
    return replace(stretch.swapped() if control == "voltage" else stretch, block=block)


def _on_a_grid(time: np.ndarray, current: np.ndarray, voltage: np.ndarray) -> Stretch:
    """As they are if the stamps are only rounded, and else interpolated."""
    index = np.arange(time.size) - (time.size - 1) / 2
    interval = float(index @ (time - time[0]) / (index @ index))
    offset = (time - time.mean()) / interval - index
    if not _is_rounding(time, offset):
        return _interpolated(time, current, voltage, interval)
    stretch = Stretch(current, voltage, False, 1 / interval, float(time[0]))
    if (jitter := np.abs(offset).max()) < _HARMLESS_JITTER / 2:
        return stretch
    return stretch.remarked(f"The time stamps stray by up to {jitter:.2g} samples, and were taken as even.")


def _is_rounding(time: np.ndarray, offset: np.ndarray) -> bool:
    """Whether offsets from an even grid, in samples, are harmless or come from a coarse clock.

    A missing sample would leave a lasting offset of half a sample or more instead.
    """
    jitter, repeats = np.abs(offset).max(), np.mean(np.diff(time) == 0)
    if repeats > 0.9 and np.unique(time).size < _LONGEST_BRIDGED:
        raise EstimationError("The time stamps are too coarse to give the rate: give it with --sample-rate.")
    samples_per_tick = 1 / (1 - repeats)
    if jitter < _HARMLESS_JITTER or (repeats > _HARMLESS_JITTER and jitter < _LONGEST_BRIDGED + samples_per_tick):
        return True
    steps = np.unique(np.round(1 + np.diff(offset[:_STAMPS_JUDGED]), 3))
    if jitter > 0.5 - 2.5 * _HARMLESS_JITTER or steps.size > _MOST_CLOCK_TICKS:
        return False
    tick = np.diff(steps).min(where=np.diff(steps) > _HARMLESS_JITTER / 2, initial=1)
    are_whole_ticks = np.all(np.abs(steps / tick - np.round(steps / tick)) < 0.1)
    return bool(np.ptp(steps) < 2.5 * _HARMLESS_JITTER or are_whole_ticks)


def _interpolated(time: np.ndarray, current: np.ndarray, voltage: np.ndarray, interval: float) -> Stretch:
    from scipy.interpolate import make_interp_spline

    stamped = np.array([time, current, voltage])
    time, unique = np.unique(time, return_index=True)
    steps = np.diff(time)
    regular = steps[np.abs(steps / np.median(steps) - 1) < _LATE - 1]
    interval = float(regular.mean()) if regular.size else interval
    grid = time[0] + interval * np.arange(int(np.ptp(time) / interval + 0.5) + 1)
    current, voltage = make_interp_spline(time, stamped[1:, unique].T, min(3, time.size - 1))(grid).T
    note = (
        f"The samples are uneven and were interpolated, which is less accurate above {_SPLINE_BAND / interval:.2g} Hz."
    )
    return Stretch(current, voltage, False, 1 / interval, float(time[0]), stamped=stamped, notes=(note,))
