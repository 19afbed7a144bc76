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
    """A parameter of a simulated cell that is given by a table of values.

    It is interpolated by monotone cubic curves, so that its slope is continuous. Beyond its ends it keeps the first or
    the last value.

    Parameters
    ----------
    over
        What the parameter depends on: "t" for the time in seconds, "soc" for the state of charge, or "T" for the
        temperature in kelvin.
    points
        At least two values of that quantity, in rising order.
    values
        The parameter's value at each of the points.

    Examples
    --------
    >>> import eisbench as eb
    >>> ocv = eb.Table("soc", points=[0, 0.5, 1], values=[3.2, 3.7, 4.1])
    >>> cell = eb.circuit_cell("R0", {"R0": 0.02}, ocv=ocv, capacity_ah=2.0, soc=0.5)
    >>> round(cell.operating_point().voltage, 2)
    3.7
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
        """Interpolate the table at `x`. A `derivative` of 0 gives the values, 1 their slope, and so on."""
        inside = np.clip(x, self.points[0], self.points[-1])
        return self._spline(inside, int(derivative)) * ((inside == x) | (derivative == 0))

    def packed(self) -> np.ndarray:
        """Return the table as the compiled simulator reads it: the count, the points, and four coefficients a piece."""
        return np.concatenate([[len(self.points)], self.points, self._spline.c.T.ravel()])


class Lookup(sympy.Function):
    """Lookup(table, derivative, x): a table inside an expression."""

    nargs = 3

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        table, derivative, x = self.args
        return Lookup(table, derivative + 1, x) * x.diff(symbol)
