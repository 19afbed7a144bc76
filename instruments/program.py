"""What an instrument is to apply, and when it is to stop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from instruments.errors import ProgramError
from instruments.excitation.waveform import Waveform, sine

Mode = Literal["current", "voltage", "rest"]
CHANNELS = {"current": "A", "voltage": "V"}
UNITS = CHANNELS | {"rest": "A"}


@dataclass(frozen=True, kw_only=True)
class Stop:
    """Ends a step at the first sample that passes a value. Currents count by their magnitude.

    A mean is over the last period of the step's waveform, so the ripple does not count. Without a waveform, it is
    over the last second. If the stop is `required`, a step that runs out without it ends the run, as a limit does.
    """

    voltage_above: float = math.inf
    voltage_below: float = -math.inf
    current_above: float = math.inf
    current_below: float = 0.0
    mean_voltage_above: float = math.inf
    mean_voltage_below: float = -math.inf
    mean_current_above: float = math.inf
    mean_current_below: float = 0.0
    required: bool = False

    @property
    def has_mean(self) -> bool:
        return self._on_means != Stop()

    def first(
        self, current: np.ndarray, voltage: np.ndarray, means: tuple[np.ndarray, np.ndarray] | None = None
    ) -> tuple[int, str] | None:
        """The first sample that meets a condition, and which. `means` are those of the current and the voltage."""
        conditions = self._conditions("the", current, voltage)
        if means is not None:
            conditions |= self._on_means._conditions("the mean", *means)
        return min(((int(met.argmax()), text) for text, met in conditions.items() if met.any()), default=None)

    @property
    def _on_means(self) -> "Stop":
        return Stop(
            voltage_above=self.mean_voltage_above,
            voltage_below=self.mean_voltage_below,
            current_above=self.mean_current_above,
            current_below=self.mean_current_below,
        )

    def _conditions(self, the: str, current: np.ndarray, voltage: np.ndarray) -> dict[str, np.ndarray]:
        return {
            f"{the} voltage rose above {self.voltage_above:g} V": voltage > self.voltage_above,
            f"{the} voltage fell below {self.voltage_below:g} V": voltage < self.voltage_below,
            f"{the} current rose above {self.current_above:g} A": np.abs(current) > self.current_above,
            f"{the} current fell below {self.current_below:g} A": np.abs(current) < self.current_below,
        }


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What the cell may bear. A reading beyond them switches it off and ends the run."""

    min_voltage: float = -math.inf
    max_voltage: float = math.inf
    max_current: float = math.inf

    def __post_init__(self) -> None:
        if not (self.min_voltage < self.max_voltage and self.max_current > 0):
            raise ProgramError("Limits need min_voltage below max_voltage, and a positive max_current.")

    @property
    def stop(self) -> Stop:
        return Stop(voltage_above=self.max_voltage, voltage_below=self.min_voltage, current_above=self.max_current)


@dataclass(frozen=True)
class Step:
    """`level` amperes or volts for `duration` seconds, ramping to `end` if given, with a `waveform` on top.

    A `relative` voltage counts from the open-circuit voltage before the run. Estimators skip the first
    `settle` seconds. The step is run `repeat` times, or until it stops.

    A `course`, such as a drive cycle, is added to the level: times from the step's start, and values that are joined
    by straight lines.
    """

    mode: Mode
    duration: float
    level: float = 0.0
    end: float | None = None
    waveform: Waveform | None = None
    until: Stop = Stop()
    relative: bool = False
    settle: float = 0.0
    repeat: int = 1
    course: tuple[Sequence[float], Sequence[float]] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.waveform, Waveform | None):
            kind = type(self.waveform).__name__
            raise TypeError(f"A step takes a Waveform, as `multisine` makes one, not {kind}.")
        if self.mode not in UNITS:
            raise ProgramError(f"A step's mode is current, voltage or rest, not '{self.mode}'.")
        if not (0 < self.duration < math.inf and self.repeat > 0 and math.isfinite(self.level + (self.end or 0))):
            raise ProgramError("A step needs a positive duration and repeat, and finite levels.")
        if self.mode == "rest" and (self.level or self.end or self.waveform or self.course):
            raise ProgramError("A rest applies nothing. For an excitation at rest, use a current step at level 0.")
        if self.relative and self.mode != "voltage":
            raise ProgramError("Only a voltage can be relative to the open-circuit voltage.")
        if self.course is not None:
            times, values = (tuple(map(float, column)) for column in self.course)
            if not (len(times) == len(values) > 1 and np.isfinite([times, values]).all() and np.diff(times).min() > 0):
                raise ProgramError("A course needs two or more rising times, and a finite value for each.")
            object.__setattr__(self, "course", (times, values))

    @cached_property
    def _corners(self) -> np.ndarray:
        """The course as [times, values]."""
        return np.array(self.course or ([0.0], [0.0]))

    @property
    def slope(self) -> float:
        """Of the ramp, per second."""
        return 0.0 if self.end is None else (self.end - self.level) / self.duration

    @property
    def span(self) -> tuple[float, float]:
        """Bounds on what is applied."""
        levels = (self.level, self.level if self.end is None else self.end)
        values = self.waveform.values if self.waveform else np.zeros(1)
        course = self._corners[1]
        return min(levels) + float(values.min() + course.min()), max(levels) + float(values.max() + course.max())

    @property
    def peak(self) -> float:
        return max(map(abs, self.span))

    def count(self, sample_rate: float) -> int:
        return max(round(self.duration * sample_rate), 1)

    def slow(self, samples: np.ndarray, sample_rate: float) -> np.ndarray:
        """The level, ramp or course in the middle of these samples."""
        ramp = self.level + self.slope * (samples + 0.5) / sample_rate
        return ramp + np.interp((samples + 0.5) / sample_rate, *self._corners) if self.course else ramp

    def values(self, samples: np.ndarray, sample_rate: float) -> np.ndarray:
        """What is applied during these samples."""
        fast = self.waveform.values[samples % self.waveform.values.size] if self.waveform else 0.0
        return self.slow(samples, sample_rate) + fast

    def __str__(self) -> str:
        if self.mode == "rest":
            return f"rest for {self.duration:g} s"
        unit = UNITS[self.mode]
        text = f"{self.level:g} {unit}" + ("" if self.end is None else f" ramping to {self.end:g} {unit}")
        if self.course:
            text = f"a course between {self._corners[1].min():.4g} and {self._corners[1].max():.4g} {unit} about {text}"
            text = text.removesuffix(f" about 0 {unit}")
        text += " from open circuit" * self.relative + f" for {self.duration:g} s"
        if self.waveform:
            low, high = self.waveform.frequencies[[0, -1]]
            band = f"at {low:.4g} Hz" if low == high else f"from {low:.3g} to {high:.3g} Hz"
            text += f", with {self.waveform.rms:.3g} {unit} rms {band}: {self.span[0]:.4g} to {self.span[1]:.4g} {unit}"
        return text + f", {self.repeat} times" * (self.repeat > 1)


@dataclass(frozen=True)
class Program:
    """Steps in order. A range is the largest magnitude to be read; left out, it follows from steps and limits."""

    sample_rate: float
    steps: Sequence[Step]
    limits: Limits = Limits()
    current_range: float | None = None
    voltage_range: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.steps, Step) or not all(isinstance(step, Step) for step in self.steps):
            raise TypeError("A program takes its sample rate and a list of Step.")
        if not self.steps or not 0 < self.sample_rate < math.inf:
            raise ProgramError("A program needs a positive sample rate and at least one step.")
        if any(step.waveform and step.waveform.sample_rate != self.sample_rate for step in self.steps):
            raise ProgramError(f"Make every waveform for the program's sample rate, {self.sample_rate:g} Hz.")

    @property
    def duration(self) -> float:
        return sum(step.duration * step.repeat for step in self.steps)

    def largest_current(self, step: Step) -> float:
        """What the current range must hold for this step. Steps of one mode in a row share the largest of theirs."""
        applied = 1.05 * step.peak if step.mode == "current" and step.peak else None
        return self.current_range or applied or self.limits.max_current

    def largest_voltage(self) -> float:
        return self.voltage_range or max(abs(self.limits.min_voltage), abs(self.limits.max_voltage))


def control_of(step: Step) -> Literal["current", "voltage"]:
    """The channel that the cell is driven by. At rest that is the current, at zero."""
    return "voltage" if step.mode == "voltage" else "current"


def holds_zero(step: Step) -> bool:
    """Whether the current is set to zero after a step, if the cell stays on. Else the last value is held.

    A sample of an excitation that is larger than its level, held as a direct current, could charge a blocking cell far.
    """
    course = np.abs(step.course[1]).max() if step.course else 0.0
    level = max(abs(step.level), abs(step.end or 0.0)) + course
    return step.mode == "current" and step.waveform is not None and level < np.abs(step.waveform.values).max()


GLIDE_SECONDS = 0.25  # several time constants of a battery's double layers, and brief enough to go unwatched


def glides_into(step: Step, last: Step | None) -> bool:
    """Whether the voltage is led gently to the step's start, at the end of the pause before it.

    A cell relaxes while it is off for a change of mode. A jump back to its voltage under current would then draw
    far more than that current, and trip the limit of an ordinary constant-current constant-voltage charge.
    """
    return last is not None and last.mode == "current" and step.mode == "voltage"


def starting_level(step: Step) -> float:
    return step.level + (step.course[1][0] if step.course else 0.0)


def sine_sweep(
    frequencies: Sequence[float],
    sample_rate: float,
    amplitudes: Sequence[float],
    *,
    mode: Mode = "current",
    level: float = 0.0,
    relative: bool = False,
    cycles: int = 4,
    min_duration: float = 1.0,
    settle_cycles: float = 1.0,
    settle_time: float = 0.0,
) -> list[Step]:
    """A step for each frequency and peak amplitude. Each settles, then runs whole cycles for `min_duration` or more."""
    steps = []
    for frequency in frequencies:
        unit = sine(frequency, sample_rate, 1.0)
        settling = math.ceil(max(settle_cycles / unit.harmonics[0], settle_time / unit.period) - 1e-9)
        measuring = math.ceil(max(cycles / unit.harmonics[0], min_duration / unit.period) - 1e-9)
        duration, settle = (settling + measuring) * unit.period, settling * unit.period
        steps += [
            Step(mode, duration, level, waveform=unit.scaled(amplitude), relative=relative, settle=settle)
            for amplitude in amplitudes
        ]
    return steps
