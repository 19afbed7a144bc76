"""A cell held at one point, and its exact stationary responses there."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from virtualcell.errors import CellError
from virtualcell.model.equations import Equations
from virtualcell.model.symbols import LAPLACE, TIME, Mode
from virtualcell.model.table import Lookup
from virtualcell.truth import volterra
from virtualcell.truth.expansion import CURRENT_ROW, VOLTAGE_ROW, Expansion, derivatives


@dataclass(frozen=True)
class OperatingPoint:
    """A simulated cell held in one state, with its exact linear and nonlinear responses there.

    Get one from `Cell.operating_point` or `Trajectory.at`. For a linear twin, all kernels beyond the first are zero.

    Attributes
    ----------
    time
        The time in seconds at which the cell's parameters are taken.

    Examples
    --------
    >>> import eisbench as eb
    >>> point = eb.builtin_cell("dummy").operating_point(current=2.0)
    >>> round(point.voltage, 3), round(float(point.impedance(0.01).real), 3)
    (0.056, 0.028)
    """

    _equations: Equations
    _linear: bool
    time: float
    _variables: np.ndarray

    @property
    def current(self) -> float:
        """The current through the cell in amperes."""
        return float(self._variables[CURRENT_ROW])

    @property
    def voltage(self) -> float:
        """The voltage across the cell in volts."""
        return float(self._variables[VOLTAGE_ROW])

    def impedance(self, frequency: ArrayLike) -> np.ndarray:
        """Compute the small-signal impedance.

        Parameters
        ----------
        frequency
            The frequencies in hertz.

        Returns
        -------
        numpy.ndarray
            The complex impedance in ohms at each frequency.
        """
        return self.kernel(frequency)

    def kernel(self, *frequencies: ArrayLike, mode: Mode = "current") -> np.ndarray:
        """Compute a Volterra kernel, which describes the response to a product of up to three sines.

        Parameters
        ----------
        *frequencies
            One, two or three frequencies in hertz, or arrays of them, which may be negative. Their number is the order
            n.
        mode
            What is controlled. "current" gives the kernel of the impedance, and "voltage" that of the admittance.

        Returns
        -------
        numpy.ndarray
            The complex kernel, in V/A^n under current control and in A/V^n under voltage control.
        """
        result = volterra.kernel(self._expand(mode), *(_angular(frequency) for frequency in frequencies))
        return result * (len(frequencies) == 1 or not self._linear)

    def harmonic(self, order: int, frequency: ArrayLike) -> np.ndarray:
        """Compute the harmonic Z_hh, which is the limit of V_h / I^h under a small current I cos(ωt).

        Parameters
        ----------
        order
            The number h of the harmonic, up to 3.
        frequency
            The frequencies of the applied current, in hertz.

        Returns
        -------
        numpy.ndarray
            The complex Z_hh in Ω/A^(h-1) at each frequency.
        """
        return self.kernel(*[frequency] * order) / 2 ** (order - 1)

    def best_linear(self, frequency: ArrayLike, amplitudes: ArrayLike, mode: Mode = "current") -> np.ndarray:
        """Compute the impedance that best describes the cell under a multisine with random phases.

        This is the best linear approximation. It tends to the small-signal impedance as the amplitudes fall.

        Parameters
        ----------
        frequency
            The tones of the multisine in hertz.
        amplitudes
            The peak amplitude of each tone, in amperes or volts.
        mode
            Whether the multisine is a "current" or a "voltage".

        Returns
        -------
        numpy.ndarray
            The complex impedance in ohms at each tone.
        """
        total = self.kernel(frequency, mode=mode) + self._best_linear_shift(frequency, amplitudes, mode)
        return total if mode == "current" else 1 / total

    def _best_linear_shift(self, frequency: ArrayLike, amplitudes: ArrayLike, mode: Mode) -> np.ndarray:
        angular = np.atleast_1d(_angular(frequency))
        if self._linear:
            return np.zeros(angular.shape, dtype=complex)
        return volterra.best_linear_shift(self._expand(mode), angular, np.asarray(amplitudes))

    def formula(self) -> sympy.Expr:
        """Return the small-signal impedance as a SymPy expression in the Laplace variable `s` and named constants."""
        equations, expansion = self._equations, self._expand("current")
        here = {TIME: self.time, **dict(zip(equations.variables, self._variables))}
        here = {symbol: sympy.Float(x, 12) if abs(x) > 1e-14 else sympy.S.Zero for symbol, x in here.items()}
        rows: list[dict[int, Any]] = [{} for _ in expansion.rates]
        for (row, column), slope in derivatives(expansion.rates, equations.variables, 1).items():
            rows[row][column] = slope.xreplace(here).replace(Lookup, lambda *a: equations.values([Lookup(*a)])[0])
        for row in np.flatnonzero(expansion.is_state).tolist():
            rows[row][row] = rows[row].get(row, 0) - LAPLACE
        for output, source, memory in expansion.memories:
            rows[output][source] = memory.response.transfer()
        # Eliminating inner branches first leaves the nested fractions that a circuit is written in.
        for column in range(len(equations.unknowns)):
            pivot = rows.pop(next(n for n, row in enumerate(rows) if row.get(column, 0) != 0))
            for other in rows:
                factor = other.pop(column, 0) / pivot[column]
                other |= {k: other.get(k, 0) - factor * entry for k, entry in pivot.items() if k != column}
        current, voltage = len(equations.unknowns), len(equations.unknowns) + 1
        return sympy.signsimp(-rows[0].get(current, 0) / rows[0][voltage])

    def latex(self) -> str:
        """Return the expression of `formula` as LaTeX."""
        return sympy.latex(self.formula())

    def _expand(self, mode: Mode) -> Expansion:
        return Expansion(self._equations, mode, self.time, self._variables)


def _angular(frequency: ArrayLike) -> np.ndarray:
    return 2 * np.pi * np.asarray(frequency, dtype=float)


def settle(equations: Equations, mode: Mode, level: float, time: float) -> np.ndarray:
    """The steady state under a constant drive, with the slow states held at their initial values."""
    start = np.array([*equations.values([unknown.initial for unknown in equations.unknowns]), 0.0, 0.0])
    held = np.flatnonzero([unknown.slow for unknown in equations.unknowns])
    leak = np.array(1e-12)  # one implicit step of 1e12 s: an integrator at rest stays where it is

    def linearise(variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expansion = Expansion(equations, mode, time, variables)
        rates = equations.evaluate(expansion.rates, time, variables)
        residual = np.append(rates, level - variables[expansion.driven])
        residual -= leak * expansion.is_state * (variables - start)
        for output, source, memory in expansion.memories:
            residual[output] += equations.transfer(memory, leak) * variables[source]
        matrix = expansion.pencil(leak)
        matrix[held], residual[held] = np.eye(start.size)[held], 0.0
        return matrix, residual

    variables = start
    with np.errstate(all="ignore"):
        for _ in range(200):
            matrix, residual = linearise(variables)
            try:
                step = np.linalg.solve(matrix, residual)
            except np.linalg.LinAlgError:
                break
            size = np.linalg.norm(step)
            if size <= 1e-11 * (1 + np.linalg.norm(variables)):
                return variables + step
            for _ in range(100):
                if np.linalg.norm(np.linalg.solve(matrix, linearise(variables + step)[1])) < size:
                    break
                step = step / 2
            else:
                break
            variables = variables + step
    raise CellError(f"The cell has no steady state at a {mode} of {level:g}: choose another operating point.")
