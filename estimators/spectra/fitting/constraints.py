"""Constraints between a circuit's parameters, as "R2 = 2 * R1" or "C1 < C2"."""

import graphlib
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import sympy

from estimators.errors import EstimationError
from virtualcell.errors import unknown_name
from virtualcell.model.expressions import to_expression

_FORM = re.compile(r"\s*(\w+)\s*([<>]=?|==?)(.+)", re.S)
_SIDES = {"<": -1, "=": 0, ">": 1}


@dataclass(frozen=True)
class Tie:
    """The parameter at `place` lies below (-1), at (0) or above (1) a formula of the others.

    `formula` takes the values of those at `sources`, and returns its own value and then its derivative by each.
    """

    place: int
    side: int
    sources: tuple[int, ...]
    formula: Callable[..., list[Any]]


def parse_constraints(texts: Collection[str], parameters: list[str]) -> list[Tie]:
    """In an order in which each needs only those before it."""
    ties: dict[int, Tie] = {}
    for text in texts:
        tie = _parse(text, parameters)
        if ties.setdefault(tie.place, tie) is not tie:
            raise EstimationError(f"{parameters[tie.place]} stands on the left of two constraints: turn one round.")
    try:
        order = list(graphlib.TopologicalSorter({place: tie.sources for place, tie in ties.items()}).static_order())
    except graphlib.CycleError as error:
        names = ", ".join(sorted({parameters[place] for place in error.args[1]}))
        raise EstimationError(f"The constraints on {names} go in a circle: solve for one parameter.") from None
    return [ties[place] for place in order if place in ties]


def names_in(text: str) -> list[str]:
    """The parameters of a constraint, the constrained one first."""
    name, _, formula = _split(text)
    return [name, *sorted(map(str, formula.free_symbols))]


def _split(text: str) -> tuple[str, int, sympy.Expr]:
    if not (found := _FORM.fullmatch(text)):
        raise EstimationError(
            f"'{text[:80]}' is no constraint. Write one parameter, then =, < or >, then a formula: R2 = 2*R1."
        )
    return found[1], _SIDES[found[2][0]], to_expression(found[3])


def _parse(text: str, parameters: list[str]) -> Tie:
    for name in names_in(text):
        if name not in parameters:
            raise EstimationError(unknown_name("parameter", name, parameters))
    name, side, formula = _split(text)
    symbols = sorted(formula.free_symbols, key=str)
    function = sympy.lambdify(symbols, [formula, *map(formula.diff, symbols)], "numpy", dummify=True)
    sources = tuple(parameters.index(str(symbol)) for symbol in symbols)
    return Tie(parameters.index(name), side, sources, function)
