"""Legendre polynomials over a record, and the skirts that they put around a line.

B_p, the DFT of a Legendre polynomial, is a spherical Bessel function times a phase. With the phases moved
into the data and the coefficients, the skirts are real.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn


def polynomials(position: np.ndarray, order: int) -> np.ndarray:
    """What takes a line's coefficients to its envelope, at positions from -1 to 1."""
    p = np.arange(order + 1)
    return legendre.legvander(position, order) * np.sqrt(2 * p + 1) * 1j**p


def skirts(offsets: np.ndarray, order: int) -> np.ndarray:
    """[offset in bins, order]: B_p for polynomials of unit mean square."""
    distances = np.abs(offsets)
    reach = 2 ** int(distances.max()).bit_length()  # the next power of two, so that a few tables serve all calls
    parity = (-1.0) ** np.arange(order + 1)
    return _bessel_table(reach, order)[distances] * np.where(offsets[:, None] < 0, parity, 1.0)


@lru_cache(maxsize=32)
def _bessel_table(reach: int, order: int) -> np.ndarray:
    """B_p(k) = (-1)^k sqrt(2 p + 1) j_p(pi k), for the bins k from 0 up to `reach`."""
    k, p = np.arange(reach)[:, None], np.arange(order + 1)
    return (-1.0) ** k * np.sqrt(2 * p + 1) * spherical_jn(p, np.pi * k)
