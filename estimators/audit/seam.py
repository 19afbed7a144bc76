"""Removes the seam at which the DFT joins the ends of a signal, and which is no error of a result.

A jump there in the value has the spectrum J(k) = 1 / (1 - exp(-2 pi j k / N)), and a jump in the slope has J(k)^2. The
two sizes are fitted by iteratively reweighted least squares.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from estimators.floats import TINY_AMPLITUDE

_FITTED_BINS = 512  # spaced in the logarithm; more would only cost time
_FEWEST_BINS = 32  # with fewer, the fit would take up real errors
_ROUNDS = 3  # of reweighting, after which the sizes hardly move
_SMOOTHED_BINS = 9  # over which what is left is averaged, so that a bin that is small by chance gets no huge weight


def without_seam(spectrum: np.ndarray, count: int, lowest: float) -> np.ndarray:
    """For the one-sided DFT of `count` samples. The bins below `lowest` hold drift, and are not fitted."""
    if spectrum.size - lowest < _FEWEST_BINS:
        return spectrum
    jump = np.append(0, 1 / 2 - 1j / 2 * (1 / np.tan(np.pi / count * np.arange(1, spectrum.size))))  # J(k), but quicker
    bins = np.unique(np.geomspace(max(lowest, 1), spectrum.size - 1, _FITTED_BINS).astype(int))
    shapes, values = np.column_stack([jump[bins], jump[bins] ** 2]), spectrum[bins]
    left = values
    for _ in range(_ROUNDS):
        # Each bin counts by the inverse of what is left about it, so that the tones' own errors do not steer the fit.
        weights = 1 / (np.abs(left) + uniform_filter1d(np.abs(left), _SMOOTHED_BINS) + TINY_AMPLITUDE)
        sizes = _real_least_squares(shapes * weights[:, None], values * weights)
        left = values - shapes @ sizes
    of_value, of_slope = sizes
    return spectrum - jump * (of_value + of_slope * jump)


def _real_least_squares(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The real coefficients that fit a complex target best."""
    scale = np.linalg.norm(design, axis=0)
    design = design / scale
    return np.linalg.lstsq((design.conj().T @ design).real, (design.conj().T @ target).real)[0] / scale
