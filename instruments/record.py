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
    """When an instrument reads its channels within a sample interval, and how well that is known.

    If a `Record` has a timing, `estimate` and `analyze` correct the impedance for it. `calibrate` measures it.

    Parameters
    ----------
    read_fraction
        The fraction of the interval that has passed when the reading of the voltage ends. 1 is the end of the interval.
    window
        The fraction of the interval over which a reading is averaged. 0 is a reading at one instant.
    skew
        The seconds by which the current is read before the voltage.
    filter_hz
        The corner frequency of a first-order low-pass filter on both channels. By default there is none.
    staircase
        Whether the output holds each value for one interval, instead of changing smoothly.
    gain
        The measured impedance divided by the true one.
    read_fraction_std, gain_std
        The standard uncertainties of `read_fraction` and of `gain`.
    sample_rate
        The rate in hertz at which a calibration was made, and at which alone it holds. By default the timing holds at
        any rate.

    Examples
    --------
    >>> import eisbench as eb
    >>> timing = eb.Timing(read_fraction=0.8, sample_rate=200)
    >>> timing._holds_at(200), timing._holds_at(1000)
    (True, False)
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

    def _holds_at(self, sample_rate: float) -> bool:
        """Say whether the timing applies at a sample rate in hertz: it is for that rate, or for no particular one."""
        return abs((self.sample_rate or sample_rate) / sample_rate - 1) <= _SAME_RATE

    def windows(self, sample_rate: float) -> tuple[tuple[float, float], tuple[float, float]]:
        """Return the start and end of the current's reading, then of the voltage's, as fractions of the interval."""
        early = self.read_fraction - self.skew * sample_rate
        return (early - self.window, early), (self.read_fraction - self.window, self.read_fraction)


@dataclass(frozen=True)
class Block:
    """Consecutive samples from a running measurement, as `Potentiostat.stream` delivers them.

    A block may hold no samples at all, but only events.

    Attributes
    ----------
    start
        The index of the first sample within its step.
    time, current, voltage
        The samples, in seconds, amperes and volts.
    overload
        Flags for each sample, as in `Record`.
    events
        What happened among these samples. Each event has a `kind`, a `time` in seconds and a `message`.

    Examples
    --------
    >>> import eisbench as eb
    >>> program = eb.Program(200, [eb.Step("current", duration=1, level=1.0)])
    >>> with eb.VirtualPotentiostat(eb.builtin_cell("dummy"), block_size=100) as instrument:
    ...     [block.start for block in instrument.stream(program) if block.time.size]
    [0, 100]
    """

    start: int = 0
    time: np.ndarray = field(default_factory=lambda: np.empty(0))
    current: np.ndarray = field(default_factory=lambda: np.empty(0))
    voltage: np.ndarray = field(default_factory=lambda: np.empty(0))
    overload: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.uint32))
    events: tuple[Event, ...] = ()

    def head(self, count: int) -> "Block":
        """Return a block with only the first `count` samples, and all the events."""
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
    """The raw samples of time, current and voltage from one measurement, with what is known about them.

    `read_record` and `Potentiostat.measure` return one. To make one from your own data, give just the first three
    arrays. Each parameter is also an attribute.

    Parameters
    ----------
    time
        The time of each sample in seconds. It jumps where samples were lost.
    current
        The current in amperes. A positive current charges the cell.
    voltage
        The voltage in volts.
    overload
        Flags for each sample, if known. The bits 1, 2, 4 and 8 mark an overload of the voltage, of the current, of the
        control and of an unspecified kind, and those from 256 up are the instrument's own.
    segments
        The parts of the record. Each has the sample indices `start` and `stop`, and the `step` that was applied or the
        `frequency` of its sine if that is known.
    events
        What happened during the run. Each event has a `kind`, a `time` in seconds and a `message`.
    program
        The program that made the record, if known.
    timing
        When the instrument read its channels, if known. The impedance is then corrected for it.
    settings
        What is known about the instrument, such as its driver and its profile.
    notes, warnings
        Sentences that say how a file was read or a run went, and what is amiss.
    extras
        Any other content of the file.
    control
        Whether the "current" or the "voltage" was controlled, for a record without a program. By default that is
        inferred from the samples.
    sign_stated
        Whether the signs are known to be right, so that a negative resistance is never taken for a reversed sign.

    Examples
    --------
    >>> import eisbench as eb
    >>> record = eb.Record(time=[0, 0.5, 1], current=[0.0, 0.5, 0.5], voltage=[3.70, 3.71, 3.72])
    >>> record.sample_rate
    2.0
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
        """The number of samples a second, from the program or else from the usual step in time."""
        if self.program:
            return self.program.sample_rate
        steps = np.diff(self.time[:200_000])
        average = np.mean if np.count_nonzero(steps == 0) > steps.size / 50 else np.median  # coarse stamps repeat
        if not steps.size or not (step := float(average(steps))) > 0:
            raise FileFormatError("The record's time does not advance: give the rate with --sample-rate.")
        return 1 / step

    def part(self, start: int, stop: int) -> "Record":
        """Take a run of consecutive samples out of the record.

        Parameters
        ----------
        start, stop
            The index of the first sample, and the index after the last. They are not times.

        Returns
        -------
        Record
            Those samples, with their times unchanged.
        """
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
        """Return a table with a row for each sample, and the columns `time_s`, `current_a` and `voltage_v`."""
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
