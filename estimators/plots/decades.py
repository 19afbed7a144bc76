"""Marks the decades of frequency on a Nyquist plot, with each label on the side where it covers least."""

import numpy as np

from estimators.plots.polar import FREQUENCY_HOVER
from instruments.display.charts import Curve, Texts
from instruments.display.scales import in_words
from instruments.display.style import INK, SLATE

_NEAR_A_DECADE = 0.25  # decades, within which a point may stand for one
_SIDES = np.array([1j, -1 + 1j, 1 + 1j, -1, 1, -1j, 1 - 1j, -1 - 1j])  # the most natural first
# Lengths are shares of the plot's extent.
_HALF_LABEL = 0.065 + 0.02j  # its half width and half height
_GAP = 0.018  # between a point and its label
_CLEARANCE = 0.008 + 0.012j  # between a label and any other point, across and up
_MARGIN = 0.05  # by which a label may pass the outermost points


def decade_marks(frequency: np.ndarray, point: np.ndarray, drawn: np.ndarray) -> tuple[Curve, Texts]:
    """A ring about the point nearest to each power of ten, and that point's own frequency.

    Points are complex, as Re Z - j Im Z. `drawn` are all that the labels should keep clear of.
    """
    level = np.log10(frequency)
    decades = np.unique(np.round(level[np.abs(level - np.round(level)) < _NEAR_A_DECADE]))
    rings = [int(np.abs(level - decade).argmin()) for decade in decades]
    if len(rings) < 2 and frequency.size:  # then the ends must tell which way the frequency runs
        rings = list({*rings, int(level.argmin()), int(level.argmax())})
    extent = (max(np.ptp(drawn.real), np.ptp(drawn.imag)) if drawn.size else 0.0) or 1.0
    named, sides, taken = [], [], list[complex]()
    for ring in rings:
        if found := _free_side(point[ring] / extent, drawn / extent, np.array(taken)):
            side, middle = found
            named.append(ring)
            sides.append(side)
            taken.append(middle)
    hover = {FREQUENCY_HOVER: frequency[rings]}
    texts = [in_words(frequency[ring], "Hz", digits=2) for ring in named]
    return (
        Curve(point[rings].real, point[rings].imag, "rings", INK, "decades", hover=hover, size=1.7),
        Texts(point[named].real, point[named].imag, texts, SLATE, sides, "decades"),
    )


def _free_side(point: complex, drawn: np.ndarray, labels: np.ndarray) -> tuple[complex, complex] | None:
    """The side, and the middle of a label there. None if a label would cover a point wherever it stood."""
    middles = point + _SIDES.real * (_HALF_LABEL.real + _GAP) + 1j * _SIDES.imag * (_HALF_LABEL.imag + _GAP)

    def covered(others: np.ndarray, reach: complex) -> np.ndarray:
        apart = others - middles[:, None]
        return np.sum((np.abs(apart.real) < reach.real) & (np.abs(apart.imag) < reach.imag), axis=1)

    room = _MARGIN - _HALF_LABEL.real
    is_inside = (middles.real > drawn.real.min() - room) & (middles.real < drawn.real.max() + room)
    is_inside |= np.ptp(drawn.real) < 2 * _HALF_LABEL.real  # a plot of equal scales has room beside a narrow spectrum
    is_inside &= middles.imag < drawn.imag.max() + 2 * _MARGIN
    is_free = is_inside & (covered(labels, 2 * _HALF_LABEL) == 0) & (covered(drawn, _HALF_LABEL + _CLEARANCE) == 0)
    if not is_free.any():
        return None
    return _SIDES[is_free][0], middles[is_free][0]
