"""Charts of an excitation, and of a diagnosis: the response's spectrum, its skirts and the levels beside it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from instruments.display.charts import FREQUENCY, TIME, Axis, Chart, Curve, Panel
from instruments.display.scales import in_words
from instruments.display.signals import CURRENT, VOLTAGE, signal_curve
from instruments.display.style import AMBER, GREEN, GREY, INK, ORANGE

if TYPE_CHECKING:
    from estimators.diagnosis.verdict import Diagnosis
    from estimators.excitation.description import Excitation


class _Dots(NamedTuple):
    """How one class of bin is drawn. Of more than `most`, a selection is."""

    colour: str | int
    label: str
    size: float
    most: int


_CLASSES = {
    "between": _Dots(GREY, "noise and skirts", size=0.55, most=4000),
    "even": _Dots(GREEN, "even detection lines", size=0.65, most=1000),
    "odd": _Dots(ORANGE, "odd detection lines", size=0.65, most=1000),
    "excited": _Dots(0, "tones", size=1.2, most=1000),
}
_CLOSE_UP = 0.3  # by which the dots of a skirt are larger
_SKIRTS = (0.05, 0.5, 1.0)  # where among the tones they are shown
_SKIRT_WIDTH = 2.3  # times the lowest line, so that two harmonics on either side are seen
_MOST_IN_A_SKIRT = 600  # points; more would only make the report larger
_MOST_IN_A_TRAJECTORY = 1000
_BELOW_THE_NOISE = 20  # the factor by which a spectrum's axis reaches below its median, to show the whole floor
_DEEPEST = 1e9  # the most that it spans below the largest tone, for a record without noise
_SHALLOWEST = 100  # the least
_ABOVE = 3  # the factor by which it reaches above that tone


def excitation_chart(excitation: "Excitation") -> Chart:
    """The drive of each stretch that is used, with its slow trajectory."""
    marks = []
    for stretch in excitation.stretches:
        time = stretch.start + np.arange(stretch.drive.size) / stretch.sample_rate
        step = 1 + time.size // _MOST_IN_A_TRAJECTORY
        slow = Curve(
            time[::step], stretch.trajectory(np.arange(0, time.size, step)), colour=INK, label="slow trajectory"
        )
        marks += [signal_curve(time, stretch.drive), slow]
    axis = VOLTAGE if excitation.control == "voltage" else CURRENT
    return Chart("excitation", str(excitation), [Panel(TIME, axis, marks)])


def diagnosis_chart(diagnosis: "Diagnosis") -> Chart:
    caption = (
        "The spectrum of the response without its drift, and what lies beside each tone as a share of it. "
        "Detection lines that stand above the noise show distortion."
    )
    panels, levels = [response_panel(diagnosis)], _levels_panel(diagnosis)
    if levels.marks:
        panels.append(levels)
    return Chart("diagnosis", caption, panels, height=1.15)


def skirts_chart(diagnosis: "Diagnosis") -> Chart:
    tones = sorted({int(share * (diagnosis.frequency.size - 1)) for share in _SKIRTS})
    caption = "The same spectrum close up. A skirt, or a slope on either side of a tone, shows that the cell changes."
    return Chart("skirts", caption, [_skirt_panel(diagnosis, diagnosis.frequency[n]) for n in tones], height=0.85)


def response_panel(diagnosis: "Diagnosis") -> Panel:
    """The response's DFT, with each bin classified as the paper does."""
    marks = []
    for name, (colour, label, size, most) in _CLASSES.items():
        frequency, amplitude = diagnosis.spectrum[name]
        if frequency.size:
            thinned = np.unique(np.geomspace(1, frequency.size, most).astype(int) - 1)
            shown = thinned if frequency.size > most else slice(None)
            marks.append(Curve(frequency[shown], amplitude[shown], "dots", colour, label, size=size))
    top = diagnosis.spectrum["excited"][1].max()
    floor = np.median(np.concatenate([amplitude for _, amplitude in diagnosis.spectrum.values()]))
    bottom = np.clip(floor / _BELOW_THE_NOISE, top / _DEEPEST, top / _SHALLOWEST)
    return Panel(FREQUENCY, _amplitude(diagnosis, (bottom, _ABOVE * top)), marks)


def _skirt_panel(diagnosis: "Diagnosis", centre: float) -> Panel:
    lowest = np.concatenate([diagnosis.spectrum[name][0][:1] for name in ("excited", "even", "odd")]).min()
    marks = []
    for name, (colour, label, size, _) in _CLASSES.items():
        frequency, amplitude = diagnosis.spectrum[name]
        near = np.flatnonzero((np.abs(frequency - centre) < _SKIRT_WIDTH * lowest) & (amplitude > 0))
        near = near[np.argsort(np.abs(frequency[near] - centre))[:_MOST_IN_A_SKIRT]]
        if near.size:
            marks.append(Curve(frequency[near] - centre, amplitude[near], "dots", colour, label, size=size + _CLOSE_UP))
    return Panel(Axis(f"Offset from {in_words(centre, 'Hz')}", "Hz"), _amplitude(diagnosis), marks)


def _levels_panel(diagnosis: "Diagnosis") -> Panel:
    levels = {
        "time variation": (diagnosis.variation, AMBER),
        "even distortion": (diagnosis.even_distortion, GREEN),
        "odd distortion": (diagnosis.odd_distortion, ORANGE),
        "noise": (diagnosis.noise, INK),
    }
    marks = [
        Curve(diagnosis.frequency, 100 * np.where(level > 0, level, np.nan), "joined", colour, label, size=0.8)
        for label, (level, colour) in levels.items()
        if np.any(level > 0)
    ]
    return Panel(FREQUENCY, Axis("Share of the tone", "%", is_log=True), marks)


def _amplitude(diagnosis: "Diagnosis", limits: tuple[float, float] | None = None) -> Axis:
    name, unit = ("Current", "A") if diagnosis.potentiostatic else ("Voltage", "V")
    return Axis(f"{name} amplitude", unit, True, limits)
