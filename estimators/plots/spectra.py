"""Nyquist and Bode charts. The estimate is dots, and a truth or a fit is a line."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.plots.courses import course_chart
from estimators.plots.decades import decade_marks
from estimators.plots.polar import FREQUENCY_HOVER, TIME_HOVER, is_wide, modulus_bounds, phase_bounds
from estimators.plots.snapshots import SNAPSHOTS, telling_rows
from estimators.result import Impedance
from instruments.display.charts import FREQUENCY, Axis, Chart, Curve, Mark, Panel, Shading, Style
from instruments.display.scales import time_unit
from instruments.display.style import GREY, INK

_DIGITS = range(3, 16)  # of a time in a legend, up to all that a float holds
_CROWDED = 300  # points, from which the dots are smaller
_SMALL_DOTS = 0.4  # of the usual size
_ROUGH = 0.01  # the relative error from which a point may be drawn faint
_ROUGHER = 4  # times that of the better points, which its error must be as well
_BETTER_POINTS = 10  # the percentile of the errors that stands for those


@dataclass(frozen=True)
class Shown:
    """One spectrum as it is drawn. `line` is its truth or its fit, and `raw` the spectrum before a correction."""

    spectrum: Impedance
    colour: str | int = 0
    label: str = ""
    line: Impedance | None = None
    raw: Impedance | None = None
    hover: Mapping[str, float] = field(default_factory=dict)


def snapshots_of(result: Impedance, line: Impedance | None = None, times: Sequence[float] | None = None) -> list[Shown]:
    """A spectrum as it is, or a time course at some `times`: by default at those between which it changes most."""
    if result.time is None:
        if line:
            line = line.at(0.0 if line.time is None else line.time.mean())
        return [Shown(result, line=line, raw=result.raw)]
    chosen = result.time[telling_rows(result.value, result.bound)] if times is None else np.atleast_1d(times)
    chosen = result.time[np.abs(result.time - chosen[:, None]).argmin(axis=1)]
    return [
        shown_at(result, line, time, colour, label)
        for colour, (time, label) in enumerate(zip(chosen, time_labels(chosen, is_numbered=result.is_numbered)))
    ]


def shown_at(result: Impedance, line: Impedance | None, time: float, colour: str | int, label: str) -> Shown:
    hover = {"Sweep" if result.is_numbered else TIME_HOVER: time}
    return Shown(result.at(time), colour, label, line and line.at(time), result.raw and result.raw.at(time), hover)


def time_labels(times: np.ndarray, *, is_numbered: bool = False) -> list[str]:
    """With as many digits as tell them apart."""
    if is_numbered:
        return [f"sweep {time:g}" for time in times]
    length, unit = time_unit(np.max(times, initial=0))
    for digits in _DIGITS:
        labels = [f"{float(f'{time / length:.{digits}g}'):.{_DIGITS[-1]}g} {unit}" for time in times]
        if len(set(labels)) == len(set(times)):
            break
    return labels


def impedance_chart(result: Impedance, truth: Impedance | None = None) -> Chart:
    """What shows a result best: its spectra, or for a single tone its course."""
    if result.time is not None and result.frequency.size == 1:
        return course_chart({result.method: result}, truth)
    shown = snapshots_of(result, truth)
    if result.time is None and truth:
        shown = [replace(shown[0], label="estimate")]
    when = "" if result.time is None else " The times are those between which it changes most."
    lines = ", and lines the truth" if truth else ""
    return spectrum_chart(shown, f"Dots are the impedance with its 95 % bounds{lines}.{when}")


def spectrum_chart(shown: Sequence[Shown], caption: str = "", shading: Shading | None = None) -> Chart:
    panels = [replace(nyquist_panel(shown), shading=shading), *bode_panels(shown)]
    parts = {"nyquist": [0], "bode": [1, 2]}
    return Chart("spectrum", caption, panels, [[0, 1], [0, 2]], height=0.66, shared_x=(1, 2), parts=parts)


def nyquist_panel(shown: Sequence[Shown]) -> Panel:
    """On equal scales, with the decades of frequency marked. Very uncertain points are faint."""
    marks: list[Mark] = []
    for one in shown:
        spectrum, is_rough = one.spectrum, _are_rough(one.spectrum)
        if one.raw and one is shown[0]:  # more would hide the spectra
            raw = Curve(*_plane(one.raw.value), "crosses", GREY, "before correction", hover=_hover(one, one.raw))
            marks.insert(0, replace(raw, size=_size(spectrum)))
        for is_faint in (False, True) if is_rough.any() else (False,):
            points = _plane(np.where(is_rough == is_faint, spectrum.value, np.nan))
            marks.append(replace(_dots(one, *points), is_faint=is_faint))
        marks += [_line(one, line, *_plane(line.value), len(shown)) for line in _rising(one.line)]
    marks += _decades(shown) if shown else []
    return Panel(Axis("Re Z", "Ω"), Axis("\N{MINUS SIGN}Im Z", "Ω"), marks, is_equal=True)


def bode_panels(shown: Sequence[Shown]) -> list[Panel]:
    """The modulus and the phase, with their 95 % bounds."""
    moduli: list[Mark] = []
    phases: list[Mark] = []
    for one in shown:
        spectrum = one.spectrum
        modulus, phase = np.abs(spectrum.value), np.angle(spectrum.value, deg=True)
        moduli.append(_dots(one, spectrum.frequency, modulus, modulus_bounds(modulus, spectrum.bound)))
        phases.append(_dots(one, spectrum.frequency, phase, phase_bounds(spectrum.value, spectrum.bound)))
        for line in _rising(one.line):
            moduli.append(_line(one, line, line.frequency, np.abs(line.value), len(shown)))
            phases.append(_line(one, line, line.frequency, np.angle(line.value, deg=True), len(shown)))
    is_log = is_wide(np.abs(np.concatenate([[], *(one.spectrum.value for one in shown)])))
    return [Panel(FREQUENCY, Axis("|Z|", "Ω", is_log), moduli), Panel(FREQUENCY, Axis("Phase", "°"), phases)]


def _plane(value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return value.real, np.where(np.isnan(value), np.nan, -value.imag)


def _dots(one: Shown, x: np.ndarray, y: np.ndarray, bounds: tuple[np.ndarray, np.ndarray] | None = None) -> Curve:
    bounds = bounds if np.any(one.spectrum.std > 0) else None
    hover, size = _hover(one, one.spectrum), _size(one.spectrum)
    return Curve(x, y, "dots", one.colour, one.label, bounds=bounds, hover=hover, size=size)


def _line(one: Shown, line: Impedance, x: np.ndarray, y: np.ndarray, count: int) -> Curve:
    """Beside one spectrum it is black and has its own name; among several it goes with its dots."""
    name = line_name(line)
    is_alone = count == 1 and not one.hover
    colour = INK if is_alone and name == "truth" else one.colour
    label = name if is_alone else one.label
    style: Style = "line" if x.size > 1 else "crosses"  # a line of one point would not show
    return Curve(x, y, style, colour, label, name, hover=_hover(one, line), size=0.9 if x.size > 1 else 2)


def line_name(line: Impedance) -> str:
    return "truth" if line.method in ("small-signal", "best-linear", "") else line.method


def _hover(one: Shown, spectrum: Impedance) -> dict[str, np.ndarray | float]:
    return {FREQUENCY_HOVER: spectrum.frequency, **one.hover}


def _size(spectrum: Impedance) -> float:
    return 1.0 if spectrum.frequency.size < _CROWDED else _SMALL_DOTS


def _rising(line: Impedance | None) -> Iterator[Impedance]:
    if line:
        order = np.argsort(line.frequency)
        yield Impedance(line.frequency[order], line.value[order], method=line.method)


def _are_rough(spectrum: Impedance) -> np.ndarray:
    """Points that are both rough and far rougher than the best would hide the shape."""
    with np.errstate(all="ignore"):
        relative = spectrum.std / np.abs(spectrum.value)
    known = relative[np.isfinite(relative)]
    if not known.size:
        return relative > 0
    return relative > max(_ROUGH, _ROUGHER * np.percentile(known, _BETTER_POINTS))


def _span(value: np.ndarray) -> float:
    known = value[np.isfinite(value)]
    return float(max(np.ptp(known.real), np.ptp(known.imag))) if known.size else 0.0


def _decades(shown: Sequence[Shown]) -> list[Mark]:
    """On the largest spectrum. Among many, its labels keep clear of itself alone, or none would find room."""
    largest = max(shown, key=lambda one: _span(one.spectrum.value))
    spectrum = largest.spectrum
    is_sound = np.isfinite(spectrum.value) & ~_are_rough(spectrum) & (spectrum.frequency > 0)
    drawn = np.concatenate([one.spectrum.value for one in (shown if len(shown) <= SNAPSHOTS else [largest])]).conj()
    rings, texts = decade_marks(
        spectrum.frequency[is_sound], spectrum.value[is_sound].conj(), drawn[np.isfinite(drawn)]
    )
    return [replace(rings, hover={**rings.hover, **largest.hover}), texts]
