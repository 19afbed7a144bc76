"""Plots of a time course against the cell's slow state, and of its abrupt changes."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from estimators import Change, Impedance
from scenarios.report.style import BLUE, PINK, prefixed

_MOVES = {"slow_voltage_v": 2e-3, "slow_current_a": 0.0, "charge_c": 0.0}  # the least range that is worth a plot
_MOVES_BY = 0.05  # of its own size, for a current or a charge
_STEADY = 0.1  # of its range; the median step of a quantity that only jitters is larger
_AMPERE_HOUR = 3600.0
_BATTERY_SIZED = 3.6  # coulombs, from which a charge is given in ampere hours
_PAUSE = 8  # usual steps in time, across which a line is broken


def slow_axes(slow: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The slow quantities that move, by their labels, in the labels' units."""
    axes = {}
    for name, values in slow.items():
        known = values[np.isfinite(values)]
        least = _MOVES[name] or _MOVES_BY * np.abs(known).max(initial=0)
        if known.size < 3 or np.ptp(known) <= least or np.median(np.abs(np.diff(known))) > _STEADY * np.ptp(known):
            continue
        if name == "slow_voltage_v":
            axes["Slow voltage (V)"] = values
        elif name == "slow_current_a":
            scale, unit = prefixed(known, "A")
            axes[f"Slow current ({unit})"] = values / scale
        else:
            per_unit, base = (_AMPERE_HOUR, "Ah") if np.abs(known).max() > _BATTERY_SIZED else (1.0, "C")
            scale, unit = prefixed(known / per_unit, base)
            axes[f"Charge passed ({unit})"] = values / per_unit / scale
    return axes


def broken_at_pauses(time: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
    """With a NaN in each pause, so that no line is drawn through a rest."""
    steps = np.diff(time)
    beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    return [np.insert(x, np.flatnonzero(steps > _PAUSE * beside) + 1, np.nan) for x in values]


def plot_against(result: Impedance, frequency: float, label: str, where: np.ndarray, axes: Axes) -> None:
    """The real part at one frequency with its 95 % bounds, along a slow quantity. Abrupt changes are marked."""
    assert result.time is not None
    column = np.abs(result.frequency - frequency).argmin()
    scale, unit = prefixed(result.value[:, column], "Ω")
    real, bound = result.value[:, column].real / scale, result.bound[:, column] / scale
    axes.plot(*broken_at_pauses(result.time, where, real), color=BLUE, linewidth=1.2)
    limits = axes.dataLim.frozen()
    axes.vlines(where, real - bound, real + bound, color=BLUE, alpha=0.25, linewidth=1)
    axes.dataLim.set(limits)
    rows = [np.abs(result.time - change.time).argmin() for change in result.changes or ()]
    axes.plot(where[rows], real[rows], "o", color=PINK, markersize=7, markerfacecolor="none", markeredgewidth=1.5)
    axes.set(xlabel=label, ylabel=f"Re Z at {frequency:.3g} Hz ({unit})")


def mark_changes(changes: Sequence[Change], per_unit: float, axes: Axes) -> None:
    """On axes over time, in units of `per_unit` seconds."""
    for number, change in enumerate(changes):
        axes.axvline(
            change.time / per_unit, color=PINK, linewidth=1, zorder=1, label=None if number else "abrupt change"
        )
