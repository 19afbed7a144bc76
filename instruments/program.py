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
    """The conditions that end a step early, at the first sample that meets any of them.

    By default none applies. Currents count by their magnitude. A mean is taken over the last period of the step's
    waveform, so that the ripple does not count, or over the last second if there is no waveform.

    Parameters
    ----------
    voltage_above, voltage_below
        Thresholds for a single sample of the voltage, in volts.
    current_above, current_below
        Thresholds for a single sample of the current, in amperes.
    mean_voltage_above, mean_voltage_below
        Thresholds for the mean voltage, in volts.
    mean_current_above, mean_current_below
        Thresholds for the mean current, in amperes.
    required
        If true, a step that runs out of time before it meets a condition ends the whole run, as a safety limit does.

    Examples
    --------
    >>> import eisbench as eb
    >>> charge = eb.Step("current", duration=7200, level=2.4, until=eb.Stop(mean_voltage_above=4.2))
    >>> charge.until.mean_voltage_above
    4.2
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
    def _has_mean(self) -> bool:
        """Whether any of the conditions is on a mean."""
        return self._on_means != Stop()

    def first(
        self, current: np.ndarray, voltage: np.ndarray, means: tuple[np.ndarray, np.ndarray] | None = None
    ) -> tuple[int, str] | None:
        """Find the first sample that meets a condition, and return its index with the condition in words, or None.

        `current` and `voltage` are the samples in amperes and volts, and `means` are their running means in that order.
        """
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
    """The safety limits of a cell. A reading beyond them switches the cell off and ends the run.

    By default there are no limits, but a real instrument requires all three.

    Parameters
    ----------
    min_voltage, max_voltage
        The lowest and the highest voltage, in volts.
    max_current
        The largest magnitude of the current, in amperes.

    Examples
    --------
    >>> import eisbench as eb
    >>> limits = eb.Limits(min_voltage=2.5, max_voltage=4.25, max_current=5.0)
    >>> eb.Program(200, [eb.Step("current", 60, level=2.4)], limits).limits.max_voltage
    4.25
    """

    min_voltage: float = -math.inf
    max_voltage: float = math.inf
    max_current: float = math.inf

    def __post_init__(self) -> None:
        if not (self.min_voltage < self.max_voltage and self.max_current > 0):
            raise ProgramError("Limits need min_voltage below max_voltage, and a positive max_current.")

    @property
    def stop(self) -> Stop:
        """The same limits, written as the conditions of a `Stop`."""
        return Stop(voltage_above=self.max_voltage, voltage_below=self.min_voltage, current_above=self.max_current)


@dataclass(frozen=True)
class Step:
    """One step of a program: a current, a voltage or a rest, with an optional excitation on top.

    Parameters
    ----------
    mode
        "current" or "voltage" for the quantity that is controlled, or "rest" for open circuit. For an excitation at
        rest, use a current step at level 0.
    duration
        The length of the step in seconds.
    level
        The current in amperes, where a positive one charges the cell, or the voltage in volts.
    end
        The level to which the step ramps linearly. By default the level stays constant.
    waveform
        An excitation that is added to the level, and repeated for as long as the step lasts.
    until
        Conditions that end the step early. By default there are none.
    relative
        Whether a voltage counts from the open-circuit voltage before the run.
    settle
        The seconds at the start of the step that the estimators skip.
    repeat
        How many times the step is run, unless a condition stops it first.
    course
        A further signal that is added to the level, such as a drive cycle. It is a pair of times, in seconds from the
        start of the step, and values, which are joined by straight lines.

    Examples
    --------
    >>> import eisbench as eb
    >>> print(eb.Step("voltage", duration=100, level=3.6, end=3.7))
    3.6 V ramping to 3.7 V for 100 s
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
        """The slope of the ramp, in amperes or volts a second."""
        return 0.0 if self.end is None else (self.end - self.level) / self.duration

    @property
    def span(self) -> tuple[float, float]:
        """A lower and an upper bound on what is applied, with the waveform and the course, in amperes or volts."""
        levels = (self.level, self.level if self.end is None else self.end)
        values = self.waveform.values if self.waveform else np.zeros(1)
        course = self._corners[1]
        return min(levels) + float(values.min() + course.min()), max(levels) + float(values.max() + course.max())

    @property
    def peak(self) -> float:
        """A bound on the magnitude of what is applied, in amperes or volts."""
        return max(map(abs, self.span))

    def count(self, sample_rate: float) -> int:
        """Return the number of samples in one repetition of the step, at a sample rate in hertz."""
        return max(round(self.duration * sample_rate), 1)

    def slow(self, samples: np.ndarray, sample_rate: float) -> np.ndarray:
        """Return the amperes or volts without the waveform, in the middle of the samples with these indices."""
        ramp = self.level + self.slope * (samples + 0.5) / sample_rate
        return ramp + np.interp((samples + 0.5) / sample_rate, *self._corners) if self.course else ramp

    def values(self, samples: np.ndarray, sample_rate: float) -> np.ndarray:
        """Return the amperes or volts that are applied, with the waveform, during the samples with these indices."""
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
    """What an instrument is to apply: a sequence of steps, with the sample rate and the safety limits.

    Parameters
    ----------
    sample_rate
        The number of samples a second. Every waveform in the steps must be made for this rate.
    steps
        The steps, in the order in which they are run.
    limits
        The safety limits. By default there are none, which a real instrument refuses.
    current_range, voltage_range
        The largest magnitudes to be read, in amperes and volts, by which the instrument's ranges are chosen. By default
        they follow from the steps and the limits.

    Examples
    --------
    >>> import eisbench as eb
    >>> wave = eb.multisine(period=1, sample_rate=200, rms=0.5, tones=8)
    >>> steps = [eb.Step("rest", 5), eb.Step("current", 60, level=2.4, waveform=wave)]
    >>> eb.Program(200, steps, eb.Limits(min_voltage=2.5, max_voltage=4.25, max_current=5)).duration
    65
    """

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
        """The seconds that all steps take if none stops early, without any pauses between them."""
        return sum(step.duration * step.repeat for step in self.steps)

    def largest_current(self, step: Step) -> float:
        """Return the amperes that the current range must hold for a step.

        In a run, consecutive steps of the same mode share the largest of their ranges.
        """
        applied = 1.05 * step.peak if step.mode == "current" and step.peak else None
        return self.current_range or applied or self.limits.max_current

    def largest_voltage(self) -> float:
        """Return the volts that the voltage range must hold."""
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


GLIDE_SECONDS = 0.25  # several time constants of a battery's double layers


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
    """Make the steps of a classic EIS sweep, which applies one sine at a time.

    Each step first lets the cell settle, and then measures for a whole number of cycles.

    Parameters
    ----------
    frequencies
        The frequencies in hertz. Each is moved by up to 1 %, so that whole cycles fill a whole number of samples.
    sample_rate
        The number of samples a second.
    amplitudes
        The peak amplitudes in amperes or volts. Every one of them is applied at every frequency.
    mode
        "current" or "voltage", for the quantity that is controlled.
    level
        The constant current or voltage to which the sines are added.
    relative
        Whether a voltage counts from the open-circuit voltage before the run.
    cycles, min_duration
        Each sine is measured for at least this many cycles, and at least this many seconds.
    settle_cycles, settle_time
        Before that, it runs for at least this many cycles and this many seconds, which the estimators skip.

    Returns
    -------
    list of Step
        A step for each frequency and amplitude, to be given to a `Program`.

    Examples
    --------
    >>> import eisbench as eb
    >>> steps = eb.sine_sweep([10, 1, 0.1], sample_rate=200, amplitudes=[0.5])
    >>> [round(step.duration, 1) for step in steps]
    [1.1, 5.0, 50.0]
    """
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
