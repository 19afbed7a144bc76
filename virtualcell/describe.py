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
    """The thermal model of a cell that its own losses warm up.

    The temperature T obeys `heat_capacity * dT/dt = i * (v - ocv) - conductance * (T - ambient)`.

    Parameters
    ----------
    heat_capacity
        The cell's heat capacity in J/K.
    conductance
        The thermal conductance from the cell to its surroundings in W/K.

    Examples
    --------
    >>> import eisbench as eb
    >>> heating = eb.SelfHeating(heat_capacity=70.0, conductance=0.15)
    >>> cell = eb.circuit_cell("R0", {"R0": "0.02 * arrhenius(20e3)"}, self_heating=heating)
    """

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
    """Make a simulated cell from an equivalent circuit in series with an open-circuit voltage.

    A value can be a number, a `Table` or a formula. A formula can use other parameters, the time `t` in seconds, the
    current `i`, the temperature `T` in kelvin and, if the cell has a capacity, the state of charge `soc`.

    Parameters
    ----------
    circuit
        A circuit string, such as "R0-p(R1,C1)". See `Circuit`.
    parameters
        The value of each parameter of the circuit by name, in SI units, and any further values that formulas use.
    ocv
        The open-circuit voltage in volts.
    capacity_ah
        The capacity in ampere-hours. By default the cell has none, and so has no state of charge.
    soc
        The state of charge at the start, from 0 to 1.
    temperature_c
        The ambient temperature in °C, which may vary with time.
    self_heating
        How the cell warms itself. By default it stays at the ambient temperature.
    negative
        The elements whose first parameter may be negative. All other parameters must be positive.

    Returns
    -------
    Cell
        The cell, ready to be simulated or asked for its exact impedance.

    Examples
    --------
    >>> import eisbench as eb
    >>> cell = eb.circuit_cell("R0-p(R1,C1)", {"R0": 0.02, "R1": "0.01 * (1 + t / 100)", "C1": 1.2}, ocv=3.7)
    >>> round(float(cell.operating_point(time=100).impedance(0.001).real), 3)
    0.04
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
    """Make a simulated cell from differential equations.

    A formula is a string, a number or a SymPy expression. It can use the states, the parameters, the current `i` in
    amperes and the time `t` in seconds.

    Parameters
    ----------
    rates
        For each state by name, the formula of its derivative with respect to time.
    voltage
        The formula of the cell's voltage in volts.
    parameters
        The values that the formulas use, by name. Each is a number, a `Table` or a formula.
    initial
        The values of the states at the start. A state that is not named starts from 0.
    constraints
        Further unknowns that are algebraic, each with a formula that must equal zero.
    ranges
        The lowest and the highest value of any states. The simulation stops with an error if one leaves its range.

    Returns
    -------
    Cell
        The cell, ready to be simulated or asked for its exact impedance.

    Examples
    --------
    >>> import eisbench as eb
    >>> cell = eb.equation_cell({"u": "(i - u / R) / C"}, "u + 0.02 * i", parameters={"R": 0.008, "C": 1.2})
    >>> round(float(cell.impedance(0.01).real), 3)
    0.028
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
    """Make a simulated nonlinear cell from a polynomial with a linear filter before and after it.

    The voltage is `after(p(before(i)))`, where p is the polynomial and i the current. `before` alone gives a Wiener
    model, `after` alone a Hammerstein model, and both together a Wiener-Hammerstein model.

    Parameters
    ----------
    polynomial
        The coefficients of p in rising powers, beginning with the constant. At least two are needed.
    before, after
        Stable transfer functions, each as `(numerator, denominator)` with coefficients in falling powers of s. By
        default there is no filter.

    Returns
    -------
    Cell
        The cell, ready to be simulated or asked for its exact impedance.

    Examples
    --------
    >>> import eisbench as eb
    >>> cell = eb.volterra_cell([0, 0.03, 0.002], before=([1], [0.01, 1]))
    >>> round(float(cell.operating_point().harmonic(2, 0.01).real), 4)
    0.001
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
    """Make a simulated cell from one of PyBaMM's physical battery models.

    This needs PyBaMM to be installed. The full model is slow to simulate, and is always driven smoothly, without an
    instrument's stepped output. Its `linear_twin()` is quick, and takes any drive.

    Parameters
    ----------
    pybamm
        The model: "SPM", "SPMe" or "DFN".
    parameter_set
        The name of one of PyBaMM's parameter sets.
    soc
        The state of charge at the start, from 0 to 1.
    parameters
        Numbers that replace values of that set, under PyBaMM's own names.

    Returns
    -------
    PybammCell
        A cell that a `VirtualPotentiostat` can drive, as it does a `Cell`.

    Examples
    --------
    >>> import eisbench as eb
    >>> cell = eb.pybamm_cell("SPMe", soc=0.3).linear_twin()  # doctest: +SKIP
    >>> cell.impedance([0.1, 1.0, 10.0])  # doctest: +SKIP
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
