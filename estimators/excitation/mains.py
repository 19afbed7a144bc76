"""Where the hum of the mains may lie in a record."""

import numpy as np

from estimators.fourier.lines import aliased

_MAINS = (50, 60)  # hertz
_HARMONICS = 7  # a rectifier makes strong ones up to this
_GRID_ERROR = 0.002  # the share of its frequency by which a grid strays
_WIDEST_RANGE = 0.01  # of the sample rate; a harmonic that may stray further would make too many tones suspect


def may_be_hum(frequency: np.ndarray, sample_rate: float) -> np.ndarray:
    """Which frequencies are harmonics of the mains, or their aliases."""
    hum = np.outer(_MAINS, np.arange(1, _HARMONICS + 1)).ravel()
    hum = hum[_GRID_ERROR * hum < _WIDEST_RANGE * sample_rate]
    return np.any(np.abs(frequency[:, None] - aliased(hum, sample_rate)) < _GRID_ERROR * hum, axis=1)
