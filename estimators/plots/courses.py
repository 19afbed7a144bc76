"""Charts of an impedance over time, and against the cell's slow state."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from estimators.plots.polar import FREQUENCY_HOVER, TIME_HOVER, modulus_bounds, phase_bounds
from estimators.result import Impedance
from instruments.display.charts import TIME, Axis, Chart, Curve, Guide, Mark, Panel
from instruments.display.scales import in_words
from instruments.display.style import INK, PINK
from instruments.record import Record

SWEEP = Axis("Sweep", is_count=True)
_SHOWN = (0, 0.4, 0.8)  # quantiles of the frequencies; the highest ones seldom change
_LEAST_VOLTAGE = 2e-3  # by which it must move to be worth a plot
_MOVES_BY = 0.05  # of the record's rms current, by which the mean current must move, or must flow throughout
_SAMPLED = 100_003  # samples that suffice for that rms; a prime, so that they seldom fall into step with a period
_FEWEST_STATES = 3  # known values, for a course to have a shape
_AMPERE_HOUR = 3600.0  # coulombs
_BATTERY_SIZED = 3.6  # coulombs, from which a charge is given in ampere hours
_PAUSE = 8  # usual steps in time, across which a line is broken


def course_chart(results: Mapping[str, Impedance], truth: Impedance | None = None) -> Chart:
    """The modulus at a few frequencies, by several methods. A single tone gets its modulus and its phase."""
    first = next(iter(results.values()))
    panels = [_course_panel(results, truth, frequency) for frequency in shown_frequencies(first)]
    if len(panels) == 1:
        panels.append(_course_panel(results, truth, shown_frequencies(first)[0], of_phase=True))
    whose = f" of {next(iter(results))}" if len(results) > 1 else ""
    changes = " Upright lines mark abrupt changes." if any(one.changes for one in results.values()) else ""
    caption = f"The impedance over time. The band is the 95 % bound{whose}.{changes}"
    return Chart("course", caption, panels, shared_x=range(len(panels)))


def shown_frequencies(result: Impedance) -> np.ndarray:
    known = result.frequency[np.isfinite(result.value).any(axis=0)]
    return np.unique(np.quantile(known if known.size else result.frequency, _SHOWN, method="nearest"))


def slow_state_chart(result: Impedance, record: Record) -> Chart | None:
    """None if the cell's slow state stays the same."""
    assert result.time is not None
    shown = shown_frequencies(result)
    frequency = shown[shown.size // 2]
    column = np.abs(result.frequency - frequency).argmin()
    real, bound = result.value[:, column].real, result.bound[:, column]
    rows = [np.abs(result.time - change.time).argmin() for change in result.changes or ()]
    panels = []
    for axis, where in slow_axes(result.slow, record):
        x, y, low, high, time = broken_at_pauses(result.time, where, real, real - bound, real + bound, result.time)
        marks = [Curve(x, y, bounds=(low, high), hover={TIME_HOVER: time, FREQUENCY_HOVER: frequency})]
        if rows:
            marks.append(Curve(where[rows], real[rows], "rings", PINK, "abrupt change", size=2))
        panels.append(Panel(axis, Axis(f"Re Z at {in_words(frequency, 'Hz')}", "Ω"), marks))
    caption = "The real part against the state of the cell, with its 95 % bound."
    return Chart("slow-state", caption, panels) if panels else None


def slow_axes(slow: Mapping[str, np.ndarray], record: Record) -> list[tuple[Axis, np.ndarray]]:
    """The slow quantities that move, each with its values in the unit of its axis."""
    current = _MOVES_BY * np.sqrt(np.mean(record.current[:: 1 + record.time.size // _SAMPLED] ** 2))
    least = {"slow_voltage_v": _LEAST_VOLTAGE, "slow_current_a": current, "charge_c": current * np.ptp(record.time)}
    axes = []
    for name, values in slow.items():
        known = values[np.isfinite(values)]
        if known.size < _FEWEST_STATES or np.ptp(known) <= least[name]:
            continue
        if name == "slow_voltage_v":
            axes.append((Axis("Mean voltage", "V"), values))
        elif name == "slow_current_a":
            axes.append((Axis("Mean current", "A"), values))
        elif np.abs(known).max() > _BATTERY_SIZED:
            axes.append((Axis("Charge passed", "Ah"), values / _AMPERE_HOUR))
        else:
            axes.append((Axis("Charge passed", "C"), values))
    return axes


def broken_at_pauses(time: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
    """With a NaN in each pause, so that no line is drawn through a rest."""
    steps = np.diff(time)
    beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    pauses = np.flatnonzero((steps > _PAUSE * beside) & (beside > 0)) + 1
    return [np.insert(np.asarray(one, dtype=float), pauses, np.nan) for one in values]


def _course_panel(
    results: Mapping[str, Impedance], truth: Impedance | None, frequency: float, *, of_phase: bool = False
) -> Panel:
    marks: list[Mark] = []
    for number, (name, result) in enumerate(results.items()):
        curve = replace(_course(result, frequency, of_phase), colour=number, label=name)
        marks.append(replace(curve, bounds=None, size=0.8) if number else curve)
        marks += [Guide("x", change.time, colour=PINK) for change in result.changes or ()]
    if truth:
        exact = _course(truth, frequency, of_phase)
        marks.append(replace(exact, style="dashes", colour=INK, label="truth", bounds=None))
    where = f"at {in_words(frequency, 'Hz')}"
    axis = Axis(f"Phase {where}", "°") if of_phase else Axis(f"|Z| {where}", "Ω")
    return Panel(SWEEP if next(iter(results.values())).is_numbered else TIME, axis, marks)


def _course(result: Impedance, frequency: float, of_phase: bool) -> Curve:
    assert result.time is not None
    column = np.abs(result.frequency - frequency).argmin()
    value, bound = result.value[:, column], result.bound[:, column]
    y = np.angle(value, deg=True) if of_phase else np.abs(value)
    low, high = phase_bounds(value, bound) if of_phase else modulus_bounds(y, bound)
    time, y, low, high = broken_at_pauses(result.time, result.time, y, low, high)
    return Curve(time, y, bounds=(low, high), hover={FREQUENCY_HOVER: result.frequency[column]})
