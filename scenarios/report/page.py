"""One HTML file that works offline. A page collects its blocks in order, and draws them when it is saved."""

import base64
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader

from estimators.plots.schematic import schematic_chart, schematic_of
from instruments.display.charts import Chart
from instruments.display.result import counted
from scenarios.report.browser.figures import Film, figure_of, film_of
from scenarios.report.tables import Rows

_ELEMENT = 72  # pixels, the length of one in a circuit's diagram
_MOST_WARNINGS = 7  # beyond which the rest fold away
_MOST_FAILURES = 3  # above the main plot, which must stay on the first screen


class Page:
    """A page that `is_still` has pictures in place of plots that can be explored, and so loads at once."""

    def __init__(self, title: str, subtitle: str = "", *, is_still: bool = False) -> None:
        self._title, self._subtitle, self._is_still = title, subtitle, is_still
        self._blocks: list[tuple[str, Any]] = []
        self._charts: list[Chart] = []
        self._names = Counter[str]()
        self._warnings = 0

    def answer(
        self,
        verdict: str,
        figures: Mapping[str, str],
        chart: Chart | None,
        *,
        failures: Sequence[str] = (),
        warnings: Sequence[str] = (),
    ) -> None:
        """The first screen: the verdict, any failed test, the few figures that matter, and the main plot."""
        self._add("verdict", verdict)
        if len(failures) > _MOST_FAILURES:
            shown = _MOST_FAILURES - 1
            failures, warnings = (
                [*failures[:shown], f"{len(failures) - shown} more are below."],
                [*failures[shown:], *warnings],
            )
        self._add("failed", failures)
        self._add("key figures", figures)
        self.chart(chart)
        self.warnings(warnings)

    def heading(self, text: str) -> None:
        self._add("heading", text)

    def text(self, text: str) -> None:
        self._add("text", text)

    def notes(self, texts: Sequence[str]) -> None:
        self._add("notes", [text for text in texts if text.strip()])

    def warnings(self, texts: Sequence[str]) -> None:
        shown = _MOST_WARNINGS - 1 if len(texts) > _MOST_WARNINGS else len(texts)
        self._add("warnings", list(texts[:shown]))
        with self.folded(f"{len(texts) - shown} more warnings"):
            self._add("more warnings", list(texts[shown:]))
        self._warnings += len(texts)

    def table(self, rows: Rows) -> None:
        self._add("table", rows if len(rows) > 1 else None)

    def chart(self, chart: Chart | None) -> None:
        if chart is None:
            return
        self._charts.append(chart := replace(chart, name=self._free(chart.name)))
        if self._is_still:
            from scenarios.report.printing import picture_of

            self._add("picture", {"caption": chart.caption, "png": base64.b64encode(picture_of(chart)).decode()})
        else:
            self._add_figure(chart.name, chart.caption, figure_of(chart), chart.is_a_table)

    def film(self, name: str, film: Film) -> None:
        self._add_figure(self._free(name), film.caption, film_of(film), is_wide=False)

    def circuit(self, text: str) -> None:
        drawn = schematic_of(text)
        self._charts.append(replace(schematic_chart(text), name=self._free("circuit")))
        wires = [" ".join(f"{z.real:.1f},{-z.imag:.1f}" for z in _ELEMENT * wire) for wire in drawn.wires]
        labels = [(round(_ELEMENT * z.real), round(-_ELEMENT * z.imag), name) for z, name in drawn.labels]
        box = [round(_ELEMENT * length) for length in (0, -drawn.above, drawn.width, drawn.above + drawn.below)]
        self._add("circuit", {"caption": text, "wires": wires, "labels": labels, "box": box})

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        """What is added within shows on a click. If that is nothing, so is the fold."""
        start = len(self._blocks)
        yield
        if len(self._blocks) > start:
            self._blocks.insert(start, ("fold", title))
            self._blocks.append(("end of fold", None))

    def html(self, refresh: int | None = None) -> str:
        """With `refresh`, a browser loads the page again after that many seconds."""
        templates = Environment(loader=PackageLoader("scenarios.report", "assets"), autoescape=True)
        templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
        return templates.get_template("report.html").render(
            title=self._title,
            subtitle=self._subtitle,
            blocks=self._blocks,
            warnings=counted(self._warnings, "warning") if self._warnings else "",
            refresh=refresh,
            version=version("eisbench"),
            library=_plotly_js() if any(kind == "chart" for kind, _ in self._blocks) else "",
        )

    def save(self, folder: Path, figures: str | None = None) -> None:
        """With `figures`, each chart is also written in that format, for print."""
        (folder / "report.html").write_text(self.html(), encoding="utf-8", errors="replace")
        if figures:
            from scenarios.report.printing import write_figures

            write_figures(self._charts, folder / "figures", figures)

    def _add(self, kind: str, content: Any) -> None:
        if content:
            self._blocks.append((kind, content))

    def _add_figure(self, name: str, caption: str, figure: dict[str, Any], is_wide: bool) -> None:
        height = min(layout["height"] for layout in figure["layouts"].values())
        self._add("chart", {"name": name, "caption": caption, "figure": figure, "height": height, "is_wide": is_wide})

    def _free(self, name: str) -> str:
        self._names[name] += 1
        return name if self._names[name] == 1 else f"{name}-{self._names[name]}"


def _plotly_js() -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())
