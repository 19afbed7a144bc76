"""Removes the cell's answer to being switched on, which is too quick for a baseline and is no error of a result."""

import numpy as np

from estimators.fourier.baseline import without_baseline

_BLOCKS = 8  # from the start, in which it is fitted; the baseline rings for a few of them
_SLICES = 64  # of a block
_TIME_CONSTANTS = np.geomspace(1 / 200, 1 / 2, 5)  # in blocks; the baseline follows slower ones
_DIED_AWAY = 16  # time constants
_MOST_OF_IT = 0.8  # of what the baseline leaves there; otherwise that is something else, and is kept for the audit


def without_switch_on(signal: np.ndarray, block: float) -> np.ndarray:
    """Less the decaying exponentials from the first sample that explain what a baseline of such blocks would leave."""
    width = max(int(block / _SLICES), 1)
    slices = round(block / width)
    count = slices * min(_BLOCKS, signal.size // (slices * width))
    if count < 2 * slices or count < 4 * _TIME_CONSTANTS.size:
        return signal
    rates = 1 / (_TIME_CONSTANTS[:, None] * block)
    # The mean of each exponential over each slice.
    shapes = np.exp(-rates * width * np.arange(count)) * np.expm1(-rates * width) / (width * np.expm1(-rates))
    means = signal[: count * width].reshape(count, width).mean(axis=1)
    left, *design = (without_baseline(row, slices) for row in (means, *shapes))
    sizes = np.linalg.lstsq(np.transpose(design), left, rcond=1e-6)[0]
    if np.sum((left - sizes @ design) ** 2) > (1 - _MOST_OF_IT) * np.sum(left**2):
        return signal
    signal = signal.copy()
    for size, rate in zip(sizes, rates.ravel()):
        head = signal[: int(_DIED_AWAY / rate) + 1]
        head -= size * np.exp(-rate * np.arange(head.size))
    return signal
