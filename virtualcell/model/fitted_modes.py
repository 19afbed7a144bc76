"""Modes for a response that has no closed form for them: a fit of c / (s + pole) to its formula.

Any network of resistors and capacitors is such a sum with positive residues, and a fit that keeps them positive finds
few modes and is passive at every frequency. So that is tried first, on a grid of poles that is refined where it is
used. Only a response that is no such network gets residues of either sign.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from virtualcell.errors import CellError
from virtualcell.model.modes import BAND, ERROR, Response, numeric_formula

SCALED_BAND = (1e-8, 1e10)
"""Of the angular frequency times an element's time constant, within which its modes are within `ERROR`."""

_POINTS_A_DECADE = 24  # at which the fit is made and judged; a relaxation has no feature narrower than a decade
_POLES_A_DECADE = 3  # at first, which is enough for a smooth distribution of time constants
_SIGNED_POLES_A_DECADE = 7  # with more, the residues would cancel to more digits than a simulation has
_DECADES_BEYOND = (2, 5)  # of the poles past the band; the fastest also stand for a resistance in series
_REFINEMENTS = 10  # each halves the spacing about a sharp relaxation, and so quarters its error
_AIM = ERROR / 2  # which leaves room for what lies between the points


def relaxation(formula: Callable[..., sympy.Expr], tau: sympy.Expr, *shape: sympy.Expr) -> Response:
    """`formula(s tau, *shape)`. The time constant may vary in time, but the shape may not."""
    return Response(_Scaled(formula), _ScaledModes(formula), (tau, *shape), constants=len(shape))


def of_any_formula(formula: sympy.Expr, s: sympy.Symbol, values: dict[sympy.Symbol, sympy.Expr]) -> Response:
    """A formula in `s` and in symbols that stand for those `values`, none of which may vary in time."""
    function = _Formula(formula, (s, *values))
    return Response(function, _Modes(function), tuple(values.values()), constants=len(values))


# These are classes and not closures because equal responses must compare equal, or each cell would be compiled anew.
@dataclass(frozen=True)
class _Formula:
    formula: sympy.Expr
    arguments: tuple[sympy.Symbol, ...]

    def __call__(self, *values: sympy.Expr) -> sympy.Expr:
        return self.formula.xreplace(dict(zip(self.arguments, values)))


@dataclass(frozen=True)
class _Scaled:
    formula: Callable[..., sympy.Expr]

    def __call__(self, s: sympy.Expr, tau: sympy.Expr, *shape: sympy.Expr) -> sympy.Expr:
        return self.formula(s * tau, *shape)


@dataclass(frozen=True)
class _Modes:
    formula: Callable[..., sympy.Expr]

    def __call__(self, *shape: float) -> list[tuple[Any, Any]]:
        return _fitted(self.formula, shape, (2 * np.pi * BAND[0], 2 * np.pi * BAND[1]))


@dataclass(frozen=True)
class _ScaledModes:
    formula: Callable[..., sympy.Expr]

    def __call__(self, tau: Any, *shape: float) -> list[tuple[Any, Any]]:
        return [(pole / tau, residue / tau) for pole, residue in _fitted(self.formula, shape, SCALED_BAND)]


@lru_cache(maxsize=256)
def _fitted(
    formula: Callable[..., sympy.Expr], shape: tuple[float, ...], band: tuple[float, float]
) -> list[tuple[Any, Any]]:
    s = 1j * _grid(band, _POINTS_A_DECADE)
    with np.errstate(all="ignore"):
        target = numeric_formula(formula, len(shape))(s, *shape) + 0 * s
    if not np.all(np.isfinite(target) & (target != 0)):
        raise CellError("its formula is zero or not finite at some frequency")
    reach = (band[0] / 10.0 ** _DECADES_BEYOND[0], band[1] * 10.0 ** _DECADES_BEYOND[1])
    poles, residues, error = _positive_fit(s, target, _grid(reach, _POLES_A_DECADE))
    if error > ERROR:
        poles, residues, error = _fit(s, target, _grid(reach, _SIGNED_POLES_A_DECADE), _least_squares)
    if error > ERROR:
        raise CellError(f"it resonates, and a sum of relaxations misses its formula by {error:.2g}")
    return [(float(pole), float(residue)) for pole, residue in zip(poles, residues) if residue]


def _positive_fit(s: np.ndarray, target: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    spacing, trial = np.log(grid[1] / grid[0]), grid
    for _ in range(_REFINEMENTS):
        poles, residues, error = _fit(s, target, trial, _non_negative)
        if error < _AIM:
            break
        spacing, used = spacing / 2, poles[(residues > 0) & (poles > 0)]
        trial = np.unique(np.concatenate([grid, used, used * np.exp(spacing), used * np.exp(-spacing)]))
    return poles, residues, error


def _fit(
    s: np.ndarray, target: np.ndarray, poles: np.ndarray, solve: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray, float]:
    """The poles with one at zero, their residues, and the largest relative error."""
    poles = np.append(0.0, poles)
    columns = 1 / ((s[:, None] + poles) * target[:, None])
    scale = np.linalg.norm(columns, axis=0)
    residues = solve(np.vstack([columns.real, columns.imag]) / scale, np.repeat([1.0, 0.0], s.size)) / scale
    return poles, residues, float(np.abs(columns @ residues - 1).max())


def _non_negative(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    from scipy.optimize import nnls

    try:
        return nnls(matrix, target, maxiter=100 * matrix.shape[1])[0]
    except (RuntimeError, np.linalg.LinAlgError):  # it did not converge, which the error will show
        return np.zeros(matrix.shape[1])


def _least_squares(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(matrix, target, rcond=1e-9)[0]


def _grid(band: Sequence[float], per_decade: int) -> np.ndarray:
    return np.geomspace(band[0], band[1], 1 + round(per_decade * np.log10(band[1] / band[0])))
