"""Simulates a full PyBaMM model, with its nonlinearity. The excitation enters as a sum of cosines, and so is smooth."""

import copy
import math
from typing import Any

import numpy as np

from virtualcell.errors import CellError, SimulationError
from virtualcell.model.symbols import Mode
from virtualcell.physics.model import Integrator, Model
from virtualcell.solver.simulator import Samples, Window
from virtualcell.truth.trajectory import Leg

MOST_TONES = 400  # each costs a cosine at every step of the solver
_TOLERANCE = 1e-7  # it leaves a few tenths of a microvolt
_CHUNK = 2048  # samples; the solver returns every variable at each
_NEGLIGIBLE = 1e-6  # of the drive
_USE_THE_TWIN = "Set linear = true under [cell] for its linear twin, which takes any drive."


class DirectSimulator:
    """As a `Simulator`, for channels that are read together at one instant."""

    def __init__(
        self, model: Model, interval: float, *, current_window: Window, voltage_window: Window, filter_time: float
    ) -> None:
        if filter_time or len({*current_window, *voltage_window}) > 1:
            raise CellError(f"The full PyBaMM model is read at one instant, without a filter. {_USE_THE_TWIN}")
        self._model, self._interval, self._read_at = model, interval, min(max(voltage_window[0], _NEGLIGIBLE), 1.0)
        self._y, self._time = model.start, 0.0

    def begin(self, leg: Leg, waveform: np.ndarray | None = None) -> None:
        """`waveform` is one period, of the values that the drive has at the instants of reading."""
        self._leg, self._count = leg, 0
        self._waveform = np.zeros(1) if waveform is None else waveform
        self._integrators: dict[int, Integrator] = {}
        phasors = np.fft.rfft(self._waveform) / self._waveform.size
        phasors[1 : (self._waveform.size + 1) // 2] *= 2
        lines = np.flatnonzero(np.abs(phasors) > _NEGLIGIBLE**2 * np.abs(phasors).max())
        if lines.size > MOST_TONES:
            raise CellError(f"The full PyBaMM model takes {MOST_TONES} tones, not {lines.size}. {_USE_THE_TWIN}")
        self._phasors, self._angular = phasors[lines], 2 * np.pi * lines / (self._waveform.size * self._interval)

    def advance(
        self, mode: Mode, slow: np.ndarray, fast: Any = 0.0, *, slope: Any = 0.0, limit: float = math.inf
    ) -> Samples:
        leg, interval = self._leg, self._interval
        samples, offset = self._count + np.arange(len(slow)), self._read_at - 0.5
        given = (
            slow + slope * offset + (np.polynomial.polynomial.polyval(offset, fast.T) if np.ndim(fast) == 2 else fast)
        )
        planned = leg.slope * (samples + self._read_at) * interval + self._waveform[samples % self._waveform.size]
        if mode != leg.mode or np.ptp(given - planned) > _NEGLIGIBLE * np.abs(given).max():
            raise CellError(f"The full PyBaMM model takes no fault in its drive. {_USE_THE_TWIN}")

        readings, error = [np.empty((2, 0))], None
        try:
            for first in range(0, len(slow), _CHUNK):
                readings.append(self._chunk(min(_CHUNK, len(slow) - first), float(np.mean(given - planned))))
                if np.abs(readings[-1][int(mode == "current")]).max() > limit:
                    raise SimulationError("the response passed the instrument's limit, which the full model ignores")
        except SimulationError as cause:
            error = SimulationError(
                f"At about t = {self._time:.6g} s, {cause}. Lower the drive or add a stop condition."
            )
        current, voltage = np.hstack(readings)
        return Samples(current, voltage, np.zeros(current.size, dtype=bool), error)

    def checkpoint(self) -> Any:
        return copy.copy(vars(self))

    def restore(self, checkpoint: Any) -> None:
        vars(self).update(checkpoint)

    def _chunk(self, count: int, level: float) -> np.ndarray:
        """The current and the voltage of so many samples."""
        if count not in self._integrators:
            grid = np.unique(np.append((np.arange(count) + self._read_at) / count, 1.0))
            self._integrators[count] = Integrator(self._model, self._leg.mode, self._drive, grid, _TOLERANCE)
        length = count * self._interval
        y = self._integrators[count](self._y, self._count * self._interval, length, level, self._leg.slope)
        self._y, self._count, self._time = y[:, -1], self._count + count, self._time + length
        return np.array([y[-1, :count], self._model.voltage(y[:, :count])])

    def _drive(self, time: Any, level: Any, slope: Any) -> Any:
        casadi = self._model.casadi
        angles = casadi.DM(self._angular) * (time - self._read_at * self._interval) + casadi.DM(np.angle(self._phasors))
        return level + slope * time + casadi.dot(casadi.DM(np.abs(self._phasors)), casadi.cos(angles))
