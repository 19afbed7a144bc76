"""Charts as files for a paper, and as still pictures."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from instruments.display.charts import Chart
from instruments.display.drawing import Look, axes_for, draw

_MILLIMETRE = 1 / 25.4  # inches
_COLUMN, _PAGE = 90 * _MILLIMETRE, 190 * _MILLIMETRE  # the widths that Electrochimica Acta and its like ask for
_MOST_IN_A_COLUMN = 2  # panels; more go across the page
_ALONE, _STACKED = 0.75, 0.48  # the height of a panel in one column, over its width
_ROW = 0.29  # of a chart across the page, over its width
_WIDEST_CIRCUIT = 9  # elements in a row, in one column
_PRINT_POINTS, _PRINT_DPI = 8, 600
_SCREEN_INCHES, _SCREEN_POINTS, _SCREEN_DPI = 11.0, 11, 120
_LETTER, _LEGEND_ENTRY = 0.55, 3.2  # their widths, over the size of the text
# Text stays text, which an editor can change and a journal can search.
_AS_TEXT: dict[Any, Any] = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "eisbench"}
_THIN_LINES: dict[Any, Any] = dict.fromkeys(
    ("axes.linewidth", "grid.linewidth", "xtick.major.width", "ytick.major.width"), 0.6
)


def write_figures(charts: Sequence[Chart], folder: Path, suffix: str) -> None:
    folder.mkdir(exist_ok=True)
    for chart in (part for whole in charts for part in _parts_of(whole)):
        count, first = len(chart.panels), chart.panels[0]
        if first.is_bare:
            size = (width := _COLUMN if np.ptp(first.x.limits or 0) < _WIDEST_CIRCUIT else _PAGE), width * chart.height
        elif count > _MOST_IN_A_COLUMN or chart.is_a_table:
            size = _PAGE, _PAGE * _ROW * chart.height * len(chart.rows)
        else:
            chart = replace(chart, grid=[[number] for number in range(count)])
            size = _COLUMN, _COLUMN * (_ALONE if count == 1 else _STACKED * count)
        with _drawn(chart, size, _PRINT_POINTS) as figure:
            figure.savefig(folder / f"{chart.name}.{suffix}", dpi=_PRINT_DPI)


def picture_of(chart: Chart) -> bytes:
    """As a PNG for a screen."""
    size = _SCREEN_INCHES, _SCREEN_INCHES * _ROW * chart.height * len(chart.rows)
    with _drawn(chart, size, _SCREEN_POINTS) as figure:
        figure.savefig(picture := io.BytesIO(), format="png", dpi=_SCREEN_DPI, pil_kwargs={"compress_level": 3})
    return picture.getvalue()


def _parts_of(chart: Chart) -> Iterator[Chart]:
    if not chart.parts:
        yield chart
    for name, numbers in chart.parts.items():
        shared = [place for place, number in enumerate(numbers) if number in chart.shared_x]
        yield Chart(f"{chart.name}-{name}", chart.caption, [chart.panels[n] for n in numbers], shared_x=shared)


@contextmanager
def _drawn(chart: Chart, size: tuple[float, float], points: float) -> Iterator[Figure]:
    """With one legend above all its panels, for which it is made taller."""
    with matplotlib.rc_context({**_AS_TEXT, **_THIN_LINES, "font.size": points}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph", UserWarning)  # a name may have a letter that the font lacks
        figure = Figure(size, layout="constrained")
        draw(chart, axes := axes_for(chart, figure), Look())
        entries = {label: handle for one in axes for handle, label in zip(*one.get_legend_handles_labels())}
        if entries:
            widest = (_LETTER * max(map(len, entries)) + _LEGEND_ENTRY) * points / 72
            columns = max(int(size[0] / widest), 1)
            look = {
                "frameon": False,
                "fontsize": "small",
                "columnspacing": 1,
                "handletextpad": 0.4,
                "handlelength": 1.6,
            }
            figure.legend(entries.values(), list(entries), loc="outside upper left", ncols=columns, **look)
            figure.set_figheight(size[1] + -(-len(entries) // columns) * 1.4 * points / 72)
        yield figure
