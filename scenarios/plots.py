"""The charts of scores, designs, sweeps and calibrations."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from estimators.plots.polar import is_wide
from instruments import Timing
from instruments.display.charts import FREQUENCY, Axis, Chart, Curve, Guide, Mark, Panel, grid_of
from instruments.display.style import COLOURS, IN_ORDER, INK, SLATE, colour_at

if TYPE_CHECKING:
    import pandas as pd

    from scenarios.designing.result import Design
    from scenarios.scoring import Score
    from scenarios.sweeping import Sweep

_ERROR = Axis("Error, rms", "%", is_log=True)
_BUDGET_DEPTH, _BUDGET_HEADROOM = 1000, 3  # the factors by which its plot reaches below and above the total
_OF_A_SWEEP = {
    "error": Axis("Error, rms", "%"),
    "coverage": Axis("Truth within bounds", "%"),
    "bias": Axis("Bias", "%"),
    "spread": Axis("Spread", "%"),
    "seconds": Axis("Run time", "s"),
}
_NOMINAL_COVERAGE = 95
_GEOMETRIC = 8  # the ratio of a key's largest value to its smallest, from which its axis is logarithmic
_MOST_TICKS, _LONGEST_NAME = 6, 24


def score_chart(score: "Score") -> Chart:
    def by_decade(errors: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        return np.array(list(errors), dtype=float), 100 * np.array(list(errors.values()))

    curves = [Curve(*by_decade(score.error_by_decade), "joined")]
    if score.raw_error_by_decade:
        curves.append(Curve(*by_decade(score.raw_error_by_decade), "dotted", label="before correction"))
    return Chart("score", "The error by decade.", [Panel(Axis("Decade from", "Hz", is_log=True), _ERROR, curves)])


def budget_chart(design: "Design") -> Chart:
    assert design.scenario.design
    frequency, goal = design.waveform.frequencies, 100 * design.scenario.design.max_error
    top = max(100 * design.errors.max(), goal)
    marks = [
        Curve(frequency, 100 * design.errors, "joined", INK, "predicted total", size=1.3),
        Curve(frequency[[0, -1]], np.full(2, goal), "dashes", INK, "goal for the rms"),
    ]
    for colour, (source, errors) in enumerate(design.budget.items()):
        if np.any(100 * errors > top / _BUDGET_DEPTH):
            part = np.where(errors > 0, 100 * errors, np.nan)
            marks.append(Curve(frequency, part, "joined", colour, source.replace("_", " "), size=0.8))
    axis = Axis(_ERROR.name, _ERROR.unit, True, (top / _BUDGET_DEPTH, top * _BUDGET_HEADROOM))
    caption = "The predicted error of each tone, and the part of it that each source causes."
    return Chart("budget", caption, [Panel(FREQUENCY, axis, marks)], height=1.25)


def timing_chart(timing: Timing) -> Chart:
    """When within a step of the staircase each channel is read."""
    windows = timing.windows(timing.sample_rate or 1.0)
    marks: list[Mark] = [Guide("x", edge, colour=SLATE) for edge in (0, 1)]
    marks += [Curve(np.array(window), np.full(2, n), "joined", n, size=2) for n, window in enumerate(windows)]
    x = Axis("Time within a step, as a share of it", limits=(min(windows[0][0], 0) - 0.05, 1.05))
    y = Axis("", limits=(-1, 2), names=("current", "voltage"))
    return Chart("timing", "When each channel is read.", [Panel(x, y, marks)], height=0.6)


def sweep_chart(sweep: "Sweep", columns: tuple[str, ...] = ("error", "coverage")) -> Chart:
    """Against the key with the most values. Other keys make a family of lines, and then each method has its panels."""
    table = sweep.summary.copy()
    if table.empty:
        raise ValueError("Every run of this sweep failed, so there is nothing to draw. Its `table` has the causes.")
    times = sweep.timings.astype(dict.fromkeys(sweep.keys, str)).groupby([*sweep.keys, "method"]).seconds.mean()
    table["seconds"] = table.astype(dict.fromkeys(sweep.keys, str)).join(times, on=[*sweep.keys, "method"]).seconds
    along, *others = sorted(sweep.keys, key=lambda key: -table[key].astype(str).nunique()) or ["method"]
    others = [key for key in others if table[key].astype(str).nunique() > 1]
    axis, table["place"] = _axis_of(table[along])
    table["line"] = [", ".join(f"{key} = {row[key]}" for key in others) or row.method for _, row in table.iterrows()]
    lines = list(dict.fromkeys(table.line))
    groups = list(table.groupby("method", sort=False)) if others and table.method.nunique() > 1 else [("", table)]
    panels = [_sweep_panel(rows, lines, axis, column, str(name)) for name, rows in groups for column in columns]
    caption = "Each point is over all seeds, and over all frequencies and times."
    return Chart(f"sweep-{columns[0]}", caption, panels, grid_of(len(panels), len(columns)))


def _axis_of(values: "pd.Series") -> tuple[Axis, np.ndarray]:
    name = "Method" if values.name == "method" else str(values.name)
    if values.dtype.kind in "if" and values.nunique() > 1:
        is_log = 0 < _GEOMETRIC * values.min() <= values.max()
        ticks = sorted(set(map(float, values))) if is_log and values.nunique() <= _MOST_TICKS else []
        return Axis(name, is_log=bool(is_log), is_count=values.dtype.kind == "i", ticks=ticks), values.to_numpy(float)
    names = list(dict.fromkeys(map(str, values)))
    places = np.array([names.index(str(value)) for value in values], dtype=float)
    return Axis(name, limits=(-0.5, len(names) - 0.5), names=[one[:_LONGEST_NAME] for one in names]), places


def _sweep_panel(rows: "pd.DataFrame", lines: list[str], axis: Axis, column: str, title: str) -> Panel:
    y = _OF_A_SWEEP[column]
    factor = 100 if y.unit == "%" else 1
    marks: list[Mark] = []
    for line, own in rows.sort_values("place").groupby("line", sort=False):
        number = lines.index(str(line))
        colour = number if len(lines) <= len(COLOURS) else colour_at(IN_ORDER, number / (len(lines) - 1))
        marks.append(
            Curve(own.place.to_numpy(), factor * own[column].to_numpy(float), "joined", colour, str(line), size=1.3)
        )
    if column == "coverage":
        ends = np.array(axis.limits or (rows.place.min(), rows.place.max()))
        marks.append(Curve(ends, np.full(2, float(_NOMINAL_COVERAGE)), "dashes", INK, "95 %", size=0.8))
    return Panel(axis, Axis(y.name, y.unit, is_wide(rows[column].to_numpy(float))), marks, title)
