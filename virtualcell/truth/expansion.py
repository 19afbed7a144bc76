"""The Taylor expansion of a cell's equations about operating points."""

from functools import lru_cache
from itertools import permutations
from typing import Any

import numpy as np
import sympy

from virtualcell.model.equations import Equations
from virtualcell.model.symbols import VOLTAGE, Mode

CURRENT_ROW, VOLTAGE_ROW = -2, -1


class Expansion:
    """E dx/dt = F(x, t) + memories + drive, to third order.

    x is `Equations.variables`. The last row ties the driven variable to the drive, and the row before it
    defines the voltage. `time` and `variables[..., variable]` may hold many points.
    """

    def __init__(self, equations: Equations, mode: Mode, time: Any, variables: np.ndarray) -> None:
        self.equations, self.time, self.variables = equations, time, variables
        self.rates = (*(unknown.rate for unknown in equations.unknowns), equations.voltage - VOLTAGE)
        self.is_state = np.array([*(unknown.is_state for unknown in equations.unknowns), False, False])
        self.driven, self.response = (CURRENT_ROW, VOLTAGE_ROW)[:: 1 if mode == "current" else -1]
        self.drive = np.eye(self.is_state.size)[-1]
        index = equations.variables.index
        self.memories = [(index(memory.output), index(memory.source), memory) for memory in equations.memories]
        self._values: dict[int, np.ndarray] = {}
        self.jacobian = np.zeros((*variables.shape, variables.shape[-1]))
        for (row, column), slope in self._derivatives(1):
            self.jacobian[..., row, column] = slope
        self.jacobian[..., -1, self.driven] = -1

    def pencil(self, s: np.ndarray) -> np.ndarray:
        """The matrix that takes a small response at the Laplace variable s to its source."""
        pencil = s[..., None, None] * np.diag(self.is_state) - self.jacobian
        for output, source, memory in self.memories:
            pencil[..., output, source] -= self.equations.transfer(memory, s)
        return pencil

    def solve(self, angular: np.ndarray, source: np.ndarray) -> np.ndarray:
        """The frozen response to a source at these angular frequencies."""
        # A sum of frequencies may be zero, where an integrator has its pole; take the limit.
        pencil = self.pencil(np.where(np.abs(angular) < 1e-12, 1e-12, 1j * angular))
        scale = np.abs(pencil).max(axis=-1, keepdims=True)
        return np.linalg.solve(pencil / scale, source[..., None] / scale)[..., 0]

    def product(self, *responses: np.ndarray) -> np.ndarray:
        """The second or third derivative of F, applied to as many responses."""
        shape = np.broadcast_shapes(self.variables.shape, *(response.shape for response in responses))
        result = np.zeros(shape, dtype=complex)
        for (row, *columns), slope in self._derivatives(len(responses)):
            for order in sorted(set(permutations(columns))):
                term = slope
                for response, column in zip(responses, order):
                    term = term * response[..., column]
                result[..., row] += term
        return result

    def _derivatives(self, order: int) -> list[tuple[tuple[int, ...], np.ndarray]]:
        formulas = derivatives(self.rates, self.equations.variables, order)
        if order not in self._values:
            self._values[order] = self.equations.evaluate(list(formulas.values()), self.time, self.variables)
        return list(zip(formulas, np.moveaxis(self._values[order], -1, 0)))


@lru_cache(maxsize=256)
def derivatives(
    rates: tuple[sympy.Expr, ...], variables: tuple[sympy.Symbol, ...], order: int
) -> dict[tuple[int, ...], sympy.Expr]:
    """The derivatives that are not zero, by (row, columns in rising order)."""
    if order == 0:
        return {(row,): rate for row, rate in enumerate(rates)}
    return {
        (*key, column): formula.diff(variables[column])
        for key, formula in derivatives(rates, variables, order - 1).items()
        for column in range(key[-1] if order > 1 else 0, len(variables))
        if formula.has(variables[column])
    }
