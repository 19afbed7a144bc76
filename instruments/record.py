"""Samples of current and voltage, with what is known about them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from instruments.display.result import Result, counted
from instruments.errors import FileFormatError
from instruments.program import Program, Step

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart

VOLTAGE_OVERLOAD, CURRENT_OVERLOAD, CONTROL_OVERLOAD, UNSPECIFIED_OVERLOAD = 1, 2, 4, 8
VENDOR_SHIFT = 8  # an instrument's own overload bits are kept from this one up
EventKind = Literal["step", "settings", "stop", "limit", "gap", "pause", "hold", "overload", "fault", "end"]
AMISS = ("limit", "gap", "overload", "fault")  # the kinds of event that are warned of
_SAME_RATE = 0.01  # relative; far more than clocks differ by, and too little to move the reading within its step


@dataclass(frozen=True)
class Event:
    """Something that happened at `time`. A `stop` ends a step, a `limit` or `fault` the run.

    Between two steps nothing is read. The cell is then off (`pause`), or stays on (`hold`).
    """

    kind: EventKind
    time: float
    message: str
    details: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def failure(cls, time: float, error: BaseException) -> "Event":
        return cls("fault", time, f"the run failed: {str(error).rstrip('.') or type(error).__name__}")

    @classmethod
    def between_steps(cls, time: float, seconds: float, *, cell_on: bool, glide: Step | None = None) -> "Event":
        """A `glide` is the ramp of the voltage with which a pause ended."""
        state = "the output was held" if cell_on else "the cell was off"
        message = f"{state} for {seconds:.3g} s between two steps"
        details = {"seconds": seconds}
        if glide:
            message += f", but for a glide to the next voltage in the last {glide.duration:.3g} s"
            details |= {"glide_seconds": glide.duration, "glide_from": glide.level}
        return cls("hold" if cell_on else "pause", time, message, details)


@dataclass(frozen=True, kw_only=True)
class Timing:
    """When, within a sample interval, the channels are read, and how well that is known.

    The voltage is the mean over the `window` that ends at `read_fraction`, both as fractions of the interval.
    The current is read `skew` seconds earlier. `gain` is measured over true impedance. A calibration holds
    only at its own `sample_rate`.
    """

    read_fraction: float = 1.0
    window: float = 0.0
    skew: float = 0.0
    filter_hz: float | None = None
    staircase: bool = True
    gain: float = 1.0
    read_fraction_std: float = 0.0
    gain_std: float = 0.0
    sample_rate: float | None = None

    def holds_at(self, sample_rate: float) -> bool:
        """Whether it is of no particular rate, or of this one."""
        return abs((self.sample_rate or sample_rate) / sample_rate - 1) <= _SAME_RATE

    def windows(self, sample_rate: float) -> tuple[tuple[float, float], tuple[float, float]]:
        """The start and end of the current's window, then of the voltage's."""
        early = self.read_fraction - self.skew * sample_rate
        return (early - self.window, early), (self.read_fraction - self.window, self.read_fraction)


@dataclass(frozen=True)
class Block:
    """Consecutive samples, which may be none, and the events among them. `start` counts within the step."""

    start: int = 0
    time: np.ndarray = field(default_factory=lambda: np.empty(0))
    current: np.ndarray = field(default_factory=lambda: np.empty(0))
    voltage: np.ndarray = field(default_factory=lambda: np.empty(0))
    overload: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.uint32))
    events: tuple[Event, ...] = ()

    def head(self, count: int) -> "Block":
        arrays = (self.time, self.current, self.voltage, self.overload)
        time, current, voltage, overload = (array[:count] for array in arrays)
        return Block(self.start, time, current, voltage, overload, self.events)


@dataclass(frozen=True)
class Segment:
    """The samples from `start` up to `stop`, with the step that was applied and the sine's frequency, if known."""

    start: int
    stop: int
    step: Step | None = None
    frequency: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Record(Result):
    """Seconds, amperes (positive charges) and volts. Time jumps where samples were lost.

    `notes` say how a file was read, and `warnings` what is amiss. `extras` holds other content of the file.
    `control` says which channel was controlled, for a record without a program; by default that is inferred.
    `sign_stated` says that the signs are known to be right, so that a negative resistance is never turned.
    """

    time: np.ndarray
    current: np.ndarray
    voltage: np.ndarray
    overload: np.ndarray | None = None
    segments: Sequence[Segment] = ()
    events: Sequence[Event] = ()
    program: Program | None = None
    timing: Timing | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    extras: Mapping[str, Any] = field(default_factory=dict)
    control: Literal["current", "voltage"] | None = None
    sign_stated: bool = False

    def __post_init__(self) -> None:
        for name in ("time", "current", "voltage"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=float))
        if self.time.ndim != 1 or not self.time.shape == self.current.shape == self.voltage.shape:
            raise FileFormatError("A record needs time, current and voltage as rows of one length.")

    @cached_property
    def sample_rate(self) -> float:
        """The program's, or else that of the usual time step."""
        if self.program:
            return self.program.sample_rate
        steps = np.diff(self.time[:200_000])
        average = np.mean if np.count_nonzero(steps == 0) > steps.size / 50 else np.median  # coarse stamps repeat
        if not steps.size or not (step := float(average(steps))) > 0:
            raise FileFormatError("The record's time does not advance: give the rate with --sample-rate.")
        return 1 / step

    def part(self, start: int, stop: int) -> "Record":
        """The samples from `start` up to `stop`."""
        rows = slice(start, stop)
        segments = [
            replace(segment, start=max(segment.start - start, 0), stop=min(segment.stop, stop) - start)
            for segment in self.segments
            if segment.start < stop and segment.stop > start
        ]
        overload = None if self.overload is None else self.overload[rows]
        channels: dict[str, Any] = {name: getattr(self, name)[rows] for name in ("time", "current", "voltage")}
        return replace(self, **channels, overload=overload, segments=segments)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each sample, with the columns `time_s`, `current_a` and `voltage_v`."""
        import pandas as pd

        return pd.DataFrame({"time_s": self.time, "current_a": self.current, "voltage_v": self.voltage})

    def _headline(self) -> str:
        return f"{counted(self.time.size, 'sample')} over {np.ptp(self.time) if self.time.size else 0:.6g} s"

    def _chart(self) -> "Chart":
        from instruments.display.signals import record_chart

        return record_chart(self)


def join(blocks: Iterable[Block], program: Program, timing: Timing | None, settings: Mapping[str, Any]) -> Record:
    """The record of a run. Its events give its segments and its warnings."""
    blocks = [Block(), *blocks]
    time, current, voltage, overload = (
        np.concatenate([getattr(block, name) for block in blocks])
        for name in ("time", "current", "voltage", "overload")
    )
    events = [event for block in blocks for event in block.events]
    begun = [event for event in events if event.kind == "step"]
    edges = [*(min(event.details["sample"], time.size) for event in begun), time.size]
    segments = [
        Segment(start, stop, replace(program.steps[event.details["number"]], **event.details["applied"]))
        for event, start, stop in zip(begun, edges, edges[1:])
        if stop > start
    ]
    warnings = [f"At {event.time:.6g} s, {event.message}." for event in events if event.kind in AMISS]
    if len(warnings) > 10:
        warnings[8:-1] = [f"The record lists {len(warnings) - 9} more such events."]
    if not any(event.kind == "end" for event in events):
        warnings.append(f"The record is incomplete: the run was cut off after {time.size:,} samples.")
    notes = [f"At {event.time:.6g} s, {event.message}." for event in events if event.kind == "stop"]
    for kind, state in (("pause", "The cell was off"), ("hold", "The output was held, and nothing was read,")):
        if count := sum(event.kind == kind for event in events):
            notes.append(f"{state} for a moment between steps, {'once' if count == 1 else f'{count} times'}.")
    return Record(
        time, current, voltage, overload, segments, events, program, timing, settings, notes, warnings, sign_stated=True
    )
