"""A circuit, and its impedance."""

import itertools
from collections.abc import Iterable, Mapping

import numpy as np
import sympy

from virtualcell.errors import CellError, unknown_name
from virtualcell.model import boukamp
from virtualcell.model.lines import LINES
from virtualcell.model.nodes import Node, Part, parts_of
from virtualcell.model.parsing import parse
from virtualcell.model.second_harmonic import Conditions, both_orders
from virtualcell.model.symbols import ZERO_CELSIUS


class Circuit:
    """An equivalent circuit, read from a string, whose impedance can be computed for any values.

    Parameters
    ----------
    text
        The circuit as in impedance.py, where `-` joins elements in series and `p(a,b)` joins them in parallel.
        Boukamp's code, such as "R(RC)", is read too.

    Attributes
    ----------
    text
        The circuit in eisbench's notation, into which Boukamp's code is translated.
    remarks
        Sentences that name any choice that was made in reading Boukamp's code.
    parameters
        The names of the parameters in order. An element with several numbers them, as in "CPE1_0" and "CPE1_1".
    units
        The unit of each parameter, by name.

    Examples
    --------
    >>> import eisbench as eb
    >>> circuit = eb.Circuit("R0-p(R1,C1)")
    >>> circuit.parameters
    ['R0', 'R1', 'C1']
    >>> circuit.impedance([1.0], {"R0": 10, "R1": 100, "C1": 1e-3}).round(1).tolist()
    [(81.7-45j)]
    """

    def __init__(self, text: str) -> None:
        text = "".join(text.split())
        self.text, self.remarks = boukamp.translate(text) if boukamp.is_boukamp(text) else (text, [])
        self.root = parse(self.text)
        self.parts = list(parts_of(self.root))
        names = [part.name for part in self.parts]
        if repeated := next((part for part in self.parts if names.count(part.name) > 1), None):
            name = repeated.electrode or repeated.name
            raise CellError(f"{name} appears twice in the circuit: give each element its own number.")
        self.units = _units_in_order(self.parts)
        self.parameters = list(self.units)
        # Where the elements' parameters stand in that list. Only electrodes bring it out of the tree's order.
        self._places = [self.parameters.index(name) for part in self.parts for name in part.parameters]
        self._is_in_order = self._places == list(range(len(self.parameters)))

    def impedance(self, frequency: np.ndarray, parameters: Mapping[str, float]) -> np.ndarray:
        """Compute the impedance of the circuit.

        Parameters
        ----------
        frequency
            An array of frequencies in hertz.
        parameters
            The value of every parameter by name, in the units that `units` gives.

        Returns
        -------
        numpy.ndarray
            The complex impedance in ohms at each frequency.

        Raises
        ------
        CellError
            If the circuit has a Butler-Volmer element, `BV`, which has no impedance formula.
        """
        values = np.array([parameters[name] for name in self.parameters], dtype=float)
        return self.with_derivatives(2j * np.pi * np.asarray(frequency), values)[0]

    def second_harmonic(
        self,
        frequency: np.ndarray,
        parameters: Mapping[str, float],
        *,
        temperature_c: float = 25.0,
        current: float = 0.0,
    ) -> np.ndarray:
        """Compute the second harmonic Z₂₂ = V₂/I₁² of the circuit, where V₂ and I₁ are peak phasors.

        Parameters
        ----------
        frequency
            The frequencies of the applied current, in hertz.
        parameters
            The value of every parameter by name, in the units that `units` gives.
        temperature_c
            The temperature in °C.
        current
            A direct current in amperes. It acts on each `BV` element that has only capacitors beside it.

        Returns
        -------
        numpy.ndarray
            The complex Z₂₂ in Ω/A at each frequency.
        """
        s = 2j * np.pi * np.atleast_1d(frequency)
        values = {name: np.array([parameters[name]], dtype=float) for name in self.parameters}
        conditions = Conditions(temperature_c + ZERO_CELSIUS, current)
        return both_orders(self.root, values, s[:0], s, conditions)[1].value + np.zeros(s.shape, complex)

    def with_derivatives(self, s: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the impedance in ohms, and its derivatives with respect to the logarithm of each parameter.

        `s` holds jω in rad/s, and `values` is indexed by `[..., parameter]` in the order of `parameters`. The two
        results are indexed by `[..., frequency]` and by `[..., parameter, frequency]`.
        """
        if self._is_in_order:
            return self._in_tree_order(s, values)
        slopes = np.zeros((*values.shape, s.size), dtype=complex)
        impedance, slopes[..., self._places, :] = self._in_tree_order(s, values[..., self._places])
        return impedance, slopes

    def _in_tree_order(self, s: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The parameter is the first axis while they are computed, so that the slopes of a branch lie in one block.
        by_parameter = values.transpose(-1, *range(values.ndim - 1))[..., None]
        slopes = np.empty((*by_parameter.shape[:-1], s.size), dtype=complex)
        impedance, _ = _walk(self.root, s, by_parameter, slopes, 0)
        return impedance + np.zeros(s.shape, complex), slopes.transpose(*range(1, values.ndim), 0, -1)


def _walk(node: Node, s: np.ndarray, values: np.ndarray, slopes: np.ndarray, first: int) -> tuple[np.ndarray, int]:
    """The impedance of a branch whose parameters begin at the place `first`, and the place after its last.

    The derivatives of that impedance are written into those places of `slopes`.
    """
    if isinstance(node, Part):
        element = node.element
        if element.sized is None:
            raise CellError(f"{node.name} is not linear and has no impedance formula: use an R.")
        stop = first + len(element.units)
        impedance, *derivatives = element.with_derivatives(s, *values[first:stop])
        for place, derivative in enumerate(derivatives, first):
            slopes[place] = derivative
        return impedance, stop
    branches, edges = [], [first]
    for branch in node.branches:
        impedance, stop = _walk(branch, s, values, slopes, edges[-1])
        branches.append(impedance)
        edges.append(stop)
    total, *factors = _joined(node.kind, branches)
    for factor, start, stop in zip(factors, edges, edges[1:]):
        slopes[start:stop] *= factor
    return total, edges[-1]


def _units_in_order(parts: list[Part]) -> dict[str, str]:
    """As they are written, with the parameters of an electrode in the order of their numbers."""
    units: dict[str, str] = {}
    for electrode, members in itertools.groupby(parts, lambda part: part.electrode):
        pairs = [pair for part in members for pair in part.units.items()]
        units.update(sorted(pairs, key=lambda pair: int(pair[0].rpartition("_")[2])) if electrode else pairs)
    return units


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
