"""Finds the distribution of one spectrum: Z = R + jwL + 1/(jwC) + the integral of gamma / (1 + jw tau) over ln tau.

The unknown is ln gamma, which keeps gamma positive and makes the result independent of the unit. The flanks of a
depressed arc and of diffusion are straight lines in it, so the prior is on its curvature. The variance of that
curvature is learnt from the data, separately about each time constant, by MacKay's update. So a sharp peak may stand
beside a broad one. The band comes from the posterior, linearised at its maximum.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from estimators.spectra.validity.causal import terms_of

POINTS_PER_DECADE = 10  # of the grid; noise allows no finer resolution
STEP = np.log(10) / POINTS_PER_DECADE
_SLOW_REACH = 1.2  # decades by which the time constants pass the band
_FAST_REACH = 0.5  # further out, gamma could not be told from the series resistance
_FIRST_BENDING = 0.5  # the variance that the slope of ln gamma gains for each unit of ln tau, before anything is learnt
_USUAL_BENDING = 0.2  # the same where the data say nothing
_USUAL_WEIGHT = 0.02  # the worth of that, in numbers that the data determine
_NEIGHBOURHOOD = 0.9  # in ln tau, over which that variance is pooled
_SETTLING_ROUNDS = 2  # under the first prior, since nothing can be learnt from a distribution that does not fit yet
_LEARNING_ROUNDS = 4  # at the least; many more would let the prior follow the noise
_MOST_ROUNDS = 24  # which a sharp line needs, since it narrows only step by step
_STILL_FALLING = 0.95  # of the last round's variance
_STEPS_PER_ROUND = 10  # at the most
_HALVINGS = 12  # of a step, after which the cost is at its minimum
_LONGEST_STEP = 2.0  # in ln gamma
_SETTLED = 0.05  # the gain in chi-squared at which a round ends
_FINER = 4  # times the grid, for a distribution that can follow an ideal arc
_NNLS_STEPS = 100  # for each of its terms; SciPy's own limit is too low for terms so alike
_FINEST = 3e-5  # of the modulus: the least noise that is assumed, which is about the error of the grid
_FLOOR = 0.01  # of the modulus, for a first guess where the reactance vanishes
_ROUNDING = 1e-13  # of a diagonal, added to it to keep a matrix positive


def grid_for(frequency: np.ndarray) -> np.ndarray:
    """Time constants at whole tenths of a decade, so that spectra of different bands share them."""
    fastest, slowest = -np.log10(2 * np.pi * frequency[[-1, 0]])
    ends = np.round(POINTS_PER_DECADE * np.array([fastest - _FAST_REACH, slowest + _SLOW_REACH]))
    return 10 ** (np.arange(ends[0], ends[1] + 1) / POINTS_PER_DECADE)


@dataclass(frozen=True)
class Inverted:
    """`series` holds R, L and 1/C. Those three follow ln gamma in `covariance`, and in `influence`.

    `influence` [unknown, point] says how an error of each point moves them: by the real part of its product with the
    error's conjugate. `noise` is that of a point, as a multiple of 1 / weight.
    """

    gamma: np.ndarray
    series: np.ndarray
    covariance: np.ndarray
    influence: np.ndarray
    model: np.ndarray
    noise: float


def least_misfit(frequency: np.ndarray, value: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The relative residuals of the closest positive distribution, however rough, on a fine grid."""
    tau = grid_for(frequency)
    terms = terms_of(frequency, np.geomspace(tau[0], tau[-1], _FINER * tau.size)).T * weight
    design = np.ascontiguousarray(terms / np.linalg.norm(terms, axis=1, keepdims=True)).view(float).T
    data = (value * weight).view(float)
    sizes = nnls(design, data, maxiter=_NNLS_STEPS * design.shape[1])[0]
    return (data - design @ sizes).view(complex) / np.abs(value * weight)


def invert(frequency: np.ndarray, value: np.ndarray, weight: np.ndarray, tau: np.ndarray) -> Inverted:
    """`weight` is 1 over the error of each complex point. Where the fit leaves more than that, more is assumed."""
    problem = _Problem(frequency, value, weight, tau)
    # Variances are those of one part of a weighted point, which is half of the whole point's.
    least = max(_FINEST**2 * np.mean(np.abs(value * weight) ** 2), 1.0) / 2
    # For a broad distribution, gamma is about 2/pi times the reactance at 1/tau.
    reactance = np.maximum(-value.imag, 0) + _FLOOR * np.abs(value.real)
    logs = np.log(2 / np.pi * np.interp(-np.log(tau), np.log(2 * np.pi * frequency), reactance))

    curvature = np.diff(np.eye(tau.size), 2, axis=0) / STEP**2
    places = np.arange(len(curvature))
    distance = STEP * (places[:, None] - places)
    pooling = np.exp(-((distance / _NEIGHBOURHOOD) ** 2) / 2)
    pooling /= pooling.sum(axis=1, keepdims=True)
    bending = np.full(len(curvature), _FIRST_BENDING / STEP)
    variance = max(np.mean(problem.residuals(logs)[0] ** 2), least)

    for number in range(_MOST_ROUNDS):
        before = variance
        prior = curvature.T @ (curvature / bending[:, None])
        is_settling = number < _SETTLING_ROUNDS
        for _ in range(_STEPS_PER_ROUND):
            logs, gain = problem.step(logs, prior, variance)
            if is_settling:  # the noise that is assumed falls with the misfit, which guides the first steps gently
                variance = max(np.mean(problem.residuals(logs)[0] ** 2), least)
            if gain < _SETTLED:
                break
        residuals, series = problem.residuals(logs)
        information = problem.information(logs, series > 0) / variance
        covariance = _inverse(information + prior)
        determined = np.sum(covariance * information) + np.count_nonzero(series)
        variance = max(residuals @ residuals / max(residuals.size - determined, 1), least)
        if number >= _SETTLING_ROUNDS + _LEARNING_ROUNDS and variance > _STILL_FALLING * before:
            break
        if not is_settling:  # MacKay's update: the squared curvature over the share of it that the data determine.
            learnt = np.maximum(1 - np.sum((curvature @ covariance) * curvature, axis=1) / bending, 0)
            squares = pooling @ (curvature @ logs) ** 2 + _USUAL_WEIGHT * _USUAL_BENDING / STEP
            bending = squares / (pooling @ learnt + _USUAL_WEIGHT)
    return problem.result(logs, prior, variance)


class _Problem:
    """Real and imaginary parts stand side by side. R, L and 1/C are solved for at each step, and are not negative."""

    def __init__(self, frequency: np.ndarray, value: np.ndarray, weight: np.ndarray, tau: np.ndarray) -> None:
        s, self._weight = 2j * np.pi * frequency, weight
        self._data = (value * weight).view(float)
        self._kernel = (STEP * weight / (1 + tau[:, None] * s)).view(float)
        series = (np.array([s**0, s, 1 / s]) * weight).view(float)
        self._series_scale = np.linalg.norm(series, axis=1)
        self._series = series / self._series_scale[:, None]
        self._grams: dict[bytes, np.ndarray] = {}

    def residuals(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rest = self._data - np.exp(logs) @ self._kernel
        series = nnls(self._series.T, rest)[0]
        return rest - series @ self._series, series

    def information(self, logs: np.ndarray, is_present: np.ndarray) -> np.ndarray:
        """On ln gamma, for a unit variance, less what the series elements that are present could stand in for."""
        if (key := is_present.tobytes()) not in self._grams:
            basis = np.linalg.qr(self._series[is_present].T)[0]
            kernel = self._kernel - self._kernel @ basis @ basis.T
            self._grams[key] = kernel @ kernel.T
        gamma = np.exp(logs)
        return self._grams[key] * gamma * gamma[:, None]

    def step(self, logs: np.ndarray, prior: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        """One of Newton's, halved until it gains. Returns the gain too."""
        residuals, series = self.residuals(logs)
        pull = np.exp(logs) * (self._kernel @ residuals) / variance
        # The exponential's own curvature is taken where it steadies the step.
        hessian = self.information(logs, series > 0) / variance + prior + np.diag(np.maximum(-pull, 0))
        step = lapack.dposv(_steadied(hessian), pull - prior @ logs)[1]
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        cost = residuals @ residuals / variance + logs @ prior @ logs
        for _ in range(_HALVINGS):
            residuals = self.residuals(trial := logs + step)[0]
            if (gain := cost - residuals @ residuals / variance - trial @ prior @ trial) > 0:
                return trial, float(gain)
            step /= 2
        return logs, 0.0

    def result(self, logs: np.ndarray, prior: np.ndarray, variance: float) -> Inverted:
        residuals, series = self.residuals(logs)
        slopes = np.vstack([np.exp(logs)[:, None] * self._kernel, self._series])
        covariance = _inverse(slopes @ slopes.T / variance + np.pad(prior, (0, len(series))))
        scale = np.append(np.ones(logs.size), self._series_scale)
        return Inverted(
            np.exp(logs),
            series / self._series_scale,
            covariance / scale / scale[:, None],
            (covariance @ slopes / variance / scale[:, None]).view(complex) * self._weight,
            (self._data - residuals).view(complex) / self._weight,
            float(np.sqrt(2 * variance)),
        )


def _steadied(matrix: np.ndarray) -> np.ndarray:
    return matrix + np.diag(_ROUNDING * np.diag(matrix))


def _inverse(matrix: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.diag(matrix))
    return np.linalg.inv(_steadied(matrix) / scale / scale[:, None]) / scale / scale[:, None]
