"""Lowers the noise of a series' spectra by what they have in common, before each is inverted.

Every frequency's course in time is projected onto the same few shapes: polynomials for a smooth change, and singular
vectors of what those leave, which catch a step, a lone odd spectrum or sweeps in no order. A shape is kept if it
explains more than noise would. The noise of each spectrum then falls by the root of its leverage.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

FEWEST_SPECTRA = 6
_MOST_MISSING = 0.1  # of the points
_HIGHEST_DEGREE = 16
_MOSTLY_WHITE = 0.5  # of the variance, for pooling to pay
_ALL_WHITE = 0.8  # of the variance; the rest is taken for the error of that estimate
_SIGNIFICANT = 3.0  # standard deviations by which a polynomial must explain more than noise does
_ABOVE_NOISE = 1.1  # times the largest squared singular value of pure noise
_DIFFERENCES = np.array([1, -3, 3, -1]) / np.sqrt(20)  # these remove a parabola, and keep the variance of white noise


@dataclass(frozen=True)
class Pooled:
    """`value` and its `std` are [time, frequency].

    Along each of the `unpooled` shapes [shape, frequency], a spectrum could go its own way, and has kept its noise.
    """

    value: np.ndarray
    std: np.ndarray
    unpooled: np.ndarray
    shapes: int


def pool(time: np.ndarray, value: np.ndarray, std: np.ndarray) -> Pooled | None:
    """None if there is nothing to gain. Missing points are NaN, and stay so."""
    known = np.isfinite(value)
    if time.size < FEWEST_SPECTRA or 1 - known.mean() > _MOST_MISSING:
        return None
    value, std = _filled(time, value, known), _filled(time, std, known)
    scale = np.sqrt(np.mean(std**2, axis=0) / 2)
    data = np.ascontiguousarray(value / scale).view(float)

    # A tracking method has smoothed its noise in time already. Only what is left of it from row to row can be removed.
    differences = np.lib.stride_tricks.sliding_window_view(value, _DIFFERENCES.size, axis=0) @ _DIFFERENCES
    differences /= std[1:-2] + 1e-300
    white = min(np.median(np.abs(differences) ** 2) / np.log(2), 1.0)
    if white < _MOSTLY_WHITE:
        return None
    basis, unpooled = _shapes(time, data)
    if basis.shape[1] > time.size / 2:
        return None
    smoother = basis @ basis.T
    variance = smoother**2 @ std**2 + (0 if white > _ALL_WHITE else 1 - white) * std**2
    pooled = np.where(known, (smoother @ data).view(complex) * scale, np.nan)
    return Pooled(pooled, np.sqrt(variance), np.ascontiguousarray(unpooled).view(complex) * scale, basis.shape[1])


def _shapes(time: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal [time, shape] for data of unit noise, and the pattern over the points of each singular vector."""
    count, width = data.shape
    place = 2 * (time - time[0]) / np.ptp(time) - 1
    polynomials = np.linalg.qr(legendre.legvander(place, min(_HIGHEST_DEGREE, count // 2)))[0]
    price_of_polynomial = width + _SIGNIFICANT * np.sqrt(2 * width)
    price_of_vector = _ABOVE_NOISE * (np.sqrt(count) + np.sqrt(width)) ** 2

    def rest(terms: int) -> np.ndarray:
        return data - polynomials[:, :terms] @ (polynomials[:, :terms].T @ data)

    def cost(terms: int) -> float:
        squares = np.linalg.svd(rest(terms), compute_uv=False) ** 2
        return terms * price_of_polynomial + float(np.minimum(squares, price_of_vector).sum())

    terms = min(range(1, polynomials.shape[1]), key=cost)
    terms += terms > 1  # a smooth change goes on below the noise, and the next term holds most of that
    courses, strengths, patterns = np.linalg.svd(rest(terms), full_matrices=False)
    kept = strengths**2 > price_of_vector
    return np.hstack([polynomials[:, :terms], courses[:, kept]]), patterns[kept]


def _filled(time: np.ndarray, values: np.ndarray, known: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(time, time[own], column[own]) for column, own in zip(values.T, known.T)])
