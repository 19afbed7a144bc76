"""Plots of fits, designs and sweeps."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from estimators import CircuitFit
from scenarios.report.style import BLUE, COLOURS, INK, ORANGE, logarithmic, prefixed

if TYPE_CHECKING:
    import pandas as pd

    from scenarios.designing.designer import Design

Track = tuple[CircuitFit, np.ndarray, Mapping[str, np.ndarray], str]
"""A fit, where it lies along the axis, the true values that are known, and its colour."""


def plot_residuals(frequency: np.ndarray, residuals: np.ndarray, axes: Axes) -> None:
    """Of a series, the mean over time."""
    rows = np.atleast_2d(residuals)
    count = np.isfinite(rows).sum(axis=0)
    mean = 100 * np.nansum(rows, axis=0) / np.maximum(count, 1)
    for part, colour, label in ((mean.real, BLUE, "real"), (mean.imag, ORANGE, "imaginary")):
        axes.plot(frequency[count > 0], part[count > 0], "o-", color=colour, label=label, linewidth=0.8, markersize=3)
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.set(xlabel="Frequency (Hz)", ylabel="Residual (% of |Z|)")
    logarithmic(axes, "x")
    axes.legend(ncols=2)


def plot_parameter(name: str, tracks: Sequence[Track], axes: Axes) -> None:
    """A series is a line with its 95 % band, one spectrum a dot, and the truth dashed or a cross."""
    unit = tracks[0][0].units[name].replace("ohm", "Ω")
    everything, stds = np.hstack([np.vstack([fit.values[name], fit.std[name]]) for fit, *_ in tracks])
    if (is_known := stds < np.abs(everything) / 2).any():  # the rest must not set the scale
        everything, stds = everything[is_known], stds[is_known]
    scale, unit = prefixed(np.median(everything), unit) if unit in ("Ω", "F", "H", "s") else (1.0, unit)
    for fit, where, truth, colour in tracks:
        value, bound = (
            fit.values[name] / scale,
            1.96 * np.minimum(fit.std[name], 10 * np.abs(fit.values[name])) / scale,
        )
        if fit.time is None:
            axes.errorbar(where, value, bound, fmt="o", color=colour)
        else:
            axes.plot(where, value, color=colour, linewidth=1.4)
            axes.fill_between(where, value - bound, value + bound, color=colour, alpha=0.25, linewidth=0)
        if name in truth:
            axes.plot(
                where, truth[name] / scale, "+" if fit.time is None else "--", color=INK, linewidth=0.9, markersize=7
            )
    ends = np.percentile(everything, [1, 99] if everything.size > 20 else [0, 100])
    shown = np.append(ends, [np.median(truth[name]) for *_, truth, _ in tracks if name in truth]) / scale
    low, high = shown.min(), shown.max()
    typical, size = np.median(stds) / scale, np.abs(shown).max()
    margin = 0.25 * (high - low) + 0.002 * size + min(3 * typical, size)
    axes.set_ylim(max(low - margin, 0) if low > 0 else low - margin, high + margin)
    axes.yaxis.set_major_formatter("{x:.5g}")
    axes.set_title(f"{name} ({unit})" if unit else name)


def plot_budget(design: "Design", goal: float, axes: Axes) -> None:
    frequency = design.waveform.frequencies
    for colour, (source, errors) in zip(COLOURS, design.budget.items()):
        axes.plot(frequency, 100 * errors + 1e-12, ".-", color=colour, label=source.replace("_", " "), linewidth=0.8)
    axes.plot(frequency, 100 * design.errors, "o-", color=INK, label="predicted total")
    axes.axhline(100 * goal, color=INK, linestyle="--", linewidth=0.8, label="goal for the rms")
    top = 100 * max(design.errors.max(), goal)
    axes.set(xlabel="Frequency (Hz)", ylabel="Error, rms (%)", ylim=(top / 1000, top * 3))
    logarithmic(axes, "xy")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def plot_waveform(design: "Design", unit: str, axes: Sequence[Axes]) -> None:
    waveform = design.waveform
    scale, name = prefixed(design.offset + waveform.values, unit)
    axes[0].plot(
        np.arange(waveform.values.size) / waveform.sample_rate,
        (design.offset + waveform.values) / scale,
        color=BLUE,
        linewidth=0.4,
    )
    axes[0].set(xlabel="Time (s)", ylabel=f"One period ({name})")
    scale, name = prefixed(waveform.amplitudes, unit)
    axes[1].vlines(waveform.frequencies, 0, waveform.amplitudes / scale, color=BLUE)
    axes[1].set(xlabel="Frequency (Hz)", ylabel=f"Amplitude ({name})")
    logarithmic(axes[1], "x")


def plot_by_method(table: "pd.DataFrame", keys: Sequence[str], column: str, factor: float, axes: Axes) -> None:
    """A column against the sweep's settings, in their order."""
    labels = [", ".join(map(str, row)) for row in table[list(keys)].to_numpy()]
    places = {label: n for n, label in enumerate(dict.fromkeys(labels))}
    table = table.assign(place=[places[label] for label in labels])
    for colour, (method, rows) in zip(COLOURS * 3, table.groupby("method", sort=False)):
        means = rows.groupby("place")[column].mean()
        axes.plot(means.index, factor * means, "o-", color=colour, label=str(method), markersize=6)
    shown = list(places)[:: -(-len(places) // 8)]
    axes.set_xticks([places[label] for label in shown], [label[:20] for label in shown], rotation=20 * (len(keys) > 1))
    axes.set(xlabel=", ".join(keys))
