"""The marks of a panel as traces of plotly.js."""

import html
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from instruments.display.charts import Curve, Map, Panel, Shading, Texts
from instruments.display.scales import Scale, scale_of
from instruments.display.style import COLOURS, channels

Trace = dict[str, Any]

_MODES = {"dots": "markers", "crosses": "markers", "rings": "markers", "joined": "lines+markers"}
_SYMBOLS = {"crosses": "x-thin-open", "rings": "circle-open"}
_DASHES = {"dashes": "5px,4px", "dotted": "2px,3px"}
_DOT, _LINE = 6.0, 1.7  # pixels
_FAINT, _BAND = 0.35, 0.22  # opacities
_DIGITS = 6  # of a curve's own range; more would only swell the file
_MOST_CELLS = 40_000  # of a map
_LOWEST = 1e-3  # of its value, at which a bound ends on a logarithmic axis


def traces_of(panel: Panel, x: Scale, y: Scale, colour_axis: str) -> list[Trace]:
    """`colour_axis` names the entry of the layout that holds the panel's shading."""
    traces: list[Trace] = []
    if panel.shading and not any(isinstance(mark, Map) for mark in panel.marks):  # a bar needs a trace that uses it
        marker = {"color": [0], "coloraxis": colour_axis}
        traces.append({"x": [None], "y": [None], "mode": "markers", "marker": marker, "showlegend": False})
    for mark in panel.marks:
        if isinstance(mark, Curve):
            traces += _of_curve(mark, x, y)
        elif isinstance(mark, Texts):
            traces.append(_of_texts(mark, x, y))
        elif isinstance(mark, Map) and panel.shading:
            traces.append(_of_map(mark, x, y, panel.shading) | {"coloraxis": colour_axis})
    return traces


def literal(text: str) -> str:
    """Plotly reads tags, and placeholders such as %{x}, in any text."""
    return html.escape(text, quote=False).replace("%", "&#37;")


def _of_curve(curve: Curve, x: Scale, y: Scale) -> list[Trace]:
    colour = COLOURS[curve.colour % len(COLOURS)] if isinstance(curve.colour, int) else curve.colour
    mode = _MODES.get(curve.style, "lines")
    kept = np.isfinite(curve.y) if mode == "markers" else np.ones(curve.y.size, dtype=bool)
    place, values = curve.x[kept] / x.factor, curve.y[kept] / y.factor
    shared = {"name": literal(curve.label), "legendgroup": literal(curve.label), "showlegend": False}
    trace = {
        **shared,
        "x": _numbers(place),
        "y": _numbers(values),
        "mode": mode,
        "showlegend": bool(curve.label) and not curve.is_faint,
        "opacity": _FAINT if curve.is_faint else 1,
        "marker": {"color": colour, "size": _DOT * curve.size, "symbol": _SYMBOLS.get(curve.style, "circle")},
        "line": {"color": colour, "width": _LINE * min(curve.size, 1.2), "dash": _DASHES.get(curve.style, "solid")},
        **_hover(curve, kept, x, y),
    }
    if curve.bounds is None:
        return [trace]
    low, high = (end[kept] / y.factor for end in curve.bounds)
    low = np.maximum(low, _LOWEST * values) if y.axis.is_log else low
    if mode != "lines":
        below, above = (_numbers(part, digits=3) for part in (values - low, high - values))
        return [trace | {"error_y": {"array": above, "arrayminus": below, "color": colour, "thickness": 1, "width": 0}}]
    is_solid = curve.style == "band"
    fill = {"fill": "toself", "fillcolor": f"rgba{(*channels(colour), 1 if is_solid else _BAND)}", "hoverinfo": "skip"}
    return [{**shared, **_outline(place, low, high), **fill, "line": {"width": int(is_solid), "color": colour}}, trace]


def _outline(place: np.ndarray, low: np.ndarray, high: np.ndarray) -> Trace:
    """Of a band: a closed figure for each unbroken part."""
    known = np.flatnonzero(np.isfinite(place + low + high))
    x, y = [np.empty(0)], [np.empty(0)]
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        x += [place[run], place[run[::-1]], np.full(1, np.nan)]
        y += [low[run], high[run[::-1]], np.full(1, np.nan)]
    return {"x": _numbers(np.concatenate(x)), "y": _numbers(np.concatenate(y)), "mode": "lines"}


def _hover(curve: Curve, kept: np.ndarray, x: Scale, y: Scale) -> Trace:
    lines, columns = [_reading("x", x), _reading("y", y)], list[np.ndarray]()
    for name, values in curve.hover.items():
        if not np.ndim(values):
            lines.append(f"{literal(name)}: {np.asarray(values):.6g}")
        elif name != x.title:
            lines.append(f"{literal(name)}: %{{customdata[{len(columns)}]:.5~g}}")
            columns.append(np.asarray(values)[kept])
    names = ", ".join(dict.fromkeys(filter(None, [curve.label, curve.name])))
    template = "<br>".join([f"<b>{literal(names)}</b>", *lines] if names else lines)
    return {"hovertemplate": f"{template}<extra></extra>", "customdata": list(zip(*map(_numbers, columns)))}


def _reading(name: str, scale: Scale) -> str:
    return f"{literal(scale.title)}: %{{{name}{'' if scale.axis.names else ':.5~g'}}}"


def _of_texts(texts: Texts, x: Scale, y: Scale) -> Trace:
    return {
        "x": _numbers(texts.x / x.factor),
        "y": _numbers(texts.y / y.factor),
        "mode": "markers+text",  # a text keeps clear of its marker, which is not seen
        "marker": {"size": 2 * _DOT, "color": "rgba(0,0,0,0)"},
        "text": list(map(literal, texts.texts)),
        "textposition": [
            f"{('middle', 'top', 'bottom')[int(side.imag)]} {('center', 'right', 'left')[int(side.real)]}"
            for side in texts.sides
        ]
        or "middle center",
        "textfont": {"color": texts.colour, "size": 12},
        "legendgroup": literal(texts.label),
        "showlegend": False,
        "hoverinfo": "skip",
    }


def _of_map(cells: Map, x: Scale, y: Scale, shading: Shading) -> Trace:
    assert shading.axis.limits
    scale = scale_of(shading.axis, shading.axis.limits)
    starts = np.arange(0, cells.values.shape[1], 1 + cells.values.size // _MOST_CELLS)
    values = np.fmax.reduceat(cells.values, starts, axis=1) / scale.factor  # the worst of neighbours is what matters
    shades = np.log10(np.maximum(values, np.finfo(float).tiny)) if shading.axis.is_log else values
    template = "<br>".join([_reading("x", x), _reading("y", y), f"{literal(scale.title)}: %{{customdata}}"])
    return {
        "type": "heatmap",
        "x": _numbers(np.append(cells.x[starts], cells.x[-1]) / x.factor),
        "y": _numbers(cells.y / y.factor),
        "z": [_numbers(row, digits=3) for row in shades],
        **(
            {"customdata": [_numbers(row, digits=3) for row in values], "hovertemplate": f"{template}<extra></extra>"}
            if shading.axis.name
            else {"hoverinfo": "skip"}
        ),
    }


def _numbers(values: ArrayLike, digits: int | None = None) -> list[float | None]:
    """As short as they can be, with None for what JSON has no number for."""
    values = np.asarray(values, dtype=float)
    known = values[np.isfinite(values)]
    if digits is None:
        spread = np.ptp(known) if known.size else 0.0
        digits = _DIGITS + (max(int(np.log10(np.abs(known).max() / spread)), 0) if spread else 0)
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values.tolist()]
