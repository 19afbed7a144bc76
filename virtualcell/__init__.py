"""What a cell does: symbolic models, their simulation and their exact impedance."""

from virtualcell.cell import Cell
from virtualcell.describe import SelfHeating, circuit_cell, equation_cell, volterra_cell
from virtualcell.errors import CellError, SimulationError
from virtualcell.library import builtin_cell
from virtualcell.model.circuit import Circuit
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
    "volterra_cell",
]
