"""The standard errors of a circuit's fitted parameters.

Noise is independent from point to point, and averages out. Distortion, a corrected timing and a circuit that is
not quite right err alike at neighbouring frequencies, and do not; that part of each variance is taken to be
correlated over about a decade.
"""

import numpy as np

from estimators.spectra.points import Points
from estimators.spectra.search import Problem


def relative_errors(problem: Problem, points: Points, logs: np.ndarray) -> np.ndarray:
    """[spectrum, parameter]; infinite for a parameter that others can stand in for exactly."""
    free = problem.lower < problem.upper
    model, slopes = problem.model(logs)
    slopes = np.ascontiguousarray(slopes[:, free] * points.weight[:, None]).view(float)
    scale = np.linalg.norm(slopes, axis=2, keepdims=True) + 1e-150
    strengths, directions = np.linalg.eigh((slopes / scale) @ (slopes / scale).swapaxes(1, 2))
    inverse = directions / np.maximum(strengths, 1e-15)[:, None] @ directions.swapaxes(1, 2)
    # How each parameter moves with each weighted point.
    influence = (inverse @ (slopes / scale) / scale).view(complex)

    independent, shared = _variances(points, (points.value - model) * points.weight, int(free.sum()))
    decades = np.log10(points.frequency)
    bumps = np.exp(-(((decades[:, None] - np.arange(decades[0] - 1, decades[-1] + 1, 0.35)) / 0.7) ** 2))
    bumps /= np.linalg.norm(bumps, axis=1, keepdims=True)
    # A smooth relative error is smooth in the impedance's own direction.
    along = np.sqrt(shared) * model / np.abs(model)
    variance = np.sum(np.abs(influence) ** 2 * independent[:, None], axis=2)
    variance += np.sum(np.abs(influence.conj() * along[:, None] @ bumps) ** 2, axis=2)
    relative = np.zeros(logs.shape)
    relative[:, free] = np.where(np.einsum("rii->ri", inverse) > 1e13, np.inf, np.sqrt(variance / 2))
    return relative


def _variances(points: Points, residuals: np.ndarray, unknowns: int) -> tuple[np.ndarray, np.ndarray]:
    """The independent and the shared variance of each weighted point."""
    free = np.maximum(points.used.sum(axis=1, keepdims=True) - unknowns / 2, 0.5)
    misfit = np.sum(np.abs(residuals) ** 2, axis=1, keepdims=True) / free
    if points.weighting != "variance":
        return misfit, np.zeros(misfit.shape)
    chance = 2 / np.sqrt(free)
    # Error bars that are wider than the scatter hold something smooth, which the fit has absorbed.
    shared = np.maximum(1 - misfit - chance, 0) if points.shared is None else points.shared
    excess = np.maximum(misfit - 1, 0)
    smooth = np.sum(residuals[:, 1:] * residuals[:, :-1].conj(), axis=1, keepdims=True).real / free
    trend = np.clip(smooth - chance * misfit, 0, misfit)
    return 1 - shared + np.maximum(excess - trend, 0), shared + trend
