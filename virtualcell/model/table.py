"""A parameter given by a table of values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from virtualcell.errors import CellError


@dataclass(frozen=True)
class Table:
    """`values` at `points` of `over`, which is "t" (s), "soc" or "T" (K).

    It is interpolated by monotone cubics, so that its slope is continuous, and held beyond its ends.
    """

    over: str
    points: Sequence[float]
    values: Sequence[float]

    def __post_init__(self) -> None:
        if len(self.points) != len(self.values) or len(self.points) < 2:
            raise CellError("A table needs as many values as points, and at least two of each.")
        if not np.all(np.isfinite([self.points, self.values])) or np.any(np.diff(self.points) <= 0):
            raise CellError("A table needs finite numbers and rising points: sort it and remove repeats.")

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(self.points, self.values)

    def evaluate(self, derivative: int, x: np.ndarray) -> np.ndarray:
        inside = np.clip(x, self.points[0], self.points[-1])
        return self._spline(inside, int(derivative)) * ((inside == x) | (derivative == 0))

    def packed(self) -> np.ndarray:
        """The layout that the compiled `lookup` reads: count, points, four coefficients a piece."""
        return np.concatenate([[len(self.points)], self.points, self._spline.c.T.ravel()])


class Lookup(sympy.Function):
    """Lookup(table, derivative, x): a table inside an expression."""

    nargs = 3

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        table, derivative, x = self.args
        return Lookup(table, derivative + 1, x) * x.diff(symbol)
