"""The one symbolic description of a cell, from which its simulator and its truths are derived."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import sympy

from virtualcell.errors import CellError, unknown_name
from virtualcell.model.expressions import to_expression
from virtualcell.model.modes import Response, numeric_formula
from virtualcell.model.symbols import CURRENT, TIME, VOLTAGE
from virtualcell.model.table import Lookup, Table

Value: TypeAlias = float | str | Table | sympy.Expr
"""A parameter: a number, a formula or a table."""

MAX_UNKNOWNS = 150


@dataclass(frozen=True)
class Unknown:
    """d(symbol)/dt = rate for a state; 0 = rate for an algebraic unknown."""

    symbol: sympy.Symbol
    rate: sympy.Expr
    is_state: bool
    initial: sympy.Expr = sympy.S.Zero
    slow: bool = False  # an operating point holds it where it is, as with the state of charge


@dataclass(frozen=True)
class Memory:
    """The unknown `output` is the unknown `source` passed through a response of constant shape."""

    source: sympy.Symbol
    output: sympy.Symbol
    response: Response


@dataclass(frozen=True)
class Range:
    """A quantity that must stay between two limits."""

    name: str
    quantity: sympy.Expr
    lower: float
    upper: float

    def complaint(self) -> str:
        if self.upper == math.inf and 0 <= self.lower < 1e-200:
            return f"{self.name} must be positive, and is not"
        return f"{self.name} left its range of {self.lower:.6g} to {self.upper:.6g}"


@dataclass
class Equations:
    """A cell as states and constraints driven by the current `i`, and the voltage that results.

    Numbers stay symbols, with their values in `constants`, so that changing one recompiles nothing.
    """

    unknowns: list[Unknown] = field(default_factory=list)
    memories: list[Memory] = field(default_factory=list)
    ranges: list[Range] = field(default_factory=list)
    constants: dict[sympy.Symbol, float | Table] = field(default_factory=dict)
    named: dict[str, sympy.Expr] = field(default_factory=lambda: {"t": TIME, "i": CURRENT})
    voltage: sympy.Expr = sympy.S.Zero
    rails_in_walls: list[sympy.Expr] = field(default_factory=list)  # of each line in sections, as a function of s

    def define(self, parameters: Mapping[str, Value]) -> None:
        """Name parameters, which may refer to each other in any order."""
        for name in parameters:
            if name in self.named or name in ("v", "s", "pi") or not name.isidentifier():
                raise CellError(f"'{name}' is taken or is no plain name: call the parameter something else.")
        pending = {name: self._symbolic(name, value) for name, value in parameters.items()}

        def own_constant(name: str) -> set[sympy.Symbol]:
            return {sympy.Symbol(name)} & self.constants.keys()

        while pending:
            ready = [
                name
                for name, formula in pending.items()
                if not any(symbol.name in pending for symbol in formula.free_symbols - own_constant(name))
            ]
            if not ready:
                raise CellError(f"The parameters {', '.join(pending)} depend on each other in a circle.")
            for name in ready:
                self.named[name] = self.resolve(pending.pop(name))

    def _symbolic(self, name: str, value: Value) -> sympy.Expr:
        if isinstance(value, str | sympy.Expr):
            return to_expression(value)
        symbol = sympy.Symbol(name)
        if isinstance(value, Table):
            self.constants[symbol] = value
            return Lookup(symbol, 0, to_expression(value.over))
        if not math.isfinite(value):
            raise CellError(f"The parameter {name} is {value}: give a finite number.")
        self.constants[symbol] = float(value)
        return symbol

    def resolve(self, source: str | float | sympy.Expr) -> sympy.Expr:
        """Write a formula in terms of time, unknowns and constants."""
        formula = to_expression(source)
        own = {table.args[0] for table in formula.atoms(Lookup)}
        meanings = {}
        for symbol in formula.free_symbols - own:
            if symbol.name in self.named:
                meanings[symbol] = self.named[symbol.name]
            elif symbol not in self.constants:
                raise CellError(unknown_name("name", symbol.name, self.named))
        return formula.xreplace(meanings)

    def is_constant(self, formula: sympy.Expr) -> bool:
        return formula.free_symbols <= self.constants.keys()

    def add(self, unknown: Unknown) -> sympy.Symbol:
        if len(self.unknowns) >= MAX_UNKNOWNS:
            raise CellError(f"A cell may have {MAX_UNKNOWNS} unknowns: simplify it.")
        self.unknowns.append(unknown)
        return unknown.symbol

    def restrict(self, name: str, quantity: sympy.Expr, lower: float, upper: float) -> None:
        """Hold a quantity to a range: now if it is constant, else at every sample."""
        if not self.is_constant(quantity):
            self.ranges.append(Range(name, quantity, lower, upper))
        elif not lower <= (value := self.values([quantity])[0]) <= upper:
            low = "above 0" if 0 < lower < 1e-200 else f"at least {lower:g}"
            high = f" and at most {upper:g}" if upper < math.inf else ""
            raise CellError(f"{name} is {value:g}, but must be {low}{high}.")

    def remember(self, name: str, source: sympy.Expr, response: Response) -> sympy.Expr:
        """Pass `source` through a fractional or diffusion response."""
        free = len(response.shape) - response.constants
        if not all(self.is_constant(part) for part in response.shape[free:]):
            raise CellError(f"The shape of {name} cannot vary in time: vary only its size or its time constant.")
        numbers = self.values(response.shape[free:])
        try:
            if numbers:  # now, since this can fail
                response.modes(*[1.0] * free, *numbers)
        except CellError as error:
            raise CellError(f"{name} can be fitted, but not simulated with these values: {error}.") from None
        if not all(self.is_constant(part) for part in response.shape):
            total = sympy.S.Zero
            for number, (pole, residue) in enumerate(response.modes(*response.shape[:free], *numbers)):
                mode = sympy.Symbol(f"{name}.mode{number}")
                total += residue * self.add(Unknown(mode, source - pole * mode, is_state=True))
            return total
        if not source.is_Symbol or source in self.constants or source == TIME:
            alias = sympy.Symbol(f"{name}.in")
            source = self.add(Unknown(alias, source - alias, is_state=False))
        output = sympy.Symbol(f"{name}.out")
        self.memories.append(Memory(source, output, response))
        return self.add(Unknown(output, -output, is_state=False))

    @property
    def landmarks(self) -> np.ndarray:
        """The times of all tables over time. Something brief may happen between two of them."""
        tables = (table for table in self.constants.values() if isinstance(table, Table) and table.over == "t")
        return np.unique(np.concatenate([[], *(table.points for table in tables)]))

    @property
    def variables(self) -> tuple[sympy.Symbol, ...]:
        """What an operating point holds: the unknowns, the current and the voltage."""
        return (*(unknown.symbol for unknown in self.unknowns), CURRENT, VOLTAGE)

    def evaluate(
        self, formulas: Sequence[sympy.Expr], time: Any, variables: np.ndarray, kind: type = float
    ) -> np.ndarray:
        """Evaluate formulas, along a new last axis, at points whose variables lie along the last axis."""
        function = _numeric(tuple(formulas), (TIME, *self.variables, *self.constants))
        with np.errstate(all="ignore"):
            columns = function(time, *np.moveaxis(variables, -1, 0), *self.constants.values())
        result: np.ndarray = np.empty(
            (*np.broadcast_shapes(np.shape(time), variables.shape[:-1]), len(formulas)), dtype=kind
        )
        for number, column in enumerate(columns):
            result[..., number] = column
        return result

    def values(self, formulas: Sequence[sympy.Expr]) -> list[float]:
        """Evaluate formulas of constants, at time 0."""
        if all(formula.is_Atom and formula != TIME for formula in formulas):
            return [float(self.constants.get(formula, formula)) for formula in formulas]  # type: ignore[arg-type]
        function = _numeric(tuple(formulas), (TIME, *self.constants))
        numbers = (v if isinstance(v, Table) else np.float64(v) for v in self.constants.values())
        with np.errstate(all="ignore"):
            return [float(value) for value in function(np.float64(0), *numbers)]

    def modes(self, memory: Memory) -> np.ndarray:
        """The poles and the residues of a memory, as two rows."""
        return np.array(memory.response.modes(*self.values(memory.response.shape)), dtype=float).T

    def transfer(self, memory: Memory, s: np.ndarray) -> np.ndarray:
        """The exact response of a memory."""
        return numeric_formula(memory.response.formula, len(memory.response.shape))(
            s, *self.values(memory.response.shape)
        )


@lru_cache(maxsize=1024)
def _numeric(formulas: tuple[sympy.Expr, ...], arguments: tuple[sympy.Symbol, ...]) -> Callable[..., Any]:
    # Neutral names keep users' text out of the generated source.
    neutral = {symbol: sympy.Symbol(f"a{number}") for number, symbol in enumerate(arguments)}
    renamed = [formula.xreplace(neutral) for formula in formulas]
    modules = [{"Lookup": Table.evaluate}, "numpy"]
    return sympy.lambdify(list(neutral.values()), renamed, modules, cse=True, docstring_limit=0)
