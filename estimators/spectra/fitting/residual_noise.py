"""What a fit's residuals say of the errors of its points: how large they are, and how alike between neighbours.

The errors are taken for white noise, perhaps with a smooth part whose correlation fades exponentially from point to
point. A cosine transform makes such errors independent, with a variance for each coefficient, so that the likelihood
of each candidate is a plain sum. The fit has absorbed a known share of each coefficient, its leverage, which is
allowed for as in restricted maximum likelihood.
"""

import numpy as np
from scipy.fft import dct

from estimators.floats import TINY
from estimators.spectra.smooth_errors import FEWEST_FREE

_WHITE = 0.9  # the prior chance that there is no smooth part; less would widen the errors of every short spectrum
_SMOOTH_VARIANCES = (0.3, 1.0, 3.0, 10.0, 100.0)  # over that of the white noise
_SHORTEST_LENGTH = 1.5  # of the correlation, in points
_LONGER_LENGTHS = (0.08, 0.25)  # in shares of the band; a fit absorbs what is longer still
_POWERS = np.array([0.0, -1.0, -0.5, 0.5, 1.0])  # of the modulus, with which the weighted noise may grow
_RIGHT_WEIGHTS = 0.95  # the prior chance of the first of those


def scatter_along(basis: np.ndarray, residuals: np.ndarray, modulus: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The covariance [row, direction, direction] of the errors along an orthonormal `basis` [row, direction, point].

    The basis and the weighted `residuals` are complex, and are turned to the phase of the impedance, in which a smooth
    relative error is smooth.
    """
    size = _noise_by_point(residuals, used - _leverage(basis), modulus)
    coefficients = dct(residuals / size, norm="ortho")
    left = np.maximum(used.mean(axis=1, keepdims=True) - _leverage(dct(basis, norm="ortho")), 0)
    variances = _variance_by_coefficient(np.abs(coefficients) ** 2, left)
    spread = dct(basis * size[:, None], norm="ortho") * np.sqrt(variances)[:, None]
    return np.asarray((spread @ spread.conj().swapaxes(1, 2)).real / 2)


def _leverage(basis: np.ndarray) -> np.ndarray:
    """The share of each complex point that the fit has absorbed."""
    return np.sum(np.abs(basis) ** 2, axis=1) / 2


def _noise_by_point(residuals: np.ndarray, left: np.ndarray, modulus: np.ndarray) -> np.ndarray:
    """Weights need not match the noise: a fit without any still has the larger errors where the modulus is large."""
    logs = np.log(modulus) - np.log(modulus).mean(axis=1, keepdims=True)
    shapes = np.exp(2 * _POWERS[:, None] * logs[:, None])
    prior = np.where(_POWERS == 0, _RIGHT_WEIGHTS, (1 - _RIGHT_WEIGHTS) / (_POWERS.size - 1))
    chances, _ = _weigh(np.abs(residuals) ** 2, np.maximum(left, 0), shapes, prior)
    return np.exp(_POWERS[chances.argmax(axis=1), None] * logs)


def _variance_by_coefficient(squares: np.ndarray, left: np.ndarray) -> np.ndarray:
    """The mean over the candidates, each with its chance. A smooth part has the spectrum of a first-order filter."""
    count = squares.shape[1]
    lengths = np.maximum([0, *np.multiply(_LONGER_LENGTHS, count)], _SHORTEST_LENGTH)
    alike = np.exp(-1 / lengths)[:, None]  # the correlation of neighbours
    cosines = np.cos(np.pi * np.arange(count) / count)
    smooth = (1 - alike**2) / (1 - 2 * alike * cosines + alike**2)
    shapes = np.vstack([np.ones(count), *(1 + variance * smooth for variance in _SMOOTH_VARIANCES)])
    prior = np.append(_WHITE, np.full(len(shapes) - 1, (1 - _WHITE) / (len(shapes) - 1)))
    chances, levels = _weigh(squares, left, shapes[None], prior)
    return (chances * levels) @ shapes


def _weigh(squares: np.ndarray, left: np.ndarray, shapes: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, ...]:
    """[row, shape]: the chance that the variances have each shape [row, shape, point], and the level they then have."""
    free = np.maximum(left.sum(axis=1, keepdims=True), FEWEST_FREE)
    total = np.sum(squares[:, None] / shapes, axis=2) + TINY
    logs = np.log(prior) - free * np.log(total) - np.sum(left[:, None] * np.log(shapes), axis=2)
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    # The mean of a variance that is known from few residuals lies above their mean square.
    return chances / chances.sum(axis=1, keepdims=True), total / np.maximum(free - 1, free / 2)
