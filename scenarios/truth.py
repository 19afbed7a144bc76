"""The exact impedance of a virtual run, on the points of any result."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from estimators import Impedance
from estimators.time_varying.series import grid
from instruments import Record, Step
from instruments.program import control_of, holds_zero, starting_level
from virtualcell import Leg, Trajectory
from virtualcell.describe import AnyCell
from virtualcell.model.lines import LONGEST_RAIL, SECTIONS
from virtualcell.model.symbols import Mode

_EVENTS_PROBED = 23  # times of its tables at which a cell is looked at for a change, beside the even ones
_LINES_PROBED = 9  # times at which a transmission line is checked
_MOST_EXACT = 300  # frequencies of a changing cell; more are interpolated, and have no best linear approximation


class Truth:
    """The cell along the slow part of what was really applied."""

    def __init__(self, cell: AnyCell, record: Record, best_linear: bool = True) -> None:
        assert record.program
        self._program, self._origin = record.program, record.time[0]
        # A sample's stamp is the start of its interval, and it is read later.
        self._delay = (
            record.timing.read_fraction - record.timing.window / 2 if record.timing else 0.5
        ) / record.sample_rate
        self._steps = _as_applied(record)
        self.trajectory = cell.trajectory(_legs(self._steps, record))
        self._excited = [
            (start, end, step) for start, end, step in self._steps if step.waveform or step.course
        ] or self._steps
        self._mode = control_of(self._excited[0][2])
        self._waveform = self._excited[0][2].waveform
        self._known_shifts: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        # Only a cell of equations has the third-order kernels for that.
        has_kernels = isinstance(self.trajectory, Trajectory)
        self._best_linear = best_linear and not cell.linear and has_kernels
        self._lacks_best_linear = best_linear and not cell.linear and not has_kernels
        self.largest_shift = 0.0

    @property
    def warnings(self) -> list[str]:
        """About the truths given so far."""
        warning = (
            f"The drive shifts the best linear approximation by up to {self.largest_shift:.0%}. That truth stops at "
            "third order, so part of the error is its own. Lower the amplitude for a sharp score."
        )
        if self._lacks_best_linear:
            return [
                "A full PyBaMM model is scored against its small-signal impedance, so its distortion counts as error."
            ]
        return [warning] * (self.largest_shift > 0.04) + self._coarse_lines

    @cached_property
    def _coarse_lines(self) -> list[str]:
        tones = [step.waveform.frequencies[[0, -1]] for *_, step in self._excited if step.waveform]
        if not (tones and isinstance(self.trajectory, Trajectory)):
            return []
        times = self._clock(np.linspace(*self.span, _LINES_PROBED))
        if (ratio := self.trajectory._longest_rail([np.min(tones), np.max(tones)], times)) <= LONGEST_RAIL:
            return []
        return [
            f"A transmission line that varies or holds a BV is simulated in {SECTIONS} sections. Its rail is up to "
            f"{ratio:,.0f} times its wall, and beyond {LONGEST_RAIL} the cell and its truth depart from the line's "
            "formula. Lower the band's upper end, or make the line constant."
        ]

    @property
    def span(self) -> tuple[float, float]:
        """From the start of the excitation to its end, in seconds from the first sample."""
        return self._excited[0][0] - self._origin, self._excited[-1][1] - self._origin

    @property
    def period(self) -> float:
        return self._waveform.period if self._waveform and not self.is_sweep else 0.0

    @cached_property
    def is_sweep(self) -> bool:
        return all(step.waveform and step.waveform.harmonics.size == 1 for *_, step in self._excited)

    @cached_property
    def changes(self) -> bool:
        """Whether the impedance changes while the excitation lasts."""
        times = self._clock(self.span[0] + np.ptp(self.span) * np.array([0.02, 0.21, 0.5, 0.77, 1.0]))
        events = self.trajectory._landmarks
        events = events[(events > times[0]) & (events < times[-1])]
        times = np.concatenate([events[:: 1 + events.size // _EVENTS_PROBED], times])
        frequency = np.geomspace(1 / np.ptp(self.span), self._program.sample_rate / 2, 6)
        frozen = self.trajectory.frozen(frequency, times)
        return bool(np.abs(frozen / frozen[-1] - 1).max() > 1e-7)

    @cached_property
    def times(self) -> np.ndarray:
        """Those at which the time-varying methods give results, on an unbroken record."""
        periods = int(np.ptp(self.span) / self.period + 1e-6) if self.period else 0
        return self.span[0] + grid(periods) * self.period if periods > 1 else np.linspace(*self.span, 41)

    def small_signal(self, frequency: np.ndarray, times: np.ndarray | None) -> Impedance:
        return self._exact(frequency, times, self._harmonic(1, frequency, times), "small-signal")

    def harmonic(self, order: int, result: Impedance) -> Impedance:
        times = self.times_for(result)
        return self._exact(result.frequency, times, self._harmonic(order, result.frequency, times), "small-signal")

    def of(self, result: Impedance) -> Impedance:
        """What a result should be. Its `method` names the kind of truth.

        A stationary result of a changing cell is held to the whole course, or for a sweep to the time of each sine.
        """
        frequency, times = result.frequency, self.times_for(result)
        small = self.small_signal(frequency, times)
        if not self._best_linear or result.settings.get("extrapolated") or not self._waveform:
            return small
        if self.is_sweep:
            sines = [self._sine_at(f) for f in frequency]
            amplitudes = result.levels.get("drive_amplitude", np.array([amplitude for _, amplitude in sines]))
            points = [self._with_kernels.at(time) for time, _ in sines]
            shift = np.array(
                [
                    p.best_linear([f], [a], self._mode)[0] - p.impedance(f)
                    for p, f, a in zip(points, frequency, amplitudes)
                ]
            )
        else:
            shift = self._by_step(times, lambda step, at: self._shift(step, frequency, at))
        self.largest_shift = max(self.largest_shift, size := float(np.abs(shift / small.value).max()))
        return small if size < 1e-9 else self._exact(frequency, times, small.value + shift, "best-linear")

    def value(self, formula: str, times: np.ndarray | None) -> np.ndarray:
        """A formula of the cell's names, at some times or in the middle of the excitation."""
        values = self.trajectory.value(formula, self._clock(np.mean(self.span) if times is None else times))
        return values[0] if times is None else values

    def times_for(self, result: Impedance) -> np.ndarray | None:
        return self.times if result.time is None and self.changes and not self.is_sweep else result.time

    @property
    def _with_kernels(self) -> Trajectory:
        assert isinstance(self.trajectory, Trajectory)
        return self.trajectory

    def _by_step(self, times: np.ndarray | None, values_of: Callable[[Step, Any], np.ndarray]) -> np.ndarray:
        """[time, frequency], each time under the control and the waveform of its own step."""
        kinds = [(control_of(step), id(step.waveform)) for *_, step in self._excited]
        if times is None or len(set(kinds)) == 1:
            return values_of(self._excited[0][2], times)
        starts = [start - self._origin for start, *_ in self._excited]
        first_alike = np.array([kinds.index(kind) for kind in kinds])[
            (np.searchsorted(starts, times, "right") - 1).clip(0)
        ]
        parts = [values_of(self._excited[n][2], times[first_alike == n]) for n in np.unique(first_alike)]
        return np.concatenate(parts)[np.argsort(np.argsort(first_alike, kind="stable"))]

    def _shift(self, step: Step, frequency: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        """What a step's multisine adds to the small-signal impedance. It is zero but at that step's tones."""
        assert step.waveform
        tones, shape = step.waveform.frequencies, frequency.shape if times is None else (times.size, frequency.size)
        columns = np.abs(np.log(frequency[:, None] / tones[:_MOST_EXACT])).argmin(axis=1)
        is_tone = np.isclose(tones[columns], frequency, rtol=1e-6)
        if tones.size > _MOST_EXACT or is_tone.sum() < min(frequency.size, tones.size):
            return np.zeros(shape)
        if id(step) not in self._known_shifts:
            self._known_shifts[id(step)] = self._shifts(step)
        known, shifts = self._known_shifts[id(step)]
        if times is None or not self.changes:
            return np.broadcast_to(shifts[0, columns] * is_tone, shape)
        return np.column_stack([np.interp(times, known, column) for column in shifts.T[columns]]) * is_tone

    def _shifts(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        """Some times within the steps like this one, and the shift at each; one row if the cell does not change."""
        assert step.waveform
        tones, amplitudes, mode = step.waveform.frequencies, step.waveform.amplitudes, control_of(step)
        if not self.changes:
            point = self._with_kernels.at(self._excited[-1][1])
            return self.times[:1], (point.best_linear(tones, amplitudes, mode) - point.impedance(tones))[None]
        spans = (
            np.array(
                [
                    (start, end)
                    for start, end, one in self._excited
                    if one.waveform is step.waveform and control_of(one) == mode
                ]
            )
            - self._origin
        )
        times = self.times[(self.times >= spans[0, 0]) & (self.times <= spans[-1, 1])]
        times = times if times.size > 1 else np.linspace(spans[0, 0], spans[-1, 1], 5)[1:-1]
        clock = self._clock(times)
        best = self._with_kernels.best_linear(tones, amplitudes, clock, mode)
        return times, best - self.trajectory.impedance(tones, clock, mode)

    def _harmonic(self, order: int, frequency: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        if not self.changes:
            values = self.trajectory.at(self._excited[-1][1]).harmonic(order, frequency)
            return values if times is None else np.tile(values, (times.size, 1))
        if times is None:
            clock = np.array([self._sine_at(f)[0] for f in frequency])
            return self._along(order, frequency, clock, self._mode).diagonal()
        return self._by_step(times, lambda step, at: self._along(order, frequency, self._clock(at), control_of(step)))

    def _along(self, order: int, frequency: np.ndarray, clock: np.ndarray, mode: Mode) -> np.ndarray:
        if order > 1:
            return self.trajectory.harmonic(order, frequency, clock)
        if frequency.size <= _MOST_EXACT:
            return self.trajectory.impedance(frequency, clock, mode)
        from scipy.interpolate import CubicSpline

        few = np.geomspace(frequency.min(), frequency.max(), 120)
        return CubicSpline(np.log(few), self.trajectory.impedance(few, clock, mode), axis=1)(np.log(frequency))

    def _sine_at(self, frequency: float) -> tuple[float, float]:
        """The middle of the step that is nearest in frequency, and its amplitude."""
        sines = [
            (step.waveform, (start + step.settle + end) / 2) for start, end, step in self._excited if step.waveform
        ]
        waveform, time = min(sines, key=lambda sine: abs(np.log(sine[0].frequencies[0] / frequency)))
        return min(time, self._steps[-1][1]), float(waveform.amplitudes[0])

    def _clock(self, times: np.ndarray | np.floating) -> np.ndarray:
        return np.clip(times + self._origin + self._delay, 0, self._steps[-1][1])

    @staticmethod
    def _exact(frequency: np.ndarray, times: np.ndarray | None, value: np.ndarray, kind: str) -> Impedance:
        return Impedance(frequency, value, np.zeros(value.shape), times, method=kind)


def _as_applied(record: Record) -> list[tuple[float, float, Step]]:
    """The start and the end of each step that ran, on the record's clock."""
    assert record.program
    starts = [event.time for event in record.events if event.kind == "settings"]
    begun = [event.details for event in record.events if event.kind == "step"]
    pauses = [event.time for event in record.events if event.kind in ("pause", "hold")]
    last = record.time[-1] + 1 / record.sample_rate
    edges = np.unique([*starts, *pauses, last])
    return [
        (start, float(edges[edges > start][0]), replace(record.program.steps[details["number"]], **details["applied"]))
        for start, details in zip(starts, begun)
        if start < last
    ]


def _legs(steps: list[tuple[float, float, Step]], record: Record) -> list[Leg]:
    """The steps, and between them the pauses, in which the cell rests or stays at the level that it had reached."""
    holds = {event.time for event in record.events if event.kind == "hold"}
    glides = {event.time: event.details for event in record.events if "glide_seconds" in event.details}
    legs, rate = [], record.sample_rate
    for (start, end, step), following in zip(steps, [*steps[1:], None]):
        legs.append(leg_of(step, end - start))
        if not following or (pause := following[0] - end) <= 0:
            continue
        if end in holds:
            reached = 0.0 if holds_zero(step) else float(step.slow(np.array(-0.5 + (end - start) * rate), rate))
            legs.append(Leg(control_of(step), pause, reached))
        elif glide := glides.get(end):
            seconds, target = glide["glide_seconds"], starting_level(following[2])
            legs += [Leg("current", pause - seconds, 0.0), Leg("voltage", seconds, glide["glide_from"], target)]
        else:
            legs.append(Leg("current", pause, 0.0))
    return legs


def leg_of(step: Step, duration: float) -> Leg:
    """The slow part of a step that lasted this long."""
    end = None if step.end is None else step.level + step.slope * duration
    return Leg(control_of(step), duration, step.level, end, step.course)
