"""Compiled loops that pass samples through first-order low-pass filters. Their `states` are carried on in place."""

import numba
import numpy as np

_compiled = numba.njit(cache=True, fastmath=True, nogil=True)


@_compiled
def relax(drive: np.ndarray, poles: np.ndarray, states: np.ndarray, out: np.ndarray) -> None:
    """Writes the outputs into the last columns of `out`, if it has rows."""
    first = out.shape[1] - len(poles)
    for sample in range(len(drive)):
        for index in range(len(poles)):
            states[index] = drive[sample] + poles[index] * (states[index] - drive[sample])
        if len(out):
            for index in range(len(poles)):
                out[sample, first + index] = states[index]


@_compiled
def distort(drive: np.ndarray, poles: np.ndarray, moments: np.ndarray, states: np.ndarray, out: np.ndarray) -> None:
    """The square and the cube of each output, through the same filter again, into out[2 * poles, sample].

    `moments` are each output's rms, skewness and kurtosis. With them, all that is linear in it is taken out.
    """
    for index in range(len(poles)):
        pole, linear, square, cube = poles[index], states[0, index], states[1, index], states[2, index]
        scale, skewness, kurtosis = 1 / moments[0, index], moments[1, index], moments[2, index]
        for sample in range(len(drive)):
            linear = pole * linear + (1 - pole) * drive[sample]
            x = linear * scale
            square = pole * square + (1 - pole) * (x * x - skewness * x - 1)
            cube = pole * cube + (1 - pole) * (x * x * x - kurtosis * x - skewness)
            if out.shape[1]:
                out[2 * index, sample], out[2 * index + 1, sample] = square, cube
        states[0, index], states[1, index], states[2, index] = linear, square, cube
