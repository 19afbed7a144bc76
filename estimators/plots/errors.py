"""Charts of how far an estimate lies from a truth on the same points."""

from collections.abc import Mapping

import numpy as np

from estimators.errors import EstimationError
from estimators.plots.snapshots import mean_over_time
from estimators.result import Impedance
from instruments.display.charts import FREQUENCY, TIME, Axis, Chart, Curve, Map, Panel, Shading, Style, edges_of
from instruments.display.style import HEAT

_ERROR = Shading(Axis("Error", "%", is_log=True, limits=(0.01, 10)), HEAT)
_LEAST_ERROR = 1e-12  # per cent; an exact result must still have a place on a logarithmic scale
_ENDS = 2  # times at either end of a long course that are left out, as they are in its score
_LONG = 40  # times, beyond which a course is long


def error_map_panel(result: Impedance, truth: Impedance, title: str = "") -> Panel:
    """The relative error over frequency and time. Declined points are grey."""
    if truth.time is None or result.value.shape not in (truth.value.shape, truth.frequency.shape):
        raise EstimationError("An error map needs a truth over time, on the points of the result: `run.truth.of(it)`.")
    order = np.argsort(truth.frequency)
    error = np.maximum(100 * np.abs(result.value / truth.value - 1), _LEAST_ERROR)[:, order]
    times, frequencies = edges_of(truth.time), edges_of(truth.frequency[order], is_log=True)
    x = Axis(TIME.name, TIME.unit, limits=(times[0], times[-1]), is_clock=True)
    y = Axis(FREQUENCY.name, FREQUENCY.unit, True, (frequencies[0], frequencies[-1]))
    return Panel(x, y, [Map(times, frequencies, error.T)], title, _ERROR)


def errors_chart(pairs: Mapping[str, tuple[Impedance, Impedance]]) -> Chart:
    """Each method's rms error by frequency."""
    marks = []
    for colour, (name, (result, truth)) in enumerate(pairs.items()):
        order = np.argsort(result.frequency)
        frequency = result.frequency[order]
        marks.append(Curve(frequency, _rms_error(result, truth)[order], "joined", colour, name, size=0.7))
        if result.raw:
            style: Style = "dotted" if order.size > 1 else "crosses"
            marks.append(Curve(frequency, _rms_error(result.raw, truth)[order], style, colour, f"{name}, raw"))
    raw = " Raw errors are those before the correction for the instrument's timing."
    caption = "The error by frequency." + (raw if any(result.raw for result, _ in pairs.values()) else "")
    return Chart("errors", caption, [Panel(FREQUENCY, Axis("Error, rms", "%", is_log=True), marks)])


def _rms_error(result: Impedance, truth: Impedance) -> np.ndarray:
    squares = np.atleast_2d(np.abs(result.value / truth.value - 1) ** 2)
    squares = squares[_ENDS:-_ENDS] if len(squares) > _LONG else squares
    return np.maximum(100 * np.sqrt(mean_over_time(squares)), _LEAST_ERROR)
