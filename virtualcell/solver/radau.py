"""Radau IIA collocation: L-stable, of order 2 * STAGES - 1, and fit for algebraic constraints."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

STAGES = 5

NODES = (np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real) + 1) / 2
"""Where in a step, from 0 to 1, the equations hold exactly. The last node is the end of the step."""
NODES[-1] = 1.0

_POWERS = np.arange(1, STAGES + 1)
INTEGRAL = (NODES[:, None] ** _POWERS / _POWERS) @ np.linalg.inv(NODES[:, None] ** (_POWERS - 1))
"""From rates at the nodes to increments at the nodes, over a step of 1."""
DERIVATIVE = np.linalg.inv(INTEGRAL)
WEIGHTS = INTEGRAL[-1].copy()

_EIGENVALUES, _VECTORS = np.linalg.eig(INTEGRAL)
_INVERSE_VECTORS = np.linalg.inv(_VECTORS)


class ModeStep(NamedTuple):
    """One step of the modes x' = -pole x + w, y = sum(residue x), in closed form.

    With W and Y at the nodes: Y = x @ free + forced @ W, and x becomes decay x + W @ gain.
    """

    free: np.ndarray  # [..., mode, node]
    forced: np.ndarray  # [..., node, node]
    decay: np.ndarray  # [..., mode]
    gain: np.ndarray  # [..., node, mode]


def mode_step(poles: np.ndarray, residues: np.ndarray, step: np.ndarray | float) -> ModeStep:
    """Collocate modes once, so that the cost of a step is linear in their number."""
    length = np.asarray(step)[..., None, None]
    resolvent = 1 / (1 + length * poles[..., None] * _EIGENVALUES)
    driven = length * _EIGENVALUES * resolvent
    free = (resolvent * _INVERSE_VECTORS.sum(axis=1)) @ _VECTORS.T
    forced = (_VECTORS * (residues[..., None] * driven).sum(axis=-2)[..., None, :]) @ _INVERSE_VECTORS
    gain = (driven * _VECTORS[-1]) @ _INVERSE_VECTORS
    return ModeStep(residues[..., None] * free, forced, free[..., -1], np.swapaxes(gain, -1, -2))
