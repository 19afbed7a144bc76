"""The report of the standard suite."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from instruments.display.charts import Axis, Chart, Curve, Guide, Map, Mark, Panel, Shading, Texts, edges_of
from instruments.display.style import BLUES, INK, ORANGE, ORANGES, SLATE, WHITE
from scenarios.benchmark import suite
from scenarios.benchmark.league import DEFAULT_CHOICE, DOES_NOT_APPLY, FAILED, NO_RESULT, SCORED
from scenarios.benchmark.standings import MOST_DECLINED, winners
from scenarios.report.page import Page
from scenarios.report.tables import Rows, percent

_MARKS = {DOES_NOT_APPLY: "n/a", FAILED: "failed", NO_RESULT: "none"}
_ROW, _NAMES = 0.085, 0.4  # the heights of one case and of the methods' names, in the usual rows of a chart
_DARKEST = 1.15  # the shade at the end of the colour scale, which no cell reaches
_FAR_BEHIND = 30  # times the winner's error, from which a cell is white
_DARK = 0.55  # of the colour scale, above which a cell's text is white


def league_page(league: pd.DataFrame) -> Page:
    names = list(dict.fromkeys(league.case))
    page = Page(
        "The standard suite", f"Version {suite.VERSION}, {len(names)} cases. Each method gets the bare samples."
    )
    failures = [f"{row.case}: {row.method} failed: {row.note}" for row in league[league.status == FAILED].itertuples()]
    best = winners(league)
    behind = league.error / league.case.map(best.set_index("case").error)
    caption = (
        "The rms error in per cent. The darker a cell, the nearer it is to the best of its row, which is framed. A "
        f"figure in brackets leaves out more than {MOST_DECLINED:.0%} of the points, and cannot win. n/a: the method "
        f"does not apply. The column {DEFAULT_CHOICE} is the method that eisbench picks by itself."
    )
    closeness = 1 - np.log(behind.clip(1, _FAR_BEHIND)) / math.log(_FAR_BEHIND)
    shades = closeness.where(league.declined <= MOST_DECLINED)
    wins, default = best.method.value_counts(), league[(league.method == DEFAULT_CHOICE) & (league.status == SCORED)]
    verdict = "No method could be scored."
    if len(wins):
        verdict = f"The method {wins.index[0]} has the smallest error in {wins.iloc[0]} of the {len(names)} cases."
    figures = {
        f"Median error of {DEFAULT_CHOICE}": percent(_median(default.error)),
        "Its median share within bounds": percent(_median(default.coverage)),
    }
    page.answer(
        verdict, figures, _grid("error", caption, league, shades, BLUES, _error_text, best), failures=failures[:10]
    )
    page.heading("The best method for each case")
    page.table(winner_rows(league))
    page.heading("Error bars")
    caption = (
        "The share of points, in per cent, whose 95 % bound holds the truth. The darker a cell, the further it falls "
        "short. A single spectrum of a cell that changes is held to every time."
    )
    page.chart(_grid("coverage", caption, league, (0.95 - league.coverage).clip(0), ORANGES, _coverage_text))
    page.heading("Methods")
    page.table(method_rows(league))
    page.heading("Cases")
    page.notes(
        [f"{case.name} ({case.family}): {case.scenario.description}" for case in suite.cases() if case.name in names]
    )
    return page


def winner_rows(league: pd.DataFrame) -> Rows:
    best, default = winners(league).set_index("case"), league[league.method == DEFAULT_CHOICE]
    rows = [["Case", "Family", "Best method", "Error", "In bounds", f"Error of {DEFAULT_CHOICE}", "In bounds"]]
    for own in default.itertuples():
        won = ["none", "-", "-"]
        if own.case in best.index:
            won = [best.method[own.case], percent(best.error[own.case]), percent(best.coverage[own.case])]
        rows.append([own.case, own.family, *won, percent(own.error), percent(own.coverage)])
    return rows


def method_rows(league: pd.DataFrame) -> Rows:
    """The figures are medians over the cases that a method applies to."""
    wins, rows = (
        winners(league).method.value_counts(),
        [["Method", "Wins", "Applies to", "In bounds", "Declined", "Seconds"]],
    )
    for method, own in league.groupby("method", sort=False):
        scored = own[own.status == SCORED]
        coverage, declined, seconds = (_median(scored[name]) for name in ("coverage", "declined", "seconds"))
        won = "-" if method == DEFAULT_CHOICE else str(wins.get(method, 0))
        time = "-" if math.isnan(seconds) else f"{seconds:.2g}"
        rows.append([str(method), won, f"{len(scored)} of {len(own)}", percent(coverage), percent(declined), time])
    return rows


def _median(values: pd.Series) -> float:
    return float(values.median()) if values.notna().any() else math.nan


def _error_text(row: Any) -> str:
    figure = f"{100 * row.error:.0f}" if row.error > 0.0995 else f"{100 * row.error:#.2g}"
    return figure if row.declined <= MOST_DECLINED else f"({figure})"


def _coverage_text(row: Any) -> str:
    return "no bars" if math.isnan(row.coverage) else f"{100 * row.coverage:.0f}"


def _grid(
    name: str,
    caption: str,
    league: pd.DataFrame,
    shades: pd.Series,
    ramp: Sequence[str],
    text_of: Callable[[Any], str],
    framed: pd.DataFrame | None = None,
) -> Chart:
    """A row for each case and a column for each method, with a line between families. `shades` run from 0 to 1."""
    cases, methods = list(dict.fromkeys(league.case)), list(dict.fromkeys(league.method))
    columns, rows = (edges_of(np.arange(len(names))) for names in (methods, cases))
    marks: list[Mark] = [Map(columns, rows, shades.fillna(0).to_numpy().reshape(len(cases), -1))]
    cells = league.assign(
        x=league.method.map(methods.index),
        y=league.case.map(cases.index),
        text=[text_of(row) if row.status == SCORED else _MARKS[row.status] for row in league.itertuples()],
        colour=np.select([shades > _DARK, league.status == SCORED], [WHITE, INK], SLATE),
    )
    marks += [
        Texts(own.x.to_numpy(), own.y.to_numpy(), list(own.text), str(colour))
        for colour, own in cells.groupby("colour")
    ]
    marks += [Guide("x", 0.5), *(Guide("y", own.y.min() - 0.5) for _, own in cells.groupby("family"))]
    for row in () if framed is None else framed.itertuples():
        across, down = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]) / 2
        marks.append(Curve(methods.index(row.method) + across, cases.index(row.case) + down, colour=ORANGE, size=1.5))
    x, y = Axis("", limits=(columns[0], columns[-1]), names=methods), Axis("", limits=(rows[-1], rows[0]), names=cases)
    panel = Panel(x, y, marks, shading=Shading(Axis("", limits=(0, _DARKEST)), ramp))
    return Chart(name, caption, [panel], height=_NAMES + _ROW * len(cases))
