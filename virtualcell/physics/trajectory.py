"""The truths of a PyBaMM model, with the methods of `OperatingPoint` and `Trajectory` that it can offer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.typing import ArrayLike

from virtualcell.errors import CellError, SimulationError
from virtualcell.model.equations import Equations, Unknown
from virtualcell.model.symbols import SOC, Mode
from virtualcell.physics.model import Model
from virtualcell.physics.path import Path, follow
from virtualcell.truth.trajectory import Leg, within


@dataclass(frozen=True, eq=False)
class PhysicsPoint:
    """The model, frozen. Frequencies are in hertz."""

    _model: Model
    _linear: bool
    time: float
    _y: np.ndarray

    @property
    def current(self) -> float:
        return float(self._y[-1])

    @property
    def voltage(self) -> float:
        return float(self._model.voltage(self._y)[0])

    def impedance(self, frequency: ArrayLike) -> np.ndarray:
        s = 2j * np.pi * np.asarray(frequency, dtype=float)
        return self._model.small_signal(self._y, "current", s.ravel())[1].reshape(s.shape)

    def harmonic(self, order: int, frequency: ArrayLike) -> np.ndarray:
        """Z_11 or Z_22. Higher ones are not worked out, and are NaN."""
        first = self.impedance(frequency)
        if order == 1 or self._linear:
            return first * (order == 1)
        if order > 2:
            return first * np.nan
        model, s = self._model, 2j * np.pi * np.ravel(np.asarray(frequency, dtype=float))
        source = np.array([model.curvature(self._y, one) / 4 for one in model.small_signal(self._y, "current", s)[0]])
        direct, source[:, -1] = source[:, -1].copy(), 0.0  # the last row is that of the voltage, and then of the drive
        return (model.small_signal(self._y, "current", 2 * s, source)[1] + direct).reshape(first.shape)


class PhysicsTrajectory:
    """Responses come as arrays [time, frequency], for seconds from the start and hertz."""

    def __init__(self, model: Model, linear: bool, legs: Sequence[Leg]) -> None:
        if not legs or min(leg.duration for leg in legs) <= 0:
            raise CellError("A trajectory needs at least one leg, and each a positive duration.")
        self._model, self._linear, self._landmarks = model, linear, np.empty(0)
        self._edges = np.concatenate([[0.0], np.cumsum([leg.duration for leg in legs])])
        self._paths: list[Path] = []
        state = model.start
        for leg, start in zip(legs, self._edges):
            self._paths.append(path := follow(model, state, leg))
            if path.failure and path.times[-1] < leg.duration:
                raise SimulationError(f"At t = {start + path.times[-1]:.6g} s, {path.failure}. Shorten the run.")
            state = path.state(leg.duration)
        own = [path.fine_times < leg.duration for path, leg in zip(self._paths, legs)]
        readings = (
            np.array([start + path.fine_times, path.current, path.voltage])[:, rows]
            for path, start, rows in zip(self._paths, self._edges, own)
        )
        end = np.array([[self._edges[-1]], [state[-1]], model.voltage(state)])
        self._times, self._current, self._voltage = np.hstack([*readings, end])

    def voltage(self, times: ArrayLike) -> np.ndarray:
        """The voltage without excitation."""
        from scipy.interpolate import pchip_interpolate

        return pchip_interpolate(self._times, self._voltage, within(times, self._edges[-1]).clip(self._times[0]))

    def value(self, formula: str, times: ArrayLike) -> np.ndarray:
        """A formula of `t`, `i` and `soc`."""
        times, equations = within(times, self._edges[-1]), Equations()
        equations.named["soc"] = equations.add(Unknown(SOC, sympy.S.Zero, is_state=True))
        steps = np.diff(self._times, prepend=0) * (self._current + np.append(self._current[0], self._current[:-1])) / 2
        soc = self._model.soc + np.cumsum(steps) / self._model.coulombs
        variables = np.column_stack([np.interp(times, self._times, x) for x in (soc, self._current, self._voltage)])
        return equations.evaluate([equations.resolve(formula)], times, variables)[:, 0]

    def at(self, time: float) -> PhysicsPoint:
        (leg,), (elapsed,) = self._places(time)
        return PhysicsPoint(self._model, self._linear, time, self._paths[leg].state(elapsed))

    def frozen(self, frequency: ArrayLike, times: ArrayLike) -> np.ndarray:
        """The impedance that the cell would have if it stopped changing. It is not what is measured."""
        return np.array([self.at(time).impedance(np.atleast_1d(frequency)) for time in within(times, self._edges[-1])])

    def impedance(self, frequency: ArrayLike, times: ArrayLike, mode: Mode = "current") -> np.ndarray:
        """Zadeh's Z(w, t)."""
        frequency, (legs, elapsed) = np.atleast_1d(np.asarray(frequency, dtype=float)), self._places(times)
        response = np.empty((legs.size, frequency.size), dtype=complex)
        for leg in np.unique(legs):
            response[legs == leg] = self._paths[leg].bank(mode)(frequency, elapsed[legs == leg])
        return response

    def harmonic(self, order: int, frequency: ArrayLike, times: ArrayLike) -> np.ndarray:
        """Z_hh(w, t). Beyond the first, it is the frozen one."""
        if order == 1:
            return self.impedance(frequency, times)
        points = (self.at(time) for time in within(times, self._edges[-1]))
        return np.array([point.harmonic(order, np.atleast_1d(frequency)) for point in points])

    def _places(self, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The leg of each time, and the seconds since that leg began."""
        times = within(times, self._edges[-1])
        legs = np.clip(np.searchsorted(self._edges, times) - 1, 0, len(self._paths) - 1)
        return legs, times - self._edges[legs]
