"""The level of Gaussian noise in a spectrum, read in ways that the lines among it do not sway.

The power of such noise in a bin is exponential: a share q of the bins lies under -ln(1 - q) times the mean.
"""

import numpy as np

MEDIAN_OVER_MEAN = np.log(2)
"""The median power of noise in a bin, over its mean power."""

QUIET_PERCENTILE = 10
"""So many per cent of the bins are taken to hold noise alone, even where most hold lines."""


def quietest_rms(amplitudes: np.ndarray) -> float:
    """The rms of noise whose quietest bins are as quiet as those of these amplitudes."""
    return float(np.percentile(amplitudes, QUIET_PERCENTILE) / np.sqrt(-np.log(1 - QUIET_PERCENTILE / 100)))
