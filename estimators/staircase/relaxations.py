"""Passive models of a cell that is read on a staircase.

Read at a fraction r of each step, a term 1 / (1 + jw tau) appears as 1 - b (1 - q) / (1 - a q), with
a = exp(-Ts / tau), b = exp(-r Ts / tau) and q = exp(-jw Ts). Terms slower than a step are plain to see, and are
left free. Faster ones are half hidden, so they are let in only as one arc, 1 / (1 + (jw tau)^gamma), whose
visible side gives away the rest. The simplest models that fit say what the cell may be.
"""

from functools import cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from instruments.record import Timing

# Time constants are in samples, and are called lags.
_PER_DECADE = 28
_STEPS = np.arange(-3 * _PER_DECADE, 6 * _PER_DECADE)
_LAGS = 1.5 * 10 ** (_STEPS / _PER_DECADE)
_FREE = (_STEPS >= 0) & (_STEPS % np.select([_STEPS <= 12, _STEPS <= 36], [1, 3], 7) == 0)
_FREE_FROM = 1.49 * 3.0 ** np.arange(10)  # a model is simpler by a stage for each of these that it can do without

# What a model pays for its freedom, and how far behind the best it may be, in units of log likelihood.
_COST_OF_STAGE, _COST_OF_ARC, _COST_OF_WIDTH, _WINDOW = 3.0, 7.0, 1.0, 3.0
_MOST_FITTED = 160
# No real arc keeps its shape exactly, so up to a quarter of what is inferred rather than seen is in doubt.
_DOUBT_OF_HIDDEN = (1 - np.append(0, _LAGS) / 0.7) / 4
_DOUBT_OF_SHARP, _DOUBT_OF_WIDE = 3e-3, 0.04  # from the coarseness of the lags and of the exponents


def sampled_lag(turn: np.ndarray, lag: np.ndarray, window: tuple[float, float], filter_lag: float = 0.0) -> np.ndarray:
    """How 1 / (1 + jw lag) is read, as [w Ts, lag]. Times are in samples, and a lag of 0 is the drive itself."""
    if filter_lag:
        lag = np.where(np.isclose(lag, filter_lag), 1.0001 * filter_lag, lag)
        filtered = filter_lag * sampled_lag(turn, np.array([filter_lag]), window)
        return (lag * sampled_lag(turn, lag, window) - filtered) / (lag - filter_lag)
    start, end = np.maximum(window, 1e-9)
    lag, q = np.maximum(lag, 1e-12), np.exp(-1j * turn)[:, None]
    left = np.exp(-start / lag) * (-np.expm1((start - end) / lag) * lag / (end - start) if end > start else 1)
    return 1 - left * (1 - q) / (1 - np.exp(-1 / lag) * q)


class Model(NamedTuple):
    """A constant, free terms from some lag up, and below it an `arc`: [lag, shape], a few shapes that are alike."""

    arc: np.ndarray
    free_from: float
    cost: float
    doubt: float


PLAIN = Model(np.empty((_LAGS.size, 0)), _FREE_FROM[0], 0.0, _DOUBT_OF_SHARP)


class Fit(NamedTuple):
    """`sizes` are those of the constant and of each lag. `misfit` is the sum of the squared weighted residuals."""

    model: Model
    sizes: np.ndarray
    misfit: float


class Terms:
    """A constant and relaxations: R / (1 + jw tau) of an impedance, or G jw tau / (1 + jw tau) of an admittance."""

    def __init__(self, turn: np.ndarray, timing: Timing, rate: float, potentiostatic: bool) -> None:
        lags = np.append(0, _LAGS)
        drive, response = timing.windows(rate)[:: -1 if potentiostatic else 1]
        filter_lag = rate / (2 * np.pi * timing.filter_hz) if timing.filter_hz else 0.0
        self.sampled = sampled_lag(turn, lags, response, filter_lag) / sampled_lag(turn, lags[:1], drive, filter_lag)
        continuous = 1 / (1 + 1j * turn[:, None] * lags)
        if potentiostatic:
            for terms in (self.sampled, continuous):
                terms[:, 1:] = terms[:, :1] - terms[:, 1:]
        self._missing = continuous - self.sampled
        self.free = _FREE & (max(10 / turn.min(), 100) >= _LAGS)
        self.stages = _FREE_FROM[1:][_FREE_FROM[1:] * turn.max() < 130]

    def correction(self, fit: Fit) -> np.ndarray:
        """The fit's continuous response less its sampled one."""
        return self._missing @ fit.sizes

    def doubt(self, fit: Fit) -> np.ndarray:
        """The part of that which may be wrong."""
        return self._missing @ (np.maximum(_DOUBT_OF_HIDDEN, fit.model.doubt) * fit.sizes)


class Spectrum:
    """A measured response over drive, to which models are fitted with non-negative sizes."""

    def __init__(self, terms: Terms, ratio: np.ndarray, std: np.ndarray) -> None:
        known = np.flatnonzero(np.isfinite(ratio))
        if known.size > _MOST_FITTED:
            known = known[np.unique(np.geomspace(1, known.size, _MOST_FITTED).astype(int) - 1)]
        weighted = np.column_stack([ratio[known], terms.sampled[known]]) / std[known, None]
        self._target, self._design = np.hsplit(np.vstack([weighted.real, weighted.imag]), [1])
        self._terms, self.count = terms, known.size

    def fit(self, model: Model) -> Fit:
        is_slow = model.free_from <= _LAGS
        arc, free = model.arc * ~is_slow[:, None], np.append(True, self._terms.free & is_slow)
        design = np.hstack([self._design[:, 1:] @ arc, self._design[:, free]])
        scale = np.linalg.norm(design, axis=0) + 1e-300
        found, misfit = nnls(design / scale, self._target[:, 0], maxiter=3000)
        of_arc, of_free = np.split(found / scale, [model.arc.shape[1]])
        sizes = np.append(0, arc @ of_arc)
        sizes[free] += of_free
        return Fit(model, sizes, misfit**2)

    def plausible(self) -> tuple[list[Fit], np.ndarray]:
        """The fits that are nearly as good and as simple as the best, and their probabilities."""
        fits = latest = [self.fit(model) for model in _widest_models()]
        least = min(fit.misfit for fit in fits)
        unit = max(least / self.count, 1)  # error bars that prove too small are taken as larger
        hope = least + unit * (self._terms.stages.size * _COST_OF_STAGE + _WINDOW)
        for free_from in self._terms.stages:
            models = [fit.model for fit in latest if fit.misfit < hope]
            latest = [self.fit(one._replace(free_from=free_from, cost=one.cost - _COST_OF_STAGE)) for one in models]
            fits = [*fits, *latest]
        costs = np.array([fit.misfit / unit + fit.model.cost for fit in fits])
        kept = np.flatnonzero(costs <= costs.min() + _WINDOW)
        odds = np.exp(costs.min() - costs[kept])
        return [fits[n] for n in kept], odds / odds.sum()


@cache
def _widest_models() -> list[Model]:
    sharp = np.eye(_LAGS.size)[:, (_LAGS > 0.08) & (_LAGS < 42)]
    models = [PLAIN._replace(arc=sharp[:, n : n + 3], cost=_COST_OF_ARC) for n in range(0, sharp.shape[1] - 2, 2)]
    for exponents, lags in product(pairwise(np.linspace(0.98, 0.5, 9)), pairwise(np.geomspace(0.005, 320, 17))):
        arc = np.column_stack([_arc(lag, exponent) for lag in np.geomspace(*lags, 3) for exponent in exponents])
        models.append(PLAIN._replace(arc=arc, cost=_COST_OF_ARC + _COST_OF_WIDTH, doubt=_DOUBT_OF_WIDE))
    return [PLAIN, *models]


def _arc(lag: float, exponent: float) -> np.ndarray:
    """The share of each lag in 1 / (1 + (jw lag)^exponent), from the Cole-Cole distribution."""
    edges = np.log(np.sqrt(_LAGS[1:] * _LAGS[:-1]) / lag)
    below = 0.5 + np.arctan(np.tanh(exponent * edges / 2) * np.tan(exponent * np.pi / 2)) / (exponent * np.pi)
    return np.diff(below, prepend=0, append=1)
