"""Advances a cell through blocks of samples."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from virtualcell.errors import SimulationError
from virtualcell.model.equations import Equations
from virtualcell.model.symbols import Mode
from virtualcell.solver.system import close

if TYPE_CHECKING:
    from virtualcell.cell import Cell
    from virtualcell.truth.trajectory import Leg

Window = tuple[float, float]
"""The part of a sample interval, from 0 to 1, over which a channel is averaged. It may be an instant."""


@dataclass(frozen=True)
class Samples:
    """What a block gave. If `error` is set, the arrays end where the simulation did."""

    current: np.ndarray
    voltage: np.ndarray
    clamped: np.ndarray
    error: SimulationError | None


class Simulator:
    """A cell, from its initial state on, read once every `interval` seconds.

    Bare equations must have a resistance in series, and need the `rest_voltage` from which a filter starts.
    """

    def __init__(
        self,
        cell: "Cell | Equations",
        interval: float,
        *,
        current_window: Window = (1.0, 1.0),
        voltage_window: Window = (1.0, 1.0),
        filter_time: float = 0.0,
        tolerance: float = 1e-6,
        rest_voltage: float | None = None,
    ) -> None:
        from virtualcell.solver.kernel import LEVELS
        from virtualcell.solver.stepper import Stepper

        # An instant at 0 is the moment just after the drive has changed.
        self._windows = [np.round(np.clip(w, 1e-6, 1), 9) for w in (current_window, voltage_window)]
        self._edges = np.unique([0.0, 1.0, *np.concatenate(self._windows)])
        self._shares = [np.diff(np.clip(self._edges, *window)) for window in self._windows]
        self._cell = None if isinstance(cell, Equations) else cell
        equations = cell if isinstance(cell, Equations) else cell.equations
        system = close(equations, linear=bool(self._cell and self._cell.linear), filter_time=filter_time)
        self._stepper = Stepper(equations, system, self._edges.size - 1, LEVELS)
        self._problem = self._stepper.problem(interval, self._edges, np.any(self._shares, axis=0).tolist(), tolerance)
        self._count = 0
        self._mode: Mode | None = None
        if filter_time:
            voltage = self._cell.operating_point().voltage if self._cell else rest_voltage
            self._stepper.state.values[len(system.unknowns) - 2] = voltage

    def begin(self, leg: "Leg", waveform: np.ndarray | None = None) -> None:
        """A driver announces each leg of the slow drive, and any waveform on it. Equations need no notice."""

    def take_over(self, other: "Simulator") -> None:
        """Carry on from the state of one whose equations have the same unknowns and poles."""
        self._stepper.state.values[:] = other._stepper.state.values

    def advance(self, mode: Mode, slow: Any, fast: Any = 0.0, *, slope: Any = 0.0, limit: float = math.inf) -> Samples:
        """Drive the cell with `slow + fast`; a linear twin is linearised about `slow`.

        `slow` has a value per sample, and changes by `slope` across each. `fast` has a value per sample, held
        as a staircase, or a row of Taylor coefficients about the middle of each sample, for a smooth drive.
        The response is held within `limit`, as by an instrument's compliance.
        """
        from virtualcell.solver import kernel
        from virtualcell.solver.stepper import MODE_NUMBER

        count, smooth = len(slow), np.ndim(fast) == 2
        drive = np.empty((count, 2 + (np.shape(fast)[1] if smooth else 1)))
        drive[:, 0], drive[:, 1], drive[:, 2:] = slow, slope, fast if smooth else np.reshape(fast, (-1, 1))
        time = self._count * self._problem.interval
        if mode == "voltage" and not smooth and np.any(fast) and self._cell and self._cell.is_capacitive:
            raise SimulationError(
                f"At t = {time:.6g} s, a voltage step across a capacitance would draw infinite current. "
                "Add a series resistance, or use current control or a smooth drive."
            )
        if mode != self._mode:
            self._mode, self._stepper.state.control[:] = mode, 0.0
        readings, clamped = np.empty((count, self._edges.size - 1, 2, 2)), np.empty(count, dtype=bool)
        maps, clamp = self._stepper.maps(MODE_NUMBER[mode], drive.shape[1]), np.array([0.0, 0.0, limit])
        arguments = maps, MODE_NUMBER[mode], self._count, drive, clamp, readings, clamped
        done, status = self._stepper.call(kernel.advance, self._problem, *arguments)
        self._count += done
        interval = self._problem.interval
        error = self._stepper.error(status, self._count * interval, mode, 2 * interval) if status else None
        return Samples(self._read(readings[:done], 0), self._read(readings[:done], 1), clamped[:done], error)

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Undo whatever is simulated inside the block."""
        checkpoint = self.checkpoint()
        try:
            yield
        finally:
            self.restore(checkpoint)

    def checkpoint(self) -> Any:
        return copy.deepcopy((self._stepper.state, self._count, self._mode))

    def restore(self, checkpoint: Any) -> None:
        self._stepper.state, self._count, self._mode = checkpoint

    def _read(self, readings: np.ndarray, channel: int) -> np.ndarray:
        (start, end), shares = self._windows[channel], self._shares[channel]
        if start == end:
            return readings[:, np.searchsorted(self._edges, end) - 1, 0, channel].copy()
        return np.sum(readings[:, :, 1, channel] * (shares / (end - start)), axis=1)
