"""A quantity across many spectra."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.plots.courses import SWEEP, broken_at_pauses
from estimators.plots.polar import is_wide
from estimators.result import NORMAL_95, Impedance
from instruments.display.charts import TIME, Axis, Curve, Panel, Shading
from instruments.display.style import GREY, IN_ORDER, INK, ORANGE, colour_at

_SYMBOLS = {"ohm": "Ω", "cm2": "cm²", " s^-1/2": "/√s", "^-a": "⁻ᵅ", "^a": "ᵅ"}
_MOST_DOTS = 120  # spectra, beyond which a trend is a line with a band
_WIDEST = 1e3  # times the value, at which a bound is cut off


@dataclass(frozen=True)
class Along:
    """Where each spectrum lies on an axis. Those of a time course are joined in the order of their `time`."""

    axis: Axis
    place: np.ndarray
    time: np.ndarray | None = None

    @classmethod
    def of(cls, time: np.ndarray, spectrum: Impedance | None) -> "Along":
        """The times of a result that was found from this spectrum."""
        return cls(SWEEP, time) if spectrum and spectrum.is_numbered else cls(TIME, time, time)

    @property
    def shading(self) -> Shading:
        low, high = np.nanmin(self.place), np.nanmax(self.place)
        return Shading(replace(self.axis, limits=(low, high if high > low else low + 1)), IN_ORDER)

    def colours(self) -> list[str]:
        low, high = self.shading.axis.limits or (0, 1)
        return [colour_at(IN_ORDER, (one - low) / (high - low)) if np.isfinite(one) else GREY for one in self.place]


def trend_curves(
    along: Along,
    values: np.ndarray,
    std: np.ndarray,
    *,
    truth: np.ndarray | None = None,
    is_doubtful: np.ndarray | None = None,
    colour: int = 0,
    label: str = "",
) -> list[Curve]:
    """With 95 % bounds. Where all the values are positive, so are the bounds."""
    place, values, std = np.broadcast_arrays(np.atleast_1d(along.place), values, std)
    bound = np.minimum(NORMAL_95 * std, _WIDEST * np.abs(values))
    low = np.maximum(values - bound, 0) if np.all(values > 0) else values - bound
    columns = [place, values, low, values + bound, np.broadcast_to(np.nan if truth is None else truth, place.shape)]
    if along.time is None:
        x, y, low, high, exact = (column[np.argsort(place, kind="stable")] for column in columns)
    else:
        x, y, low, high, exact = broken_at_pauses(along.time, *columns)
    is_a_line = along.time is not None or place.size > _MOST_DOTS
    curves = [Curve(x, y, "line" if is_a_line else "dots", colour, label, bounds=(low, high) if std.any() else None)]
    if truth is not None:
        curves.append(Curve(x, exact, "dashes" if is_a_line else "crosses", INK, "truth", size=0.9))
    if is_doubtful is not None and is_doubtful.any():
        curves.append(Curve(place[is_doubtful], values[is_doubtful], "crosses", ORANGE, "fails the test", size=1.6))
    return curves


def trend_panel(axis: Axis, curves: list[Curve], name: str, unit: str) -> Panel:
    is_log = is_wide(np.concatenate([curve.y for curve in curves]))
    return Panel(axis, Axis(name, written_out(unit), is_log), curves)


def written_out(unit: str) -> str:
    """A parameter's unit with its symbols."""
    for plain, symbol in _SYMBOLS.items():
        unit = unit.replace(plain, symbol)
    return "" if unit == "1" else unit
