"""Removes the cell's answer to being switched on, which is too quick for a baseline and is no error of a result."""

import numpy as np

from estimators.fourier.baseline import without_baseline

_BLOCKS = 8  # from the start, in which it is fitted; the baseline rings for a few of them
_SLICES = 64  # of a block, whose means are fitted in place of the samples, to save time
_TIME_CONSTANTS = np.geomspace(1 / 200, 1 / 2, 5)  # in blocks; the baseline follows slower ones
_SLICES_PER_SIZE = 4  # at least, or the exponentials would follow anything
_RCOND = 1e-6  # exponentials that are quicker than a slice look alike, and must not cancel each other with huge sizes
_DIED_AWAY = 16  # time constants, after which 1e-7 is left
_MOST_OF_IT = 0.8  # of what the baseline leaves there; otherwise that is something else, and is kept for the audit


def without_switch_on(signal: np.ndarray, block: float) -> np.ndarray:
    """Less the decaying exponentials from the first sample that explain what a baseline of such blocks would leave."""
    width = max(int(block / _SLICES), 1)
    slices = round(block / width)
    count = slices * min(_BLOCKS, signal.size // (slices * width))
    if count < 2 * slices or count < _SLICES_PER_SIZE * _TIME_CONSTANTS.size:
        return signal
    rates = 1 / (_TIME_CONSTANTS[:, None] * block)
    # The mean of each exponential over each slice.
    shapes = np.exp(-rates * width * np.arange(count)) * np.expm1(-rates * width) / (width * np.expm1(-rates))
    means = signal[: count * width].reshape(count, width).mean(axis=1)
    left = without_baseline(means, slices)
    design = np.array([without_baseline(shape, slices) for shape in shapes])
    sizes = np.linalg.lstsq(design.T, left, rcond=_RCOND)[0]
    if np.sum((left - sizes @ design) ** 2) > (1 - _MOST_OF_IT) * np.sum(left**2):
        return signal
    signal = signal.copy()
    for size, rate in zip(sizes, rates.ravel()):
        head = signal[: int(_DIED_AWAY / rate) + 1]
        head -= size * np.exp(-rate * np.arange(head.size))
    return signal
