"""The modulus and the phase of an impedance as charts show them."""

import numpy as np

FREQUENCY_HOVER = "Frequency (Hz)"
TIME_HOVER = "Time (s)"
_WIDE = 30  # the ratio of the largest value to the smallest, from which a scale is logarithmic


def modulus_bounds(modulus: np.ndarray, bound: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A modulus cannot be negative."""
    return np.maximum(modulus - bound, 0), modulus + bound


def phase_bounds(value: np.ndarray, bound: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In degrees, of a disc about each value. One that holds the origin leaves the phase unknown."""
    share = np.divide(bound, np.abs(value), out=np.full(value.shape, np.nan), where=np.abs(value) > 0)
    phase = np.angle(value, deg=True)
    turn = np.degrees(np.where(share >= 1, np.pi, np.arcsin(np.minimum(share, 1))))
    return phase - turn, phase + turn


def is_wide(values: np.ndarray) -> bool:
    """Whether they call for a logarithmic scale."""
    known = values[np.isfinite(values)]
    return bool(known.size and known.min() > 0 and known.max() > _WIDE * known.min())
