"""Colours. Those of curves are Okabe and Ito's, which colour-blind readers can tell apart."""

from collections.abc import Sequence

import numpy as np

BLUE, ORANGE, GREEN, PINK, SKY, AMBER = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"
INK, SLATE, GREY, GRID, WHITE = "#1C2024", "#6B7177", "#B4B8BD", "#E8EAED", "#FFFFFF"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, AMBER, SLATE)

# Ramps, as evenly spaced stops from the lowest value to the highest.
IN_ORDER = ("#440154", "#3B528B", "#21918C", "#5EC962", "#D8C800")
HEAT = ("#FCFDBF", "#FC8961", "#B73779", "#51127C", "#000004")
BLUES = (WHITE, "#C6DBEF", "#6BAED6", "#2171B5", "#08306B")
ORANGES = (WHITE, "#FDD0A2", "#FD8D3C", "#D94801", "#7F2704")


def channels(colour: str) -> tuple[int, ...]:
    """Red, green and blue, from 0 to 255."""
    return tuple(bytes.fromhex(colour.removeprefix("#")))


def colour_at(ramp: Sequence[str], share: float) -> str:
    """At a share of the ramp, from 0 to 1."""
    stops = np.linspace(0, 1, len(ramp))
    levels = (round(np.interp(share, stops, channel)) for channel in zip(*map(channels, ramp)))
    return f"#{bytes(levels).hex()}"
