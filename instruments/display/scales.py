"""The unit and the extent of an axis, from what is drawn on it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from instruments.display.charts import Axis, Curve, Map, Panel, Texts

_PREFIXES = {-6: "a", -5: "f", -4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G", 4: "T"}
_TAKES_A_PREFIX = re.compile(r"(Ω|A|V|F|H|s|Hz|Ah|C)([ /].*)?")
_CLOCKS = {"h": (3600.0, 36_000.0), "min": (60.0, 600.0), "s": (1.0, 0.0)}  # seconds in it, and from when it is used
_PLAIN = (0.01, 1e4)  # the sizes that are written without a factor
_UNSURE = 10  # times the usual bound, from which a point that is mostly error does not set the scale
_BOUNDS_SHOWN = 3  # usual bounds, beyond which wider ones are cut off
_LEAST_SPAN = 1e-4  # of the values' size; the rounding of a constant is not magnified further


@dataclass(frozen=True)
class Scale:
    """Values are divided by the `factor`, and are then in the `unit` and within the `limits`."""

    axis: Axis
    unit: str
    factor: float
    limits: tuple[float, float]

    @property
    def title(self) -> str:
        return f"{self.axis.name} ({self.unit})" if self.unit and self.axis.name else self.axis.name or self.unit


def scales_of(panels: Sequence[Panel], units: Sequence[str] = ("", "")) -> tuple[Scale, Scale]:
    """The x and y that hold all of some like panels. `units` are those that axes already have, if any."""
    first = panels[0]
    extents = [first.x.limits or _extent(panels, "x"), first.y.limits or _extent(panels, "y")]
    sizes: Sequence[ArrayLike] = [np.concatenate(extents)] * 2 if first.is_equal else extents
    x, y = (scale_of(*parts) for parts in zip((first.x, first.y), extents, sizes, units))
    return x, y


def scale_of(axis: Axis, extent: tuple[float, float], sizes: ArrayLike | None = None, unit: str = "") -> Scale:
    """The `sizes` choose the prefix, unless a `unit` of the right kind is asked for."""
    sizes = np.abs(np.asarray(extent if sizes is None else sizes))
    choices = _units_of(axis)
    if unit not in choices and axis.is_clock:
        unit = time_unit(sizes.max())[1]
    elif unit not in choices and len(choices) > 1:
        unit = prefixed(np.sqrt(sizes).prod() if axis.is_log else sizes, axis.unit)[1]
    elif unit not in choices:
        return _in_powers_of_ten(axis, extent)
    return Scale(axis, unit, choices[unit], (extent[0] / choices[unit], extent[1] / choices[unit]))


def prefixed(values: ArrayLike, unit: str) -> tuple[float, str]:
    """What to divide values by, and the unit that they then have."""
    sizes = np.abs(np.asarray(values))
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1.0
    power = int(np.clip(np.log10(largest) // 3, min(_PREFIXES), max(_PREFIXES)))
    return 1000.0**power, _PREFIXES[power] + unit


def time_unit(seconds: float) -> tuple[float, str]:
    return next((length, unit) for unit, (length, least) in _CLOCKS.items() if not abs(seconds) < least)


def in_words(value: float, unit: str, digits: int = 3) -> str:
    """As in 4.7 kHz."""
    rounded = float(f"{value:.{digits}g}")
    factor, unit = prefixed(rounded, unit)
    return f"{rounded / factor:g} {unit}"


def duration_in_words(seconds: float, digits: int = 3) -> str:
    length, unit = time_unit(seconds)
    return f"{float(f'{seconds / length:.{digits}g}'):g} {unit}"


def _in_powers_of_ten(axis: Axis, extent: tuple[float, float]) -> Scale:
    """A unit that takes no prefix gets a factor where the ticks would be long."""
    size = max(map(abs, extent))
    if axis.is_log or axis.unit[:1] in ("", "%", "°") or _PLAIN[0] <= size <= _PLAIN[1]:
        return Scale(axis, axis.unit, 1.0, extent)
    power = 3 * int(np.log10(size) // 3)
    factor, raised = 10.0**power, str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return Scale(axis, f"10{raised} {axis.unit}", factor, (extent[0] / factor, extent[1] / factor))


def _units_of(axis: Axis) -> dict[str, float]:
    """Frequencies and time constants span many decades, and keep their unit."""
    if axis.is_clock:
        return {unit: length for unit, (length, _) in _CLOCKS.items()}
    if not _TAKES_A_PREFIX.fullmatch(axis.unit) or (axis.is_log and axis.unit in ("Hz", "s")):
        return {axis.unit: 1.0}
    return {prefix + axis.unit: 1000.0**power for power, prefix in _PREFIXES.items()}


def _extent(panels: Sequence[Panel], name: str) -> tuple[float, float]:
    is_log = getattr(panels[0], name).is_log
    marks = [mark for panel in panels for mark in panel.marks if isinstance(mark, Curve | Map | Texts)]
    parts = [_reach(mark) if name == "y" and isinstance(mark, Curve) else getattr(mark, name) for mark in marks]
    parts = [part for mark, part in zip(marks, parts) if not (isinstance(mark, Curve) and mark.is_faint)] or parts
    values = np.concatenate([[], *parts])
    values = values[np.isfinite(values) & ((values > 0) | (not is_log))]
    if not values.size:
        return (1.0, 10.0) if is_log else (0.0, 1.0)
    low, high = float(values.min()), float(values.max())
    least = _LEAST_SPAN * max(abs(low), abs(high)) or 1.0
    if high - low > least:
        return low, high
    return (low / 2, high * 2) if is_log else (low - least, high + least)


def _reach(curve: Curve) -> np.ndarray:
    """Its values with their bounds, but for those that are so wide that they would flatten the rest."""
    if curve.bounds is None or not (known := np.isfinite(width := (curve.bounds[1] - curve.bounds[0]) / 2)).any():
        return curve.y
    if curve.style == "band":
        return np.concatenate(curve.bounds)
    usual = np.median(width[known])
    is_sure = ~((width > _UNSURE * usual) & (width > np.abs(curve.y) / 2))
    values = curve.y[is_sure]
    most = min(_BOUNDS_SHOWN * usual, np.fmax.reduce(np.abs(values), initial=0) / 2)
    ends = (np.clip(end[is_sure], values - most, values + most) for end in curve.bounds)
    return np.concatenate([values, *ends])
