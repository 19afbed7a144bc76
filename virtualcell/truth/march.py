"""Adaptive collocation of slow quantities, kept as polynomials that can be read at any time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from virtualcell.solver.radau import NODES, STAGES

_FROM_NODES = np.linalg.inv(legendre.legvander(2 * NODES - 1, STAGES - 1))
_FROM_START_AND_NODES = np.linalg.inv(legendre.legvander(2 * np.append(0, NODES) - 1, STAGES))

Step = Callable[[Any, float, float], tuple[Any, np.ndarray] | None]
"""(state, time, length) -> (new state, values[node, quantity]), or None if the step is too long to solve."""


@dataclass
class March:
    """A vector of quantities over time."""

    tolerance: float
    floor: Callable[[np.ndarray], np.ndarray]  # from the values in a step, the size that errors are relative to
    landmarks: np.ndarray  # rising times that no step crosses, so that none strides over a brief event
    _starts: list[float] = field(default_factory=list)
    _lengths: list[float] = field(default_factory=list)
    _coefficients: list[np.ndarray] = field(default_factory=list)

    def extend(self, step: Step, state: Any, start: float, end: float) -> tuple[Any, float]:
        """March from `start` to `end`; return the state and the time reached."""
        time, last = start, None
        shortest, longest = (end - start) * 1e-8, (end - start) / 16
        length = least = shortest
        while end - time > shortest / 2:
            ahead = self.landmarks[np.searchsorted(self.landmarks, time + shortest, "right") :]
            length = min(length, end - time, *(ahead[:1] - time))
            result = step(state, time, length)
            if result is None or not np.isfinite(result[1]).all():
                if length <= shortest:
                    break
                length = max(length / 4, shortest)
                continue
            values, excess = result[1], 0.0
            coefficients = np.vstack([_FROM_NODES @ values, np.zeros_like(values[:1])])
            if last is not None:
                through_start = _FROM_START_AND_NODES @ np.vstack([last, values])
                excess = np.max(np.abs(through_start[-1]) / (self.tolerance * self.floor(values)))
                coefficients = through_start if excess <= 1 else coefficients  # else it jumps here
            if excess <= 1 or length <= least:
                # Rounding can look like a jump at each of the shortest steps, so those grow until it no longer does.
                least = shortest if excess <= 1 else min(2 * least, longest)
                self._starts.append(time)
                self._lengths.append(length)
                self._coefficients.append(coefficients)
                state, last, time = result[0], values[-1], time + length
            length = float(np.clip(length * np.clip(0.8 * (excess + 1e-12) ** -0.2, 0.2, 8), least, longest))
        return state, end if end - time <= shortest / 2 else time

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """values[time, quantity]"""
        pieces = np.maximum(np.searchsorted(self._starts, times, side="right") - 1, 0)
        offsets = (times - np.take(self._starts, pieces)) / np.take(self._lengths, pieces)
        basis = legendre.legvander(np.clip(2 * offsets - 1, -1, 1), STAGES)
        return np.einsum("tn,tnq->tq", basis, np.array([self._coefficients[piece] for piece in pieces]))
