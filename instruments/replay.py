"""Plays a stored record through the driver interface."""

from dataclasses import replace
from typing import Any

import numpy as np

from instruments.errors import ProgramError
from instruments.potentiostat import Blocks, Potentiostat
from instruments.profile import Profile
from instruments.program import Program, Step
from instruments.record import Block, Record, Segment, Timing
from instruments.stops import StopFinder


class ReplayPotentiostat(Potentiostat):
    """A driver that plays back a stored record as if it were being measured.

    Use it to try out code that works on a running measurement. Run its `program` as it is, or with other limits and
    stop conditions.

    Parameters
    ----------
    record
        The `Record` to play.
    block_size
        The largest number of samples in a block.

    Attributes
    ----------
    program
        The program that made the record. For a record without one, it is a single step of the same length.

    Examples
    --------
    >>> import eisbench as eb
    >>> with eb.ReplayPotentiostat(eb.read_record(eb.sample_file("record")), block_size=2500) as replay:
    ...     [block.time.size for block in replay.stream(replay.program) if block.time.size]
    [2500, 2500, 1000]
    """

    _drives_a_cell = False

    def __init__(self, record: Record, *, block_size: int = 16384) -> None:
        self._record, self._block_size = record, block_size
        self._segments = list(record.segments) if record.program else [Segment(0, record.time.size)]
        self.profile = Profile(**record.settings.get("profile", {}))
        rate = record.sample_rate
        self.program = record.program or Program(rate, [Step("current", np.ptp(record.time) + 1 / rate)])

    @property
    def timing(self) -> Timing | None:
        """The timing of the stored record, or None if it has none."""
        return self._record.timing

    @property
    def settings(self) -> dict[str, Any]:
        """The settings of the stored record, with this driver's name in place of the original's."""
        return {**self._record.settings, "driver": type(self).__name__}

    def check(self, program: Program) -> None:
        """Refuse a program as `Potentiostat.check` does, and also one that is not the program of the record."""
        super().check(program)
        own = self.program
        same = program.sample_rate == own.sample_rate and len(program.steps) <= len(own.steps)
        if not same or not all(map(_alike, program.steps, own.steps)):
            raise ProgramError("The record was made with another program: replay it with this driver's `program`.")

    def _prepare(self, program: Program) -> float:
        self._remaining = iter(self._segments)
        return float(np.clip(self._record.voltage[0], program.limits.min_voltage, program.limits.max_voltage))

    def _play(self, program: Program, step: Step) -> Blocks:
        if (segment := next(self._remaining, None)) is None:
            return
        part = self._record.part(segment.start, segment.stop)
        overload = np.zeros(part.time.size, dtype=np.uint32) if part.overload is None else part.overload
        gaps = np.flatnonzero(np.diff(part.time) > 1.5 / program.sample_rate) + 1
        edges = np.union1d(gaps, [*range(0, part.time.size, self._block_size), part.time.size]).astype(int)
        position, find_stop = 0, StopFinder(step, program.limits, program.sample_rate)
        if segment.start:
            before = self._record.time[segment.start - 1]
            between = [event for event in self._record.events if before < event.time <= part.time[0]]
            yield Block(events=tuple(event for event in between if event.kind in ("pause", "hold")))
        for start, stop in zip(edges, edges[1:]):
            if start in gaps:
                position += round((part.time[start] - part.time[start - 1]) * program.sample_rate) - 1
            rows = slice(start, stop)
            block = Block(position, part.time[rows], part.current[rows], part.voltage[rows], overload[rows])
            if found := find_stop(block):
                yield replace(block.head(found[0] + 1), events=(found[1],))
                return
            yield block
            position += int(stop - start)


def _alike(step: Step, own: Step) -> bool:
    values = [one.waveform.values if one.waveform else np.empty(0) for one in (step, own)]
    return (step.mode, step.duration) == (own.mode, own.duration) and np.array_equal(values[0], values[1])
