"""The tree that a circuit is parsed into."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

from virtualcell.model.elements import ELEMENTS, Element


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
