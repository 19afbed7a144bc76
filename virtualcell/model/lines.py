"""Transmission lines, whose rail, wall and load are circuits of their own.

The rail is the impedance of the whole length, and the wall that of the whole surface, so the length is no parameter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy
from numpy.polynomial import legendre

SECTIONS = 10
"""Of a line that is simulated piece by piece."""
LONGEST_RAIL = 300
"""In walls, up to which those sections are within 1e-4 of the line's formula."""


@dataclass(frozen=True)
class Line:
    """`formula` takes the impedances of the `branches`, in their order."""

    branches: tuple[str, ...]
    formula: Callable[..., sympy.Expr]

    @cached_property
    def with_derivatives(self) -> Callable[..., list[Any]]:
        """A NumPy function of the branches' impedances: the line's, then its derivative by each."""
        impedances = sympy.symbols(f"z:{len(self.branches)}")
        formula = self.formula(*impedances)
        return sympy.lambdify(impedances, [formula, *map(formula.diff, impedances)], "numpy", cse=True)


def _open(rail: Any, wall: Any) -> sympy.Expr:
    x = sympy.sqrt(rail / wall)
    return rail / (x * sympy.tanh(x))


def _shorted(rail: Any, wall: Any) -> sympy.Expr:
    x = sympy.sqrt(rail / wall)
    return rail * sympy.tanh(x) / x


def _loaded(rail: Any, wall: Any, load: Any) -> sympy.Expr:
    return (load + _shorted(rail, wall)) / (1 + load / _open(rail, wall))


def _two_rails(rail: Any, wall: Any, other_rail: Any) -> sympy.Expr:
    """The current enters one rail, and leaves the other at the far end. It is written in two half lines."""
    both, imbalance = rail + other_rail, (rail - other_rail) / (rail + other_rail)
    return rail * other_rail / both + (_open(both / 2, 2 * wall) + imbalance**2 * _shorted(both / 2, 2 * wall)) / 2


def _ladder(rail: Any, wall: Any, rungs: Any) -> sympy.Expr:
    """Each of N rungs is N times the wall, with 1/N of the rail between neighbours and none before the first."""
    half = sympy.sqrt(rail / wall) / (2 * rungs)
    return 2 * rungs * wall * half * (sympy.sqrt(1 + half**2) / sympy.tanh(2 * rungs * sympy.asinh(half)) - half)


LINES = {
    "tlo": Line(("rail", "wall"), _open),
    "tls": Line(("rail", "wall"), _shorted),
    "tlz": Line(("rail", "wall", "load"), _loaded),
    "tlr": Line(("rail", "wall", "other rail"), _two_rails),
    "ladder": Line(("rail", "wall", "rungs"), _ladder),
}
WRITTEN_LINES = ("tlo", "tls", "tlz", "tlr")
"""Those that a circuit string may hold. The ladder only serves the electrodes."""


@cache
def sections() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A spectral element: the rail's current is a polynomial through Lobatto's nodes, and the wall sits at Gauss's.

    Returns the shares of the rail, the shares of the wall, and the matrix that takes the currents in the rail to the
    current that the whole wall would carry at each of its nodes.
    """
    highest = legendre.Legendre.basis(SECTIONS)
    rail_nodes = np.concatenate([[-1.0], highest.deriv().roots(), [1.0]])
    wall_nodes, wall_weights = legendre.leggauss(SECTIONS)
    to_coefficients = np.linalg.inv(legendre.legvander(rail_nodes, SECTIONS))
    slopes = legendre.legvander(wall_nodes, SECTIONS - 1) @ legendre.legder(to_coefficients)
    # The nodes span -1 to 1, and the line 0 to 1.
    return 1 / (SECTIONS * (SECTIONS + 1) * highest(rail_nodes) ** 2), wall_weights / 2, -2 * slopes
