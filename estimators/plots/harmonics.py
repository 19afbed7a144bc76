"""Charts of the higher harmonics."""

from collections.abc import Mapping

import numpy as np

from estimators.plots.polar import modulus_bounds
from estimators.plots.spectra import line_name, snapshots_of
from estimators.result import Impedance
from instruments.display.charts import FREQUENCY, TIME, Axis, Chart, Curve, Panel

_NAMES = {2: ("Z₂₂", "Ω/A"), 3: ("Z₃₃", "Ω/A²")}


def harmonics_chart(result: Impedance, truths: Mapping[int, Impedance | None]) -> Chart:
    if "harmonic_2" in result.levels:
        caption = "The harmonics of the response over time, as shares of its fundamental, with their 95 % bounds."
        return Chart("harmonics", caption, [_share_panel(order, result) for order in result.harmonics])
    panels = [harmonic_panel(order, part, truths.get(order)) for order, part in result.harmonics.items()]
    lines = " Lines are the truth." if any(truths.values()) else ""
    return Chart("harmonics", f"The higher harmonics, with their 95 % bounds.{lines}", panels)


def harmonic_panel(order: int, result: Impedance, line: Impedance | None) -> Panel:
    """The real and imaginary part of Z_hh; of a time course, the real part at a few times."""
    parts = {"real": np.real, "imaginary": np.imag} if result.time is None else {"": np.real}
    marks = []
    for shown in snapshots_of(result, line):
        for number, (name, part) in enumerate(parts.items()):
            colour, label = (number, name) if name else (shown.colour, shown.label)
            y = np.where(np.isnan(shown.spectrum.value), np.nan, part(shown.spectrum.value))
            bounds = (y - shown.spectrum.bound, y + shown.spectrum.bound)
            marks.append(Curve(shown.spectrum.frequency, y, "dots", colour, label, bounds=bounds, hover=shown.hover))
            if exact := shown.line:
                rising = np.argsort(exact.frequency)
                x, y = exact.frequency[rising], part(exact.value)[rising]
                marks.append(Curve(x, y, "line", colour, label, line_name(exact), hover=shown.hover))
    name, unit = _NAMES.get(order, (f"Harmonic {order}", f"Ω/A^{order - 1}"))
    return Panel(FREQUENCY, Axis(name if result.time is None else f"Re {name}", unit), marks)


def _share_panel(order: int, result: Impedance) -> Panel:
    """A harmonic of one tracked sine."""
    assert result.time is not None
    harmonic, share = result.harmonics[order], 100 * result.levels[f"harmonic_{order}"][:, 0]
    bounds = modulus_bounds(share, share * harmonic.bound[:, 0] / np.abs(harmonic.value[:, 0]))
    channel = "current" if result.potentiostatic else "voltage"
    return Panel(TIME, Axis(f"Harmonic {order} of the {channel}", "%"), [Curve(result.time, share, bounds=bounds)])
