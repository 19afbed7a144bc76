"""Circuit elements, each defined once: parameters, units and impedance.

Where impedance.py has an element, ours has its name and its parameters, and computes what it computes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from virtualcell.model.bessel import BesselRatio
from virtualcell.model.fitted_modes import relaxation
from virtualcell.model.modes import Response, finite_diffusion, fractional
from virtualcell.model.symbols import LAPLACE

POSITIVE = (1e-300, math.inf)
EXPONENT = (0.01, 1.0)
_LARGEST_LOGARITHM = 300  # of a parameter, well within what a float holds

_POWER = sympy.Function("power_of_s")

Terms = list[tuple[sympy.Expr, Response]]


@dataclass(frozen=True)
class Element:
    """A kind of element.

    `units` has one entry a parameter; an empty one marks an exponent. A lumped element states its
    `impedance(s, *parameters)`. One with memory states `terms(*parameters)`: gains and responses whose products add up
    to its impedance, or to its admittance if it `is_inductive`.
    `sized(z, w, exponent)` gives the parameters for which it is about z ohm at w rad/s.
    If it `has_a_sign`, a negative first parameter turns its impedance round.
    """

    units: tuple[str, ...]
    sized: Callable[[Any, Any, Any], tuple[Any, ...]] | None
    impedance: Callable[..., sympy.Expr] | None = None
    terms: Callable[..., Terms] | None = None
    is_inductive: bool = False
    has_a_sign: bool = True

    def formula(self, *parameters: sympy.Expr) -> sympy.Expr:
        if self.terms:
            total = sympy.Add(*(gain * response.transfer() for gain, response in self.terms(*parameters)))
            return 1 / total if self.is_inductive else total
        assert self.impedance
        return self.impedance(LAPLACE, *parameters)

    @cached_property
    def with_derivatives(self) -> Callable[..., list[Any]]:
        """A NumPy function of (s, *parameters): Z, then dZ / d(ln parameter) for each."""
        parameters = sympy.symbols(f"p:{len(self.units)}", positive=True)
        formula = self.formula(*parameters)
        slopes = [parameter * formula.diff(parameter) for parameter in parameters]
        outputs = [_with_quick_powers(output) for output in (formula, *slopes)]
        return sympy.lambdify([LAPLACE, *parameters], outputs, [{_POWER.name: _power}, "numpy"], cse=True)


def _with_quick_powers(formula: sympy.Expr) -> sympy.Expr:
    """With each (k s)^a of a positive k and a free exponent as k^a times `_power(s, a)`."""

    def is_power_of_s(part: sympy.Expr) -> bool:
        if not part.is_Pow or not part.exp.free_symbols:
            return False
        factor = part.base / LAPLACE
        return bool(factor.is_positive) and not factor.has(LAPLACE) and not part.exp.has(LAPLACE)

    def quick(power: sympy.Expr) -> sympy.Expr:
        return (power.base / LAPLACE) ** power.exp * _POWER(LAPLACE, power.exp)

    return formula.replace(is_power_of_s, quick)


def _power(s: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    """s^exponent. The frequencies of a spectrum share one phase, which spares a sine and a cosine for each."""
    phase = np.arctan2(s.imag, s.real)
    if phase.size and (phase == phase.flat[0]).all():
        phase = phase.flat[0]
    return np.abs(s) ** exponent * np.exp(1j * phase * exponent)


def order_one(exponent: Any) -> Any:
    """A positive number without a unit, from 1e-7 to 10 as a fit's exponent runs through its range."""
    return 10 * exponent**4


def _arc(z: Any, w: Any, _: Any) -> tuple[Any, Any]:
    return z, 1 / w


def _root(z: Any, exponent: Any) -> Any:
    return np.exp(np.clip(np.log(z) / exponent, -_LARGEST_LOGARITHM, _LARGEST_LOGARITHM))


def _porous_electrode(a: Any, b: Any, decay: Any, tau: Any) -> Terms:
    """A coth(x) / x + B / (x sinh x), with x^2 = decay + s tau, written in x / 2 so that nothing overflows."""
    return [((a + sign * b) / 4, finite_diffusion(tau / 4, decay / tau, reflecting=sign > 0)) for sign in (1, -1)]


# The shapes of relaxations, in u = s tau.
def _reflecting(u: Any, power: Any) -> sympy.Expr:
    return 1 / (sympy.tanh(u**power) * u**power)


def _absorbing(u: Any, power: Any) -> sympy.Expr:
    return sympy.tanh(u**power) / u**power


def _sphere(u: Any) -> sympy.Expr:
    """1 / (x coth x - 1) with x^2 = u, in a form that does not cancel at low frequency."""
    return BesselRatio(HALF, sympy.sqrt(u)) / sympy.sqrt(u)


def _cylinder(u: Any) -> sympy.Expr:
    return BesselRatio(0, sympy.sqrt(u)) / sympy.sqrt(u)


def _havriliak_negami(u: Any, alpha: Any, beta: Any) -> sympy.Expr:
    return (1 + u**alpha) ** -beta


def _dielectric(u: Any, alpha: Any, beta: Any) -> sympy.Expr:
    return 1 / (u * _havriliak_negami(u, alpha, beta))


HALF = sympy.S.Half
ELEMENTS: dict[str, Element] = {
    "R": Element(("ohm",), lambda z, w, a: (z,), lambda s, r: r),
    "C": Element(("F",), lambda z, w, a: (1 / (z * w),), lambda s, c: 1 / (c * s)),
    "L": Element(("H",), lambda z, w, a: (z / w,), lambda s, inductance: inductance * s),
    "K": Element(("ohm", "s"), _arc, lambda s, r, tau: r / (1 + s * tau)),
    "Zarc": Element(
        ("ohm", "s", ""), lambda z, w, a: (z, 1 / w, a), lambda s, r, tau, gamma: r / (1 + (s * tau) ** gamma)
    ),
    "CPE": Element(
        ("s^a/ohm", ""), lambda z, w, a: (1 / (z * w**a), a), terms=lambda q, alpha: [(1 / q, fractional(alpha))]
    ),
    # (L s)^alpha, and not L s^alpha.
    "La": Element(
        ("ohm^(1/a) s", ""),
        lambda z, w, a: (_root(z, a) / w, a),
        terms=lambda inductance, alpha: [(inductance**-alpha, fractional(alpha))],
        is_inductive=True,
        has_a_sign=False,
    ),
    # Havriliak-Negami, as a resistance and as a capacitance.
    "HN": Element(
        ("ohm", "s", "", ""),
        lambda z, w, a: (z, 1 / w, a, a),
        terms=lambda r, tau, alpha, beta: [(r, relaxation(_havriliak_negami, tau, alpha, beta))],
    ),
    "HNC": Element(
        ("F", "s", "", ""),
        lambda z, w, a: (1 / (z * w), 1 / w, a, a),
        terms=lambda c, tau, alpha, beta: [(tau / c, relaxation(_dielectric, tau, alpha, beta))],
    ),
    # Diffusion.
    "W": Element(
        ("ohm s^-1/2",),
        lambda z, w, a: (z * (w / 2) ** 0.5,),
        terms=lambda sigma: [(sigma * sympy.sqrt(2), fractional(HALF))],
    ),
    "Wo": Element(("ohm", "s"), _arc, terms=lambda z0, tau: [(z0, finite_diffusion(tau, reflecting=True))]),
    "Ws": Element(("ohm", "s"), _arc, terms=lambda z0, tau: [(z0, finite_diffusion(tau, reflecting=False))]),
    "WoG": Element(
        ("ohm", "s", ""),
        lambda z, w, a: (z, 1 / w, a**2),
        terms=lambda r, tau, power: [(r, relaxation(_reflecting, tau, power))],
    ),
    "WsG": Element(
        ("ohm", "s", ""),
        lambda z, w, a: (z, 1 / w, a**2),
        terms=lambda r, tau, power: [(r, relaxation(_absorbing, tau, power))],
    ),
    "Sph": Element(("ohm", "s"), _arc, terms=lambda r, tau: [(r, relaxation(_sphere, tau))]),
    "Cyl": Element(("ohm", "s"), _arc, terms=lambda r, tau: [(r, relaxation(_cylinder, tau))]),
    # Bounded Warburg, W / (s + 1/tau)^alpha: it settles under direct current.
    "Wb": Element(
        ("ohm s^-a", "", "s"),
        lambda z, w, a: (z * w**a, a, 1 / w),
        terms=lambda w, alpha, tau: [(w, fractional(alpha, 1 / tau))],
    ),
    # Gerischer's diffusion with a reaction, unbounded and of a finite length.
    "G": Element(("ohm", "s"), _arc, terms=lambda r, tau: [(r / sympy.sqrt(tau), fractional(HALF, 1 / tau))]),
    "Gs": Element(
        ("ohm", "s", "1"),
        lambda z, w, a: (z, 1 / w, order_one(a)),
        terms=lambda r, tau, phi: [(r * phi, finite_diffusion(phi**2 * tau, 1 / tau, reflecting=True))],
    ),
    # Porous electrodes: a pore with a constant-phase wall, and Paasch's with two rails.
    "TLMQ": Element(
        ("ohm", "s^a/ohm", ""),
        lambda z, w, a: (z, 1 / (z * w**a), a),
        terms=lambda r, q, gamma: [(r, relaxation(_reflecting, (r * q) ** (1 / gamma), gamma / 2))],
        has_a_sign=False,
    ),
    "T": Element(
        ("ohm", "ohm", "1", "s"),
        lambda z, w, a: (z, z * a, order_one(a) ** 2, 1 / w),
        terms=_porous_electrode,
        has_a_sign=False,
    ),
    # Butler-Volmer: exchange current, anodic and cathodic coefficients, electrons. It is not linear.
    "BV": Element(("A", "", "", "electrons"), None, has_a_sign=False),
}
BUILT_IN_KINDS = frozenset(ELEMENTS)
