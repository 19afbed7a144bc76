"""A whole chart for plotly.js, or a film of like charts under its slider."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from instruments.display.charts import Chart
from instruments.display.scales import Scale, scales_of
from instruments.display.style import SLATE
from scenarios.report.browser.layouts import layout_of, range_of, suffix
from scenarios.report.browser.traces import Trace, literal, traces_of

_Scales = Sequence[tuple[Scale, Scale]]
_MOVING = ("x", "y", "text", "textposition", "customdata", "hovertemplate")  # what differs between the frames of a film


@dataclass(frozen=True)
class Film:
    """Charts with the same panels, each under its label. The axes hold them all, unless it `rescales` for each."""

    frames: Sequence[Chart]
    labels: Sequence[str]
    caption: str
    rescales: bool = False


def figure_of(chart: Chart) -> dict[str, Any]:
    scales = [scales_of([panel]) for panel in chart.panels]
    return _figure(chart, scales, list(_traces(chart, scales).values()), None)


def film_of(film: Film) -> dict[str, Any]:
    """It opens at its middle frame. The slider is plotly's own, and each of its steps holds the data of one frame."""
    middle = len(film.frames) // 2
    whole = [scales_of(panels) for panels in zip(*(frame.panels for frame in film.frames))]
    scales = [_own_scales(frame, whole) if film.rescales else whole for frame in film.frames]
    frames = [_traces(frame, own) for frame, own in zip(film.frames, scales)]
    # A frame may lack a trace that others have, such as that of its uncertain points.
    every = {key: trace | _moving({}) for frame in (frames[middle], *frames) for key, trace in frame.items()}
    steps = []
    for label, frame, own in zip(film.labels, frames, scales):
        moving = [_moving(frame.get(key, {})) for key in every]
        data = {name: [one[name] for one in moving] for name in _MOVING}
        data["error_y"] = [one["error_y"] for one in moving]
        steps.append(
            {"label": literal(label), "method": "update", "args": [data, _ranges(own) if film.rescales else {}]}
        )
    slider = {
        "steps": steps,
        "active": middle,
        "x": 0.04,
        "len": 0.92,
        "pad": {"t": 6},
        "font": {"color": "rgba(0,0,0,0)"},  # the label that matters stands above it
        "currentvalue": {"font": {"color": SLATE, "size": 14}, "xanchor": "center"},
        "ticklen": 0,
        "minorticklen": 0,
    }
    opening = [frames[middle].get(key, trace) for key, trace in every.items()]
    return _figure(film.frames[middle], scales[middle], opening, slider)


def _figure(chart: Chart, scales: _Scales, traces: list[Trace], slider: dict[str, Any] | None) -> dict[str, Any]:
    legend: list[str] = []
    for trace in traces:
        if trace.get("showlegend") and trace["name"] in legend:
            trace["showlegend"] = False
        elif trace.get("showlegend"):
            legend.append(trace["name"])
    layouts = {
        name: layout_of(chart, scales, legend, is_narrow=name == "narrow", has_slider=bool(slider))
        for name in ("wide", "narrow")
    }
    return {"data": traces, "layouts": layouts, "sliders": [slider] if slider else []}


def _traces(chart: Chart, scales: _Scales) -> dict[tuple[Any, ...], Trace]:
    """By what tells each from the others, and finds it again in another frame."""
    found, seen = {}, Counter[tuple[Any, ...]]()
    for number, (panel, (x, y)) in enumerate(zip(chart.panels, scales)):
        own = suffix(number)
        for trace in traces_of(panel, x, y, f"coloraxis{own}"):
            kind = (number, *(str(trace.get(name)) for name in ("name", "mode", "opacity", "fill", "marker")))
            seen[kind] += 1
            found[*kind, seen[kind]] = trace | {"xaxis": f"x{own}", "yaxis": f"y{own}"}
    return found


def _moving(trace: Trace) -> Trace:
    return {name: trace.get(name, []) for name in _MOVING} | {"error_y": trace.get("error_y", {"visible": False})}


def _own_scales(frame: Chart, whole: _Scales) -> _Scales:
    """In the units of the whole film, since the titles of the axes stay."""
    return [
        scales_of([replace(panel, x=x.axis, y=y.axis)], (x.unit, y.unit)) for panel, (x, y) in zip(frame.panels, whole)
    ]


def _ranges(scales: _Scales) -> dict[str, list[float]]:
    return {
        f"{name}axis{suffix(number)}.range": range_of(scale)
        for number, pair in enumerate(scales)
        for name, scale in zip("xy", pair)
    }
