"""The interface of every driver, and all that drivers share."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from instruments.applied import Allowance, OutputCheck
from instruments.errors import InstrumentError, ProgramError
from instruments.feasibility import check_program, check_step
from instruments.formats.hdf5 import Recorder
from instruments.profile import Profile, smallest_range
from instruments.program import Program, Step
from instruments.record import VENDOR_SHIFT, Block, Event, EventKind, Record, Timing, join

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
    """The interface that every driver shares: it checks programs, runs them and delivers the samples.

    Open a driver, such as `VirtualPotentiostat` or `GamryPotentiostat`, in a `with` block. The cell is off whenever no
    program is running. A driver of your own implements `_prepare` and `_play`, and any other hooks that it needs.

    Attributes
    ----------
    profile
        The instrument's limits, ranges, noise and timing.

    Examples
    --------
    >>> import eisbench as eb
    >>> program = eb.Program(200, [eb.Step("current", duration=2, level=1.0)])
    >>> with eb.VirtualPotentiostat(eb.builtin_cell("dummy"), "ideal") as instrument:
    ...     record = instrument.measure(program)
    >>> record.time.size, round(float(record.voltage[-1]), 3)
    (400, 0.028)
    """

    profile: Profile
    _is_open = _is_streaming = False
    _drives_a_cell = True  # else there is no output to check
    _open_circuit = 0.0  # the voltage before this run
    # Whether more of the same mode is to follow the step that is played, if it runs to its end and if it stops.
    _stays_on = _stays_on_after_stop = False

    def __enter__(self) -> Self:
        self._open()
        self._is_open, self._is_streaming = True, False
        return self

    def __exit__(self, *_: object) -> None:
        self._is_open = False
        self._close()

    @property
    def timing(self) -> Timing | None:
        """When the channels are read within a sample interval, or None if that is not known."""
        return self.profile.timing

    @property
    def settings(self) -> dict[str, Any]:
        """What a record says about the instrument: the name of the driver and the figures of its profile."""
        return {"driver": type(self).__name__, "profile": self.profile.model_dump()}

    def check(self, program: Program) -> None:
        """Refuse a program that the instrument cannot run, or that would exceed the program's own limits.

        Nothing is applied to the cell. Every run makes this check itself before it starts.

        Parameters
        ----------
        program
            The program to check.

        Raises
        ------
        ProgramError
            With a sentence for each kind of problem.
        """
        if not isinstance(program, Program):
            raise TypeError(f"An instrument runs a Program, not {type(program).__name__}.")
        check_program(program, self.profile)

    def stream(self, program: Program, steer: Steer | None = None) -> Blocks:
        """Run a program, and deliver its samples block by block as they arrive.

        Parameters
        ----------
        program
            The program to run.
        steer
            A function that guides a step that repeats. It receives the `Record` of the last repetition, and returns the
            level in amperes or volts to which the next one is to ramp. By default the step repeats unchanged.

        Returns
        -------
        generator of Block
            The samples and events. The run starts when the first block is requested, and closing the generator switches
            the cell off.

        Raises
        ------
        ProgramError
            If the program is refused, or the open-circuit voltage lies outside its limits.
        InstrumentError
            If the instrument fails, is not open, or is still running an earlier stream.
        """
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

    def measure(
        self, program: Program, *, steer: Steer | None = None, watch: Callable[[Block], None] | None = None
    ) -> Record:
        """Run a program, and return all its samples in memory.

        Parameters
        ----------
        program
            The program to run.
        steer
            As for `stream`.
        watch
            A function that is called with each `Block` as it arrives.

        Returns
        -------
        Record
            The samples, with the program and the events. If a safety limit ended the run, its `warnings` say so.
        """
        taken = []
        with closing(self.stream(program, steer)) as blocks:
            for block in blocks:
                taken.append(block)
                if watch:
                    watch(block)
            return join(taken, program, self.timing, self.settings)

    def record(
        self,
        program: Program,
        path: str | Path,
        *,
        steer: Steer | None = None,
        watch: Callable[[Block], None] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        """Run a program, and write its samples to a file as they arrive, so that they survive a failure.

        Parameters
        ----------
        program
            The program to run.
        path
            The HDF5 file to write, which must not exist yet. `read_record` reads it.
        steer
            As for `stream`.
        watch
            A function that is called with each `Block` as it arrives.
        settings
            Further entries to store in the record's `settings`, beside those of the instrument.
        """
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
        """Apply a step until its end or until a `StopFinder` finds one, and yield its samples.

        `program` holds only the steps among which the cell stays on, and their one current range.
        """

    def _ranges(self, program: Program, step: Step) -> dict[str, float]:
        """The full scales that the profile offers for a step."""
        return {
            "current_range": smallest_range(self.profile.current_ranges, program.largest_current(step)),
            "voltage_range": smallest_range(self.profile.voltage_ranges, program.largest_voltage()),
        }

    def _output_check(self, program: Program, step: Step) -> OutputCheck:
        allowance = Allowance.of(self.profile, step, program.sample_rate, **self._ranges(program, step))
        return OutputCheck(step, program.sample_rate, program.limits, allowance, self._open_circuit)

    def _run(self, program: Program, steer: Steer | None) -> Blocks:
        open_circuit, limits = self._prepare(program), program.limits
        if not limits.min_voltage <= open_circuit <= limits.max_voltage:
            raise ProgramError(
                f"The open-circuit voltage, {open_circuit:.4g} V, is outside the limits of {limits.min_voltage:g} to "
                f"{limits.max_voltage:g} V. The cell was not switched on: check the leads and the limits."
            )
        self._open_circuit = open_circuit
        program = replace(program, steps=[_absolute(step, open_circuit) for step in program.steps])
        self.check(program)
        progress = _Progress()
        for number, (step, neighbours, is_followed) in enumerate(_among_neighbours(program, steered=bool(steer))):
            progress.ended_by = None
            for turn in range(step.repeat):
                if steer and turn:
                    target = steer(join(progress.kept or [], program, self.timing, self.settings))
                    step = replace(step, level=step.level if step.end is None else step.end, end=target)
                    check_step(program, number, step, self.profile)
                progress.kept = [] if steer and step.repeat > 1 else None
                self._stays_on_after_stop = step.mode != "rest" and is_followed
                self._stays_on = step.mode != "rest" and (is_followed or turn + 1 < step.repeat)
                yield from self._announced(neighbours, number, step, progress)
                if progress.ended_by:
                    break
            if step.until.required and not progress.ended_by:
                self._switch_off()
                cause = f"step {number + 1} ran out of time before it met its condition, and the cell was switched off"
                yield Block(events=(Event("limit", progress.time, cause),))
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
        with closing(self._checked(program, step)) as blocks:
            for block in blocks:
                events = []
                if block.time.size:
                    if block.start > expected:
                        events.append(Event("gap", time, f"{block.start - expected:,} samples were lost"))
                    if not overloaded and (flagged := np.flatnonzero(block.overload % (1 << VENDOR_SHIFT))).size:
                        overloaded, when = True, block.time[flagged[0]]
                        events.append(Event("overload", when, "the instrument flagged an overload: check the ranges"))
                    expected, time = block.start + block.time.size, block.time[-1]
                stopped |= any(event.kind in ("stop", "limit") for event in block.events)
                yield replace(block, events=(*events, *block.events))
        if not stopped and (missing := step.count(program.sample_rate) - expected) > 0:
            yield Block(events=(Event("gap", time, f"the last {missing:,} samples of the step were lost"),))

    def _checked(self, program: Program, step: Step) -> Blocks:
        """A step's blocks, as far as they show that the instrument applies what was asked."""
        check = self._output_check(program, step)
        with closing(self._play(program, step)) as blocks:
            for block in blocks:
                if self._drives_a_cell and (mismatch := check(block)):
                    self._switch_off()
                    yield replace(block.head(mismatch.index + 1), events=())
                    raise InstrumentError(f"{mismatch.message} The cell is off.")
                yield block


def _among_neighbours(program: Program, *, steered: bool) -> Iterator[tuple[Step, Program, bool]]:
    """Each step, the program of the steps of its mode in a row with it, and whether one of those follows it.

    The cell stays on among them, and a range cannot change safely then, so they share the one that holds them all.
    """
    for _, group in itertools.groupby(program.steps, key=lambda step: step.mode):
        steps = list(group)
        largest = max(map(program.largest_current, [step for step in steps if step.peak] or steps))
        if steered and any(step.repeat > 1 for step in steps):  # where it will go is not known yet
            largest = program.current_range or program.limits.max_current
        neighbours = replace(program, steps=steps, current_range=largest)
        for number, step in enumerate(steps, 1):
            yield step, neighbours, number < len(steps)


def _absolute(step: Step, open_circuit: float) -> Step:
    if not step.relative:
        return step
    end = None if step.end is None else step.end + open_circuit
    return replace(step, level=step.level + open_circuit, end=end, relative=False)
