"""The interface of every driver, and all that drivers share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from instruments.errors import InstrumentError, ProgramError
from instruments.formats.hdf5 import Recorder
from instruments.profile import Profile, smallest_range
from instruments.program import Limits, Program, Step
from instruments.record import Block, Event, EventKind, Record, Timing, join

Blocks = Generator[Block, None, None]
Steer = Callable[[Record], float]
"""From the record of the last step, the level that the next one is to ramp to."""


class Potentiostat(ABC):
    """A context manager that states its capabilities in `profile`, checks programs, and yields samples.

    A driver implements `_prepare` and `_play`, and the hooks that it needs. The cell is off outside `stream`.
    """

    profile: Profile
    _is_open = False

    def __enter__(self) -> Self:
        self._open()
        self._is_open = True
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
            raise ProgramError(
                "Readings would clip before they reach a limit: widen the range or narrow the limit."
            )
        for number, step in enumerate(program.steps):
            self._check_step(program, number, step)

    def stream(self, program: Program, steer: Steer | None = None) -> Blocks:
        """Run a program, yielding blocks as they come. Closing the generator switches the cell off."""
        if not self._is_open:
            raise InstrumentError("The instrument is not open: use it in a with statement.")
        self.check(program)
        try:
            yield from self._run(program, steer)
        finally:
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
        time, samples, last = 0.0, 0, list[Block]()
        for number, step in enumerate(steps):
            if steer and last:
                before = steps[number - 1]
                level = before.level if before.end is None else before.end
                target = steer(join(last, program, self.timing, self.settings))
                steps[number] = step = replace(step, level=level, end=target)
                self._check_step(program, number, step)
            applied = {"level": step.level, "end": step.end, "relative": False}
            begun = Event("step", time, str(step), {"number": number, "sample": samples, "applied": applied})
            yield Block(events=(begun,))
            last, tripped = [Block(events=(replace(begun, details={**begun.details, "sample": 0}),))], False
            with closing(self._watched(program, step, time)) as blocks:
                for block in blocks:
                    time, samples = block.time[-1] if block.time.size else time, samples + block.time.size
                    tripped |= any(event.kind == "limit" for event in block.events)
                    last = [*last, block] if steer else []
                    yield block
            if tripped:
                break
        self._switch_off()
        yield Block(events=(Event("end", time, "the run ended and the cell is off"),))

    def _watched(self, program: Program, step: Step, time: float) -> Blocks:
        """A step's blocks, with events for lost samples and for its first overload."""
        expected, overloaded, stopped = 0, False, False
        with closing(self._play(program, step)) as blocks:
            for block in blocks:
                events = []
                if block.time.size:
                    if block.start > expected:
                        events.append(Event("gap", time, f"{block.start - expected:,} samples were lost"))
                    if block.overload.any() and not overloaded:
                        overloaded, when = True, block.time[np.flatnonzero(block.overload)[0]]
                        events.append(
                            Event("overload", when, "the instrument flagged an overload: check the ranges")
                        )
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
            low, high = (
                max(limits.min_voltage, -profile.max_voltage),
                min(limits.max_voltage, profile.max_voltage),
            )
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
    kinds: dict[EventKind, Any] = {"limit": limits.stop, "stop": step.until}
    found = [
        (*met, kind) for kind, stop in kinds.items() if (met := stop.first(block.current, block.voltage))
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
