"""What all results share: a short `repr`, a table in Jupyter, `to_pandas` and `plot`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from matplotlib.axes import Axes

    from instruments.display.charts import Chart

_MOST_ROWS, _MOST_COLUMNS, _MOST_WARNINGS = 14, 14, 5


class Result(ABC):
    """A dataclass that derives from this needs `repr=False`, or it would print all its arrays."""

    @abstractmethod
    def to_pandas(self) -> "pd.DataFrame": ...

    @abstractmethod
    def _headline(self) -> str:
        """What it is, in one line."""

    @abstractmethod
    def _chart(self) -> "Chart": ...

    def _preview(self) -> "pd.DataFrame":
        return self.to_pandas()

    def _warnings(self) -> Sequence[str]:
        """Its own, after those of any spectrum that it was found from."""
        inherited = getattr(getattr(self, "spectrum", None), "warnings", ())
        return list(dict.fromkeys([*inherited, *getattr(self, "warnings", ())]))

    def plot(
        self,
        axes: "Axes | Sequence[Axes] | np.ndarray | None" = None,
        *,
        label: str | None = None,
        color: Any = None,
        **options: Any,
    ) -> "list[Axes]":
        """Draw it with Matplotlib.

        Parameters
        ----------
        axes
            One for each panel; by default those of a new figure. Give the axes of an earlier plot to draw over it.
        label
            Its name in the legend.
        color
            Any of Matplotlib's. By default it is one that the axes do not hold yet.
        **options
            Other properties of its points or lines, such as `marker` or `alpha`.

        Returns
        -------
        list of matplotlib.axes.Axes
            Those that were drawn on. `axes[0].figure.savefig(path)` saves the plot.
        """
        from instruments.display.drawing import Look, plot

        axes = options.pop("ax", axes)  # as pandas calls it
        return plot(self._chart(), axes, Look(label, options.pop("c", color), options))

    def __repr__(self) -> str:
        warned = f"; {counted(count, 'warning')}" if (count := len(self._warnings())) else ""
        return f"<{type(self).__name__}: {self._headline()}{warned}>"

    def _repr_html_(self) -> str:
        warnings = list(self._warnings())
        if len(warnings) > _MOST_WARNINGS:
            warnings[_MOST_WARNINGS:] = [f"There are {len(warnings) - _MOST_WARNINGS} more."]
        table = self._preview().to_html(
            max_rows=_MOST_ROWS, max_cols=_MOST_COLUMNS, index=False, na_rep="", float_format="{:.5g}".format
        )
        # These classes keep a notebook from taking a dollar sign for the start of a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            + f"<p><b>{type(self).__name__}</b>: {escape(self._headline())}</p>"
            + "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in warnings)
            + f"{table}</div>"
        )


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or f'{noun}s'}"
