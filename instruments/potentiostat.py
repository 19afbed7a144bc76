"""The interface of every driver, and all that drivers share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from instruments.errors import InstrumentError, ProgramError
from instruments.formats.hdf5 import Recorder
from instruments.profile import Profile, smallest_range
from instruments.program import Limits, Program, Step, Stop
from instruments.record import Block, Event, EventKind, Record, Timing, join

Blocks = Generator[Block, None, None]
Steer = Callable[[Record], float]
"""From the record of a step that repeats, the level that its next turn is to ramp to."""


@dataclass
class _Progress:
    """How far a run has come. Blocks are `kept` only for a step that is steered."""

    time: float = 0.0
    samples: int = 0
    ended_by: EventKind | None = None
    kept: list[Block] | None = None

    def add(self, block: Block) -> None:
        if block.time.size:
            self.time, self.samples = float(block.time[-1]), self.samples + block.time.size
        self.ended_by = next((e.kind for e in block.events if e.kind in ("stop", "limit")), self.ended_by)
        if self.kept is not None:
            self.kept.append(block)


class Potentiostat(ABC):
    """A context manager that states its capabilities in `profile`, checks programs, and yields samples.

    A driver implements `_prepare` and `_play`, and the hooks that it needs. The cell is off outside `stream`.
    """

    profile: Profile
    _is_open = _is_streaming = False

    def __enter__(self) -> Self:
        self._open()
        self._is_open, self._is_streaming = True, False
        return self

    def __exit__(self, *_: object) -> None:
        self._is_open = False
        self._close()

    @property
    def timing(self) -> Timing | None:
        """When the channels are read, if that is known."""
        return self.profile.timing

    @property
    def settings(self) -> dict[str, Any]:
        """What a record says about the instrument."""
        return {"driver": type(self).__name__, "profile": self.profile.model_dump()}

    def check(self, program: Program) -> None:
        """Refuse a program that the instrument cannot run or that passes its own limits."""
        if program.sample_rate > self.profile.max_sample_rate:
            raise ProgramError(
                f"The {self.profile.name} samples at {self.profile.max_sample_rate:g} Hz at most, not "
                f"{program.sample_rate:g} Hz. Lower the sample rate and the band."
            )
        limits = program.limits
        watched = [abs(limit) for limit in (limits.min_voltage, limits.max_voltage) if math.isfinite(limit)]
        blind = (program.voltage_range or math.inf) < max(watched, default=0)
        if any(step.mode == "voltage" for step in program.steps):
            blind |= (program.current_range or math.inf) < limits.max_current < math.inf
        if blind:
            raise ProgramError("Readings would clip before they reach a limit: widen the range or narrow the limit.")
        for number, step in enumerate(program.steps):
            self._check_step(program, number, step)

    def stream(self, program: Program, steer: Steer | None = None) -> Blocks:
        """Run a program, yielding blocks as they come. Closing the generator switches the cell off."""
        if not self._is_open:
            raise InstrumentError("The instrument is not open: use it in a with statement.")
        if self._is_streaming:
            raise InstrumentError("An earlier stream is still open: read it to its end, or close it.")
        self.check(program)
        self._is_streaming = True
        try:
            yield from self._run(program, steer)
        finally:
            self._is_streaming = False
            self._switch_off()

    def measure(self, program: Program, *, steer: Steer | None = None) -> Record:
        """Run a program into memory."""
        with closing(self.stream(program, steer)) as blocks:
            return join(list(blocks), program, self.timing, self.settings)

    def record(
        self,
        program: Program,
        path: str | Path,
        *,
        steer: Steer | None = None,
        watch: Callable[[Block], None] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        """Run a program into a new file, written as the samples arrive. `watch` sees each block."""
        self.check(program)
        with (
            Recorder(Path(path), program, self.timing, {**self.settings, **(settings or {})}) as recorder,
            closing(self.stream(program, steer)) as blocks,
        ):
            for block in blocks:
                recorder.write(block)
                if watch:
                    watch(block)

    def _open(self) -> None:  # noqa: B027 (a driver may have nothing to open)
        """Connect."""

    def _close(self) -> None:  # noqa: B027
        """Switch the cell off and disconnect."""

    def _switch_off(self) -> None:  # noqa: B027
        """End a run, however it went."""

    @abstractmethod
    def _prepare(self, program: Program) -> float:
        """Get ready with the cell off, and return its open-circuit voltage."""

    @abstractmethod
    def _play(self, program: Program, step: Step) -> Blocks:
        """Apply a step until its end or until `find_stop` finds one, and yield its samples."""

    def _run(self, program: Program, steer: Steer | None) -> Blocks:
        open_circuit, limits = self._prepare(program), program.limits
        if not limits.min_voltage <= open_circuit <= limits.max_voltage:
            raise ProgramError(
                f"The open-circuit voltage, {open_circuit:.4g} V, is outside the limits of {limits.min_voltage:g} to "
                f"{limits.max_voltage:g} V. The cell was not switched on: check the leads and the limits."
            )
        steps = [_absolute(step, open_circuit) for step in program.steps]
        self.check(replace(program, steps=steps))
        progress = _Progress()
        for number, step in enumerate(steps):
            progress.ended_by = None
            for turn in range(step.repeat):
                if steer and turn:
                    target = steer(join(progress.kept or [], program, self.timing, self.settings))
                    step = replace(step, level=step.level if step.end is None else step.end, end=target)
                    self._check_step(program, number, step)
                progress.kept = [] if steer and step.repeat > 1 else None
                yield from self._announced(program, number, step, progress)
                if progress.ended_by:
                    break
            if progress.ended_by == "limit":
                break
        self._switch_off()
        yield Block(events=(Event("end", progress.time, "the run ended and the cell is off"),))

    def _announced(self, program: Program, number: int, step: Step, progress: _Progress) -> Blocks:
        """A step's blocks, after the event that marks its start."""
        applied = {"level": step.level, "end": step.end, "relative": False, "repeat": 1}

        def start(sample: int) -> Block:
            details = {"number": number, "sample": sample, "applied": applied}
            return Block(events=(Event("step", progress.time, str(replace(step, repeat=1)), details),))

        yield start(progress.samples)
        if progress.kept is not None:
            progress.kept.append(start(0))
        with closing(self._watched(program, step, progress.time)) as blocks:
            for block in blocks:
                progress.add(block)
                yield block

    def _watched(self, program: Program, step: Step, time: float) -> Blocks:
        """A step's blocks, with events for lost samples and for its first overload."""
        expected, overloaded, stopped = 0, False, False
        with closing(self._play(program, step)) as blocks:
            for block in blocks:
                events = []
                if block.time.size:
                    if block.start > expected:
                        events.append(Event("gap", time, f"{block.start - expected:,} samples were lost"))
                    elif not expected and time and (pause := block.time[0] - time) > 1.5 / program.sample_rate:
                        events.append(Event("pause", time, f"the cell was off for {pause:.3g} s between two steps"))
                    if block.overload.any() and not overloaded:
                        overloaded, when = True, block.time[np.flatnonzero(block.overload)[0]]
                        events.append(Event("overload", when, "the instrument flagged an overload: check the ranges"))
                    expected, time = block.start + block.time.size, block.time[-1]
                stopped |= any(event.kind in ("stop", "limit") for event in block.events)
                yield replace(block, events=(*events, *block.events))
        if not stopped and (missing := step.count(program.sample_rate) - expected) > 0:
            yield Block(events=(Event("gap", time, f"the last {missing:,} samples of the step were lost"),))

    def _check_step(self, program: Program, number: int, step: Step) -> None:
        profile, limits, rate = self.profile, program.limits, program.sample_rate
        name, remedy = f"Step {number + 1}", "Lower the level or the amplitude"
        if step.mode == "current":
            chosen = smallest_range(profile.current_ranges, program.current_range or math.inf)
            for limit, owner in (
                (profile.max_current, f"the {profile.name}'s limit"),
                (limits.max_current, "max_current"),
                (chosen, "the current range"),
            ):
                if step.peak > limit:
                    raise ProgramError(
                        f"{name} peaks at {step.peak:.4g} A, beyond {owner} of {limit:g} A. "
                        f"{remedy}, or optimise the phases."
                    )
        if step.mode == "voltage" and not step.relative:
            low, high = (max(limits.min_voltage, -profile.max_voltage), min(limits.max_voltage, profile.max_voltage))
            if step.span[0] < low or step.span[1] > high:
                raise ProgramError(
                    f"{name} spans {step.span[0]:.4g} to {step.span[1]:.4g} V, beyond the {low:g} to {high:g} V "
                    f"that the limits and the {profile.name} allow. {remedy}."
                )
        points, cycles = array_shape(step, rate, profile)
        if points > (profile.max_array_points or math.inf):
            raise ProgramError(
                f"{name} needs an array of {points:,} points; the {profile.name} holds {profile.max_array_points:,}. "
                f"Shorten the {'ramp' if step.slope else 'period'} or lower the sample rate."
            )
        if cycles > (profile.max_cycles or math.inf):
            raise ProgramError(
                f"{name} loops its array {cycles:,} times; the {profile.name} allows {profile.max_cycles:,}. "
                "Split the step or lengthen the period."
            )


def array_shape(step: Step, sample_rate: float, profile: Profile) -> tuple[int, int]:
    """The points in the array that plays a step, and how often it is looped. A ramp cannot loop."""
    count = step.count(sample_rate)
    if step.slope:
        return count, 1
    points = step.waveform.values.size if step.waveform else math.ceil(count / (profile.max_cycles or count))
    return points, math.ceil(count / points)


def find_stop(block: Block, step: Step, limits: Limits) -> tuple[int, Event] | None:
    """The first sample at which a limit or the step's own condition is met. A limit wins a tie."""
    kinds: dict[EventKind, Stop] = {"limit": limits.stop, "stop": step.until}
    found = [
        (met[0], met[1], kind) for kind, stop in kinds.items() if (met := stop.first(block.current, block.voltage))
    ]
    if not found:
        return None
    index, cause, kind = min(found, key=lambda met: met[0])
    outcome = "the cell was switched off" if kind == "limit" else "the step ended"
    return index, Event(kind, float(block.time[index]), f"{cause} and {outcome}")


def _absolute(step: Step, open_circuit: float) -> Step:
    if not step.relative:
        return step
    end = None if step.end is None else step.end + open_circuit
    return replace(step, level=step.level + open_circuit, end=end, relative=False)
