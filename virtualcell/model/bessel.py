"""The ratio of two modified Bessel functions, as a SymPy function that stays finite for any argument."""

from typing import Any

import numpy as np
import sympy

_SMALL = 0.1  # below it, coth x - 1/x would lose digits, and five terms of its series lose none
_LARGE = 1e8  # beyond it, SciPy's scaled functions give up and the first two terms of the expansion are exact


class BesselRatio(sympy.Function):
    """BesselRatio(order, x) = I_order(x) / I_(order + 1)(x)."""

    nargs = 2

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        order, x = self.args
        return (1 - self**2 + (2 * order + 1) * self / x) * x.diff(symbol)

    @staticmethod
    def _imp_(order: float, x: Any) -> Any:
        if order == 1 / 2:
            return 1 / _langevin(x)
        from scipy.special import ive

        is_large = np.abs(x) > _LARGE
        moderate = np.where(is_large, 1.0, x)
        return np.where(is_large, 1 + (order + 0.5) / x, ive(order, moderate) / ive(order + 1, moderate))


def _langevin(x: Any) -> Any:
    """coth x - 1/x, which is I_(3/2) / I_(1/2) and many times quicker."""
    is_small = np.abs(x) < _SMALL
    large, u = np.where(is_small, 1.0, x), np.where(is_small, x, 0.0) ** 2
    series = x * (1 / 3 + u * (-1 / 45 + u * (2 / 945 + u * (-1 / 4725 + u * 2 / 93555))))
    return np.where(is_small, series, 1 / np.tanh(large) - 1 / large)
