"""A PyBaMM model as a cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from virtualcell.errors import CellError
from virtualcell.physics.direct import DirectSimulator
from virtualcell.physics.model import Model
from virtualcell.physics.trajectory import PhysicsPoint, PhysicsTrajectory
from virtualcell.physics.twin import TwinSimulator
from virtualcell.truth.trajectory import Leg

# Seconds of computing for each cycle of the highest tone, as measured on one core of a small server.
_SECONDS_A_CYCLE = {"SPM": 7e-4, "SPMe": 2e-3, "DFN": 9e-3}


@dataclass(frozen=True, eq=False)
class PybammCell:
    """Made by `pybamm_cell`. It has the methods of a `Cell`, but no Volterra kernels beyond Z_22."""

    model: Model
    linear: bool = False

    @property
    def capacity_ah(self) -> float:
        return self.model.capacity_ah

    @property
    def _needs_smooth_drive(self) -> bool:
        return not self.linear

    def linear_twin(self) -> "PybammCell":
        return replace(self, linear=True)

    def impedance(self, frequency: ArrayLike) -> np.ndarray:
        """The small-signal impedance at rest, at frequencies in hertz."""
        return self.operating_point().impedance(frequency)

    def operating_point(self) -> PhysicsPoint:
        """At rest. Under current the particles never settle, so take a point of a `trajectory` instead."""
        return PhysicsPoint(self.model, self.linear, 0.0, self.model.start)

    def trajectory(self, legs: Sequence[Leg]) -> PhysicsTrajectory:
        return PhysicsTrajectory(self.model, self.linear, legs)

    def _simulator(self, interval: float, **reading: Any) -> TwinSimulator | DirectSimulator:
        return (TwinSimulator if self.linear else DirectSimulator)(self.model, interval, **reading)

    def seconds_to_simulate(self, cycles: float) -> float:
        """Roughly, for the full model and so many cycles of the highest tone."""
        return _SECONDS_A_CYCLE[self.model.name] * cycles


@lru_cache(maxsize=4)  # building takes seconds, and a sweep asks for the same model with each seed
def cached_model(name: str, parameter_set: str, soc: float, parameters: tuple[tuple[str, float], ...]) -> Model:
    if not 0 <= soc <= 1:
        raise CellError(f"soc is {soc:g}, but must lie between 0 and 1.")
    if wrong := [key for key, value in parameters if not isinstance(value, int | float)]:
        raise CellError(f"PyBaMM's parameter '{wrong[0]}' must be given as a number.")
    return Model(name, parameter_set, soc, dict(parameters))
