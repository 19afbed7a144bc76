"""The compiled loops of the `smoother`."""

import numba
import numpy as np

_compiled = numba.njit(cache=True, fastmath=True, nogil=True)


@_compiled
def _apply(matrix: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """out = matrix @ values, for a matrix that is mostly zeros."""
    for i in range(out.shape[0]):
        for column in range(out.shape[1]):
            out[i, column] = 0.0
        for j in range(values.shape[0]):
            entry = matrix[i, j]
            if entry != 0.0:
                for column in range(out.shape[1]):
                    out[i, column] += entry * values[j, column]


@_compiled
def _sandwich(matrix: np.ndarray, middle: np.ndarray, scratch: np.ndarray) -> None:
    """middle = matrix @ middle @ matrix.T, kept symmetric."""
    size = len(middle)
    _apply(matrix, middle, scratch)
    for i in range(size):
        for j in range(size):
            middle[i, j] = scratch[j, i]
    _apply(matrix, middle, scratch)
    for i in range(size):
        for j in range(size):
            middle[i, j] = (scratch[i, j] + scratch[j, i]) / 2


@_compiled
def _times_vector(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> float:
    """out = matrix @ vector. Returns vector @ out."""
    total = 0.0
    for i in range(len(out)):
        entry = 0.0
        for j in range(len(vector)):
            entry += matrix[i, j] * vector[j]
        out[i] = entry
        total += entry * vector[i]
    return total


@_compiled
def covariances_of(transition: np.ndarray, rows: np.ndarray, kicks: np.ndarray) -> tuple[np.ndarray, ...]:
    """The forward pass that needs no data: the Kalman gains, the innovations' spreads, and the covariances."""
    steps, observations, size = rows.shape
    gains, spreads, filtered = np.empty(rows.shape), np.empty((steps, observations)), np.empty((steps, size, size))
    covariance, scratch, shared = np.zeros((size, size)), np.empty((size, size)), np.empty(size)
    for step in range(steps):
        _sandwich(transition, covariance, scratch)
        for i in range(size):
            covariance[i, i] += kicks[step, i]
        for row in range(observations):
            variance = 1.0 + max(_times_vector(covariance, rows[step, row], shared), 0.0)
            spreads[step, row] = np.sqrt(variance)
            for i in range(size):
                gain = gains[step, row, i] = shared[i] / variance
                for j in range(size):
                    covariance[i, j] -= gain * shared[j]
        for i in range(size):
            for j in range(size):
                filtered[step, i, j] = covariance[i, j]
    return gains, spreads, filtered


@_compiled
def innovations_of(
    transition: np.ndarray, rows: np.ndarray, gains: np.ndarray, spreads: np.ndarray, data: np.ndarray
) -> np.ndarray:
    """The forward pass over data[step, column, observation]: each surprise over its spread."""
    (steps, observations, size), columns = rows.shape, data.shape[1]
    out, states, before = np.empty(data.shape), np.zeros((columns, size)), np.empty(size)
    to, source = np.nonzero(transition)
    for step in range(steps):
        for column in range(columns):
            for i in range(size):
                before[i], states[column, i] = states[column, i], 0.0
            for entry in range(len(to)):
                states[column, to[entry]] += transition[to[entry], source[entry]] * before[source[entry]]
        for row in range(observations):
            for column in range(columns):
                surprise = data[step, column, row]
                for i in range(size):
                    surprise -= rows[step, row, i] * states[column, i]
                for i in range(size):
                    states[column, i] += gains[step, row, i] * surprise
                out[step, column, row] = surprise / spreads[step, row]
    return out


@_compiled
def smoothed_of(
    transition: np.ndarray,
    rows: np.ndarray,
    gains: np.ndarray,
    spreads: np.ndarray,
    kicks: np.ndarray,
    innovations: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The pulls, from the last step backwards; and then the states, by adding up the kicks forwards."""
    (steps, observations, size), columns = rows.shape, innovations.shape[1]
    pulls, states = np.zeros((steps, columns, size)), np.zeros((steps, columns, size))
    to, source = np.nonzero(transition)
    entries = np.array([transition[to[entry], source[entry]] for entry in range(len(to))])
    for step in range(steps - 1, -1, -1):
        for column in range(columns):
            for entry in range(len(to) if step < steps - 1 else 0):
                pulls[step, column, source[entry]] += entries[entry] * pulls[step + 1, column, to[entry]]
            for row in range(observations - 1, -1, -1):
                own = innovations[step, column, row] / spreads[step, row]
                for i in range(size):
                    own -= gains[step, row, i] * pulls[step, column, i]
                for i in range(size):
                    pulls[step, column, i] += rows[step, row, i] * own
    for step in range(steps):
        for column in range(columns):
            for entry in range(len(to) if step else 0):
                states[step, column, to[entry]] += entries[entry] * states[step - 1, column, source[entry]]
            for i in range(size):
                states[step, column, i] += kicks[step, i] * pulls[step, column, i]
    return states, pulls


@_compiled
def stiffness_of(
    transition: np.ndarray, rows: np.ndarray, gains: np.ndarray, spreads: np.ndarray, with_states: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal of the stiffness before each step's observations; and `with_states`, all of it after them."""
    steps, observations, size = rows.shape
    diagonal, ahead = np.empty((steps, size)), np.empty((steps if with_states else 0, size, size))
    stiffness, scratch, shared = np.zeros((size, size)), np.empty((size, size)), np.empty(size)
    backwards = transition.T.copy()
    for step in range(steps - 1, -1, -1):
        _sandwich(backwards, stiffness, scratch)
        if with_states:
            for i in range(size):
                for j in range(size):
                    ahead[step, i, j] = stiffness[i, j]
        for row in range(observations - 1, -1, -1):
            seen = rows[step, row]
            weight = _times_vector(stiffness, gains[step, row], shared) + 1.0 / spreads[step, row] ** 2
            for i in range(size):
                first, second = weight * seen[i] - shared[i], seen[i]
                for j in range(size):
                    stiffness[i, j] += first * seen[j] - second * shared[j]
        for i in range(size):
            diagonal[step, i] = stiffness[i, i]
    return diagonal, ahead
