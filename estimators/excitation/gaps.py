"""Cuts a record into evenly sampled stretches, in which nothing was lost and the program did not jump."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.description import Stretch
from estimators.excitation.holds import bridged, short_holds
from estimators.excitation.rows import FEWEST_SAMPLES
from estimators.excitation.stamps import LATE, LONGEST_BRIDGED, on_a_grid, usual_step
from instruments.record import Record, Segment

_FEW_PERIODS = 4  # steps of a program that are shorter than this are tracked together, even if their ramp bends
_ON_THE_LIMIT = 0.25  # of a step of time; a sample so little before --from or --to lies on it but for rounding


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
        pieces = [rows[first:last] for first, last in pairwise([0, *breaks, len(rows)])]
        warnings += _gap_warnings(pieces)
        for piece in pieces:
            if len(piece) < FEWEST_SAMPLES:
                continue
            stretch = _even(record, piece, segment, block)
            if waveform:
                own = {row - piece.start: seconds for row, seconds in holds.items() if row in piece[1:]}
                stretch = bridged(stretch, own, waveform.values.size)
            found.append((stretch, segment))
    if not found:
        chosen = "" if start is None and stop is None else " in the part that was chosen"
        raise EstimationError(
            f"The record holds no excitation in any unbroken stretch of {FEWEST_SAMPLES} samples or more{chosen}."
        )
    return found, warnings


def _gap_warnings(pieces: list[range]) -> list[str]:
    """About the pieces of a segment that are too short to use, and about the gaps between the others."""
    short = [len(piece) for piece in pieces if len(piece) < FEWEST_SAMPLES]
    strays, stretches = sum(short), len(pieces) - len(short)
    warnings = []
    if strays:
        which = " (the last row)" if strays == len(pieces[-1]) == 1 else ""
        warnings.append(f"Left out {strays} stray row{'s' if strays > 1 else ''}{which}, apart in time from the rest.")
    if stretches > 1:
        warnings.append(f"Gaps in time cut the record into {stretches} stretches.")
    return warnings


def _rows_of(record: Record, segment: Segment, start: float | None, stop: float | None) -> range:
    """The rows of a segment that follow its time to settle, and lie between the two times."""
    settling = round(segment.step.settle * record.sample_rate) if segment.step else 0
    rows = range(segment.start + settling, segment.stop)
    if start is None and stop is None:
        return rows
    time = record.time[rows.start : rows.stop] - record.time[0] + _ON_THE_LIMIT / record.sample_rate
    inside = np.flatnonzero((time >= (start or 0)) & (time < (np.inf if stop is None else stop)))
    return rows[inside[0] : inside[-1] + 1] if inside.size else range(0)


def _breaks(record: Record, time: np.ndarray) -> np.ndarray:
    """The indices of the stamps that follow a gap, or at which time runs back."""
    steps = np.diff(time)
    if record.program:
        usual = 1 / record.sample_rate
        longest = LATE * usual
    else:
        usual = usual_step(time)
        longest = max(LONGEST_BRIDGED * usual, LATE * np.median(steps[steps > 0]))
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
    if not first or not second or not first.waveform:
        return False
    if first.waveform is not second.waveform or first.mode != second.mode:
        return False
    if first.course or second.course or second.settle:
        return False
    periods, rest = divmod(before.stop - before.start, first.waveform.values.size)
    reached = first.level if first.end is None else first.end
    is_smooth = first.slope == second.slope or periods < _FEW_PERIODS
    return not rest and reached == second.level and is_smooth


def _even(record: Record, rows: range, segment: Segment, block: int) -> Stretch:
    """These rows as even samples. The drive is the current, unless the record says otherwise."""
    time, current, voltage = (x[rows.start : rows.stop] for x in (record.time, record.current, record.voltage))
    time = time - record.time[0]
    if record.program:
        stretch = Stretch(current, voltage, False, record.sample_rate, float(time[0]))
    else:
        stretch = on_a_grid(time, current, voltage)
    control = segment.step.mode if segment.step else record.control
    return replace(stretch.swapped() if control == "voltage" else stretch, block=block)
