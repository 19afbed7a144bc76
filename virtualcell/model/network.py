"""From a circuit to equations, with as few unknowns as Kirchhoff's laws allow."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress

import sympy

from virtualcell.errors import CellError
from virtualcell.model.circuit import Circuit, formula_of, signed_parameters
from virtualcell.model.elements import EXPONENT, POSITIVE
from virtualcell.model.equations import Equations, Unknown
from virtualcell.model.fitted_modes import of_any_formula
from virtualcell.model.lines import LINES, SECTIONS, sections
from virtualcell.model.modes import fractional
from virtualcell.model.nodes import Group, Node, Part, parts_of
from virtualcell.model.symbols import CURRENT, FARADAY, GAS_CONSTANT, LAPLACE


def circuit_voltage(circuit: Circuit, equations: Equations, negative: Collection[str] = ()) -> sympy.Expr:
    """Add the circuit's unknowns to `equations`, which name its parameters, and return its voltage."""
    if bent := next((part for part in circuit.parts if part.bend or (part.is_mirrored and part.is_nonlinear)), None):
        raise CellError(
            f"{bent.electrode or 'd(a,b)'} describes a second harmonic for a fit, and cannot be simulated. "
            "Build the cell from BV elements in series."
        )
    signed = signed_parameters(circuit, negative)
    for name, unit in circuit.units.items():
        allowed = (-math.inf, math.inf) if name in signed else POSITIVE if unit else EXPONENT
        equations.restrict(name, equations.named[name], *allowed)
    return _Network(equations).voltage(circuit.root, CURRENT)


class _Network:
    """Each branch answers one of two questions: its voltage for a current, or its current for a voltage."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.count = 0
        self.section = ""  # of a line, in each of which its branches stand again

    def voltage(self, node: Node, current: sympy.Expr) -> sympy.Expr:
        if isinstance(node, Part):
            return self._part_voltage(node, current)
        if node.kind in LINES:
            return self._line_voltage(node, current)
        if node.kind == "series":
            return sum(self.voltage(branch, current) for branch in node.branches)
        capacitor = next((b for b in node.branches if isinstance(b, Part) and b.kind == "C"), None)
        if capacitor is None:
            return self._solve(lambda voltage: current - self.current(node, voltage))
        others = Group("parallel", tuple(branch for branch in node.branches if branch is not capacitor))
        (capacitance,) = self._parameters(capacitor)
        return self._state(f"{self._name(capacitor)}.v", lambda v: (current - self.current(others, v)) / capacitance)

    def current(self, node: Node, voltage: sympy.Expr) -> sympy.Expr:
        if isinstance(node, Group) and node.kind == "parallel":
            return sum(self.current(branch, voltage) for branch in node.branches)
        if isinstance(node, Part):
            if node.element.is_inductive:
                return self._remembered(node, voltage)
            match node.kind, self._parameters(node):
                case "R", [resistance]:
                    return voltage / resistance
                case "L", [inductance]:
                    return self._state(f"{self._name(node)}.i", lambda _: voltage / inductance)
                case "BV", parameters:
                    return self._butler_volmer(node.name, voltage, *parameters)
        return self._solve(lambda current: voltage - self.voltage(node, current))

    def _part_voltage(self, part: Part, current: sympy.Expr) -> sympy.Expr:
        parameters = self._parameters(part)
        if part.element.terms and not part.element.is_inductive:
            return self._remembered(part, current)
        match part.kind, parameters:
            case "R", [resistance]:
                return resistance * current
            case "C", [capacitance]:
                return self._state(f"{self._name(part)}.v", lambda _: current / capacitance)
            case "K", [resistance, tau]:
                return self._state(f"{self._name(part)}.v", lambda v: (resistance * current - v) / tau)
            case "Zarc", [resistance, tau, gamma]:
                name, integral = self._name(part), fractional(gamma)
                return self._solve(
                    lambda v: self.equations.remember(name, resistance * current - v, integral) - tau**gamma * v
                )
        return self._solve(lambda voltage: current - self.current(part, voltage))

    def _remembered(self, part: Part, source: sympy.Expr) -> sympy.Expr:
        assert part.element.terms
        terms = part.element.terms(*self._parameters(part))
        names = [self._name(part), *(f"{self._name(part)}.term{number}" for number in range(1, len(terms)))]
        return sum(
            gain * self.equations.remember(name, source, response) for name, (gain, response) in zip(names, terms)
        )

    def _line_voltage(self, line: Group, current: sympy.Expr) -> sympy.Expr:
        """A linear line that does not change is one response, with its exact formula. Any other goes in sections."""
        parts = list(parts_of(line))
        if all(part.element.sized for part in parts):
            symbols = {name: sympy.Symbol(f"line.{name}") for part in parts for name in part.parameters}
            values = {symbol: self.equations.named[name] for name, symbol in symbols.items()}
            with suppress(CellError):
                response = of_any_formula(formula_of(line, symbols), LAPLACE, values)
                return self.equations.remember(f"{self._name(parts[0])}.{line.kind}", current, response)
        if line.kind == "ladder":
            raise CellError(f"{parts[0].electrode} can be simulated only with constant parameters: use a line, tlo.")
        return self._sectioned_voltage(line, current)

    def _sectioned_voltage(self, line: Group, current: sympy.Expr) -> sympy.Expr:
        """The unknowns are the currents along the rail. Round each mesh that they form, the voltages add up to zero."""
        rail, wall, *others = line.branches
        rail_shares, wall_shares, to_wall = (array.tolist() for array in sections())
        ends_open = line.kind in ("tlo", "tlr")
        unknowns = [self._symbol() for _ in range(SECTIONS - ends_open)]
        along = [current, *unknowns, *[sympy.S.Zero] * ends_open]

        def voltages(branch: Node, currents: list[sympy.Expr]) -> list[sympy.Expr]:
            outer, found = self.section, []
            for number, through in enumerate(currents):
                self.section = f"{outer}.{number}"
                found.append(self.voltage(branch, through) if through != 0 else sympy.S.Zero)
            self.section = outer
            return found

        across = voltages(wall, [sum(weight * one for weight, one in zip(row, along)) for row in to_wall])
        meshes = [
            share * drop + sum(wall_shares[n] * to_wall[n][node] * across[n] for n in range(SECTIONS))
            for node, (share, drop) in enumerate(zip(rail_shares, voltages(rail, along)))
        ]
        if line.kind == "tlz":
            meshes[-1] += self.voltage(others[0], along[-1])
        if line.kind == "tlr":
            back = voltages(others[0], [current - one for one in along])
            meshes = [mesh - share * drop for mesh, share, drop in zip(meshes, rail_shares, back)]
            meshes[0] += sum(share * drop for share, drop in zip(rail_shares, back))
        for unknown, mesh in zip(unknowns, meshes[1:]):
            self.equations.add(Unknown(unknown, mesh, is_state=False))
        rails = [rail, *others] if line.kind == "tlr" else [rail]
        *of_rails, of_wall = (formula_of(branch, self.equations.named) for branch in (*rails, wall))
        self.equations.rails_in_walls.append(sum(of_rails) / of_wall)
        return meshes[0]

    def _butler_volmer(self, name: str, voltage: sympy.Expr, *parameters: sympy.Expr) -> sympy.Expr:
        exchange, anodic, cathodic, electrons = parameters
        scale = electrons * FARADAY / (GAS_CONSTANT * self.equations.named["T"])
        forward, backward = sympy.exp(anodic * scale * voltage), sympy.exp(-cathodic * scale * voltage)
        # The slope resistance at the present overpotential: what a circuit fit sees under current.
        resistance = 1 / (exchange * scale * (anodic * forward + cathodic * backward))
        self.equations.named.setdefault(f"{name}_R", resistance)  # in a line, that at its mouth
        return exchange * (forward - backward)

    def _name(self, part: Part) -> str:
        return part.name + self.section

    def _symbol(self) -> sympy.Symbol:
        self.count += 1
        return sympy.Symbol(f"branch.{self.count}")

    def _parameters(self, part: Part) -> list[sympy.Expr]:
        return [self.equations.named[name] for name in part.parameters]

    def _state(self, name: str, rate: Callable[[sympy.Symbol], sympy.Expr]) -> sympy.Symbol:
        symbol = sympy.Symbol(name)
        return self.equations.add(Unknown(symbol, rate(symbol), is_state=True))

    def _solve(self, residual: Callable[[sympy.Symbol], sympy.Expr]) -> sympy.Symbol:
        symbol = self._symbol()
        return self.equations.add(Unknown(symbol, residual(symbol), is_state=False))
