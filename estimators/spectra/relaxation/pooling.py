"""Lowers the noise of a series' spectra by what they have in common, before each is inverted.

Every frequency's course in time is projected onto the same few shapes: polynomials for a smooth change, and singular
vectors of what those leave, which catch a step, a lone odd spectrum or sweeps in no order. A shape is kept if it
explains more than noise would. The noise of each spectrum then falls by the root of its leverage.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from estimators.floats import TINY

FEWEST_SPECTRA = 6  # with fewer, noise cannot be told from a change
_MOST_MISSING = 0.1  # of the points, which are filled in from their neighbours in time
_HIGHEST_DEGREE = 16  # a course that needs more is left to the singular vectors
_MOST_SHAPES = 0.5  # for each spectrum; with more, the noise would fall by under 30 %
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
    present = np.isfinite(value).any(axis=0)  # A frequency may be missing from every spectrum, as the mains' is.
    pooled = _pool(time, value[:, present], std[:, present])
    if pooled is None:
        return None

    def widened(columns: np.ndarray) -> np.ndarray:
        whole = np.full((len(columns), present.size), np.nan, dtype=columns.dtype)
        whole[:, present] = columns
        return whole

    return Pooled(widened(pooled.value), widened(pooled.std), widened(pooled.unpooled), pooled.shapes)


def _pool(time: np.ndarray, value: np.ndarray, std: np.ndarray) -> Pooled | None:
    known = np.isfinite(value)
    if time.size < FEWEST_SPECTRA or 1 - known.mean() > _MOST_MISSING:
        return None
    value, std = _filled(time, value, known), _filled(time, std, known)
    white = _white_share(value, std)
    if white < _MOSTLY_WHITE:
        return None
    scale = np.sqrt(np.mean(std**2, axis=0) / 2)  # the noise of each real and each imaginary part
    data = np.ascontiguousarray(value / scale).view(float)
    basis, unpooled = _shapes(time, data)
    if basis.shape[1] > _MOST_SHAPES * time.size:
        return None
    smoother = basis @ basis.T
    variance = smoother**2 @ std**2
    if white <= _ALL_WHITE:
        variance += (1 - white) * std**2
    pooled = np.where(known, (smoother @ data).view(complex) * scale, np.nan)
    return Pooled(pooled, np.sqrt(variance), np.ascontiguousarray(unpooled).view(complex) * scale, basis.shape[1])


def _white_share(value: np.ndarray, std: np.ndarray) -> float:
    """The share of the variance that changes from one spectrum to the next. Pooling can remove no other.

    A tracking method has smoothed its noise in time already. The median square of complex noise is ln 2 of its mean.
    """
    differences = np.lib.stride_tricks.sliding_window_view(value, _DIFFERENCES.size, axis=0) @ _DIFFERENCES
    differences /= std[1:-2] + TINY
    return min(float(np.median(np.abs(differences) ** 2) / np.log(2)), 1.0)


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
    if terms > 1:  # A smooth change goes on below the noise, and the next term holds most of that.
        terms += 1
    courses, strengths, patterns = np.linalg.svd(rest(terms), full_matrices=False)
    kept = strengths**2 > price_of_vector
    return np.hstack([polynomials[:, :terms], courses[:, kept]]), patterns[kept]


def _filled(time: np.ndarray, values: np.ndarray, known: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(time, time[own], column[own]) for column, own in zip(values.T, known.T)])
