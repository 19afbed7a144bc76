"""The description of a plot. Values are in the units of their axes, and get a prefix only when they are drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from instruments.display.style import INK

Style = Literal["dots", "crosses", "rings", "joined", "line", "dashes", "dotted", "band"]
EMPTY = -1
"""A place in a chart's grid that has no panel."""


@dataclass(frozen=True)
class Axis:
    """Without `limits` it holds the curves. `names` label the places 0, 1, 2 and so on. A clock may show minutes."""

    name: str
    unit: str = ""
    is_log: bool = False
    limits: tuple[float, float] | None = None
    names: Sequence[str] = ()
    is_clock: bool = False
    is_count: bool = False
    ticks: Sequence[float] = ()


FREQUENCY = Axis("Frequency", "Hz", is_log=True)
TIME = Axis("Time", "s", is_clock=True)


@dataclass(frozen=True, eq=False)
class Curve:
    """Curves with one `label` share an entry in the legend, and are hidden together.

    A `colour` that is a number stands for one of the result's own, which are chosen when it is drawn. `bounds` are the
    lower and upper ends of the error bars of dots, or of the band about a line. `hover` is shown beside the pointer,
    with the `name`. `size` is relative to the usual, and a curve that `is_faint` does not set the scale.
    """

    x: np.ndarray
    y: np.ndarray
    style: Style = "line"
    colour: str | int = 0
    label: str = ""
    name: str = ""
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    hover: Mapping[str, ArrayLike] = field(default_factory=dict)
    size: float = 1.0
    is_faint: bool = False


@dataclass(frozen=True, eq=False)
class Texts:
    """On their points, or on the `sides` of them, as in -1 + 1j for the upper left. They hide with their `label`."""

    x: np.ndarray
    y: np.ndarray
    texts: Sequence[str]
    colour: str = INK
    sides: Sequence[complex] = ()
    label: str = ""


@dataclass(frozen=True)
class Guide:
    """A line across the panel at the `start` of one axis, or a shaded strip from there to the `stop`."""

    axis: Literal["x", "y"]
    start: float
    stop: float | None = None
    colour: str = INK


@dataclass(frozen=True)
class Shading:
    """What colours mean: the `ramp` spans the limits of the `axis`. That is drawn as a bar if it has a name."""

    axis: Axis
    ramp: Sequence[str]


@dataclass(frozen=True, eq=False)
class Map:
    """`values` by [y, x], between the edges `x` and `y`, in the colours of the panel's shading. NaN is grey."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray


Mark = Curve | Texts | Guide | Map


@dataclass(frozen=True, eq=False)
class Panel:
    """One pair of axes. If it `is_equal`, a unit is as long on one as on the other. A bare one shows only its marks."""

    x: Axis
    y: Axis
    marks: Sequence[Mark]
    title: str = ""
    shading: Shading | None = None
    is_equal: bool = False
    is_bare: bool = False

    @property
    def curves(self) -> list[Curve]:
        return [mark for mark in self.marks if isinstance(mark, Curve)]


@dataclass(frozen=True, eq=False)
class Chart:
    """Panels under one caption. `name` is that of its file.

    `grid` holds the panels' numbers row by row, and a panel that stands in it several times spans those places. By
    default they fill rows of up to four. The panels of `shared_x` zoom together. `height` is that of a row, relative to
    the usual. For print, the `parts` name the files into which the panels are divided.
    """

    name: str
    caption: str
    panels: Sequence[Panel]
    grid: Sequence[Sequence[int]] = ()
    height: float = 1.0
    shared_x: Sequence[int] = ()
    parts: Mapping[str, Sequence[int]] = field(default_factory=dict)

    @property
    def rows(self) -> Sequence[Sequence[int]]:
        return self.grid or grid_of(len(self.panels), 4)

    @property
    def is_a_table(self) -> bool:
        """Whether it is a grid of names, which cannot be made narrow."""
        return bool(self.panels[0].x.names and self.panels[0].y.names)


def grid_of(count: int, most_columns: int) -> list[list[int]]:
    """As few rows as will do, filled evenly."""
    rows = -(-count // most_columns)
    columns = -(-count // rows)
    return np.reshape([*range(count), *[EMPTY] * (rows * columns - count)], (rows, columns)).tolist()


def edges_of(middles: np.ndarray, *, is_log: bool = False) -> np.ndarray:
    """Of the cells of a map, half way between their middles."""
    places = np.log(middles) if is_log else np.asarray(middles, dtype=float)
    steps = np.diff(places) if places.size > 1 else np.ones(1)
    edges = np.concatenate([places[:1] - steps[0] / 2, places[:-1] + np.diff(places) / 2, places[-1:] + steps[-1] / 2])
    return np.exp(edges) if is_log else edges
