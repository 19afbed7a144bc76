"""A cell along a slow drive, and its exact time-varying responses there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy
from numpy.typing import ArrayLike

from virtualcell.errors import CellError, SimulationError
from virtualcell.model.equations import Equations
from virtualcell.model.symbols import LAPLACE, Mode
from virtualcell.solver.radau import NODES, STAGES
from virtualcell.solver.system import close
from virtualcell.truth.expansion import VOLTAGE_ROW, Expansion
from virtualcell.truth.march import March
from virtualcell.truth.operating_point import OperatingPoint
from virtualcell.truth.zadeh import Envelopes

_BEST_LINEAR_TIMES = 16


@dataclass(frozen=True)
class Leg:
    """One part of the slow drive that `Cell.trajectory` follows, such as a charge at constant current.

    Parameters
    ----------
    mode
        "current" or "voltage", for the quantity that is controlled. A rest is a current of 0.
    duration
        The length of the leg in seconds.
    level
        The current in amperes, where a positive one charges the cell, or the voltage in volts.
    end
        The level to which the leg ramps linearly. By default the level stays constant.
    course
        A further signal that is added to the level. It is a pair of times, in seconds from the start of the leg, and
        values, which are joined by straight lines.

    Examples
    --------
    >>> import eisbench as eb
    >>> eb.Leg("current", duration=100, level=0.0, end=2.0).slope
    0.02
    """

    mode: Mode
    duration: float
    level: float
    end: float | None = None
    course: tuple[Sequence[float], Sequence[float]] | None = None

    @property
    def slope(self) -> float:
        """The slope of the ramp, in amperes or volts a second."""
        return 0.0 if self.end is None else (self.end - self.level) / self.duration


class Trajectory:
    """A simulated cell along a slow drive, with its exact time-varying responses there.

    Get one from `Cell.trajectory`. Times are in seconds from its start, and must lie within its legs. It matters what
    the excitation controls: the impedance found under voltage control is the reciprocal of Zadeh's admittance, which
    equals Zadeh's impedance only for a cell that does not change.

    Examples
    --------
    >>> import eisbench as eb
    >>> charge = eb.builtin_cell("dummy").trajectory([eb.Leg("current", duration=10, level=2.0)])
    >>> charge.voltage([5.0]).round(3).tolist()
    [0.056]
    >>> charge.impedance([0.1, 1.0, 10.0], times=[2.0, 8.0]).shape
    (2, 3)
    """

    def __init__(self, equations: Equations, linear: bool, legs: Sequence[Leg]) -> None:
        if not legs or min(leg.duration for leg in legs) <= 0:
            raise CellError("A trajectory needs at least one leg, and each a positive duration.")
        self._equations, self._linear = equations, linear
        self._edges = np.concatenate([[0.0], np.cumsum([leg.duration for leg in legs])])
        corners = (start + np.array(leg.course[0]) for leg, start in zip(legs, self._edges) if leg.course)
        self._landmarks = np.unique(np.concatenate([equations.landmarks, *corners]))  # times that no step may cross
        self._path = _follow(equations, legs, self._edges, self._landmarks)
        self._envelopes: dict[tuple[int, Mode, bytes], March] = {}

    def voltage(self, times: ArrayLike) -> np.ndarray:
        """Compute the voltage of the cell under the slow drive alone, without any excitation.

        Parameters
        ----------
        times
            The times in seconds.

        Returns
        -------
        numpy.ndarray
            The voltage in volts at each time.
        """
        return self._path(self._inside(times))[:, VOLTAGE_ROW]

    def value(self, formula: str, times: ArrayLike) -> np.ndarray:
        """Compute any quantity of the cell along the trajectory.

        Parameters
        ----------
        formula
            A formula of the cell's parameters and states, such as "soc" or "1 / R1".
        times
            The times in seconds.

        Returns
        -------
        numpy.ndarray
            The value of the formula at each time.
        """
        times = self._inside(times)
        return self._equations.evaluate([self._equations.resolve(formula)], times, self._path(times))[:, 0]

    def _longest_rail(self, frequency: Sequence[float], times: ArrayLike) -> float:
        """Return the largest ratio of a transmission line's rail impedance to its wall impedance.

        It is taken over these frequencies in hertz and times in seconds, and over the lines that are simulated in
        sections. If there is no such line, it is 0.
        """
        times, rails = self._inside(times), self._equations.rails_in_walls
        ratios = [rail.xreplace({LAPLACE: sympy.S(2j * np.pi * one)}) for rail in rails for one in frequency]
        return (
            float(np.abs(self._equations.evaluate(ratios, times, self._path(times), complex)).max()) if rails else 0.0
        )

    def at(self, time: float) -> OperatingPoint:
        """Freeze the cell in the state that it has at one time.

        Parameters
        ----------
        time
            The time in seconds.

        Returns
        -------
        OperatingPoint
            The cell in that state.
        """
        return OperatingPoint(self._equations, self._linear, time, self._path(self._inside(time))[0])

    def frozen(self, frequency: ArrayLike, times: ArrayLike) -> np.ndarray:
        """Compute the impedance that the cell would have if it stopped changing. That is not what is measured.

        Parameters
        ----------
        frequency
            The frequencies in hertz.
        times
            The times in seconds.

        Returns
        -------
        numpy.ndarray
            The complex impedance in ohms, by `[time, frequency]`.
        """
        return np.array([self.at(time).impedance(np.atleast_1d(frequency)) for time in self._inside(times)])

    def impedance(self, frequency: ArrayLike, times: ArrayLike, mode: Mode = "current") -> np.ndarray:
        """Compute the small-signal impedance of the changing cell, as Zadeh defines it.

        That is the response at each time to a complex sine that has been applied all along, divided by that sine.

        Parameters
        ----------
        frequency
            The frequencies in hertz.
        times
            The times in seconds.
        mode
            Whether the excitation is a "current" or a "voltage".

        Returns
        -------
        numpy.ndarray
            The complex impedance in ohms, by `[time, frequency]`.
        """
        response = self._envelope(1, frequency, times, mode)
        return response if mode == "current" else 1 / response

    def harmonic(self, order: int, frequency: ArrayLike, times: ArrayLike) -> np.ndarray:
        """Compute the harmonic Z_hh of the changing cell, under a small sinusoidal current.

        Parameters
        ----------
        order
            The number h of the harmonic, such as 2 for Z₂₂.
        frequency
            The frequencies of the applied current, in hertz.
        times
            The times in seconds.

        Returns
        -------
        numpy.ndarray
            The complex Z_hh in Ω/A^(h-1), by `[time, frequency]`.
        """
        return self._envelope(order, frequency, times, "current") * (order == 1 or not self._linear)

    def best_linear(
        self, frequency: ArrayLike, amplitudes: ArrayLike, times: ArrayLike, mode: Mode = "current"
    ) -> np.ndarray:
        """Compute the best linear time-varying approximation of the cell, under a multisine with random phases.

        It is Zadeh's impedance, plus the shift that the multisine would cause in the cell frozen at each time.

        Parameters
        ----------
        frequency
            The tones of the multisine in hertz.
        amplitudes
            The peak amplitude of each tone, in amperes or volts.
        times
            The times in seconds.
        mode
            Whether the multisine is a "current" or a "voltage".

        Returns
        -------
        numpy.ndarray
            The complex impedance in ohms, by `[time, frequency]`.
        """
        from scipy.interpolate import make_interp_spline

        times = self._inside(times)
        knots = np.unique(times)
        if knots.size > _BEST_LINEAR_TIMES:  # the shift is small and smooth, and dear to compute
            knots = knots[0] + np.ptp(knots) * (1 - np.cos(np.linspace(0.1, np.pi, _BEST_LINEAR_TIMES))) / 2
        shifts = [self.at(time)._best_linear_shift(frequency, amplitudes, mode) for time in knots]
        shift = make_interp_spline(knots, shifts, k=min(3, knots.size - 1))(times)
        total = self._envelope(1, frequency, times, mode) + shift
        return total if mode == "current" else 1 / total

    def _envelope(self, order: int, frequency: ArrayLike, times: ArrayLike, mode: Mode) -> np.ndarray:
        frequencies = np.atleast_1d(np.asarray(frequency, dtype=float))
        key = (order, mode, frequencies.tobytes())
        if key not in self._envelopes:
            step = Envelopes(
                lambda at: Expansion(self._equations, mode, at, self._path(at)), 2 * np.pi * frequencies, order
            )
            self._envelopes[key] = march = March(1e-6 if order == 1 else 1e-5, partial(_size, order), self._landmarks)
            state = step.frozen(1e-9 * self._edges[1])  # a parameter may grow from zero
            for start, end in zip(self._edges, self._edges[1:]):
                state, reached = march.extend(step, state, start, end)
                if reached < end:
                    del self._envelopes[key]
                    raise SimulationError(f"At t = {reached:.6g} s, the impedance is not finite. Check the parameters.")
        return self._envelopes[key](self._inside(times))

    def _inside(self, times: ArrayLike) -> np.ndarray:
        return within(times, self._edges[-1])


def within(times: ArrayLike, duration: float) -> np.ndarray:
    times = np.atleast_1d(np.asarray(times, dtype=float))
    if not np.all((times >= 0) & (times <= duration * (1 + 1e-9))):
        raise CellError(f"The trajectory lasts from 0 to {duration:g} s: ask for times within it.")
    return times


def _size(order: int, values: np.ndarray) -> np.ndarray:
    # A harmonic passes through zero, so it is judged against the largest one too.
    magnitude = np.abs(values).max(axis=0)
    return magnitude + (order > 1) * 0.01 * magnitude.max() + 1e-300


def _follow(equations: Equations, legs: Sequence[Leg], edges: np.ndarray, landmarks: np.ndarray) -> March:
    """Integrate the slow drive with the simulator's own step, at lengths that suit the trajectory."""
    from virtualcell.solver import kernel, newton
    from virtualcell.solver.stepper import MODE_NUMBER, Stepper

    stepper = Stepper(equations, close(equations), segments=1, levels=1)
    formulas = [equations.voltage, *(limit.quantity for limit in equations.ranges)]
    lower, upper = np.reshape([(limit.lower, limit.upper) for limit in equations.ranges], (-1, 2)).T
    failure = kernel.NO_SOLUTION
    largest = np.zeros(len(equations.variables))

    def step(
        leg: Leg, course: np.ndarray, start: float, state: np.ndarray, time: float, length: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        nonlocal failure
        times = time + length * NODES
        drive = leg.level + leg.slope * (times - start) + np.interp(times - start, course[0], course[1])
        stepper.work.at[: 2 * STAGES] = np.concatenate([times, drive])
        stepper.state.values[:], stepper.state.factored[:], stepper.state.scale[:] = state, False, 0.0
        problem = stepper.problem(length, np.array([0.0, 1.0]), [False])
        if not stepper.call(newton.step, problem, MODE_NUMBER[leg.mode], 0, 0, length):
            failure = kernel.NO_SOLUTION
            return None
        variables = np.column_stack([stepper.work.stages.reshape(-1, STAGES).T, np.zeros(STAGES)])
        outputs = equations.evaluate(formulas, times, variables)
        variables[:, VOLTAGE_ROW] = outputs[:, 0]
        if np.any(outside := (outputs[-1, 1:] < lower) | (outputs[-1, 1:] > upper)):
            failure = kernel.OUT_OF_RANGE + int(np.argmax(outside))
            return None
        return stepper.state.values.copy(), variables

    def size(values: np.ndarray) -> np.ndarray:
        return np.maximum(largest, np.abs(values).max(axis=0), out=largest) + 1e-6

    path, state = March(1e-6, size, landmarks), stepper.state.values.copy()
    for leg, start, end in zip(legs, edges, edges[1:]):
        course = np.array(leg.course or ([0.0], [0.0]))
        state, reached = path.extend(partial(step, leg, course, start), state, start, end)
        if reached < end:
            raise stepper.error(failure, reached, leg.mode)
    return path
