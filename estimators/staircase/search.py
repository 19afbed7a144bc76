"""Finds the simplest models that explain a spectrum.

A model's score is its misfit plus its cost, and its probability goes as exp(-score). The search starts from the plain
model and from each arc. It lets in loops and faster free terms where the spectrum needs them, and takes free terms
away, a stage at a time, where it does not.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimators.staircase.fitting import Fit, Spectrum
from estimators.staircase.models import (
    COST_OF_ARC,
    COST_OF_LOOPS,
    COST_OF_STAGE,
    STAGE,
    Model,
    depressed_arcs,
    sharp_arcs,
)
from estimators.staircase.relaxations import LAGS, PLAIN_LAG

WINDOW = float(np.log(20))
"""A model that is twenty times less likely than the best is ruled out."""

_FASTEST_FREE = 0.02  # samples; the most general model has free terms from here up
_ABOVE_BAND = 130.0  # free terms are kept where w lag passes this at the top tone: no arc's model reaches so far


@dataclass(frozen=True, eq=False)
class Candidates:
    """The fits that are not ruled out, and their probabilities.

    `general` is the fit with free terms at all lags, which no other can beat. `unit` is the misfit that counts as 1:
    it is larger where the spectrum's error bars prove too small.
    """

    fits: list[Fit]
    probabilities: np.ndarray
    general: Fit
    unit: float


def search(spectrum: Spectrum) -> Candidates:
    """Fit all models that have a chance, and weigh them."""
    general = _general_fit(spectrum)
    unit = spectrum.unit(general)
    fits = [spectrum.fit(model) for model in _first_models(general.model.loops)]
    fits += _with_fewer_free_terms(spectrum, fits, unit)
    # Several fast arcs need free terms that are faster than a step. Each stage of them must pay as an arc does.
    free_from, cost = PLAIN_LAG / STAGE, COST_OF_ARC
    while free_from > _FASTEST_FREE and general.misfit / unit + cost < min(fit.score(unit) for fit in fits) + WINDOW:
        fits += [spectrum.fit(model) for model in _faster_models(free_from, cost, general.model.loops)]
        free_from, cost = free_from / STAGE, cost + COST_OF_ARC

    behind = np.array([fit.score(unit) for fit in fits])
    behind -= behind.min()
    kept = np.flatnonzero(behind <= WINDOW)
    odds = np.exp(-behind[kept])
    return Candidates([fits[n] for n in kept], odds / odds.sum(), general, unit)


def _general_fit(spectrum: Spectrum) -> Fit:
    """Any cell of resistors and capacitors, or with loops too if those pay for themselves."""
    without, with_loops = (spectrum.fit(Model(free_from=_FASTEST_FREE, loops=loops)) for loops in (False, True))
    unit = spectrum.unit(with_loops)
    return with_loops if (without.misfit - with_loops.misfit) / unit > COST_OF_LOOPS else without


def _first_models(loops: bool) -> list[Model]:
    """The plain model and each arc. A loop may be among the free terms, or be the arc itself, turned over."""
    models = [Model(), *sharp_arcs(), *depressed_arcs()]
    if not loops:
        return models
    turned = [replace(model, arc=-model.arc) for model in sharp_arcs()]
    return turned + [replace(model, loops=True, cost=model.cost + COST_OF_LOOPS) for model in models + turned]


def _with_fewer_free_terms(spectrum: Spectrum, fits: list[Fit], unit: float) -> list[Fit]:
    """The same models with their fastest free terms taken away, stage by stage, as long as they might yet win."""
    stages = int(max(np.log(_ABOVE_BAND / (PLAIN_LAG * spectrum.terms.turn.max())) / np.log(STAGE), 0))
    found, best = [], np.inf
    for left in range(stages, 0, -1):
        best = min([best, *(fit.score(unit) for fit in fits)])
        models = [fit.model for fit in fits if fit.score(unit) - left * COST_OF_STAGE < best + WINDOW]
        fits = [spectrum.fit(_without_a_stage(model)) for model in models]
        found += fits
    return found


def _without_a_stage(model: Model) -> Model:
    return replace(model, free_from=model.free_from * STAGE, cost=model.cost - COST_OF_STAGE)


def _faster_models(free_from: float, cost: float, loops: bool) -> list[Model]:
    """Free terms from a lag below a step, alone and with each sharp arc that is faster still."""
    models = [Model(), *(model for model in sharp_arcs() if model.arc[free_from > LAGS].any())]
    if loops:
        models += [replace(model, arc=-model.arc) for model in models[1:]]
        cost += COST_OF_LOOPS
    return [replace(model, free_from=free_from, loops=loops, cost=model.cost + cost) for model in models]
