"""Windows, sampled at the middle of each sample so that they are symmetric about the frame's centre."""

from typing import Literal

import numpy as np

from estimators.errors import EstimationError

Window = Literal["gaussian", "hann", "hamming", "blackman-harris"]
GAUSSIAN_WIDTHS = 10
"""A Gaussian window is this many standard deviations long."""

HANN_POWER = 3 / 8
"""The mean square of a Hann window, by which it lowers the power of noise."""

HANN_WIDTH = 1.5
"""The bins over which a Hann window spreads the power of a line."""

_GAUSSIAN_LOBE = 6  # bins, at which that window's spectrum has fallen under a thousandth

# The weights of cos(2 pi k x), for k from 0 and x from -1/2 to 1/2.
_COSINES = {
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman-harris": (0.35875, 0.48829, 0.14128, 0.01168),
}


def window_of(kind: Window, size: int) -> np.ndarray:
    position = (np.arange(size) + 0.5) / size - 0.5
    if kind == "gaussian":
        return np.exp(-0.5 * (GAUSSIAN_WIDTHS * position) ** 2)
    if kind not in _COSINES:
        raise EstimationError(f"Unknown window '{kind}': choose from gaussian, {', '.join(_COSINES)}.")
    return np.sum([weight * np.cos(2 * np.pi * k * position) for k, weight in enumerate(_COSINES[kind])], axis=0)


def main_lobe(kind: Window) -> int:
    """The half-width of a window's main lobe, in bins."""
    return len(_COSINES[kind]) if kind in _COSINES else _GAUSSIAN_LOBE
