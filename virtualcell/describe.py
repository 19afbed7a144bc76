"""The ways to describe a cell."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import sympy

from virtualcell.cell import Cell
from virtualcell.errors import CellError, unknown_name
from virtualcell.model.circuit import Circuit
from virtualcell.model.equations import Equations, Unknown, Value
from virtualcell.model.network import circuit_voltage
from virtualcell.model.symbols import CURRENT, SOC, TEMPERATURE, TIME, ZERO_CELSIUS

if TYPE_CHECKING:
    from virtualcell.physics.cell import PybammCell

AnyCell: TypeAlias = "Cell | PybammCell"
Formula: TypeAlias = str | float | sympy.Expr
TransferFunction = tuple[Sequence[float], Sequence[float]]


@dataclass(frozen=True)
class SelfHeating:
    """heat_capacity dT/dt = i (v - ocv) - conductance (T - ambient), in J/K and W/K."""

    heat_capacity: float
    conductance: float


def circuit_cell(
    circuit: str,
    parameters: Mapping[str, Value],
    *,
    ocv: Value = 0.0,
    capacity_ah: float | None = None,
    soc: float = 0.5,
    temperature_c: Value = 25.0,
    self_heating: SelfHeating | None = None,
    negative: Collection[str] = (),
) -> Cell:
    """A circuit in series with an open-circuit voltage.

    A parameter is a number, a `Table`, or a formula in other parameters, time `t`, temperature `T` (kelvin)
    and, if the cell has a capacity, state of charge `soc`. `temperature_c` is the ambient, and may vary in time.
    Parameters must be positive, but for the first of each element that is named in `negative`.
    """
    parsed, equations = Circuit(circuit), Equations()
    electrons = {part.parameters[-1]: 1.0 for part in parsed.parts if part.kind == "BV"}
    given = {**electrons, **parameters}
    if missing := [name for name in parsed.parameters if name not in given]:
        raise CellError(
            f"The circuit {parsed.text} needs a value for {', '.join(missing)}; it has {', '.join(given) or 'none'}."
        )
    equations.define({"temperature_c": temperature_c})
    ambient = equations.named["temperature_c"] + ZERO_CELSIUS
    equations.named["T"] = TEMPERATURE if self_heating else ambient
    equations.restrict("the temperature in kelvin", equations.named["T"], 100, 2000)
    if capacity_ah is not None:
        equations.named["soc"] = SOC
        equations.define({"capacity_ah": capacity_ah, "initial_soc": soc})
        capacity, initial = equations.named["capacity_ah"], equations.named["initial_soc"]
        equations.restrict("capacity_ah", capacity, 1e-300, math.inf)
        equations.restrict("soc", initial, 0, 1)
        # The excitation's own charge may take a full or empty cell a little past the end.
        equations.restrict("the state of charge", SOC, -0.01, 1.01)
        equations.add(Unknown(SOC, CURRENT / (3600 * capacity), True, initial, slow=True))
    equations.define({**given, "ocv": ocv})
    overpotential = circuit_voltage(parsed, equations, negative)
    equations.voltage = equations.named["ocv"] + overpotential
    if capacity_ah is not None and (slope := equations.named["ocv"].diff(SOC)) != 0:
        equations.named["C_ocv"] = 3600 * capacity / slope
    if self_heating:
        equations.define(vars(self_heating))
        heat_capacity, conductance = equations.named["heat_capacity"], equations.named["conductance"]
        equations.restrict("heat_capacity", heat_capacity, 1e-300, math.inf)
        equations.restrict("conductance", conductance, 0, math.inf)
        heat = CURRENT * overpotential - conductance * (TEMPERATURE - ambient)
        equations.add(Unknown(TEMPERATURE, heat / heat_capacity, True, ambient.subs(TIME, 0), slow=True))
    return Cell(equations, circuit=parsed)


def equation_cell(
    rates: Mapping[str | sympy.Symbol, Formula],
    voltage: Formula,
    *,
    parameters: Mapping[str, Value] | None = None,
    initial: Mapping[str, float] | None = None,
    constraints: Mapping[str | sympy.Symbol, Formula] | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
) -> Cell:
    """State equations: d(state)/dt = rates[state], in the states, the current `i` and time `t`.

    `constraints` adds algebraic unknowns, each with a formula that equals zero. States start from `initial`,
    or 0, and the simulation stops with an error if one leaves its entry in `ranges`.
    """
    equations = Equations()
    formulas = {str(name): formula for name, formula in [*rates.items(), *(constraints or {}).items()]}
    starts = {str(name): value for name, value in (initial or {}).items()}
    for name in formulas:
        if name in ("t", "i", "v", "s") or not name.isidentifier():
            raise CellError(f"'{name}' is taken or is no plain name: call the state something else.")
        equations.named[name] = sympy.Symbol(name)
    for name in [*starts, *map(str, ranges or {})]:
        if name not in formulas:
            raise CellError(unknown_name("state", name, formulas))
    equations.define(parameters or {})
    states = set(map(str, rates))
    for name, formula in formulas.items():
        start = sympy.Symbol(f"{name}.initial")
        equations.constants[start] = float(starts.get(name, 0.0))
        equations.add(Unknown(sympy.Symbol(name), equations.resolve(formula), name in states, start))
    for name, (lower, upper) in (ranges or {}).items():
        equations.restrict(str(name), sympy.Symbol(str(name)), lower, upper)
    equations.voltage = equations.resolve(voltage)
    return Cell(equations)


def volterra_cell(
    polynomial: Sequence[float], *, before: TransferFunction | None = None, after: TransferFunction | None = None
) -> Cell:
    """v = after(p(before(i))), with p(x) = polynomial[0] + polynomial[1] x + ...

    A block is (numerator, denominator), in falling powers of s. `before` alone gives a Wiener model,
    `after` alone a Hammerstein model, and both a Wiener-Hammerstein model.
    """
    if len(polynomial) < 2:
        raise CellError("The polynomial needs a constant and a linear term at least, as in [0, 1, 0.1].")
    equations = Equations()
    equations.define({f"p{power}": float(value) for power, value in enumerate(polynomial)})
    inner = _linear_block(equations, "before", before, CURRENT)
    bent = sum(equations.named[f"p{power}"] * inner**power for power in range(len(polynomial)))
    equations.voltage = _linear_block(equations, "after", after, bent)
    return Cell(equations)


def pybamm_cell(
    pybamm: str, *, parameter_set: str = "Chen2020", soc: float = 0.5, parameters: Mapping[str, float] | None = None
) -> "PybammCell":
    """PyBaMM's model "SPM", "SPMe" or "DFN", with numbers for any `parameters` by PyBaMM's own names.

    It is simulated slowly, and under a smooth drive. Its `linear_twin()` is quick, and takes any drive.
    """
    from virtualcell.physics.cell import PybammCell, cached_model

    return PybammCell(cached_model(pybamm, parameter_set, soc, tuple(sorted((parameters or {}).items()))))


def _linear_block(equations: Equations, name: str, block: TransferFunction | None, source: sympy.Expr) -> sympy.Expr:
    """Add a transfer function in observable canonical form, and return its output."""
    if block is None:
        return source
    numerator, denominator = (np.trim_zeros(np.asarray(part, dtype=float), "f") for part in block)
    if not 0 < numerator.size <= denominator.size or np.any(np.roots(denominator).real > 0):
        raise CellError(f"The block '{name}' must be stable, with a numerator no longer than its denominator.")
    rows = {"b": np.pad(numerator, (denominator.size - numerator.size, 0)), "a": denominator}
    equations.define({f"{name}_{k}{n}": x / denominator[0] for k, row in rows.items() for n, x in enumerate(row)})
    b, a = ([equations.named[f"{name}_{k}{n}"] for n in range(denominator.size)] for k in rows)
    states = [*(sympy.Symbol(f"{name}.{n}") for n in range(1, denominator.size)), sympy.S.Zero]
    output = states[0] + b[0] * source
    for n in range(1, denominator.size):
        equations.add(Unknown(states[n - 1], states[n] + b[n] * source - a[n] * output, is_state=True))
    return output
