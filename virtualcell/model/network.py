"""From a circuit to equations, with as few unknowns as Kirchhoff's laws allow."""

from collections.abc import Callable

import sympy

from virtualcell.model.circuit import Circuit, Group, Part
from virtualcell.model.elements import EXPONENT, POSITIVE
from virtualcell.model.equations import Equations, Unknown
from virtualcell.model.modes import fractional
from virtualcell.model.symbols import CURRENT, FARADAY, GAS_CONSTANT


def circuit_voltage(circuit: Circuit, equations: Equations) -> sympy.Expr:
    """Add the circuit's unknowns to `equations`, which name its parameters, and return its voltage."""
    for name, unit in circuit.units.items():
        equations.restrict(name, equations.named[name], *(POSITIVE if unit else EXPONENT))
    return _Network(equations).voltage(circuit.root, CURRENT)


class _Network:
    """Each branch answers one of two questions: its voltage for a current, or its current for a voltage."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.count = 0

    def voltage(self, node: Part | Group, current: sympy.Expr) -> sympy.Expr:
        if isinstance(node, Part):
            return self._part_voltage(node, current)
        if not node.parallel:
            return sum(self.voltage(branch, current) for branch in node.branches)
        capacitor = next((b for b in node.branches if isinstance(b, Part) and b.kind == "C"), None)
        if capacitor is None:
            return self._solve(lambda voltage: current - self.current(node, voltage))
        others = Group(True, tuple(branch for branch in node.branches if branch is not capacitor))
        (capacitance,) = self._parameters(capacitor)
        return self._state(f"{capacitor.name}.v", lambda v: (current - self.current(others, v)) / capacitance)

    def current(self, node: Part | Group, voltage: sympy.Expr) -> sympy.Expr:
        if isinstance(node, Group) and node.parallel:
            return sum(self.current(branch, voltage) for branch in node.branches)
        if isinstance(node, Part):
            match node.kind, self._parameters(node):
                case "R", [resistance]:
                    return voltage / resistance
                case "L", [inductance]:
                    return self._state(f"{node.name}.i", lambda _: voltage / inductance)
                case "BV", parameters:
                    return self._butler_volmer(node.name, voltage, *parameters)
        return self._solve(lambda current: voltage - self.voltage(node, current))

    def _part_voltage(self, part: Part, current: sympy.Expr) -> sympy.Expr:
        parameters = self._parameters(part)
        if part.element.gain_and_response:
            gain, response = part.element.gain_and_response(*parameters)
            return gain * self.equations.remember(part.name, current, response)
        match part.kind, parameters:
            case "R", [resistance]:
                return resistance * current
            case "C", [capacitance]:
                return self._state(f"{part.name}.v", lambda _: current / capacitance)
            case "K", [resistance, tau]:
                return self._state(f"{part.name}.v", lambda v: (resistance * current - v) / tau)
            case "Zarc", [resistance, tau, gamma]:
                integral = fractional(gamma)
                return self._solve(
                    lambda v: self.equations.remember(part.name, resistance * current - v, integral) - tau**gamma * v
                )
        return self._solve(lambda voltage: current - self.current(part, voltage))

    def _butler_volmer(self, name: str, voltage: sympy.Expr, *parameters: sympy.Expr) -> sympy.Expr:
        exchange, anodic, cathodic, electrons = parameters
        scale = electrons * FARADAY / (GAS_CONSTANT * self.equations.named["T"])
        forward, backward = sympy.exp(anodic * scale * voltage), sympy.exp(-cathodic * scale * voltage)
        # The slope resistance at the present overpotential: what a circuit fit sees under current.
        self.equations.named[f"{name}_R"] = 1 / (exchange * scale * (anodic * forward + cathodic * backward))
        return exchange * (forward - backward)

    def _parameters(self, part: Part) -> list[sympy.Expr]:
        return [self.equations.named[name] for name in part.parameters]

    def _state(self, name: str, rate: Callable[[sympy.Symbol], sympy.Expr]) -> sympy.Symbol:
        symbol = sympy.Symbol(name)
        return self.equations.add(Unknown(symbol, rate(symbol), is_state=True))

    def _solve(self, residual: Callable[[sympy.Symbol], sympy.Expr]) -> sympy.Symbol:
        self.count += 1
        symbol = sympy.Symbol(f"branch.{self.count}")
        return self.equations.add(Unknown(symbol, residual(symbol), is_state=False))
