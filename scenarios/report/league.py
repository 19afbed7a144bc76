"""The report of the standard suite."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle

from scenarios.benchmark import suite
from scenarios.benchmark.league import DEFAULT_CHOICE, DOES_NOT_APPLY, FAILED, NO_RESULT, SCORED
from scenarios.benchmark.standings import MOST_DECLINED, winners
from scenarios.report.page import Page
from scenarios.report.style import INK, ORANGE
from scenarios.report.tables import Rows, percent

_MARKS = {DOES_NOT_APPLY: "n/a", FAILED: "failed", NO_RESULT: "none"}
_ROW_INCHES, _HEADING_INCHES = 0.3, 1.3
_FAR_BEHIND = 30  # times the winner's error, from which a cell is white
_DARK = 0.55  # of the colour scale, above which a cell's text is white


def league_page(league: pd.DataFrame) -> Page:
    names = list(dict.fromkeys(league.case))
    page = Page(
        "The standard suite", f"Version {suite.VERSION}, {len(names)} cases. Each method gets the bare samples."
    )
    page.remarks(
        [f"{row.case}: {row.method} failed: {row.note}" for row in league[league.status == FAILED].itertuples()][:10],
        warning=True,
    )
    best = winners(league)
    behind = league.error / league.case.map(best.set_index("case").error)
    caption = (
        "The rms error in per cent. The darker a cell, the nearer it is to the best of its row, which is framed. A "
        f"figure in brackets leaves out more than {MOST_DECLINED:.0%} of the points, and cannot win. n/a: the method "
        f"does not apply. The column {DEFAULT_CHOICE} is the method that eisbench picks by itself."
    )
    closeness = 1 - np.log(behind.clip(1, _FAR_BEHIND)) / math.log(_FAR_BEHIND)
    page.heading("Error")
    _add_grid(page, caption, league, closeness.where(league.declined <= MOST_DECLINED), "Blues", _error_text, best)
    page.table(winner_rows(league))
    page.heading("Error bars")
    caption = (
        "The share of points, in per cent, whose 95 % bound holds the truth. The darker a cell, the further it falls "
        "short. A single spectrum of a cell that changes is held to every time."
    )
    _add_grid(page, caption, league, (0.95 - league.coverage).clip(0), "Oranges", _coverage_text)
    page.heading("Methods")
    page.table(method_rows(league))
    page.heading("Cases")
    page.remarks(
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


def _add_grid(
    page: Page,
    caption: str,
    league: pd.DataFrame,
    shades: pd.Series,
    colours: str,
    text_of: Callable[[Any], str],
    framed: pd.DataFrame | None = None,
) -> None:
    """A row for each case and a column for each method. `shades` run from 0 to 1."""
    cases, methods = list(dict.fromkeys(league.case)), list(dict.fromkeys(league.method))
    height = _HEADING_INCHES + _ROW_INCHES * len(cases)
    margins = {"left": 0.14, "right": 0.9, "top": 1 - (_HEADING_INCHES - 0.1) / height, "bottom": 0.1 / height}
    with page.figure(caption, [["grid"]], height, **margins) as by_name:
        axes: Axes = by_name["grid"]
        axes.imshow(shades.fillna(0).to_numpy().reshape(len(cases), -1), colours, Normalize(0, 1.15), aspect="auto")
        for row, shade in zip(league.itertuples(), shades):
            text, colour = (text_of(row), INK) if row.status == SCORED else (_MARKS[row.status], "#8A9097")
            place = methods.index(row.method), cases.index(row.case)
            axes.text(*place, text, ha="center", va="center", size=9.5, color="white" if shade > _DARK else colour)
        for row in () if framed is None else framed.itertuples():
            corner = methods.index(row.method) - 0.5, cases.index(row.case) - 0.5
            axes.add_patch(
                Rectangle(corner, 1, 1, fill=False, edgecolor=ORANGE, linewidth=2.2, zorder=3, clip_on=False)
            )
        _label(axes, league, cases, methods)


def _label(axes: Axes, league: pd.DataFrame, cases: list[str], methods: list[str]) -> None:
    axes.set_xticks(range(len(methods)), methods, rotation=35, ha="left", rotation_mode="anchor")
    axes.set_yticks(range(len(cases)), cases)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.grid(False)
    axes.spines[:].set_visible(False)
    axes.axvline(0.5, color=INK, linewidth=0.8)
    for family, own in league.groupby("family", sort=False):
        first, last = cases.index(own.case.iloc[0]), cases.index(own.case.iloc[-1])
        axes.axhline(first - 0.5, color=INK, linewidth=0.8, clip_on=False)
        axes.text(len(methods) - 0.4, (first + last) / 2, str(family), va="center", style="italic")
