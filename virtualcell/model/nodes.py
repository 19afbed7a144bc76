"""The tree that a circuit is parsed into."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from virtualcell.model.elements import ELEMENTS, Element

Bend = Literal["curvature", "asymmetry"]
BEND_UNITS: dict[Bend, str] = {"curvature": "1/V", "asymmetry": "1"}
RUNGS = "rungs"
"""The kind of the part that holds the number of a ladder's rungs. It is not an element that can be written."""
USUAL_RUNGS = 10.0
_RUNG_COUNT = Element(("rungs",), lambda z, w, a: (USUAL_RUNGS + 0 * z,), lambda s, count: count, has_a_sign=False)


@dataclass(frozen=True)
class Part:
    """One element in a circuit, such as CPE1.

    If it belongs to an `electrode`, that has given its parameters their `names`. A `bend` adds a last parameter, of
    either sign, which only the second harmonic shows. A part that `is_mirrored` faces the other way in the cell.
    """

    name: str
    kind: str
    electrode: str = ""
    names: tuple[str, ...] = ()
    bend: Bend | None = None
    is_mirrored: bool = False

    @property
    def element(self) -> Element:
        return _RUNG_COUNT if self.kind == RUNGS else ELEMENTS[self.kind]

    @property
    def parameters(self) -> list[str]:
        """Those of its element."""
        count = len(self.element.units)
        if self.names:
            return list(self.names[:count])
        return [self.name] if count == 1 else [f"{self.name}_{number}" for number in range(count)]

    @property
    def units(self) -> dict[str, str]:
        """Of its parameters and its bend."""
        bend = {self.names[-1]: BEND_UNITS[self.bend]} if self.bend else {}
        return dict(zip(self.parameters, self.element.units)) | bend

    @property
    def is_nonlinear(self) -> bool:
        return self.kind == "BV" or self.bend is not None


@dataclass(frozen=True)
class Group:
    """Branches that are joined in "series", in "parallel", or as one of the transmission lines."""

    kind: str
    branches: tuple["Node", ...]


Node: TypeAlias = Part | Group


def parts_of(node: Node) -> Iterator[Part]:
    if isinstance(node, Part):
        yield node
    else:
        for branch in node.branches:
            yield from parts_of(branch)


def in_series(node: Node) -> list[Node]:
    """The branches that carry all of its current, one after the other."""
    if isinstance(node, Group) and node.kind == "series":
        return [inner for branch in node.branches for inner in in_series(branch)]
    return [node]


def mirrored(node: Node) -> Node:
    if isinstance(node, Part):
        return replace(node, is_mirrored=not node.is_mirrored)
    return Group(node.kind, tuple(map(mirrored, node.branches)))
