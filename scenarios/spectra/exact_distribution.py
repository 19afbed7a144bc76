"""Scores a distribution of relaxation times against that of a virtual cell's circuit.

The exact gamma is -Im Z(-1/tau + j0) / pi. An ideal arc makes that a sharp line, which no estimate can match point by
point. Taking s at an angle short of pi gives gamma blurred by a known bell instead, and that can always be compared.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy

from estimators import RelaxationTimes
from scenarios.truth import Truth
from virtualcell import Circuit
from virtualcell.model.circuit import formula_of
from virtualcell.model.symbols import LAPLACE

_SHARP, _BLURRED = np.pi - 1e-9, np.pi - 0.5  # the second bell is 0.44 decades wide at half its height
_FAR_OFF = 1e40  # rad/s, at which only a series inductor is left, and at whose inverse only a capacitor
_FINE_STEP, _FINE_REACH = 0.01, 20.0  # in ln tau, of the grid on which sharp lines are looked for
_IN_LINES = 0.02  # the share of the blurred gamma that the smooth one must fail to explain
_COUNTS = 0.05  # of the largest gamma, from which a point counts for the coverage


@dataclass(frozen=True)
class DistributionScore:
    """Errors are the norm of the difference over that of the truth, within the band.

    `error` and the band's `coverage` are NaN if the truth has sharp lines. `blurred_error` is of both, blurred alike.
    """

    error: float
    coverage: float
    blurred_error: float


@dataclass(frozen=True, eq=False)
class Scored:
    """`exact` is on the estimate's points, and is blurred if the truth has sharp lines."""

    score: DistributionScore
    exact: np.ndarray


def score_distribution(found: RelaxationTimes, circuit: Circuit, truth: Truth) -> Scored | None:
    """None if the cell has no positive distribution, as one with an inductive loop has not."""
    gamma_at = _exact(circuit, truth, found.time)
    angular = 2 * np.pi * found.frequency
    inside = (found.tau * angular[-1] >= 1) & (found.tau * angular[0] <= 1)
    tau, blurred = found.tau[inside], gamma_at(found.tau, _BLURRED)
    if not blurred[:, inside].max() > 0 or blurred[:, inside].min() < -1e-6 * blurred[:, inside].max():
        return None
    gamma, low, high = (np.atleast_2d(one) for one in (found.gamma, found.low, found.high))
    blurred_error = _error(_blurred(found.tau, gamma, tau), blurred[:, inside])

    fine = np.exp(np.arange(np.log(tau[0]) - _FINE_REACH, np.log(tau[-1]) + _FINE_REACH, _FINE_STEP))
    if not _error(_blurred(fine, gamma_at(fine, _SHARP), tau), blurred[:, inside]) < _IN_LINES:
        return Scored(DistributionScore(math.nan, math.nan, blurred_error), blurred.reshape(found.gamma.shape))
    exact = gamma_at(found.tau, _SHARP)
    held = ((low <= exact) & (exact <= high))[inside & (exact >= _COUNTS * exact[:, inside].max())]
    score = DistributionScore(_error(gamma[:, inside], exact[:, inside]), float(held.mean()), blurred_error)
    return Scored(score, exact.reshape(found.gamma.shape))


def _exact(circuit: Circuit, truth: Truth, time: np.ndarray | None) -> Callable[[np.ndarray, float], np.ndarray]:
    """Gamma [time, tau] of the frozen circuit, as a function of tau and the angle."""
    names = [name for part in circuit.parts for name in ([f"{part.name}_R"] if part.kind == "BV" else part.parameters)]
    symbols = sympy.symbols(f"p:{len(names)}", positive=True)
    formula = sympy.lambdify([LAPLACE, *symbols], formula_of(circuit.root, dict(zip(names, symbols))), "numpy")
    values = [np.reshape(truth.value(name, time), (-1, 1)) for name in names]

    def impedance(s: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return formula(s, *values) + 0 * s

    high, low = impedance(np.array([_FAR_OFF + 0j])), impedance(np.array([1 / _FAR_OFF + 0j]))

    def gamma_at(tau: np.ndarray, angle: float) -> np.ndarray:
        s = np.exp(1j * angle) / tau
        return -(impedance(s) - high.real / _FAR_OFF * s - low.real / _FAR_OFF / s).imag / angle

    return gamma_at


def _blurred(tau: np.ndarray, gamma: np.ndarray, at: np.ndarray) -> np.ndarray:
    bell = np.sin(_BLURRED) / (2 * _BLURRED * (np.cosh(np.log(tau[:, None] / at)) + np.cos(_BLURRED)))
    return np.log(tau[1] / tau[0]) * gamma @ bell


def _error(estimate: np.ndarray, exact: np.ndarray) -> float:
    return float(np.linalg.norm(estimate - exact) / np.linalg.norm(exact))
