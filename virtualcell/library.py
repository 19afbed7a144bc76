"""The built-in cells. Their values are illustrative, and fitted to no measurement."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import sympy

from virtualcell.cell import Cell
from virtualcell.describe import SelfHeating, circuit_cell
from virtualcell.errors import CellError, unknown_name
from virtualcell.model.equations import Equations, Unknown, Value
from virtualcell.model.modes import fractional
from virtualcell.model.symbols import CURRENT, FARADAY, GAS_CONSTANT, ZERO_CELSIUS

Changes = Mapping[str, Value]


def battery(
    parameters: Changes, soc: float = 0.5, temperature_c: Value = 25.0, self_heating: bool | SelfHeating = False
) -> Cell:
    """A 4.8 Ah lithium-ion cell: Butler-Volmer kinetics, bounded diffusion, parameters that follow its charge."""
    values = {
        "empty": "exp(-soc / 0.08)",
        "Rct": "0.008 * (1 + 2.5 * empty + 1.2 * (soc - 0.5)**2) * arrhenius(45e3)",
        "R0": "0.020 * (1 + 0.15 * empty) * arrhenius(8e3)",
        "C1": 25.0,
        "R1": "0.004 * (1 + 1.5 * empty + 0.3 * soc) * arrhenius(35e3)",
        "Wb1_0": "0.001 * arrhenius(20e3)",
        "Wb1_1": 0.55,
        "Wb1_2": 300.0,
        "C2": 1.2,
        "BV2_0": f"{GAS_CONSTANT / FARADAY} * T / Rct",
        "BV2_1": 0.45,
        "BV2_2": 0.55,
    }
    return circuit_cell(
        "R0-p(C1,R1-Wb1)-p(C2,BV2)",
        _changed(values, parameters),
        ocv="3.42 + 0.72 * soc - 0.40 * empty + 0.012 * (tanh((soc - 0.22) / 0.03) + tanh((soc - 0.55) / 0.04))",
        capacity_ah=4.8,
        soc=soc,
        temperature_c=temperature_c,
        self_heating=SelfHeating(70.0, 0.15) if self_heating is True else self_heating or None,
    )


def dummy(parameters: Changes) -> Cell:
    """A resistor in series with an RC pair."""
    return circuit_cell("R0-p(R1,C1)", _changed({"R0": 0.02, "R1": 0.008, "C1": 1.2}, parameters))


def randles(parameters: Changes, temperature_c: Value = 25.0) -> Cell:
    """A series resistance, and a double layer across an asymmetric Butler-Volmer reaction."""
    values = {"R0": 0.02, "C1": 1.2, "BV1_0": 1.5, "BV1_1": 0.35, "BV1_2": 0.65, "BV1_3": 1.0}
    return circuit_cell("R0-p(C1,BV1)", _changed(values, parameters), temperature_c=temperature_c)


def coating(parameters: Changes) -> Cell:
    """An organic coating in the megohm range that takes up water and loses its pore resistance."""
    values = {
        "uptake_time": 3600.0,
        "wet": "1 - exp(-t / uptake_time)",
        "R0": 200.0,
        "C1": "4e-9 * (1 + 0.3 * wet)",
        "R1": "5e6 * 0.2**wet",
        "C2": "1e-7 * (1 + wet)",
        "R2": "2e7 * 0.4**wet",
    }
    return circuit_cell("R0-p(C1,R1-p(C2,R2))", _changed(values, parameters))


def redox(parameters: Changes, temperature_c: float = 25.0) -> Cell:
    """A dissolved one-electron couple at a planar electrode, with semi-infinite diffusion of both forms."""
    values = {
        "R0": 100.0,  # ohm
        "C_dl": 2e-6,  # F
        "area": 7e-6,  # m^2
        "k0": 2e-5,  # m/s
        "alpha": 0.5,
        "D": 7e-10,  # m^2/s
        "c_red": 5.0,  # mol/m^3
        "c_ox": 0.005,
        "E0": 0.0,  # V
    }
    equations = Equations()
    equations.define({**_changed(values, parameters), "T": temperature_c + ZERO_CELSIUS})
    for name in ("R0", "C_dl", "area", "k0", "D", "c_red", "c_ox"):
        equations.restrict(name, equations.named[name], 1e-300, float("inf"))
    potential, faradaic = sympy.symbols("E i_f")
    converted = equations.remember("diffusion", faradaic, fractional(sympy.S.Half))
    equations.named |= {"E": potential, "i_f": faradaic, "converted": converted}
    equations.define(
        {
            "f": f"{FARADAY / GAS_CONSTANT} / T",
            "shift": f"converted / ({FARADAY} * area * sqrt(D))",
            "oxidation": "(c_red - shift) * exp((1 - alpha) * f * (E - E0))",
            "reduction": "(c_ox + shift) * exp(-alpha * f * (E - E0))",
        }
    )
    reaction = equations.resolve(f"{FARADAY} * area * k0 * (oxidation - reduction)")
    at_rest = equations.resolve("E0 + log(c_ox / c_red) / f")
    equations.add(Unknown(faradaic, reaction - faradaic, is_state=False))
    equations.add(Unknown(potential, (CURRENT - faradaic) / equations.named["C_dl"], True, at_rest))
    equations.voltage = potential + equations.named["R0"] * CURRENT
    return Cell(equations)


CELLS: dict[str, Callable[..., Cell]] = {cell.__name__: cell for cell in (battery, dummy, randles, redox, coating)}


def builtin_cell(name: str, parameters: Changes | None = None, **conditions: Any) -> Cell:
    """A built-in cell, with `parameters` in place of its own and conditions such as `soc` or `temperature_c`."""
    if name not in CELLS:
        raise CellError(unknown_name("cell", name, CELLS))
    allowed = list(inspect.signature(CELLS[name]).parameters)
    for condition in conditions:
        if condition not in allowed:
            raise CellError(f"The {name} cell has no '{condition}'; it takes {', '.join(allowed)}.")
    return CELLS[name](parameters or {}, **conditions)


def _changed(values: Changes, changes: Changes) -> dict[str, Value]:
    for name in changes:
        if name not in values:
            raise CellError(unknown_name("parameter", name, values))
    return {**values, **changes}
