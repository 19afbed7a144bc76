"""One HTML file that works offline: text, tables, pictures and the time slider."""

import base64
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from estimators import Impedance
from scenarios.report.style import RC, prefixed
from scenarios.report.tables import Rows

_WIDTH, _DPI = 11.0, 140
_SLIDER_POINTS = 40_000


class Page:
    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title, self._subtitle = title, subtitle
        self._blocks: list[tuple[str, Any]] = []

    def heading(self, text: str) -> None:
        self._blocks.append(("heading", text))

    def text(self, text: str) -> None:
        self._blocks += [("text", text)] * bool(text)

    def remarks(self, texts: Sequence[str], *, warning: bool = False) -> None:
        self._blocks += [("warnings" if warning else "notes", texts)] * bool(texts)

    def table(self, rows: Rows) -> None:
        self._blocks.append(("table", rows))

    @contextmanager
    def figure(self, caption: str, layout: Sequence[Sequence[str]], height: float, **spacing: float) -> Iterator[Any]:
        """Axes by name, as in a mosaic. Margins are fixed, since finding them would draw everything twice."""
        margins = {
            "left": 0.085,
            "right": 0.98,
            "bottom": 0.62 / height,
            "top": 1 - 0.3 / height,
            "wspace": 0.24,
            "hspace": 0.12,
        }
        with matplotlib.rc_context(RC), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about empty axes and missing glyphs
            figure = Figure(figsize=(_WIDTH, height), dpi=_DPI)
            yield figure.subplot_mosaic([list(row) for row in layout], gridspec_kw={**margins, **spacing})
            figure.savefig(picture := io.BytesIO(), format="png", pil_kwargs={"compress_level": 3})
        self._blocks.append(("figure", {"caption": caption, "png": base64.b64encode(picture.getvalue()).decode()}))

    def slider(self, series: Mapping[str, tuple[Impedance, Impedance | None]]) -> None:
        """Bode and Nyquist plots of each method's estimate, bounds and truth, at a time that the reader picks."""
        scale, unit = prefixed(next(iter(series.values()))[0].value, "Ω")
        methods = []
        for name, (result, truth) in series.items():
            columns = (
                np.unique(np.geomspace(1, result.frequency.size, 400).astype(int) - 1)
                if result.frequency.size > 150
                else slice(None)
            )
            rows = slice(None, None, -(-result.value[:, columns].size // _SLIDER_POINTS))
            arrays = {"re": result.value.real, "im": result.value.imag, "bound": result.bound}
            arrays |= {"trueRe": truth.value.real, "trueIm": truth.value.imag} if truth else {}
            data = {
                key: [[_short(x) for x in row] for row in (array[rows][:, columns] / scale).tolist()]
                for key, array in arrays.items()
            }
            methods.append(
                {
                    "name": name,
                    "time": np.asarray(result.time)[rows].tolist(),
                    "frequency": result.frequency[columns].tolist(),
                    **data,
                }
            )
        self._blocks.append(("slider", {"unit": unit, "methods": methods}))

    def html(self, refresh: int | None = None) -> str:
        """With `refresh`, a browser loads the page again after that many seconds."""
        templates = Environment(loader=PackageLoader("scenarios.report", "assets"), autoescape=True)
        return templates.get_template("report.html").render(
            title=self._title,
            subtitle=self._subtitle,
            blocks=self._blocks,
            refresh=refresh,
            version=version("eisbench"),
        )

    def save(self, folder: Path) -> None:
        (folder / "report.html").write_text(self.html(), encoding="utf-8", errors="replace")


def _short(value: float) -> float | None:
    return float(f"{value:.6g}") if abs(value) < np.inf else None
