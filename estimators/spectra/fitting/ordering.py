"""Series branches of one shape can swap without changing a fit. They are put in order of rising time constant."""

from collections.abc import Collection

import numpy as np

from estimators.floats import TINY
from estimators.spectra.fitting.problem import Problem
from virtualcell.model.circuit import Circuit
from virtualcell.model.nodes import Node, Part, in_series, parts_of


def alike_branches(circuit: Circuit, named: Collection[str] = ()) -> list[list[list[int]]]:
    """Groups of branches, each as the places of its parameters. A branch with a `named` parameter is left out."""
    alike: dict[object, list[list[int]]] = {}
    for branch in in_series(circuit.root):
        names = [name for part in parts_of(branch) for name in part.units]
        if not any(name in named for name in names):
            alike.setdefault(_shape(branch), []).append([circuit.parameters.index(name) for name in names])
    return [group for group in alike.values() if len(group) > 1]


def fast_arcs_first(problem: Problem, minima: np.ndarray, named: Collection[str]) -> np.ndarray:
    """A branch stays where it is if the user has `named` any of its parameters."""
    groups = alike_branches(problem.circuit, named)
    first = problem.order == 1
    place, minima = np.log(np.abs(problem.s[first])), minima.copy()
    for logs, slopes in zip(minima, np.abs(problem.model(minima)[1][..., first])):
        for group in groups:
            # A branch's frequency is the mean of those at which its parameters move the impedance.
            centres = [np.average(place, weights=slopes[own].sum(axis=0) + TINY) for own in group]
            logs[np.ravel(group)] = logs[np.ravel([group[n] for n in np.argsort(centres)[::-1]])]
    return minima


def _shape(node: Node) -> object:
    if isinstance(node, Part):
        return node.kind, node.bend, node.is_mirrored
    return (node.kind, *map(_shape, node.branches))
