"""The virtual potentiostat. SimPy schedules its blocks and faults; the cell's kernel makes the samples."""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import simpy

from instruments.errors import ProgramError
from instruments.potentiostat import Blocks, Potentiostat
from instruments.profile import Profile, load_profile
from instruments.program import GLIDE_SECONDS, Program, Step, control_of, glides_into, starting_level
from instruments.record import CONTROL_OVERLOAD, CURRENT_OVERLOAD, VOLTAGE_OVERLOAD, Block, Event, Timing
from instruments.stops import StopFinder
from instruments.virtual.generator import Drive, SignalGenerator
from instruments.virtual.link import Fault, Link
from instruments.virtual.meters import Meters
from virtualcell import Leg
from virtualcell.describe import AnyCell
from virtualcell.solver.simulator import Samples

_NOT_SMOOTH = ("staircase", "dac", "window", "skew", "filter")


class VirtualPotentiostat(Potentiostat):
    """A simulated potentiostat, connected to a simulated cell.

    Use it in a `with` block, like any `Potentiostat`. The cell starts afresh in every run. For a full PyBaMM model, the
    instrument's effects that the model cannot follow, such as the staircase, are switched off.

    Parameters
    ----------
    cell
        The cell, from `builtin_cell`, `circuit_cell` or one of the other functions that make cells.
    profile
        The instrument to imitate, as a `Profile` or as anything that `load_profile` takes. "ideal" has no limits and no
        errors.
    seed
        Fixes the noise. The same seed gives the same record.
    faults
        Failures to simulate, each a `Fault`.
    pace
        Holds the run to this many times real time. By default it runs as fast as it can.
    block_size
        The largest number of samples in a block. By default it is 16,384, or at most a second's worth if there is a
        `pace`.
    hide_timing
        If true, the records do not say when the channels are read, like those of an uncalibrated instrument.

    Examples
    --------
    >>> import eisbench as eb
    >>> wave = eb.multisine(period=1, sample_rate=200, rms=0.5, tones=8)
    >>> with eb.VirtualPotentiostat(eb.builtin_cell("dummy"), seed=1) as instrument:
    ...     record = instrument.measure(eb.Program(200, [eb.Step("current", 8, waveform=wave)]))
    >>> round(float(eb.estimate(record, "fft").value[0].real), 3)
    0.028
    """

    def __init__(
        self,
        cell: AnyCell,
        profile: Profile | str = "interface-5000e",
        *,
        seed: int = 0,
        faults: Sequence[Fault] = (),
        pace: float | None = None,
        block_size: int | None = None,
        hide_timing: bool = False,
    ) -> None:
        if not hasattr(cell, "_needs_smooth_drive"):
            raise TypeError(f"This takes a cell, as `builtin_cell` makes one, not {type(cell).__name__}.")
        if seed < 0 or (pace is not None and not pace > 0) or (block_size is not None and block_size < 1):
            raise ProgramError("The pace and the block size must be positive, and the seed not negative.")
        self.profile = profile if isinstance(profile, Profile) else load_profile(profile)
        if cell._needs_smooth_drive:
            self.profile = self.profile.without(*_NOT_SMOOTH)
        self.cell, self._seed, self._faults = cell, seed, faults
        self._pace, self._block_size, self._hide_timing = pace, block_size, hide_timing

    @property
    def timing(self) -> Timing | None:
        """When the channels are read within a sample interval, or None with `hide_timing`."""
        return None if self._hide_timing else self.profile.timing

    @property
    def settings(self) -> dict[str, Any]:
        """What a record says about the instrument: the driver, the profile and the seed."""
        settings = {**super().settings, "seed": self._seed}
        if self._hide_timing:
            settings["profile"] = {"name": self.profile.name, "staircase": self.profile.staircase}
        return settings

    def check(self, program: Program) -> None:
        """Refuse a program as `Potentiostat.check` does, and also if a reading would fall outside its interval."""
        super().check(program)
        edges = np.array(self.profile.timing.windows(program.sample_rate))
        if edges.min() < -1e-9 or edges.max() > 1 + 1e-9:
            raise ProgramError("Both channels must be read within a sample: change read_fraction, read_window or skew.")

    def _prepare(self, program: Program) -> float:
        profile, rate = self.profile, program.sample_rate
        self._interval = interval = (1 + profile.clock_error) / rate
        current, voltage = profile.timing.windows(rate)
        lag = 1 / (2 * np.pi * profile.filter_hz) if profile.filter_hz else 0.0
        self._simulator = self.cell._simulator(
            interval, current_window=current, voltage_window=voltage, filter_time=lag
        )
        self._clock = (
            simpy.RealtimeEnvironment(factor=1 / (rate * self._pace), strict=False)
            if self._pace
            else simpy.Environment()
        )
        self._played: tuple[Step, SignalGenerator, int] | None = None  # the last step, and how many samples it ran
        self._link = Link(self._clock, self._faults, rate, profile.buffer_samples)
        self._meters = Meters(profile, self._seed, interval)
        untouched = self._simulator.checkpoint()
        at_rest = self._rest(1)
        self._simulator.restore(untouched)
        return float(_checked(at_rest).voltage[0])

    def _play(self, program: Program, step: Step) -> Blocks:
        acquisition = self._clock.process(self._acquire(program, step))
        while acquisition.is_alive:
            self._clock.step()
            yield from self._link.receive(finished=not acquisition.is_alive)
        if isinstance(acquisition.value, Exception):
            raise acquisition.value

    def _acquire(self, program: Program, step: Step) -> Generator[simpy.Event, None, None]:
        rate, simulator, ranges = program.sample_rate, self._simulator, self._ranges(program, step)
        yield from self._pause_before(step, rate)
        generator = SignalGenerator(step, rate, self.profile, ranges["current_range"])
        ammeter, voltmeter = self._meters.on_ranges(**ranges)
        find_stop = StopFinder(step, program.limits, rate)
        self._link.send(Block(events=(Event("settings", self._clock.now / rate, "ranges were set", ranges),)))
        size = self._block_size or (math.ceil(rate * min(self._pace, 1)) if self._pace else 16384)
        done, total, stopped = 0, step.count(rate), False
        leg = Leg(control_of(step), total * self._interval, step.level, step.end, step.course)
        simulator.begin(leg, step.waveform.values if step.waveform else None)
        while done < total and not stopped:
            now, before = int(self._clock.now), simulator.checkpoint()
            drive = generator(done, int(min(size, total - done, self._link.until_next_fault())))
            samples = self._apply(step, drive)
            current, high_current = ammeter.read(samples.current, now)
            voltage, high_voltage = voltmeter.read(samples.voltage, now)
            flags = (
                high_current * CURRENT_OVERLOAD + high_voltage * VOLTAGE_OVERLOAD + samples.clamped * CONTROL_OVERLOAD
            )
            block = Block(done, (now + np.arange(current.size)) / rate, current, voltage, flags.astype(np.uint32))
            if found := find_stop(block):
                # The cell ran on to the end of the block; take it back to the sample of the stop.
                count, stopped = found[0] + 1, True
                simulator.restore(before)
                self._apply(step, drive.head(count))
                block = replace(block.head(count), events=(found[1],))
            yield self._clock.timeout(block.time.size)
            self._link.send(block)
            if samples.error and not stopped:
                raise samples.error
            done += block.time.size
        self._played = step, generator, done

    def _pause_before(self, step: Step, rate: float) -> Generator[simpy.Event, None, None]:
        """A real instrument reads nothing while it loads a step, and switches the cell off to change its mode."""
        if self._played is None:
            return
        last, generator, done = self._played
        cell_on = step.mode == last.mode != "rest"
        if not (seconds := self.profile.step_pause if cell_on else self.profile.switch_pause):
            return
        count = round(seconds * rate)
        gliding = min(round(GLIDE_SECONDS * rate), count // 2) if glides_into(step, last) else 0
        glide = None
        if count and cell_on:
            held = generator.held(done - 1, count)
            self._simulator.begin(Leg(control_of(last), count * self._interval, float(held.slow[0])))
            _checked(self._apply(last, held))
        elif count:
            relaxed = float(_checked(self._rest(count - gliding)).voltage[-1])
            glide = self._glide(relaxed, step, gliding, rate) if gliding else None
        event = Event.between_steps(self._clock.now / rate, seconds, cell_on=cell_on, glide=glide)
        self._link.send(Block(events=(event,)))
        if count:
            yield self._clock.timeout(count)

    def _glide(self, voltage: float, step: Step, count: int, rate: float) -> Step:
        glide = Step("voltage", count / rate, voltage, end=starting_level(step))
        self._simulator.begin(Leg("voltage", count * self._interval, glide.level, glide.end))
        _checked(self._apply(glide, SignalGenerator(glide, rate, self.profile, math.inf)(0, count)))
        return glide

    def _rest(self, count: int) -> Samples:
        self._simulator.begin(Leg("current", count * self._interval, 0.0))
        return self._simulator.advance("current", np.zeros(count))

    def _apply(self, step: Step, drive: Drive) -> Samples:
        """Advance the cell with what reaches it, which a fault may change."""
        profile, mode = self.profile, control_of(step)
        if self._link.coming("loose-lead"):
            return self._simulator.advance("current", np.zeros(drive.slow.size))
        for fault in self._link.coming("wrong-output"):
            drive = Drive(*(fault.factor * part for part in drive))
        limit = profile.max_current * profile.clip if mode == "voltage" else profile.compliance_voltage
        return self._simulator.advance(mode, drive.slow, drive.fast, slope=drive.slope, limit=limit)


def _checked(samples: Samples) -> Samples:
    if samples.error:
        raise samples.error
    return samples
