"""How much room each tone has."""

import numpy as np


def spacing_of(tones: np.ndarray, below: float = 0.0) -> np.ndarray:
    """The distance from each of some rising tones to the nearest other. The lowest has a neighbour at `below`."""
    gaps = np.diff(tones, prepend=below, append=np.inf)
    return np.minimum(gaps[:-1], gaps[1:])
