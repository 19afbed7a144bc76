"""A cell: one set of equations, with its simulator and its truths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from virtualcell.errors import CellError
from virtualcell.model.circuit import Circuit
from virtualcell.model.equations import Equations
from virtualcell.model.symbols import Mode
from virtualcell.solver.simulator import Simulator
from virtualcell.truth.operating_point import OperatingPoint, settle
from virtualcell.truth.trajectory import Leg, Trajectory


@dataclass(frozen=True, eq=False)
class Cell:
    """Made by `builtin_cell`, `circuit_cell`, `equation_cell` or `volterra_cell`. The first two give it a `circuit`."""

    equations: Equations
    linear: bool = False
    circuit: Circuit | None = None

    needs_smooth_drive: ClassVar[bool] = False

    @property
    def capacity_ah(self) -> float | None:
        """That to which a C-rate refers, if the cell has one."""
        capacity = self.equations.named.get("capacity_ah")
        return None if capacity is None else self.equations.values([capacity])[0]

    def linear_twin(self) -> "Cell":
        """The cell linearised about its trajectory: the slow response plus the small-signal one."""
        return replace(self, linear=True)

    def impedance(self, frequency: ArrayLike) -> np.ndarray:
        """The small-signal impedance at rest, at frequencies in hertz."""
        return self.operating_point().impedance(frequency)

    def operating_point(
        self, *, current: float | None = None, voltage: float | None = None, time: float = 0.0
    ) -> OperatingPoint:
        """The steady state at a current (0 by default) or a voltage, at the initial charge and temperature."""
        if current is not None and voltage is not None:
            raise CellError("An operating point is set by a current or by a voltage: give one of them.")
        mode: Mode = "current" if voltage is None else "voltage"
        level = (current or 0.0) if voltage is None else voltage
        return OperatingPoint(self.equations, self.linear, time, settle(self.equations, mode, level, time))

    def trajectory(self, legs: Sequence[Leg]) -> Trajectory:
        """The cell along a slow drive, from its initial state."""
        return Trajectory(self.equations, self.linear, legs)

    def simulator(self, interval: float, **reading: Any) -> Simulator:
        """For a virtual instrument, which says how it reads."""
        return Simulator(self, interval, **reading)

    @cached_property
    def is_capacitive(self) -> bool:
        """Whether the impedance vanishes at high frequency, so that a voltage step draws infinite current."""
        high, higher = np.abs(self.impedance([1e18, 1e21]))
        return bool(higher <= high / 1.5)
