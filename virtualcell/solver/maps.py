"""For a linear cell that does not change, all the steps of a sample add up to one matrix.

Its inputs are 1, the state's values and a row of the drive. Its results are the next values and the readings. The
kernel finds each column by taking its own steps from that input alone, so the cell is still described only once.
"""

import math
from typing import NamedTuple

import numpy as np

from virtualcell.solver.layout import internal

_PRODUCTS_A_STEP = 3000  # a matrix with this many entries takes about as long as one Radau step
_PROBE = 2.0**20  # so large that a cell's own voltage does not round the response to it
_FADED = 1e-200  # a decaying value ends here, since smaller numbers soon become subnormal, and slow


class Maps(NamedTuple):
    """The matrices of one control mode. A cell of any other kind has them for no level."""

    matrices: np.ndarray  # [level, result, input]
    is_known: np.ndarray  # by level
    inputs: np.ndarray
    probe: np.ndarray  # a row of the drive


def empty_maps(levels: int, values: int, width: int, readings: int) -> Maps:
    """From the sizes of the state, of a row of the drive and of a sample's readings."""
    inputs = np.ones(1 + values + width)
    matrices = np.zeros((levels, values + readings, inputs.size))
    return Maps(matrices, np.zeros(levels, dtype=bool), inputs, np.zeros(width))


@internal
def is_quicker(maps: Maps, steps: int) -> bool:
    """Whether there is a matrix, and it takes less time than this many steps."""
    return maps.is_known.size > 0 and maps.inputs.size * maps.matrices.shape[1] < _PRODUCTS_A_STEP * steps


@internal
def probe(maps: Maps, column: int, values: np.ndarray) -> None:
    """Set `values` and `maps.probe` to the input of that column alone."""
    for n in range(values.size):
        values[n] = _PROBE if column == 1 + n else 0.0
    for n in range(maps.probe.size):
        maps.probe[n] = _PROBE if column == 1 + values.size + n else 0.0


@internal
def enter(maps: Maps, level: int, column: int, values: np.ndarray, readings: np.ndarray, is_solved: bool) -> None:
    """Fill in a column from what its probe gave. Column 0 must come first."""
    for n in range(values.size + readings.size):
        result = values[n] if n < values.size else readings.flat[n - values.size]
        if column:
            result = (result - maps.matrices[level, n, 0]) / _PROBE
        maps.matrices[level, n, column] = result if is_solved else math.nan


@internal
def apply(
    maps: Maps, level: int, before: np.ndarray, drive: np.ndarray, after: np.ndarray, readings: np.ndarray
) -> bool:
    """Advance one sample, and return whether its results are finite."""
    inputs, count, check = maps.inputs, before.size, 0.0
    for n in range(count):
        inputs[1 + n] = before[n]
    for n in range(drive.size):
        inputs[1 + count + n] = drive[n]
    for n in range(count + readings.size):
        result = 0.0
        for column in range(inputs.size):
            result += maps.matrices[level, n, column] * inputs[column]
        check += result
        if n < count:
            after[n] = 0.0 if abs(result) < _FADED else result
        else:
            readings.flat[n - count] = result
    return math.isfinite(check)
