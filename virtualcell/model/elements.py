"""Circuit elements, each defined once: parameters, units and impedance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy

from virtualcell.model.modes import Response, finite_diffusion, fractional
from virtualcell.model.symbols import LAPLACE

POSITIVE = (1e-300, math.inf)
EXPONENT = (0.01, 1.0)


@dataclass(frozen=True)
class Element:
    """A kind of element.

    `units` has one entry a parameter; an empty one marks an exponent. A lumped element states its
    `impedance(s, *parameters)`; one with memory states `gain_and_response(*parameters)`.
    `sized(z, w, exponent)` gives the parameters for which it is about z ohm at w rad/s.
    """

    units: tuple[str, ...]
    sized: Callable[[Any, Any, Any], tuple[Any, ...]] | None
    impedance: Callable[..., sympy.Expr] | None = None
    gain_and_response: Callable[..., tuple[sympy.Expr, Response]] | None = None

    def formula(self, *parameters: sympy.Expr) -> sympy.Expr:
        if self.gain_and_response:
            gain, response = self.gain_and_response(*parameters)
            return gain * response.transfer()
        assert self.impedance
        return self.impedance(LAPLACE, *parameters)

    @cached_property
    def with_derivatives(self) -> Callable[..., list[Any]]:
        """A NumPy function of (s, *parameters): Z, then dZ / d(ln parameter) for each."""
        parameters = sympy.symbols(f"p:{len(self.units)}", positive=True)
        formula = self.formula(*parameters)
        slopes = [parameter * formula.diff(parameter) for parameter in parameters]
        return sympy.lambdify([LAPLACE, *parameters], [formula, *slopes], "numpy", cse=True)


HALF = sympy.S.Half
ELEMENTS: dict[str, Element] = {
    "R": Element(("ohm",), lambda z, w, a: (z,), lambda s, r: r),
    "C": Element(("F",), lambda z, w, a: (1 / (z * w),), lambda s, c: 1 / (c * s)),
    "L": Element(("H",), lambda z, w, a: (z / w,), lambda s, inductance: inductance * s),
    "K": Element(("ohm", "s"), lambda z, w, a: (z, 1 / w), lambda s, r, tau: r / (1 + s * tau)),
    "Zarc": Element(
        ("ohm", "s", ""), lambda z, w, a: (z, 1 / w, a), lambda s, r, tau, gamma: r / (1 + (s * tau) ** gamma)
    ),
    "W": Element(
        ("ohm s^-1/2",),
        lambda z, w, a: (z * (w / 2) ** 0.5,),
        gain_and_response=lambda sigma: (sigma * sympy.sqrt(2), fractional(HALF)),
    ),
    "CPE": Element(
        ("s^a/ohm", ""),
        lambda z, w, a: (1 / (z * w**a), a),
        gain_and_response=lambda q, alpha: (1 / q, fractional(alpha)),
    ),
    "G": Element(
        ("ohm", "s"),
        lambda z, w, a: (z, 1 / w),
        gain_and_response=lambda r, tau: (r / sympy.sqrt(tau), fractional(HALF, 1 / tau)),
    ),
    "Wo": Element(
        ("ohm", "s"),
        lambda z, w, a: (z, 1 / w),
        gain_and_response=lambda z0, tau: (z0, finite_diffusion(tau, reflecting=True)),
    ),
    "Ws": Element(
        ("ohm", "s"),
        lambda z, w, a: (z, 1 / w),
        gain_and_response=lambda z0, tau: (z0, finite_diffusion(tau, reflecting=False)),
    ),
    # Bounded Warburg, W / (s + 1/tau)^alpha: it settles under direct current.
    "Wb": Element(
        ("ohm s^-a", "", "s"),
        lambda z, w, a: (z * w**a, a, 1 / w),
        gain_and_response=lambda w, alpha, tau: (w, fractional(alpha, 1 / tau)),
    ),
    # Butler-Volmer: exchange current, anodic and cathodic coefficients, electrons. It is not linear.
    "BV": Element(("A", "", "", "electrons"), None),
}
