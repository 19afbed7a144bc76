"""What a cell does: symbolic models, their simulation and their exact impedance."""

from typing import TYPE_CHECKING

from virtualcell.errors import CellError, SimulationError
from virtualcell.lazy import lazy_names

if TYPE_CHECKING:
    from virtualcell.cell import Cell
    from virtualcell.describe import SelfHeating, circuit_cell, equation_cell, pybamm_cell, volterra_cell
    from virtualcell.library import builtin_cell
    from virtualcell.model.circuit import Circuit
    from virtualcell.model.events import random_events
    from virtualcell.model.own_elements import register_element
    from virtualcell.model.table import Table
    from virtualcell.truth.operating_point import OperatingPoint
    from virtualcell.truth.trajectory import Leg, Trajectory

__all__ = [
    "Cell",
    "CellError",
    "Circuit",
    "Leg",
    "OperatingPoint",
    "SelfHeating",
    "SimulationError",
    "Table",
    "Trajectory",
    "builtin_cell",
    "circuit_cell",
    "equation_cell",
    "pybamm_cell",
    "random_events",
    "register_element",
    "volterra_cell",
]

# These are imported when first asked for, so that a scenario can be read and refused without waiting for SymPy.
_HOMES = {
    ".cell": ("Cell",),
    ".describe": ("SelfHeating", "circuit_cell", "equation_cell", "pybamm_cell", "volterra_cell"),
    ".library": ("builtin_cell",),
    ".model.circuit": ("Circuit",),
    ".model.events": ("random_events",),
    ".model.own_elements": ("register_element",),
    ".model.table": ("Table",),
    ".truth.operating_point": ("OperatingPoint",),
    ".truth.trajectory": ("Leg", "Trajectory"),
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of them
    __getattr__, __dir__ = lazy_names(__name__, _HOMES)
