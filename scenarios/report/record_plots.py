"""Plots of a record and of its diagnosis."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from estimators import Diagnosis
from instruments import Record
from scenarios.report.style import AMBER, BLUE, GREEN, GREY, INK, ORANGE, logarithmic, new_axes, prefixed, time_unit

_CLASSES = {
    "between": (GREY, "noise and skirts", 2.2),
    "even": (GREEN, "even idle lines", 2.5),
    "odd": (ORANGE, "odd idle lines", 2.5),
    "excited": (BLUE, "excited", 5),
}


def plot_signals(record: Record, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Current and voltage against time, on two axes. A long record is drawn as its envelope."""
    axes = new_axes(2, sharex=True) if axes is None else axes
    restarts = bool(record.segments) and not record.program
    time = np.arange(record.time.size) if restarts else record.time - record.time[0]
    # A few stray rows far from the rest would squeeze the signal out of sight.
    shown = np.abs(time - np.median(time)) <= 3 * np.subtract(*np.percentile(time, [75, 25]))
    time = time[shown]
    per_unit, unit = (1.0, "") if restarts else time_unit(np.ptp(time))
    starts = np.unique(np.linspace(0, time.size, 1500, endpoint=False).astype(int))
    for one, values, name, colour in zip(
        axes, (record.current, record.voltage), ("Current (A)", "Voltage (V)"), (BLUE, ORANGE)
    ):
        scale, symbol = prefixed(values, name[-2])
        values = values[shown] / scale
        if time.size <= 6000:
            one.plot(time / per_unit, values, color=colour, linewidth=0.8)
        else:
            low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
            one.fill_between(time[starts] / per_unit, low, high, color=colour, linewidth=0.6)
        one.set_ylabel(f"{name[:-3]}({symbol})")
    axes[1].set_xlabel("Sample" if restarts else f"Time ({unit})")
    return axes


def plot_spectrum(diagnosis: Diagnosis, axes: Axes | None = None) -> Axes:
    """The response's DFT, with each bin classified as the paper does."""
    axes = new_axes() if axes is None else axes
    for name, (colour, label, size) in _CLASSES.items():
        frequency, amplitude = diagnosis.spectrum[name]
        shown = np.unique(
            np.geomspace(1, max(frequency.size, 1), 2500 if name != "between" else 12000).astype(int) - 1
        )[: frequency.size]
        if shown.size:
            axes.plot(
                frequency[shown],
                amplitude[shown],
                ".",
                color=colour,
                markersize=size * 1.5,
                markeredgewidth=0,
                label=label,
            )
    top = diagnosis.spectrum["excited"][1].max()
    floor = np.median(np.concatenate([amplitude for _, amplitude in diagnosis.spectrum.values()]))
    axes.set(xlabel="Frequency (Hz)", ylabel=_amplitude_label(diagnosis))
    axes.set_ylim(min(max(floor / 20, top * 1e-9), top / 100), top * 300)
    logarithmic(axes, "xy")
    axes.legend(loc="upper right", ncols=2, markerscale=1.8, columnspacing=0.8, handletextpad=0.1)
    return axes


def plot_skirt(diagnosis: Diagnosis, tone: int, axes: Axes) -> None:
    """The bins about one tone, on a linear frequency axis."""
    centre = diagnosis.frequency[tone]
    lines = np.sort(np.concatenate([diagnosis.spectrum[name][0][:3] for name in ("excited", "even", "odd")]))
    scale, unit = prefixed(lines[0], "Hz")
    for name, (colour, _, size) in _CLASSES.items():
        frequency, amplitude = diagnosis.spectrum[name]
        near = (np.abs(frequency - centre) < 2.3 * lines[0]) & (amplitude > 0)
        axes.plot((frequency[near] - centre) / scale, amplitude[near], ".", color=colour, markersize=4 + size)
    axes.set(xlabel=f"Offset from {centre:.3g} Hz ({unit})")
    logarithmic(axes, "y")


def plot_levels(diagnosis: Diagnosis, axes: Axes) -> None:
    levels = {
        "time variation": (diagnosis.variation, AMBER),
        "even distortion": (diagnosis.even_distortion, GREEN),
        "odd distortion": (diagnosis.odd_distortion, ORANGE),
        "noise": (diagnosis.noise, INK),
    }
    for label, (level, colour) in levels.items():
        if np.any(level > 0):
            axes.plot(
                diagnosis.frequency,
                100 * np.where(level > 0, level, np.nan),
                ".-",
                color=colour,
                label=label,
                linewidth=1,
            )
    axes.set(xlabel="Frequency (Hz)", ylabel="Share of a tone's response (%)")
    if axes.lines:
        logarithmic(axes, "xy")
        axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, columnspacing=0.8)


def _amplitude_label(diagnosis: Diagnosis) -> str:
    return "Current amplitude (A)" if diagnosis.potentiostatic else "Voltage amplitude (V)"
