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


@dataclass(frozen=True, eq=False, repr=False)
class Cell:
    """A simulated cell, whose exact impedance is derived from the same equations that simulate it.

    Make one with `builtin_cell`, `circuit_cell`, `equation_cell` or `volterra_cell`. Connect it to a
    `VirtualPotentiostat` to measure it, or ask it for its exact impedance.

    Attributes
    ----------
    equations
        The cell's equations, in the form that the simulator uses.
    linear
        Whether it is the linear twin of a cell.
    circuit
        The `Circuit` of a cell from `circuit_cell`, or of a built-in cell that is a circuit. Otherwise it is None.

    Examples
    --------
    >>> import eisbench as eb
    >>> cell = eb.builtin_cell("dummy")
    >>> cell.circuit.text, cell.impedance([0.01, 1e4]).real.round(3).tolist()
    ('R0-p(R1,C1)', [0.028, 0.02])
    """

    equations: Equations
    linear: bool = False
    circuit: Circuit | None = None

    _needs_smooth_drive: ClassVar[bool] = False  # a full PyBaMM model cannot follow a stepped output

    def __repr__(self) -> str:
        what = self.circuit.text if self.circuit else f"equations in {len(self.equations.unknowns)} unknowns"
        return f"<Cell: {'the linear twin of ' if self.linear else ''}{what}>"

    @property
    def capacity_ah(self) -> float | None:
        """The capacity in ampere-hours to which a C-rate refers, or None if the cell has none."""
        capacity = self.equations.named.get("capacity_ah")
        return None if capacity is None else self.equations.values([capacity])[0]

    def linear_twin(self) -> "Cell":
        """Return a copy of the cell that charges and changes as it does, but responds linearly to the excitation.

        Its response is the cell's slow response plus the small-signal one about that trajectory.
        """
        return replace(self, linear=True)

    def impedance(self, frequency: ArrayLike) -> np.ndarray:
        """Compute the exact small-signal impedance of the cell at rest.

        Parameters
        ----------
        frequency
            The frequencies in hertz.

        Returns
        -------
        numpy.ndarray
            The complex impedance in ohms at each frequency.
        """
        return self.operating_point().impedance(frequency)

    def operating_point(
        self, *, current: float | None = None, voltage: float | None = None, time: float = 0.0
    ) -> OperatingPoint:
        """Find the steady state under a constant current or voltage, at the initial charge and temperature.

        Parameters
        ----------
        current
            The direct current in amperes. If neither this nor a voltage is given, it is 0.
        voltage
            The voltage in volts, instead of a current.
        time
            The time in seconds at which any parameters that vary with time are taken.

        Returns
        -------
        OperatingPoint
            The cell in that state, which gives its impedance and its nonlinear responses.

        Raises
        ------
        CellError
            If both a current and a voltage are given, or the cell has no steady state there.
        """
        if current is not None and voltage is not None:
            raise CellError("An operating point is set by a current or by a voltage: give one of them.")
        mode: Mode = "current" if voltage is None else "voltage"
        level = (current or 0.0) if voltage is None else voltage
        return OperatingPoint(self.equations, self.linear, time, settle(self.equations, mode, level, time))

    def trajectory(self, legs: Sequence[Leg]) -> Trajectory:
        """Follow the cell from its initial state along a slow drive, such as a charge.

        Parameters
        ----------
        legs
            The parts of the drive in order, each a `Leg`.

        Returns
        -------
        Trajectory
            The cell along that drive, which gives its exact impedance at any time.
        """
        return Trajectory(self.equations, self.linear, legs)

    def _simulator(self, interval: float, **reading: Any) -> Simulator:
        """Return the simulator with which a virtual instrument advances the cell.

        `interval` is the sample interval in seconds, and the keywords say how the instrument reads its channels.
        """
        return Simulator(self, interval, **reading)

    @cached_property
    def is_capacitive(self) -> bool:
        """Whether the impedance vanishes at high frequency, so that a step in voltage would draw infinite current."""
        high, higher = np.abs(self.impedance([1e18, 1e21]))
        return bool(higher <= high / 1.5)
