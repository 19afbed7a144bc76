"""The models of a cell that the correction chooses among, and what each pays for its freedom.

A model has a constant, free terms from some lag up, and at most one arc below that lag. The arc is
1 / (1 + (jw tau)^gamma), so that its visible side gives away its hidden one. A cost is in units of log likelihood:
a model must lower the misfit by that much to be preferred.
"""

from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise, product

import numpy as np

from estimators.staircase.relaxations import LAGS, PLAIN_LAG

COST_OF_ARC = 7.0
"""Noise alone gains this much in about one spectrum of a thousand. Less would find fainter arcs, and false ones."""

COST_OF_LOOPS = 10.0
"""Negative terms can follow noise at any lag, and so pay more than an arc."""

STAGE = 3.0
COST_OF_STAGE = 3.0
"""Free terms cost this for each factor `STAGE` of lags that they span, which holds about one arc."""

_COST_OF_WIDTH = 1.0  # a depressed arc has one parameter more than a sharp one

_LAGS_IN_ARC = 3  # that a model blends; more would let one model stand for two arcs

# A sharp arc faster than the first lag is over before any usual reading. One beyond the second needs no model.
_SHARP_LAGS = (0.08, 42.0)
# Depressed arcs reach far to both sides of their centre. Each model blends the corners of one cell of this grid.
_WIDE_LAGS = np.geomspace(0.005, 320, 17)  # a factor of two apart
_WIDE_EXPONENTS = np.linspace(0.98, 0.5, 9)  # from nearly a sharp arc to diffusion


@dataclass(frozen=True, eq=False)
class Model:
    """The default is the plain model, whose terms are all slow enough to be seen.

    `arc` is [lag, shape]: a few shapes that are nearly alike, and whose blend stands for any arc between them.
    `centre` is the lag at the top of a depressed arc, and 0 for other models.
    With `loops` the constant and the free terms may be negative, as those of an inductive loop are.
    """

    arc: np.ndarray = field(default_factory=lambda: np.empty((LAGS.size, 0)))
    centre: float = 0.0
    free_from: float = PLAIN_LAG
    loops: bool = False
    cost: float = 0.0


@cache
def sharp_arcs() -> tuple[Model, ...]:
    """Models with one ideal RC arc. Each has three neighbouring lags, and shares one with the next."""
    low, high = _SHARP_LAGS
    single = np.eye(LAGS.size)[:, (low < LAGS) & (high > LAGS)]
    firsts = range(0, single.shape[1] - _LAGS_IN_ARC + 1, _LAGS_IN_ARC - 1)
    return tuple(Model(single[:, first : first + _LAGS_IN_ARC], cost=COST_OF_ARC) for first in firsts)


@cache
def depressed_arcs() -> tuple[Model, ...]:
    """Models with one arc of a resistor and a constant-phase element."""
    models = []
    for exponents, (low, high) in product(pairwise(_WIDE_EXPONENTS), pairwise(_WIDE_LAGS)):
        shapes = [_cole_cole(lag, exponent) for lag in np.geomspace(low, high, _LAGS_IN_ARC) for exponent in exponents]
        centre = float(np.sqrt(low * high))
        models.append(Model(np.column_stack(shapes), centre, cost=COST_OF_ARC + _COST_OF_WIDTH))
    return tuple(models)


def _cole_cole(lag: float, exponent: float) -> np.ndarray:
    """The share of each of `LAGS` in 1 / (1 + (jw lag)^exponent), from the cumulative Cole-Cole distribution."""
    edges = np.log(np.sqrt(LAGS[2:] * LAGS[1:-1]) / lag)
    below = 1 / 2 + np.arctan(np.tanh(exponent * edges / 2) * np.tan(exponent * np.pi / 2)) / (exponent * np.pi)
    return np.append(0.0, np.diff(below, prepend=0, append=1))
