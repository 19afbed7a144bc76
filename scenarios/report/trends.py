"""Plots across many spectra, and the axis along which they lie."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from scenarios.errors import ScenarioError
from scenarios.report.style import BLUE, ORANGE, logarithmic, prefixed, time_unit
from scenarios.spectra.sources import ELAPSED

_WIDE = 30  # the ratio of the largest value to the smallest from which a scale is logarithmic
_MOST_DOTS = 120  # spectra, beyond which a trend is a line with a band


@dataclass(frozen=True)
class Axis:
    """Where each spectrum lies, and what that means."""

    title: str
    place: np.ndarray

    def colours(self) -> ScalarMappable:
        known = self.place[np.isfinite(self.place)]
        return ScalarMappable(Normalize(known.min(), known.max()), colormaps["viridis"])


def axis_of(tables: Sequence[pd.DataFrame], by: str | None) -> Axis:
    """The label that is asked for. By default it is time for one time course, and else the order of the spectra."""
    rows = pd.concat(tables, ignore_index=True)
    is_one_file = rows["file"].nunique() == 1
    wanted = (by or ("time" if is_one_file and "time_s" in rows else "sweep" if is_one_file else "file")).lower()
    if wanted == "file":
        return Axis("File" if rows["file"].is_unique else "Spectrum", np.arange(1.0, len(rows) + 1))
    labels = [name for name in rows.select_dtypes("number") if rows[name].notna().any()]
    times = [name for name in labels if name in ("time_s", ELAPSED)]
    if wanted == "time" and times:
        per_unit, unit = time_unit(rows[times[-1]].max())
        return Axis(f"Time ({unit})", rows[times[-1]].to_numpy(float) / per_unit)
    found = [name for name in labels if name.lower() == wanted] or [name for name in labels if wanted in name.lower()]
    if len(found) != 1:
        problem = "fits several labels" if found else "is no label of these spectra"
        raise ScenarioError(f"--by '{wanted[:40]}' {problem}. Choose from: {', '.join(['file', *(found or labels)])}.")
    return Axis("Sweep" if found[0] == "sweep" else found[0][:60], rows[found[0]].to_numpy(float))


def mosaic(names: Sequence[str], most_columns: int = 4) -> list[list[str]]:
    columns = min(len(names), most_columns)
    rows = math.ceil(len(names) / columns)
    return [list(row) for row in np.reshape([*names, *"." * (rows * columns - len(names))], (rows, columns)).tolist()]


def plot_trend(
    axis: Axis, values: np.ndarray, std: np.ndarray, is_doubtful: np.ndarray, title: str, unit: str, axes: Axes
) -> None:
    """With 95 % bounds, which set the scale only where they are narrower than the value."""
    unit = unit.replace("ohm", "Ω").replace("cm2", "cm²")
    is_wide = values.min() > 0 and values.max() > _WIDE * values.min()
    scale, unit = (1.0, unit) if is_wide else _scaled(values, unit)
    order = np.argsort(axis.place, kind="stable")
    place, values, bound, is_doubtful = (
        axis.place[order],
        values[order] / scale,
        1.96 * std[order] / scale,
        is_doubtful[order],
    )
    is_known = bound < np.abs(values)
    shown = np.concatenate([values, (values - bound)[is_known], (values + bound)[is_known]])
    bound = np.minimum(bound, 1e3 * np.abs(values))
    if values.size > _MOST_DOTS:
        axes.plot(place, values, color=BLUE, linewidth=1.4)
        axes.fill_between(place, values - bound, values + bound, color=BLUE, alpha=0.25, linewidth=0)
    else:
        axes.vlines(place, values - bound, values + bound, color=BLUE, linewidth=0.8, alpha=0.7)
        axes.plot(place[~is_doubtful], values[~is_doubtful], "o", color=BLUE, markersize=3.5)
    axes.plot(place[is_doubtful], values[is_doubtful], "x", color=ORANGE, markersize=6)
    if is_wide:
        axes.set_ylim(values.min() / 2, values.max() * 2)
        logarithmic(axes, "y")
    else:
        margin = 0.1 * np.ptp(shown) + 1e-4 * np.abs(shown).max() + 1e-300
        axes.set_ylim(shown.min() - margin, shown.max() + margin)
        axes.yaxis.set_major_formatter("{x:.5g}")
    axes.xaxis.set_major_locator(MaxNLocator(3, integer=bool(np.all(place % 1 == 0))))
    axes.set(xlabel=axis.title, title=f"{title} ({unit})" if unit not in ("", "1") else title)


def _scaled(values: np.ndarray, unit: str) -> tuple[float, str]:
    """What to divide by, so that the ticks are short, and the unit then."""
    if unit and unit[0] in "ΩFHs" and "^" not in unit:
        return prefixed(np.median(values), unit)
    power = 3 * int(np.log10(np.median(np.abs(values)) or 1.0) // 3)
    return (1.0, unit) if -3 <= power <= 0 else (10.0**power, f"1e{power} {unit}".strip())
