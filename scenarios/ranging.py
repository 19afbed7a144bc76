"""Narrows the ranges of a virtual run where its limits leave them too wide, and says how much of each a run used.

The rehearsal is quick: it follows the slow drive alone, and adds the response of the frozen cell to the waveform.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from estimators.audit.ranges import Meter
from instruments import Limits, Profile, Program, Record, Step, Stop
from instruments.profile import smallest_range
from instruments.program import CHANNELS
from scenarios.truth import leg_of
from virtualcell import CellError, Leg, SimulationError
from virtualcell.describe import AnyCell

_LEAST_GAIN = 2.0  # the factor by which a narrower range must lower the error of a reading to be worth the risk
_RIPPLE_HEADROOM = 2.0  # the start of a waveform can double its swing on a capacitive cell
_TIMES = 60  # at which a step's slow response is read, evenly and again on a logarithmic scale for its first moments
_POINTS = 5  # of a step, at which its impedance is taken
_MOST_FREQUENCIES = 40  # at which it is worked out; the other tones are interpolated
_MOST_LEGS = 200  # a longer program would make the rehearsal anything but quick


@dataclass(frozen=True)
class RangeUse:
    """The largest reading on one range of one channel, in amperes or volts."""

    channel: str
    full_scale: float
    peak: float


def with_narrower_ranges(program: Program, cell: AnyCell, profile: Profile) -> tuple[Program, list[str]]:
    """The program, and notes on what changed. A range that is stated is kept. The limits shrink to a new range."""
    wide = {"voltage": smallest_range(profile.voltage_ranges, program.largest_voltage())}
    if any(step.mode == "voltage" for step in program.steps):  # else each range follows from the step's own peak
        wide["current"] = smallest_range(profile.current_ranges, program.limits.max_current)
    meters = {name: Meter.of(profile.model_dump(), name) for name in wide if not getattr(program, f"{name}_range")}

    def better_ranges(peaks: dict[str, float]) -> dict[str, float]:
        best = {name: meter.best_range(peaks[name]) for name, meter in meters.items()}
        return {
            name: full
            for name, full in best.items()
            if full and meters[name].error(wide[name]) >= _LEAST_GAIN * meters[name].error(full) > 0
        }

    narrower = {}
    with suppress(CellError, SimulationError):  # the run itself will say what is wrong
        if better_ranges({"current": 0.0, "voltage": abs(cell.operating_point().voltage)}):
            narrower = better_ranges(_rehearsed_peaks(program, cell))
    applied = [program.largest_current(step) for step in program.steps if step.mode == "current" and step.peak]
    if any(smallest_range(profile.current_ranges, one) < narrower.get("current", 0) for one in applied):
        del narrower["current"]  # a program has one stated range, which would be too wide for that step
    notes = [
        f"A rehearsal narrowed the {name} range from {wide[name]:g} to {full:g} {CHANNELS[name]}. A real run does not "
        f"rehearse: set {name}_range = {full:g} under [instrument] for it, with [limits] that lie within that range."
        for name, full in narrower.items()
    ]
    ranges = {"current_range": program.current_range, "voltage_range": program.voltage_range}
    ranges |= {f"{name}_range": full for name, full in narrower.items()}
    return Program(program.sample_rate, program.steps, _within(program.limits, narrower), **ranges), notes


def range_use(record: Record) -> list[RangeUse]:
    """For each range that the instrument reported."""
    peaks: dict[tuple[str, float], float] = {}
    settings = [event for event in record.events if event.kind == "settings" and "voltage_range" in event.details]
    edges = [*np.searchsorted(record.time, [event.time for event in settings]), record.time.size]
    for event, start, stop in zip(settings, edges, edges[1:]):
        for name in CHANNELS:
            if math.isfinite(full_scale := event.details.get(f"{name}_range", math.inf)):
                peak = float(np.abs(getattr(record, name)[start:stop]).max(initial=0))
                peaks[name, full_scale] = max(peaks.get((name, full_scale), 0.0), peak)
    return [RangeUse(name, full_scale, peak) for (name, full_scale), peak in sorted(peaks.items())]


def _within(limits: Limits, ranges: dict[str, float]) -> Limits:
    """A limit beyond its range could never be seen. One that was not set stays so."""
    current, voltage = (ranges.get(name, math.inf) for name in CHANNELS)
    sizes = {"min_voltage": voltage, "max_voltage": voltage, "max_current": current}
    finite = {name: limit for name, limit in vars(limits).items() if math.isfinite(limit)}
    return Limits(**{name: float(np.clip(limit, -sizes[name], sizes[name])) for name, limit in finite.items()})


def _rehearsed_peaks(program: Program, cell: AnyCell) -> dict[str, float]:
    if sum(step.repeat for step in program.steps) > _MOST_LEGS:
        return dict.fromkeys(CHANNELS, math.inf)
    turns = list(_turns(program, cell))
    trajectory, start = cell.trajectory([leg for _, leg in turns]), 0.0
    peaks = dict.fromkeys(CHANNELS, 0.0)
    for step, leg in turns:
        times = start + _times_within(leg, program.sample_rate)
        inner = trajectory._landmarks[(trajectory._landmarks > times[0]) & (trajectory._landmarks < times[-1])]
        times = np.union1d(times, inner)
        slow = {"current": np.abs(trajectory.value("i", times)), "voltage": np.abs(trajectory.voltage(times))}
        ripple = dict.fromkeys(CHANNELS, 0.0)
        if step.waveform:
            probes = [
                *start + np.linspace(0.01, 1, _POINTS) * leg.duration,
                *(times[x.argmax()] for x in slow.values()),
            ]
            tones = step.waveform.frequencies
            few = np.unique(np.geomspace(tones[0], tones[-1], min(tones.size, _MOST_FREQUENCIES)))
            ripple = _ripple(step, few, trajectory.frozen(few, np.minimum(probes, times[-1])))
        peaks = {name: max(peaks[name], slow[name].max() + ripple[name]) for name in CHANNELS}
        start += leg.duration
    return peaks


def _turns(program: Program, cell: AnyCell) -> Iterator[tuple[Step, Leg]]:
    """Each turn of each step, as far as its slow response runs before it meets the step's condition."""
    legs: list[Leg] = []
    for step in program.steps:
        if step.relative:
            shift = cell.operating_point().voltage
            step = replace(step, level=step.level + shift, end=None if step.end is None else step.end + shift)
        for _ in range(step.repeat):
            leg = leg_of(step, step.duration)
            if step.until != Stop():
                trajectory, times = cell.trajectory([*legs, leg]), _times_within(leg, program.sample_rate)
                clock = sum(one.duration for one in legs) + times
                slow = trajectory.value("i", clock), trajectory.voltage(clock)
                if stop := step.until.first(*slow, means=slow):
                    leg = leg_of(step, times[stop[0]])
            legs.append(leg)
            yield step, leg
            if leg.duration < step.duration:
                break


def _times_within(leg: Leg, rate: float) -> np.ndarray:
    first = min(0.5 / rate, leg.duration / 2)
    return np.union1d(np.geomspace(first, leg.duration, _TIMES), np.linspace(first, leg.duration, _TIMES))


def _ripple(step: Step, frequency: np.ndarray, impedances: np.ndarray) -> dict[str, float]:
    """The largest swing of each channel, over impedances[time, frequency]."""
    assert step.waveform
    values, lines = step.waveform.values, np.fft.rfftfreq(step.waveform.values.size, 1 / step.waveform.sample_rate)
    ratios, spectrum = 1 / impedances if step.mode == "voltage" else impedances, np.fft.rfft(values)
    response = max(np.abs(np.fft.irfft(spectrum * np.interp(lines, frequency, ratio))).max() for ratio in ratios)
    swings = [float(np.abs(values).max()), _RIPPLE_HEADROOM * float(response)]
    return dict(zip(CHANNELS, swings[::-1] if step.mode == "voltage" else swings))
