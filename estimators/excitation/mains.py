"""Where the hum of the mains may lie in a record."""

import numpy as np

_MAINS = (50, 60)  # hertz
_HARMONICS = 7  # that a rectifier makes strongly
_ERROR = 0.002  # of its frequency, by which a grid strays
_TELLING = 0.01  # of the sample rate; a hum that may lie anywhere in a wider range says nothing


def may_be_hum(frequency: np.ndarray, sample_rate: float) -> np.ndarray:
    """Which frequencies are harmonics of the mains, or their aliases."""
    hum = np.outer(_MAINS, np.arange(1, _HARMONICS + 1)).ravel()
    hum = hum[_ERROR * hum < _TELLING * sample_rate]
    folded = np.abs(hum - sample_rate * np.round(hum / sample_rate))
    return np.any(np.abs(frequency[:, None] - folded) < _ERROR * hum, axis=1)
