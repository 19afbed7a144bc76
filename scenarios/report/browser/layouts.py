"""Where the panels of a chart lie on a wide screen and on a narrow one, with their axes. Lengths are in pixels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from instruments.display.charts import Chart, Guide, Map, Panel, Shading
from instruments.display.scales import Scale, scale_of
from instruments.display.style import GREY, GRID, INK, SLATE, WHITE
from scenarios.report.browser.traces import literal

WIDE, NARROW = 1040, 350
_ROW, _NARROW_ROW, _NARROW_SQUARE = 310, 210, 320
_LEFT, _RIGHT, _BOTTOM, _TOP = 70, 16, 50, 10  # about a panel, for its labels
_TITLE, _COLOUR_BAR, _SLIDER = 22, 75, 85
_LETTER, _LEGEND_ENTRY, _LEGEND_LINE = 7, 50, 21
_TICKS_ACROSS, _TICKS_UP = 48, 28  # the least distance between labels
_FEWEST_TICKS, _DECADES_APART = 3, 0.75
_SLANTED = 0.6  # the height of a slanted name, over its length
_MARGIN = 0.06  # of an axis' range, at either end


@dataclass(frozen=True)
class _Box:
    """From the upper left corner."""

    left: float
    right: float
    top: float
    bottom: float


def suffix(number: int) -> str:
    """What plotly.js appends to the names of a panel's axes."""
    return str(number + 1) if number else ""


def layout_of(
    chart: Chart, scales: Sequence[tuple[Scale, Scale]], legend: Sequence[str], *, is_narrow: bool, has_slider: bool
) -> dict[str, Any]:
    width = NARROW if is_narrow else WIDE
    cells = _stacked(chart) if is_narrow else _gridded(chart)
    height = max(cell.bottom for cell in cells)
    top = _LEGEND_LINE * _legend_lines(legend, width) + _TOP
    bottom = _SLIDER if has_slider else 0
    layout: dict[str, Any] = {
        "height": height + top + bottom,
        "margin": {"l": 0, "r": 0, "t": top, "b": bottom, "autoexpand": False},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1,
            "yanchor": "top",
            "yref": "container",
            "maxheight": top,
            "tracegroupgap": 0,
            "font": {"size": 12},
        },
        "showlegend": bool(legend),
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": WHITE, "font": {"color": INK}, "align": "left"},
        "dragmode": False if is_narrow else "zoom",  # a finger must be able to scroll the page
        "modebar": {"orientation": "v", "bgcolor": "rgba(255,255,255,0.8)", "color": SLATE},
        "annotations": [],
        "shapes": [],
    }
    for number, (panel, (x, y), cell) in enumerate(zip(chart.panels, scales, cells)):
        own, is_over = suffix(number), _stands_over_its_like(chart, cells, number)
        box = _without_labels(panel, cell, is_over, chart.is_a_table)
        across, up = [box.left / width, box.right / width], [1 - box.bottom / height, 1 - box.top / height]
        layout[f"xaxis{own}"] = _axis(
            x, across, f"y{own}", (box.right - box.left) / _TICKS_ACROSS, is_labelled=not is_over
        )
        layout[f"yaxis{own}"] = _axis(y, up, f"x{own}", (box.bottom - box.top) / _TICKS_UP, is_labelled=True)
        if chart.is_a_table:
            layout[f"xaxis{own}"]["side"] = "top"
        if panel.is_equal:
            layout[f"yaxis{own}"]["scaleanchor"] = f"x{own}"
        if number in chart.shared_x[1:]:
            layout[f"xaxis{own}"]["matches"] = f"x{suffix(chart.shared_x[0])}"
        if panel.shading:
            bar = {"x": across[1] + 0.005, "y": up[0], "yanchor": "bottom", "len": up[1] - up[0], "ypad": 0}
            layout[f"coloraxis{own}"] = _colour_axis(panel.shading, bar)
        if panel.title:
            place = {
                "xref": "paper",
                "yref": "paper",
                "x": across[0],
                "y": up[1],
                "xanchor": "left",
                "yanchor": "bottom",
            }
            layout["annotations"].append({"text": literal(panel.title), "showarrow": False, **place})
        layout["shapes"] += _shapes(panel, x, y, own)
    return layout


def range_of(scale: Scale) -> list[float]:
    low, high = np.log10(scale.limits) if scale.axis.is_log else scale.limits
    margin = 0.0 if scale.axis.limits else _MARGIN * (high - low)
    return [float(low - margin), float(high + margin)]


def _gridded(chart: Chart) -> list[_Box]:
    grid = np.array(chart.rows)
    column, row = WIDE / grid.shape[1], _ROW * chart.height
    places = (np.nonzero(grid == number) for number in range(len(chart.panels)))
    return [_Box(column * x.min(), column * (x.max() + 1), row * y.min(), row * (y.max() + 1)) for y, x in places]


def _stacked(chart: Chart) -> list[_Box]:
    is_alone = len(chart.panels) == 1
    heights = [
        _NARROW_SQUARE if panel.is_equal or is_alone else _NARROW_ROW + _TITLE * bool(panel.title)
        for panel in chart.panels
    ]
    edges = np.cumsum([0, *heights]).tolist()
    return [_Box(0, NARROW, top, bottom) for top, bottom in zip(edges, edges[1:])]


def _stands_over_its_like(chart: Chart, cells: Sequence[_Box], number: int) -> bool:
    """Whether the panel right below has the same x, and labels it for both."""
    own = cells[number]
    below = (cells[other] for other in chart.shared_x if number in chart.shared_x)
    return any(cell.left == own.left and np.isclose(cell.top, own.bottom) for cell in below)


def _without_labels(panel: Panel, cell: _Box, is_over: bool, has_names_on_top: bool) -> _Box:
    left, bottom = (_LETTER * max(map(len, axis.names), default=0) for axis in (panel.y, panel.x))
    if has_names_on_top:
        return _Box(
            cell.left + left + _RIGHT, cell.right - _LEFT, cell.top + _TOP + _SLANTED * bottom, cell.bottom - _TOP
        )
    return _Box(
        cell.left + max(_LEFT, left + _RIGHT),
        cell.right - _RIGHT - (_COLOUR_BAR if panel.shading and panel.shading.axis.name else 0),
        cell.top + _TOP + (_TITLE if panel.title else 0),
        cell.bottom - (_TOP if is_over else _BOTTOM + _SLANTED * bottom),
    )


def _legend_lines(names: Sequence[str], width: int) -> int:
    lines, room = 0, 0.0
    for entry in (_LEGEND_ENTRY + _LETTER * len(name) for name in names):
        lines, room = (lines, room - entry) if entry <= room else (lines + 1, width - entry)
    return lines


def _axis(scale: Scale, domain: list[float], anchor: str, room: float, *, is_labelled: bool) -> dict[str, Any]:
    """It has `room` for so many labels."""
    axis = {
        "domain": domain,
        "anchor": anchor,
        "type": "log" if scale.axis.is_log else "linear",
        "range": range_of(scale),
        "title": {"text": literal(scale.title) if is_labelled else "", "standoff": 6, "font": {"size": 13}},
        "showticklabels": is_labelled,
        "ticks": "outside",
        "ticklen": 3,
        "gridcolor": GRID,
        "linecolor": SLATE,
        "zeroline": False,
        "exponentformat": "SI" if scale.axis.is_log else "power",
        "minorloglabels": "complete",
        "tickangle": 0,
    }
    if scale.axis.names:
        names = list(map(literal, scale.axis.names))
        slant = -35 if anchor.startswith("y") else 0
        axis |= {"tickvals": list(range(len(names))), "ticktext": names, "tickangle": slant, "showgrid": False}
    elif scale.axis.ticks:
        axis |= {"tickvals": list(scale.axis.ticks), "ticktext": [f"{tick:.4g}" for tick in scale.axis.ticks]}
    elif scale.axis.is_log:
        # Asked for more, plotly.js labels the digits between the decades, and they collide.
        axis["nticks"] = int(
            np.clip(abs(np.ptp(range_of(scale))) / _DECADES_APART, _FEWEST_TICKS, max(room, _FEWEST_TICKS))
        )
    elif scale.axis.is_count and abs(np.ptp(scale.limits)) < room:
        axis["dtick"] = 1
    return axis


def _colour_axis(shading: Shading, place: dict[str, Any]) -> dict[str, Any]:
    assert shading.axis.limits
    scale = scale_of(shading.axis, shading.axis.limits)
    low, high = np.log10(scale.limits) if shading.axis.is_log else scale.limits
    bar = {**place, "title": {"text": literal(scale.title), "side": "right"}, "thickness": 12, "outlinewidth": 0}
    if shading.axis.is_log:
        powers = range(math.ceil(low), math.floor(high) + 1)
        bar |= {"tickvals": list(powers), "ticktext": [f"{10.0**power:g}" for power in powers]}
    stops = list(zip(np.linspace(0, 1, len(shading.ramp)).tolist(), shading.ramp))
    return {
        "colorscale": stops,
        "cmin": float(low),
        "cmax": float(high),
        "colorbar": bar,
        "showscale": bool(shading.axis.name),
    }


def _shapes(panel: Panel, x: Scale, y: Scale, own: str) -> list[dict[str, Any]]:
    """The guides, and the grey that shows through where a map has no value."""
    whole = {"xref": f"x{own} domain", "x0": 0, "x1": 1, "yref": f"y{own} domain", "y0": 0, "y1": 1}
    strip = {"type": "rect", "line": {"width": 0}, "layer": "below"}
    shapes = [{**whole, **strip, "fillcolor": GREY} for mark in panel.marks if isinstance(mark, Map)]
    for guide in (mark for mark in panel.marks if isinstance(mark, Guide)):
        factor, name = (x if guide.axis == "x" else y).factor, guide.axis
        ends = [float(end / factor) for end in (guide.start, guide.start if guide.stop is None else guide.stop)]
        line = {"type": "line", "line": {"color": guide.colour, "width": 1}}
        look = line if guide.stop is None else {**strip, "fillcolor": guide.colour, "opacity": 0.25}
        shapes.append({**whole, f"{name}ref": f"{name}{own}", f"{name}0": ends[0], f"{name}1": ends[1], **look})
    return shapes
