"""The look of the plots. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

BLUE, ORANGE, GREEN, PINK, SKY, AMBER, GREY, INK = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#E69F00",
    "#B4B8BD",
    "#1C2024",
)
COLOURS = [BLUE, ORANGE, GREEN, PINK, SKY, AMBER, "#6B7177"]
RC: dict[Any, Any] = {
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E8EAED",
    "legend.frameon": False,
    "legend.fontsize": 10,
    "lines.markersize": 4,
    "text.parse_math": False,  # names from users' files are text
}
_PREFIXES = {-4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G", 4: "T"}


def prefixed(values: Any, unit: str) -> tuple[float, str]:
    """What to divide values by, and the unit that they then have."""
    sizes = np.abs(values)
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1.0
    power = int(np.clip(np.log10(largest) // 3, -4, 4))
    return 1000.0**power, _PREFIXES[power] + unit


def time_unit(seconds: float) -> tuple[float, str]:
    return (3600.0, "h") if seconds > 36000 else (60.0, "min") if seconds > 600 else (1.0, "s")


def logarithmic(axes: Axes, which: str) -> None:
    """Log scales whose labels are plain numbers."""
    for name in which:
        getattr(axes, f"set_{name}scale")("log")
        axis = getattr(axes, f"{name}axis")
        axis.set_major_formatter(FuncFormatter(_short_number))
        low, high = axis.get_view_interval()
        axis.set_minor_formatter(FuncFormatter(lambda value, _: f"{value:g}") if high < 8 * low else NullFormatter())
        if high > 300 * low:
            axis.minorticks_off()


def _short_number(value: float, _: object) -> str:
    """At most five characters for a power of ten, so that neighbouring labels do not collide."""
    text = f"{value:g}" if 1e-3 <= value < 1e4 else f"{value:.0e}"
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def new_axes(rows: int = 1, **options: Any) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(rows, layout="constrained", **options)[1]
