"""The arrays on which the compiled integrator works, and how it is compiled."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

# Nothing compiled with this allocates; without reference counting, passing arrays around is free.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "fastmath": {"contract", "reassoc", "arcp"},
    "no_cfunc_wrapper": True,
}
_UNWRAPPED: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}

compiled: Any = njit(cache=True, nogil=True, **_OPTIONS)
"""For a function that Python calls. Other threads go on meanwhile."""

internal: Any = njit(**_UNWRAPPED)
"""For one that only compiled code calls, and that needs no wrapper for Python."""

inlined: Any = njit(inline="always", **_OPTIONS)
"""For one with few callers. Numba optimises a function again with each layer that calls it, which slows first use."""


class Problem(NamedTuple):
    """What stays fixed. The four mode arrays are those of `ModeStep`, by [segment, level, memory]."""

    constants: np.ndarray
    is_state: np.ndarray
    curved: np.ndarray  # [mode, row]: whether its slopes vary; then whether those of any row do
    sources: np.ndarray
    outputs: np.ndarray
    free: np.ndarray
    forced: np.ndarray
    decay: np.ndarray
    gain: np.ndarray
    ranges: np.ndarray  # [range, lower or upper]
    edges: np.ndarray  # of the segments, as fractions of a sample
    averaged: np.ndarray  # whether a segment's mean is wanted
    interval: float
    tolerance: float


class State(NamedTuple):
    """What changes."""

    values: np.ndarray  # the unknowns, then the modes
    scale: np.ndarray  # each unknown's recent change in a step
    inverse: np.ndarray  # of the Newton matrix, transposed, by [mode, segment, level]
    factored: np.ndarray
    control: np.ndarray  # indexed by the names below


LEVEL, QUIET_CHECKS, LARGEST_JUMP, LAST_DRIVE, RESPONSE_SCALE, LAST_RESPONSE = range(6)


class Scratch(NamedTuple):
    """Working space."""

    at: np.ndarray  # time, slow drive and fast drive at the nodes
    stages: np.ndarray  # [unknown * STAGES + node]
    residual: np.ndarray
    correction: np.ndarray
    last: np.ndarray
    weight: np.ndarray
    remembered: np.ndarray
    jacobian: np.ndarray
    matrix: np.ndarray
    outputs: np.ndarray
    saved: np.ndarray
    finer: np.ndarray
