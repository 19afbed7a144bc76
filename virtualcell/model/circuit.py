"""Circuit strings, as impedance.py writes them: `-` for series and `p(a,b)` for parallel."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from virtualcell.errors import CellError, unknown_name
from virtualcell.model.elements import ELEMENTS, Element

MAX_ELEMENTS = 100
MAX_NESTING = 20


@dataclass(frozen=True)
class Part:
    """One element in a circuit, such as CPE1."""

    name: str
    kind: str

    @property
    def element(self) -> Element:
        return ELEMENTS[self.kind]

    @property
    def parameters(self) -> list[str]:
        count = len(self.element.units)
        return [self.name] if count == 1 else [f"{self.name}_{number}" for number in range(count)]


@dataclass(frozen=True)
class Group:
    """Branches in series or in parallel."""

    parallel: bool
    branches: tuple["Part | Group", ...]


class Circuit:
    """A parsed circuit string, with its impedance formula."""

    def __init__(self, text: str) -> None:
        self.text = "".join(text.split())
        self.root = _Parser(self.text).parse()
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

        def walk(node: Part | Group, first: int) -> tuple[np.ndarray, int]:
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
                branches.append(1 / z if node.parallel else z)
                edges.append(stop)
            total = sum(branches[1:], branches[0])
            if node.parallel:
                total = 1 / total
                for admittance, start, stop in zip(branches, edges, edges[1:]):
                    slopes[..., start:stop, :] *= ((total * admittance) ** 2)[..., None, :]
            return total, edges[-1]

        return walk(self.root, 0)[0] + np.zeros(s.shape, complex), slopes


def parts_of(node: Part | Group) -> Iterator[Part]:
    if isinstance(node, Part):
        yield node
    else:
        for branch in node.branches:
            yield from parts_of(branch)


class _Parser:
    def __init__(self, text: str) -> None:
        if text.count("-") + text.count(",") >= MAX_ELEMENTS:
            raise CellError(f"A circuit may have {MAX_ELEMENTS} elements: simplify it.")
        self.text, self.position = text, 0

    def parse(self) -> Part | Group:
        root = self._series(0)
        if self.position < len(self.text):
            raise self._expected("'-' or the end")
        return root

    def _series(self, depth: int) -> Part | Group:
        branches = [self._branch(depth)]
        while self._take("-"):
            branches.append(self._branch(depth))
        return branches[0] if len(branches) == 1 else Group(False, tuple(branches))

    def _branch(self, depth: int) -> Part | Group:
        if depth > MAX_NESTING:
            raise CellError(f"A circuit may nest {MAX_NESTING} levels deep: simplify it.")
        if self._take("p("):
            branches = [self._series(depth + 1)]
            while self._take(","):
                branches.append(self._series(depth + 1))
            if len(branches) < 2 or not self._take(")"):
                raise self._expected("',' and a second branch" if len(branches) < 2 else "')'")
            return Group(True, tuple(branches))
        found = re.compile(r"([A-Za-z]+)_?[0-9]*").match(self.text, self.position)
        if not found:
            raise self._expected("an element such as R0, or p(")
        if found[1] not in ELEMENTS:
            raise CellError(
                f"{unknown_name('element', found[1], ELEMENTS)} A name is a kind and a number, as in R0 or CPE1."
            )
        self.position = found.end()
        return Part(found[0], found[1])

    def _take(self, token: str) -> bool:
        found = self.text.startswith(token, self.position)
        self.position += len(token) * found
        return found

    def _expected(self, what: str) -> CellError:
        return CellError(
            f"In the circuit '{self.text[:80]}', expected {what} at character {self.position + 1}. "
            "A circuit looks like R0-p(R1,C1)."
        )
