"""Fractional and diffusion responses as sums of first-order modes, c / (s + pole)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sympy

from virtualcell.model.symbols import LAPLACE

BAND = (1e-5, 1e5)
"""Frequencies in hertz between which the modes are within `ERROR` of the formula."""
ERROR = 1e-4

_SPACING = np.log(10) / 3
_RATES = np.exp(np.arange(np.log(2 * np.pi * BAND[0] / 100), np.log(2 * np.pi * BAND[1] * 100), _SPACING))


@dataclass(frozen=True)
class Response:
    """A linear response with memory: `formula(s, *shape)` exactly, and `modes(*shape)` for the time domain.

    The last few entries of the shape may have to be `constants`, whose modes need them as numbers.
    """

    formula: Callable[..., sympy.Expr]
    modes: Callable[..., list[tuple[Any, Any]]]
    shape: tuple[sympy.Expr, ...]
    constants: int = 0

    def transfer(self) -> sympy.Expr:
        return self.formula(LAPLACE, *self.shape)


@lru_cache
def numeric_formula(formula: Callable[..., sympy.Expr], count: int) -> Callable[..., np.ndarray]:
    """A NumPy function of s and that many entries of a shape."""
    arguments = sympy.symbols(f"a:{count + 1}")
    return sympy.lambdify(arguments, formula(*arguments), "numpy")


def fractional(exponent: Any, decay: Any = 0) -> Response:
    """1 / (s + decay)^exponent, for an exponent above 0 and up to 1."""
    return Response(_fractional_formula, _fractional_modes, (sympy.S(exponent), sympy.S(decay)))


def _fractional_formula(s: Any, exponent: Any, decay: Any) -> sympy.Expr:
    return (s + decay) ** -exponent


def _fractional_modes(exponent: Any, decay: Any) -> list[tuple[Any, Any]]:
    # The trapezoid rule, in ln x, on s^-a = sin(pi a)/pi * integral of x^-a / (s + x) dx. Each of its
    # two infinite tails is a geometric series, lumped into one mode that matches two moments.
    exponent = exponent * (1 - 1e-12)  # keeps the slow tail finite for an ideal capacitor
    numeric = not isinstance(exponent, sympy.Expr)
    weight = (np.sin if numeric else sympy.sin)(np.pi * (1 - exponent)) / np.pi * _SPACING

    def tail(rate: float, power: Any, direction: int) -> Any:
        growth = direction * power * -_SPACING
        return weight * rate**power / (np.expm1(growth) if numeric else sympy.exp(growth) - 1)

    slow = [tail(_RATES[0], n - exponent, -1) for n in (1, 2)]
    fast = [tail(_RATES[-1], -n - exponent, 1) for n in (0, 1)]
    modes = [(slow[1] / slow[0], slow[0]), (fast[0] / fast[1], fast[0] ** 2 / fast[1])]
    modes += [(rate, weight * rate ** (1 - exponent)) for rate in _RATES]
    return [(rate + decay, residue) for rate, residue in modes]


def finite_diffusion(tau: Any, decay: Any = 0, *, reflecting: bool) -> Response:
    """coth(x) / x if `reflecting`, else tanh(x) / x, with x^2 = (s + decay) tau. Within `ERROR` to |x|^2 = 1e10."""
    if reflecting:
        return Response(_reflecting_formula, _reflecting_modes, (tau, sympy.S(decay)))
    return Response(_absorbing_formula, _absorbing_modes, (tau, sympy.S(decay)))


def _reflecting_formula(s: Any, tau: Any, decay: Any) -> sympy.Expr:
    x = sympy.sqrt((s + decay) * tau)
    return 1 / (sympy.tanh(x) * x)


def _absorbing_formula(s: Any, tau: Any, decay: Any) -> sympy.Expr:
    x = sympy.sqrt((s + decay) * tau)
    return sympy.tanh(x) / x


def _reflecting_modes(tau: Any, decay: Any) -> list[tuple[Any, Any]]:
    return [(pole / tau + decay, residue / tau) for pole, residue in _diffusion_modes(True)]


def _absorbing_modes(tau: Any, decay: Any) -> list[tuple[Any, Any]]:
    return [(pole / tau + decay, residue / tau) for pole, residue in _diffusion_modes(False)]


@cache
def _diffusion_modes(reflecting: bool) -> list[tuple[float, float]]:
    """The first exact poles, then a logarithmic grid that stands in for the infinitely many others."""
    from scipy.optimize import nnls

    exact = (np.pi * (np.arange(6) + (0.0 if reflecting else 0.5))) ** 2
    poles = np.concatenate([exact, exact[-1] * np.exp(_SPACING * np.arange(1, 32))])
    s = 1j * np.logspace(-3, 10, 300)
    target = np.tanh(np.sqrt(s)) ** (-1 if reflecting else 1) / np.sqrt(s)
    columns = 1 / ((s[:, None] + poles) * target[:, None])
    scale = np.linalg.norm(columns, axis=0)
    stacked = np.vstack([columns.real, columns.imag]) / scale
    residues = nnls(stacked, np.repeat([1.0, 0.0], s.size), maxiter=10_000)[0] / scale
    return [(float(pole), float(residue)) for pole, residue in zip(poles, residues) if residue > 0]
