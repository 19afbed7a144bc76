"""The standard errors of a circuit's fitted parameters.

Noise is independent from point to point, and averages out. Distortion, a corrected timing and a circuit that is not
quite right err alike at neighbouring frequencies, and do not. The residuals show how much there is of each. Error bars
may tell of more, which the fit has absorbed, and in each direction the larger of the two counts.
"""

from dataclasses import dataclass

import numpy as np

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
    free = problem.unknowns.free
    model, slopes = problem.model(logs)
    turn = np.exp(-1j * np.angle(model)) * problem.weight
    slopes = np.ascontiguousarray(slopes[:, free] * turn[:, None]).view(float)
    scale = np.linalg.norm(slopes, axis=2, keepdims=True) + 1e-150
    strengths, directions = np.linalg.eigh((slopes / scale) @ (slopes / scale).swapaxes(1, 2))
    # The columns of this turn the weighted slopes into an orthonormal basis, and errors along that into unknowns.
    root = directions / np.sqrt(np.maximum(strengths, _WEAKEST))[:, None]
    basis = (root.swapaxes(1, 2) @ (slopes / scale)).view(complex)
    residuals = (problem.value - model) * turn

    covariance = np.zeros(root.shape)
    for order in np.unique(points.order):
        own = points.order == order
        used = points.used[:, own]
        covariance += scatter_along(basis[..., own], residuals[:, own], np.abs(model[:, own]) + 1e-300, used)
    if points.weighting == "variance":
        covariance = _larger(_of_error_bars(basis, residuals, points), covariance)
    variances, axes = np.linalg.eigh(covariance)
    moves = problem.unknowns.values(logs)[1][..., free]
    spread = moves @ (root / scale) @ (axes * np.sqrt(np.maximum(variances, 0))[:, None])
    is_loose = (np.sum(root**2, axis=2) > _UNDETERMINED) | (scale[..., 0] < 1e-100)
    return Errors(spread, np.any((moves != 0) & is_loose[:, None], axis=2))


def _of_error_bars(basis: np.ndarray, residuals: np.ndarray, points: Points) -> np.ndarray:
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
