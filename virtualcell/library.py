"""The built-in cells. Their values are illustrative, and fitted to no measurement."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import sympy

from virtualcell.cell import Cell
from virtualcell.describe import SelfHeating, circuit_cell
from virtualcell.errors import CellError, unknown_name
from virtualcell.model.equations import Equations, Unknown, Value
from virtualcell.model.events import random_events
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


def lfp(parameters: Changes, soc: float = 0.5, temperature_c: Value = 25.0) -> Cell:
    """A 3 Ah lithium iron phosphate cell: a flat voltage with steep ends, where its resistances rise."""
    values = {
        "empty": "exp(-soc / 0.035)",
        "full": "exp((soc - 1) / 0.015)",
        "plateaus": "0.02 * (tanh((soc - 0.25) / 0.08) + tanh((soc - 0.68) / 0.04))",
        "R0": "0.012 * arrhenius(8e3)",
        "C1": 3.0,
        "R1": "0.003 * (1 + 0.8 * empty) * arrhenius(30e3)",
        "C2": 25.0,
        "BV2_0": "9 * sqrt(soc * (1 - soc) + 0.03) / arrhenius(45e3)",
        "BV2_1": 0.5,
        "BV2_2": 0.5,
        "Ws3_0": "0.012 * (1 + 2 * empty + 3 * full) * arrhenius(20e3)",
        "Ws3_1": 120.0,
    }
    return circuit_cell(
        "R0-p(C1,R1)-p(C2,BV2)-Ws3",
        _changed(values, parameters),
        ocv="3.255 + 0.05 * soc - 0.7 * empty + 0.33 * full + plateaus",
        capacity_ah=3.0,
        soc=soc,
        temperature_c=temperature_c,
    )


def graphite(parameters: Changes, soc: float = 0.1, temperature_c: Value = 25.0) -> Cell:
    """A 2 Ah cell with graphite: diffusion slows at each change of stage, and plating sets in late in a charge."""
    values = {
        "staging": "exp(-((soc - 0.2) / 0.02)**2) + 1.5 * exp(-((soc - 0.5) / 0.03)**2)",
        "plateaus": "0.025 * tanh((soc - 0.2) / 0.02) + 0.02 * tanh((soc - 0.5) / 0.03)",
        "plating_soc": 0.7,
        "plating_current": 1.0,
        # Plated lithium is a second path for the reaction. Its onset is tied to the charge, not to the present current.
        "plated": "(1 + tanh((soc - plating_soc) / 0.004)) / 2",
        "R0": "0.025 * arrhenius(8e3)",
        "C1": 1.5,
        "R1": "0.006 * arrhenius(30e3)",
        "C2": 8.0,
        "BV2_0": "(3.5 * sqrt(soc * (1 - soc) + 0.02) + plating_current * plated) / arrhenius(45e3)",
        "BV2_1": 0.5,
        "BV2_2": 0.5,
        "Sph3_0": "0.03 * (1 + staging) * arrhenius(25e3)",
        "Sph3_1": 900.0,
        "R3": 0.06,  # lets a direct current pass, since the open-circuit voltage already stores its charge
    }
    return circuit_cell(
        "R0-p(C1,R1)-p(C2,BV2)-p(Sph3,R3)",
        _changed(values, parameters),
        ocv="3.5 + 0.55 * soc - 0.4 * exp(-soc / 0.04) + plateaus",
        capacity_ah=2.0,
        soc=soc,
        temperature_c=temperature_c,
    )


def fuel_cell(parameters: Changes) -> Cell:
    """A fuel cell with a porous electrode and an inductive loop. `drying` and `flooding` can be made to vary."""
    values = {
        "drying": 0.0,
        "flooding": 0.0,
        "R0": "0.006 * (1 + drying)",  # the membrane
        "R1": 0.012,  # the electrolyte in the pores
        "R2": 0.02,  # the reaction at their wall
        "CPE2_0": 1.5,
        "CPE2_1": 0.92,
        "R3": 0.09,  # an adsorbed intermediate, which opens a slow second path
        "L3": 0.3,
        "Ws4_0": "0.004 * (1 + flooding)",  # the supply of oxygen
        "Ws4_1": 0.4,
    }
    return circuit_cell("R0-p(tlo(R1,p(R2,CPE2)),R3-L3)-Ws4", _changed(values, parameters), ocv=0.85)


def steel(parameters: Changes, seed: int = 0) -> Cell:
    """A square centimetre of passive stainless steel, on which pits open at random and heal again."""
    values = {
        "pits": random_events(rate=1 / 100, size=1.0, rise=4.0, fall=30.0, seed=seed),
        "R0": 400.0,
        "CPE1_0": 4e-5,
        "CPE1_1": 0.92,
        "R1": "1.5e5 / (1 + 2 * pits)",  # the passive film, beside which a pit conducts
    }
    return circuit_cell("R0-p(CPE1,R1)", _changed(values, parameters), ocv=-0.15)


CELLS: dict[str, Callable[..., Cell]] = {
    cell.__name__.replace("_", "-"): cell
    for cell in (battery, lfp, graphite, fuel_cell, dummy, randles, redox, coating, steel)
}


def builtin_cell(name: str, parameters: Changes | None = None, **conditions: Any) -> Cell:
    """Make one of the simulated cells that come with eisbench.

    Their values are illustrative, and are not fitted to any measurement.

    Parameters
    ----------
    name
        "battery", "lfp", "graphite", "fuel-cell", "dummy", "randles", "redox", "coating" or "steel". The command
        `eisbench list` describes each.
    parameters
        Values that replace the cell's own, by name. Each is a number, a `Table` or a formula, as for `circuit_cell`.
    **conditions
        The three batteries take `soc`, from 0 to 1. They, "randles" and "redox" take `temperature_c` in °C. "battery"
        also takes `self_heating`, as True or a `SelfHeating`, and "steel" takes a `seed`.

    Returns
    -------
    Cell
        The cell, ready to be simulated or asked for its exact impedance.

    Examples
    --------
    >>> import eisbench as eb
    >>> cell = eb.builtin_cell("dummy", {"R0": 0.05})
    >>> round(float(cell.impedance(0.01).real), 3)
    0.058
    """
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
