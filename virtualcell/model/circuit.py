"""A circuit, and its impedance."""

from collections.abc import Iterable, Mapping

import numpy as np
import sympy

from virtualcell.errors import CellError, unknown_name
from virtualcell.model import boukamp
from virtualcell.model.lines import LINES
from virtualcell.model.nodes import Node, Part, parts_of
from virtualcell.model.parsing import parse


class Circuit:
    """A parsed circuit string, with its impedance formula.

    Boukamp's code is rewritten: `text` is then our string for it, and `remarks` name any choice made in reading it.
    """

    def __init__(self, text: str) -> None:
        text = "".join(text.split())
        self.text, self.remarks = boukamp.translate(text) if boukamp.is_boukamp(text) else (text, [])
        self.root = parse(self.text)
        self.parts = list(parts_of(self.root))
        self.units = {name: unit for p in self.parts for name, unit in zip(p.parameters, p.element.units)}
        self.parameters = list(self.units)
        names = [part.name for part in self.parts]
        if repeated := next((name for name in names if names.count(name) > 1), None):
            raise CellError(f"{repeated} appears twice in the circuit: give each element its own number.")

    def impedance(self, frequency: np.ndarray, parameters: Mapping[str, float]) -> np.ndarray:
        """Z at frequencies in hertz."""
        values = np.array([parameters[name] for name in self.parameters], dtype=float)
        return self.with_derivatives(2j * np.pi * np.asarray(frequency), values)[0]

    def with_derivatives(self, s: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Z[..., frequency] and dZ / d(ln parameter)[..., parameter, frequency] for values[..., parameter]."""
        slopes = np.empty((*values.shape, s.size), dtype=complex)

        def walk(node: Node, first: int) -> tuple[np.ndarray, int]:
            if isinstance(node, Part):
                if node.element.sized is None:
                    raise CellError(f"{node.name} is not linear and has no impedance formula: use an R.")
                own = range(first, first + len(node.element.units))
                z, *derivatives = node.element.with_derivatives(s, *(values[..., k, None] for k in own))
                for k, derivative in zip(own, derivatives):
                    slopes[..., k, :] = derivative
                return z, own.stop
            branches, edges = [], [first]
            for branch in node.branches:
                z, stop = walk(branch, edges[-1])
                branches.append(z)
                edges.append(stop)
            total, *factors = _joined(node.kind, branches)
            for factor, start, stop in zip(factors, edges, edges[1:]):
                slopes[..., start:stop, :] *= factor[..., None, :]
            return total, edges[-1]

        return walk(self.root, 0)[0] + np.zeros(s.shape, complex), slopes


def signed_parameters(circuit: Circuit, names: Iterable[str]) -> set[str]:
    """The parameters that these names allow to be negative. An element's name stands for its first parameter."""
    first = {name: part for part in circuit.parts for name in (part.name, part.parameters[0])}
    for name in names:
        if name not in first and name not in circuit.parameters:
            raise CellError(unknown_name("element", name, [part.name for part in circuit.parts]))
        if name not in first or not first[name].element.has_a_sign:
            raise CellError(f"{name} cannot be negative. Only a parameter that scales its whole element can.")
    return {first[name].parameters[0] for name in names}


def formula_of(node: Node, parameters: Mapping[str, sympy.Expr]) -> sympy.Expr:
    """The small-signal impedance of a branch, in the Laplace variable."""
    if isinstance(node, Part) and node.kind == "BV":
        return parameters[f"{node.name}_R"]
    if isinstance(node, Part):
        return node.element.formula(*(parameters[name] for name in node.parameters))
    branches = [formula_of(branch, parameters) for branch in node.branches]
    if node.kind in LINES:
        return LINES[node.kind].formula(*branches)
    return sympy.Add(*branches) if node.kind == "series" else 1 / sympy.Add(*(1 / z for z in branches))


def _joined(kind: str, branches: list[np.ndarray]) -> list[np.ndarray]:
    """The impedance of a group, then its derivative by that of each branch, unless those are all one."""
    if kind == "series":
        return [sum(branches[1:], branches[0])]
    if kind in LINES:
        return LINES[kind].with_derivatives(*(z + 0j for z in branches))
    admittances = [1 / z for z in branches]
    total = 1 / sum(admittances[1:], admittances[0])
    return [total, *((total * admittance) ** 2 for admittance in admittances)]
