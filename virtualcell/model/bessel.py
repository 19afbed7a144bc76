"""The ratio of two modified Bessel functions, as a SymPy function that stays finite for any argument."""

from typing import Any

import numpy as np
import sympy

_LARGE = 1e8  # beyond it, SciPy's scaled functions give up and the first two terms of the expansion are exact


class BesselRatio(sympy.Function):
    """BesselRatio(order, x) = I_order(x) / I_(order + 1)(x)."""

    nargs = 2

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        order, x = self.args
        return (1 - self**2 + (2 * order + 1) * self / x) * x.diff(symbol)

    @staticmethod
    def _imp_(order: float, x: Any) -> Any:
        from scipy.special import ive

        is_large = np.abs(x) > _LARGE
        moderate = np.where(is_large, 1.0, x)
        return np.where(is_large, 1 + (order + 0.5) / x, ive(order, moderate) / ive(order + 1, moderate))
