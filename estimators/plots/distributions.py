"""Charts of distributions of relaxation times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from estimators.plots.polar import FREQUENCY_HOVER
from estimators.plots.snapshots import telling_rows
from estimators.plots.spectra import time_labels
from estimators.plots.trends import Along
from instruments.display.charts import Axis, Chart, Curve, Guide, Map, Mark, Panel, Shading, edges_of
from instruments.display.style import BLUES, GREY, INK

if TYPE_CHECKING:
    from estimators.spectra.relaxation.distribution import RelaxationTimes

_GAMMA = "\N{GREEK SMALL LETTER GAMMA}"
_BEYOND = 3.0  # the factor by which the plots pass each end of the band
_HIDDEN = 30  # times a peak's size, from which the top of the plot hides it and calls for a logarithmic scale
_BELOW_A_PEAK = 100  # the factor by which that scale reaches below the peak
_HEADROOM = 1.08  # times the highest value, on a linear scale
_LOG_HEADROOM = 2.0  # the same on a logarithmic one
_HIGHEST_BAND = 2.0  # times the highest gamma, at which a wide band is cut off
_SATURATED = 0.9  # the quantile of the spectra that sets a map's darkest colour; one wild one must not bleach the rest
_MAP_ROWS = 120  # time constants


class Spread:
    """The spectra of several results, each of which may be a series, in one list."""

    def __init__(self, results: Sequence["RelaxationTimes"]) -> None:
        self.results = results
        self.rows = [(result, row) for result in results for row in range(len(np.atleast_2d(result.gamma)))]
        frequency = np.concatenate([result.frequency for result in results])
        self.fastest, self.slowest = 1 / (2 * np.pi * frequency.max()), 1 / (2 * np.pi * frequency.min())
        self.tau = np.geomspace(self.fastest, self.slowest, _MAP_ROWS)

    def on_one_grid(self, part: str) -> np.ndarray:
        """[spectrum, tau], within the measured band."""
        parts = ((one.tau, np.atleast_2d(getattr(one, part))[row]) for one, row in self.rows)
        return np.array([np.interp(np.log(self.tau), np.log(tau), values) for tau, values in parts])

    def heights(self, part: str) -> np.ndarray:
        """The largest value of each spectrum within the measured band."""
        is_within = [(one.tau >= self.fastest) & (one.tau <= self.slowest) for one, _ in self.rows]
        rows = (np.atleast_2d(getattr(one, part))[row] for one, row in self.rows)
        return np.array([row[within].max(initial=0) for row, within in zip(rows, is_within)])

    def gamma_axis(self, top: float) -> Axis:
        """It is logarithmic if a linear one would hide the smallest peak of most spectra."""
        smallest: dict[tuple[int, float | None], float] = {}
        for number, result in enumerate(self.results):
            for peak in result.peaks:
                smallest[number, peak.time] = min(peak.resistance, smallest.get((number, peak.time), np.inf))
        usual = np.median(list(smallest.values()) or [np.inf])
        if _HIDDEN * usual < np.median(self.heights("gamma")):
            return Axis(_GAMMA, "Ω", True, (usual / _BELOW_A_PEAK, _LOG_HEADROOM * top))
        return Axis(_GAMMA, "Ω", limits=(0, _HEADROOM * top or 1))


def distribution_chart(spread: Spread, along: Along | None, exact: np.ndarray | None = None) -> Chart:
    """Of a series, the spectra between which it changes most. `exact` is by [spectrum, tau]."""
    shown, labels = np.zeros(1, dtype=int), [""]
    if along and len(spread.rows) > 1:
        order = np.argsort(along.place, kind="stable")
        width = (spread.on_one_grid("high") - spread.on_one_grid("low")) / 2
        # Where gamma is next to nothing, its relative changes say nothing.
        raised = spread.on_one_grid("gamma") + np.median(spread.heights("gamma")) / _HIDDEN
        shown = order[telling_rows(raised[order], width[order])]
        places = along.place[shown]
        labels = time_labels(places) if along.axis.is_clock else [f"{along.axis.name} {one:.4g}" for one in places]
    marks: list[Mark] = [
        Guide("x", spread.fastest / _BEYOND, spread.fastest, GREY),
        Guide("x", spread.slowest, spread.slowest * _BEYOND, GREY),
    ]
    for colour, (number, label) in enumerate(zip(shown, labels)):
        result, row = spread.rows[number]
        gamma, low, high = (np.atleast_2d(part)[row] for part in (result.gamma, result.low, result.high))
        hover = {FREQUENCY_HOVER: 1 / (2 * np.pi * result.tau)}
        marks.append(Curve(result.tau, gamma, "line", colour, label, bounds=(low, high), hover=hover, size=1.2))
        if exact is not None:
            look: tuple[str | int, str] = (colour, label) if label else (INK, "truth")
            marks.append(Curve(result.tau, np.atleast_2d(exact)[row], "dashes", *look, name="truth", size=0.8))
    x = Axis("τ", "s", True, (spread.fastest / _BEYOND, spread.slowest * _BEYOND))
    top = min(spread.heights("high")[shown].max(), _HIGHEST_BAND * spread.heights("gamma")[shown].max())
    y = spread.gamma_axis(top)
    caption = (
        "How much resistance relaxes at each time constant, with the 95 % band. In the grey margins, beyond the "
        "measured frequencies, it is extrapolated."
    )
    return Chart("distribution", caption, [Panel(x, y, marks)], height=1.2)


def distribution_map_panel(spread: Spread, along: Along, peaks: Sequence[Curve]) -> Panel:
    """Gamma over tau and the series, under the tracks of its peaks."""
    order = np.argsort(along.place, kind="stable")[: np.isfinite(along.place).sum()]
    cells = Map(edges_of(along.place[order]), edges_of(spread.tau, is_log=True), spread.on_one_grid("gamma")[order].T)
    x = replace(along.axis, limits=(cells.x[0], cells.x[-1]) if cells.x[-1] > cells.x[0] else None)
    y = Axis("τ", "s", True, (spread.fastest, spread.slowest))
    top = np.quantile(spread.heights("gamma"), _SATURATED, method="higher")
    return Panel(x, y, [cells, *peaks], shading=Shading(spread.gamma_axis(top), BLUES))
