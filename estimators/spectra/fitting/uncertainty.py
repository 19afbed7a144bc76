"""The standard errors of a circuit's fitted parameters.

Noise is independent from point to point, and averages out. Distortion, a corrected timing and a circuit that is not
quite right err alike at neighbouring frequencies, and do not. The residuals show how much there is of each. Error bars
may tell of more, which the fit has absorbed, and in each direction the larger of the two counts.
"""

from dataclasses import dataclass

import numpy as np

from estimators.floats import TINY, TINY_AMPLITUDE
from estimators.spectra.fitting.problem import Problem
from estimators.spectra.fitting.residual_noise import scatter_along
from estimators.spectra.points import Points
from estimators.spectra.smooth_errors import shared_variance, smooth_shapes

_WEAKEST = 1e-15  # of a direction in the scaled normal matrix, which is its rounding
_UNDETERMINED = 1e13  # the factor on a variance beyond which other parameters can stand in exactly


@dataclass(frozen=True)
class Errors:
    """`spread` is [row, parameter, source]: how far each of some independent unit errors moves each value."""

    spread: np.ndarray
    is_undetermined: np.ndarray

    @property
    def std(self) -> np.ndarray:
        return np.where(self.is_undetermined, np.inf, np.linalg.norm(self.spread, axis=2))

    @property
    def correlation(self) -> np.ndarray:
        """NaN for a parameter that is held."""
        with np.errstate(invalid="ignore", divide="ignore"):
            unit = self.spread / np.linalg.norm(self.spread, axis=2, keepdims=True)
        return np.clip(unit @ unit.swapaxes(1, 2), -1, 1)


def errors_of(problem: Problem, points: Points, logs: np.ndarray) -> Errors:
    """The errors of the points are projected onto the slopes of the fit, and from there move the parameters."""
    free = problem.unknowns.free
    model, slopes = problem.model(logs)
    turn = np.exp(-1j * np.angle(model)) * problem.weight
    basis, to_unknowns, is_loose = _orthonormal(slopes[:, free] * turn[:, None])
    covariance = _covariance_along(basis, (problem.value - model) * turn, np.abs(model), points)
    variances, axes = np.linalg.eigh(covariance)
    along_basis = axes * np.sqrt(np.maximum(variances, 0))[:, None]
    to_values = problem.unknowns.values(logs)[1][..., free]
    return Errors(to_values @ to_unknowns @ along_basis, np.any((to_values != 0) & is_loose[:, None], axis=2))


def _orthonormal(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A basis [row, direction, point] for the weighted slopes, and how a step along it moves each unknown.

    Also whether each unknown is loose: without any slope, or with one that the others can stand in for.
    """
    real = np.ascontiguousarray(slopes).view(float)
    scale = np.linalg.norm(real, axis=2, keepdims=True)
    has_no_slope = scale[..., 0] < TINY_AMPLITUDE
    scale += np.sqrt(TINY)
    unit = real / scale
    strengths, directions = np.linalg.eigh(unit @ unit.swapaxes(1, 2))
    inverse_root = directions / np.sqrt(np.maximum(strengths, _WEAKEST))[:, None]
    is_loose = has_no_slope | (np.sum(inverse_root**2, axis=2) > _UNDETERMINED)
    return (inverse_root.swapaxes(1, 2) @ unit).view(complex), inverse_root / scale, is_loose


def _covariance_along(basis: np.ndarray, residuals: np.ndarray, modulus: np.ndarray, points: Points) -> np.ndarray:
    """From the scatter of Z and of any Z_22, each by itself, and from the error bars where they tell of more."""
    covariance = np.zeros((*basis.shape[:2], basis.shape[1]))
    for order in np.unique(points.order):
        own = points.order == order
        covariance += scatter_along(basis[..., own], residuals[:, own], modulus[:, own] + TINY, points.used[:, own])
    if points.weighting == "variance":
        return _larger(_of_error_bars(basis, residuals, points), covariance)
    return covariance


def _of_error_bars(basis: np.ndarray, residuals: np.ndarray, points: Points) -> np.ndarray:
    """The covariance that the error bars imply: partly independent from point to point, and partly smooth."""
    shared = shared_variance(points, residuals, basis.shape[1])
    sources = [basis * np.sqrt(1 - shared)[:, None]]
    for order in np.unique(points.order):
        own = points.order == order
        sources.append((basis * np.sqrt(shared)[:, None])[..., own] @ smooth_shapes(points.frequency[own]))
    spread = np.concatenate(sources, axis=2)
    return (spread @ spread.conj().swapaxes(1, 2)).real / 2


def _larger(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A covariance that is in no direction smaller than either."""
    excess, axes = np.linalg.eigh(second - first)
    return first + axes * np.maximum(excess, 0)[:, None] @ axes.swapaxes(1, 2)
