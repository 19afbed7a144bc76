"""The diagram of a circuit, as wires and labels in a plane whose unit is the length of one element."""

from dataclasses import dataclass, field

import numpy as np

from instruments.display.charts import Axis, Chart, Curve, Mark, Panel, Texts
from instruments.display.style import INK
from virtualcell.model.circuit import Circuit
from virtualcell.model.lines import LINES
from virtualcell.model.nodes import RUNGS, Group, Node, Part

_ROW = 0.72  # the height of one element with its label
_ABOVE_THE_WIRE = 0.65  # the share of that which holds the label
_LABEL = 0.3j  # above its middle
_LETTER = 0.115  # the width of one, so that a long name gets a longer wire
_LEAD = 0.15  # of wire, on either side of a branching

_LOOPS = np.concatenate([x + 0.075 * np.exp(1j * np.linspace(np.pi, 0, 9)) for x in (-0.225, -0.075, 0.075, 0.225)])
_BOX = [-0.28 - 0.11j, 0.28 - 0.11j, 0.28 + 0.11j, -0.28 + 0.11j, -0.28 - 0.11j]
_TEETH = [-0.3, *(x + y for x, y in zip(np.linspace(-0.25, 0.25, 6), [0.1j, -0.1j] * 3)), 0.3]
# For each kind, how far its symbol reaches from its middle along the wire, and its strokes as complex points.
_SYMBOLS: dict[str, tuple[float, list[list[complex]]]] = {
    "R": (0.3, [_TEETH]),
    "C": (0.05, [[x - 0.17j, x + 0.17j] for x in (-0.05, 0.05)]),
    "CPE": (0.06, [[x - 0.1 - 0.17j, x, x - 0.1 + 0.17j] for x in (-0.06, 0.06)]),
    "L": (0.3, [list(_LOOPS)]),
    "W": (0.28, [_BOX, [-0.12 + 0.06j, -0.06 - 0.06j, 0.04j, 0.06 - 0.06j, 0.12 + 0.06j]]),
    "BV": (0.28, [_BOX, [-0.2 - 0.17j, 0.2 + 0.17j]]),
}
_ANY_OTHER = (0.28, [_BOX])


@dataclass
class Schematic:
    """It runs from 0 to `width` on the real axis, and reaches `above` and `below` that."""

    width: float
    above: float
    below: float
    wires: list[np.ndarray] = field(default_factory=list)
    labels: list[tuple[complex, str]] = field(default_factory=list)

    def add(self, other: "Schematic", at: complex) -> None:
        self.wires += [wire + at for wire in other.wires]
        self.labels += [(place + at, text) for place, text in other.labels]

    def join(self, *points: complex) -> None:
        self.wires.append(np.array(points, dtype=complex))


def schematic_of(circuit: str) -> Schematic:
    return _drawn(Circuit(circuit).root)


def schematic_chart(circuit: str) -> Chart:
    drawn = schematic_of(circuit)
    points = np.concatenate([np.append(wire, complex(np.nan, np.nan)) for wire in drawn.wires])
    places = np.array([place for place, _ in drawn.labels])
    marks: list[Mark] = [
        Curve(points.real, points.imag, colour=INK),
        Texts(places.real, places.imag, [text for _, text in drawn.labels]),
    ]
    x, y = Axis("", limits=(0, drawn.width)), Axis("", limits=(-drawn.below, drawn.above))
    height = (drawn.above + drawn.below) / drawn.width
    return Chart("circuit", circuit, [Panel(x, y, marks, is_equal=True, is_bare=True)], height=height)


def _drawn(node: Node) -> Schematic:
    if isinstance(node, Part):
        return _element(node)
    branches = [_drawn(branch) for branch in node.branches if not (isinstance(branch, Part) and branch.kind == RUNGS)]
    if node.kind == "series":
        return _in_series(branches)
    return _in_parallel(branches) if node.kind == "parallel" else _line(node, branches)


def _element(part: Part) -> Schematic:
    reach, strokes = _SYMBOLS.get("W" if part.kind in ("Wo", "Ws", "Wb") else part.kind, _ANY_OTHER)
    width = max(1.0, _LETTER * (len(part.name) + 2))
    wires = [np.array(stroke, dtype=complex) + width / 2 for stroke in strokes]
    drawn = Schematic(
        width, _ABOVE_THE_WIRE * _ROW, (1 - _ABOVE_THE_WIRE) * _ROW, wires, [(width / 2 + _LABEL, part.name)]
    )
    drawn.join(0, width / 2 - reach)
    drawn.join(width / 2 + reach, width)
    return drawn


def _in_series(branches: list[Schematic]) -> Schematic:
    drawn = Schematic(0, max(one.above for one in branches), max(one.below for one in branches))
    for branch in branches:
        drawn.add(branch, drawn.width)
        drawn.width += branch.width
    return drawn


def _in_parallel(branches: list[Schematic]) -> Schematic:
    inner = max(one.width for one in branches)
    depths = np.cumsum([0, *(upper.below + lower.above for upper, lower in zip(branches, branches[1:]))])
    levels = depths[-1] / 2 - depths
    drawn = Schematic(inner + 2 * _LEAD, levels[0] + branches[0].above, branches[-1].below - levels[-1])
    for branch, level in zip(branches, levels):
        start = _LEAD + (inner - branch.width) / 2 + 1j * level
        drawn.add(branch, start)
        drawn.join(0, _LEAD, _LEAD + 1j * level, start)
        drawn.join(start + branch.width, _LEAD + inner + 1j * level, _LEAD + inner, drawn.width)
    return drawn


def _line(group: Group, branches: list[Schematic]) -> Schematic:
    """A transmission line is a frame, in which each of its circuits stands beside the name of its role."""
    roles = LINES[group.kind].branches
    margin = _LETTER * (max(map(len, roles)) + 2)
    inner, height = margin + max(one.width for one in branches) + _LEAD, sum(one.above + one.below for one in branches)
    drawn = Schematic(inner + 2 * _LEAD, height / 2 + _ROW / 2, height / 2 + _LEAD)
    left, right, top = _LEAD, _LEAD + inner, 0.5j * height
    drawn.join(0, left, left + top, right + top, right, drawn.width)
    drawn.join(left, left - top, right - top, right)
    drawn.labels.append((drawn.width / 2 + top + _LABEL / 2, "transmission line"))
    for branch, role in zip(branches, roles):
        top -= 1j * branch.above
        drawn.add(branch, left + margin + top)
        drawn.labels.append((left + margin / 2 + top, role))
        top -= 1j * branch.below
    return drawn
