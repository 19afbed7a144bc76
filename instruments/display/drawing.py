"""Draws charts with Matplotlib, on new axes or over what is on given ones."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from instruments.display.charts import EMPTY, Chart, Curve, Guide, Map, Panel, Shading, Texts
from instruments.display.scales import Scale, scale_of, scales_of
from instruments.display.style import COLOURS, GREY, GRID, WHITE, colour_at

_STYLES: dict[str, dict[str, Any]] = {
    "dots": {"marker": "o", "linestyle": "none", "markeredgewidth": 0},
    "crosses": {"marker": "x", "linestyle": "none"},
    "rings": {"marker": "o", "linestyle": "none", "markerfacecolor": "none"},
    "joined": {"marker": "o", "linestyle": "-", "markeredgewidth": 0},
    "line": {"linestyle": "-"},
    "dashes": {"linestyle": "--"},
    "dotted": {"linestyle": ":"},
}
_DOT, _LINE = 4.5, 1.2  # points, at Matplotlib's usual size of text
_USUAL_TEXT, _BESIDE = 10.0, 4.5  # points
_FAINT, _BAND = 0.35, 0.25  # opacities
_PALEST = 0.65  # the share of white in the last tint of a colour that the user has chosen
_MOST_WITHIN = 8  # entries of a legend; a longer one would cover the data
_BESIDE_THE_AXES = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
_PANEL_INCHES = (3.4, 3.0)  # of a new figure, for each column and row


@dataclass(frozen=True)
class Look:
    """What the user asks of a result's own curves. `options` are those of Matplotlib's `plot`."""

    label: str | None = None
    color: Any = None
    options: Mapping[str, Any] = field(default_factory=dict)


def plot(chart: Chart, axes: Axes | Sequence[Axes] | np.ndarray | None, look: Look) -> list[Axes]:
    """On a new figure of pyplot's, or on one of the given axes for each panel."""
    if axes is None:
        import matplotlib.pyplot as plt

        columns, rows = len(set(map(tuple, np.transpose(chart.rows)))), len(chart.rows)
        size = (
            max(_PANEL_INCHES[0] * columns, 5.5 if columns == 1 else 9),
            _PANEL_INCHES[1] * rows * chart.height + 0.6,
        )
        given = axes_for(chart, plt.figure(figsize=size, layout="constrained"))
    else:
        given = list(np.ravel(np.array(axes, dtype=object)))
        if not all(isinstance(one, Axes) for one in given):
            raise TypeError(f"`axes` takes Matplotlib's axes, not {type(given[0] if given else axes).__name__}.")
        if len(given) != len(chart.panels):
            raise ValueError(f"This plot takes {len(chart.panels)} axes, and was given {len(given)}.")
    draw(chart, given, look)
    shown: set[str] = set()
    for one in given:
        if (labels := set(one.get_legend_handles_labels()[1])) - shown:
            place: dict[str, Any] = _BESIDE_THE_AXES if len(labels) > _MOST_WITHIN else {}
            one.legend(edgecolor="none", fontsize="small", **place)
        shown |= labels
    return given


def axes_for(chart: Chart, figure: Figure) -> list[Axes]:
    """In the order of its panels, and in the look of the reports."""
    by_number = figure.subplot_mosaic([list(row) for row in chart.rows], empty_sentinel=EMPTY)
    axes = [by_number[number] for number in range(len(chart.panels))]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.grid(color=GRID)
        one.set_axisbelow(True)
    for number in chart.shared_x[1:]:
        axes[number].sharex(axes[chart.shared_x[0]])
    return axes


def draw(chart: Chart, axes: Sequence[Axes], look: Look) -> None:
    palette = _palette(chart, axes[0], look)
    for panel, one in zip(chart.panels, axes):
        _draw_panel(panel, one, palette, look)
    if chart.is_a_table:
        axes[0].xaxis.tick_top()
        for name in axes[0].get_xticklabels():
            name.set(rotation=35, ha="left", rotation_mode="anchor")
    for upper, lower in zip(chart.shared_x, chart.shared_x[1:]):
        if _stands_over(axes[upper], axes[lower]):
            axes[upper].set_xlabel("")
            axes[upper].tick_params(labelbottom=False, which="both")


def _stands_over(upper: Axes, lower: Axes) -> bool:
    above, below = upper.get_position(), lower.get_position()
    return upper.get_shared_x_axes().joined(upper, lower) and above.x0 == below.x0 and above.y0 > below.y0


def _palette(chart: Chart, axes: Axes, look: Look) -> list[str]:
    """The colours that are still free on the axes, or tints of the one that was asked for."""
    numbers = [curve.colour for panel in chart.panels for curve in panel.curves if isinstance(curve.colour, int)]
    count = max(numbers, default=0) + 1
    if look.color is not None:
        return [colour_at((to_hex(look.color), WHITE), share) for share in np.linspace(0, _PALEST, count)]
    taken = [to_hex(line.get_color()).upper() for line in axes.lines]
    free = sorted(COLOURS, key=lambda colour: colour in taken)
    return [free[number % len(free)] for number in range(count)]


def _draw_panel(panel: Panel, axes: Axes, palette: Sequence[str], look: Look) -> None:
    """Axes that hold an earlier plot keep its units, or the two would not compare."""
    units = [re.sub(r".*\((.*)\)", r"\1", label) for label in (axes.get_xlabel(), axes.get_ylabel())]
    x, y = scales_of([panel], units if axes.has_data() else ("", ""))
    held = axes.dataLim.frozen()
    for name, scale in (("x", x), ("y", y)):
        _set_axis(axes, name, scale)
    for mark in panel.marks:
        if isinstance(mark, Curve):
            _draw_curve(mark, axes, x, y, palette, look)
        elif isinstance(mark, Texts):
            _draw_texts(mark, axes, x, y)
        elif isinstance(mark, Guide):
            _draw_guide(mark, axes, x if mark.axis == "x" else y)
        elif panel.shading:
            _draw_map(mark, axes, x, y, panel.shading)
    axes.dataLim.set(held)
    axes.update_datalim(np.column_stack([x.limits, y.limits]))
    axes.autoscale_view()
    axes.set(**{f"{name}lim": scale.limits for name, scale in (("x", x), ("y", y)) if scale.axis.limits})
    if panel.title:
        axes.set_title(_literal(panel.title), loc="left", fontsize="medium", wrap=True)
    if panel.shading and panel.shading.axis.name:
        scale, colours = _colours(panel.shading)
        axes.figure.colorbar(colours, ax=axes, label=_literal(scale.title), format="%g").minorticks_off()
    if panel.is_equal:
        axes.set_aspect("equal", adjustable="box" if panel.x.limits else "datalim")
    if panel.is_bare:
        axes.set_axis_off()


def _set_axis(axes: Axes, name: str, scale: Scale) -> None:
    axis = getattr(axes, f"{name}axis")
    axis.set_label_text(_literal(scale.title))
    if scale.axis.names:
        slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if name == "x" else {}
        axis.set_ticks(range(len(scale.axis.names)), list(map(_literal, scale.axis.names)), **slant)
    elif scale.axis.is_log:
        axes.set(**{f"{name}scale": "log"})
        axis.set_major_formatter(_PlainLogLabels(is_minor=False))
        axis.set_minor_formatter(_PlainLogLabels(is_minor=True))
    elif axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=scale.axis.is_count))
        axis.set_major_formatter(lambda value, _: Formatter.fix_minus(f"{round(value, 12) + 0:.7g}"))
    if scale.axis.ticks:
        axis.set_ticks(scale.axis.ticks, [f"{tick:.4g}" for tick in scale.axis.ticks])
        axis.minorticks_off()


class _PlainLogLabels(Formatter):
    """Short numbers for the decades, and for 2 and 5 times them where there are too few decades to read by."""

    _FEW_DECADES = 1.5

    def __init__(self, *, is_minor: bool) -> None:
        self._is_minor = is_minor

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (x, x)
        decades = np.log10(high / low) if low > 0 else np.inf
        if self._is_minor and (decades > self._FEW_DECADES or (decades > 0.5 and f"{x:e}"[0] not in "25")):
            return ""
        return f"{x:g}" if 1e-3 <= x < 1e4 else re.sub(r"e\+?(-?)0*", r"e\1", f"{x:.0e}")


def _draw_curve(curve: Curve, axes: Axes, x: Scale, y: Scale, palette: Sequence[str], look: Look) -> None:
    is_own = isinstance(curve.colour, int)
    colour = palette[curve.colour] if isinstance(curve.colour, int) else curve.colour
    label = ", ".join(filter(None, [look.label if is_own else None, _literal(curve.label)]))
    is_new = label and label not in axes.get_legend_handles_labels()[1] and not curve.is_faint and curve.x.size
    place, is_a_line = curve.x / x.factor, "marker" not in _STYLES.get(curve.style, {})
    size = axes.xaxis.label.get_fontsize() / _USUAL_TEXT * curve.size  # type: ignore[operator]
    if curve.bounds:
        low, high = (end / y.factor for end in curve.bounds)
        if curve.style == "band":
            axes.fill_between(place, low, high, color=colour, linewidth=_LINE / 2, label=label or None)
            return
        if is_a_line:
            axes.fill_between(place, low, high, color=colour, alpha=_BAND, linewidth=0)
        else:
            axes.vlines(place, low, high, color=colour, linewidth=size * _LINE * 0.7, alpha=0.6)
    options: dict[str, Any] = {
        "markersize": _DOT * size,
        "linewidth": _LINE * size,
        "alpha": _FAINT if curve.is_faint else None,
    }
    (line,) = axes.plot(place, curve.y / y.factor, color=colour, **_STYLES[curve.style], **options)
    line.set_label(label if is_new else "_nolegend_")
    if unknown := [name for name in look.options if not hasattr(line, f"set_{name}")]:
        raise TypeError(f"A plot takes label, color, and the properties of Matplotlib's lines, but no '{unknown[0]}'.")
    line.set(**(look.options if is_own and not curve.name else {}))


def _draw_texts(texts: Texts, axes: Axes, x: Scale, y: Scale) -> None:
    for text, side, *point in zip(texts.texts, texts.sides or repeat(0j), texts.x / x.factor, texts.y / y.factor):
        across, up = ("center", "left", "right")[int(side.real)], ("center", "bottom", "top")[int(side.imag)]
        look: dict[str, Any] = {"color": texts.colour, "fontsize": "small", "ha": across, "va": up, "in_layout": False}
        offset = _BESIDE * side / (abs(side) or 1)
        axes.annotate(_literal(text), tuple(point), (offset.real, offset.imag), textcoords="offset points", **look)


def _draw_guide(guide: Guide, axes: Axes, scale: Scale) -> None:
    line, span = (axes.axvline, axes.axvspan) if guide.axis == "x" else (axes.axhline, axes.axhspan)
    if guide.stop is None:
        line(guide.start / scale.factor, color=guide.colour, linewidth=_LINE * 0.6, zorder=1.5)
    else:
        span(guide.start / scale.factor, guide.stop / scale.factor, color=guide.colour, alpha=_BAND, linewidth=0)


def _draw_map(cells: Map, axes: Axes, x: Scale, y: Scale, shading: Shading) -> None:
    scale, colours = _colours(shading)
    look = {"cmap": colours.cmap, "norm": colours.norm, "rasterized": True}
    axes.pcolormesh(cells.x / x.factor, cells.y / y.factor, cells.values / scale.factor, **look)  # type: ignore[arg-type]
    axes.set_facecolor(GREY)
    axes.grid(False)


def _colours(shading: Shading) -> tuple[Scale, ScalarMappable]:
    assert shading.axis.limits
    scale = scale_of(shading.axis, shading.axis.limits)
    norm = (LogNorm if shading.axis.is_log else Normalize)(*scale.limits)
    return scale, ScalarMappable(norm, LinearSegmentedColormap.from_list("ramp", list(shading.ramp)))


def _literal(text: str) -> str:
    """Names from users' files are no formulas, and one that begins with an underscore is still in the legend."""
    return re.sub("^_", "\N{ZERO WIDTH SPACE}_", text.replace("$", r"\$"))
