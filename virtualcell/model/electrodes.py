"""The electrodes of Ji and Schwartz (2023), under their names in nleis.py. Each is a small circuit of plain elements.

A name with `n` added is the nonlinear partner. It has the same parameters, then the curvature kappa of the equilibrium
potential if it has diffusion, then the asymmetry epsilon of each charge transfer.
"""

import itertools
from dataclasses import dataclass, replace

from virtualcell.model.elements import ELEMENTS
from virtualcell.model.nodes import RUNGS, Bend, Group, Node, Part


@dataclass(frozen=True)
class _Shape:
    """A charge transfer and any `diffusion`, beside a double `layer`. In a `pore`, that is the wall of a line."""

    diffusion: str | None = None
    layer: str = "C"
    pore: str | None = None


_SHAPES = {
    "RC": _Shape(),
    "RCD": _Shape("Wo"),
    "RCS": _Shape("Sph"),
    "RCDQ": _Shape("Wo", layer="CPE"),
    "RCSQ": _Shape("Sph", layer="CPE"),
    "TP": _Shape(pore="tlo"),
    "TDP": _Shape("Wo", pore="tlo"),
    "TDS": _Shape("Sph", pore="tlo"),
    "TDC": _Shape("Cyl", pore="tlo"),
    "TLM": _Shape(pore="ladder"),
    "TLMD": _Shape("Wo", pore="ladder"),
    "TLMS": _Shape("Sph", pore="ladder"),
}
ELECTRODES = (*_SHAPES, *(f"{kind}n" for kind in _SHAPES))


def electrode(name: str, kind: str) -> Node:
    """Its parts are made in the order of its parameters."""
    shape, names = _SHAPES[kind.removesuffix("n")], (f"{name}_{number}" for number in itertools.count())

    def part(of_kind: str) -> Part:
        own = tuple(itertools.islice(names, len(ELEMENTS[of_kind].units) if of_kind in ELEMENTS else 1))
        return Part(own[0], of_kind, electrode=name, names=own)

    def bent(plain: Part, how: Bend) -> Part:
        return replace(plain, bend=how, names=(*plain.names, next(names))) if kind.endswith("n") else plain

    rail = [part("R")] if shape.pore else []
    transfer, layer = part("R"), part(shape.layer)
    diffusion = part(shape.diffusion) if shape.diffusion else None
    film = [part("R"), part("C"), part(RUNGS)] if shape.pore == "ladder" else None

    diffusion = diffusion and bent(diffusion, "curvature")
    transfer = bent(transfer, "asymmetry")
    wall = Group("parallel", (Group("series", (transfer, diffusion)) if diffusion else transfer, layer))
    if film:
        resistance, capacitance, rungs = film
        wall = Group("series", (wall, Group("parallel", (bent(resistance, "asymmetry"), capacitance))))
        return Group("ladder", (*rail, wall, rungs))
    return Group(shape.pore, (*rail, wall)) if shape.pore else wall
