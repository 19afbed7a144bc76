"""Fits a model, as it would be read on the staircase, to one measured spectrum."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from estimators.staircase.models import Model
from estimators.staircase.relaxations import LAGS, RUNGS, Terms

_MOST_FITTED = 160  # frequencies; more would cost time, and the models have far fewer parameters
_LEAST_FREE = 0.5  # of the points, that a fit is taken to leave free
_MOST_ITERATIONS = 3000  # neighbouring terms are nearly alike, so the solver needs more than its default

# Free terms stand on every rung just above a step, where the correction depends most on their lag. Elsewhere they thin
# out, to save time. The zones are bounded by w lag at the top tone.
_DENSE_UP_TO = 4.1  # samples
_NEAR_TOP = 10.0  # up to here the top of an arc lies within a decade of the top tone
_FAR_FROM_TOP = 75.0  # beyond this, an arc is only a capacitance to the upper tones
_STRIDES = (1, 2, 3)  # in rungs: in the dense zone, near the top, and from there until far from it
_FAR_STRIDE = 7  # rungs, or four terms a decade
_BEYOND_BAND = 10.0  # the terms go on to this many times the lowest tone's 1 / w, where they act as a capacitance
_LEAST_REACH = 100.0  # samples, up to which they go in any case

# Terms of both signs could cancel without limit. Loops that add up to this share of the modulus cost a misfit of 1.
_USUAL_LOOP = 0.2


@dataclass(frozen=True, eq=False)
class Fit:
    """`sizes` are by `LAGS`. `misfit` is the sum of |residual / std|^2, which is minus the log likelihood."""

    model: Model
    sizes: np.ndarray
    misfit: float

    def score(self, unit: float) -> float:
        """The misfit, counted in this `unit`, plus the model's cost. The lower, the more likely."""
        return self.misfit / unit + self.model.cost


@dataclass(frozen=True, eq=False)
class Shapes:
    """What a model is made of, in amounts that are not negative.

    First come the columns of `arc`, then the single terms at the indices `positive`, then those at `negative`.
    """

    arc: np.ndarray
    positive: np.ndarray
    negative: np.ndarray

    def of(self, by_lag: np.ndarray) -> np.ndarray:
        """From a quantity for each lag, along the last axis, to that quantity for each shape."""
        return np.concatenate([by_lag @ self.arc, by_lag[..., self.positive], -by_lag[..., self.negative]], axis=-1)

    def sizes(self, amounts: np.ndarray) -> np.ndarray:
        """From the amount of each shape to the size at each lag."""
        arcs = self.arc.shape[1]
        singles = amounts[arcs:]
        sizes = self.arc @ amounts[:arcs]
        sizes[self.positive] += singles[: self.positive.size]
        sizes[self.negative] -= singles[self.positive.size :]
        return sizes


class Spectrum:
    """A measured response over drive, with its standard deviations. `count` is the number of points that are fitted."""

    def __init__(self, terms: Terms, ratio: np.ndarray, std: np.ndarray) -> None:
        known = np.flatnonzero(np.isfinite(ratio))
        if known.size > _MOST_FITTED:
            known = known[np.unique(np.geomspace(1, known.size, _MOST_FITTED).astype(int) - 1)]
        self.terms, self.ratio, self.std, self.count = terms, ratio, std, known.size
        self.top = int(known[terms.turn[known].argmax()])
        self._target = np.append(_stacked(ratio[known] / std[known]), 0.0)
        self._design = _stacked(terms.sampled[known] / std[known, None])
        self._may_be_free = _may_be_free(terms.turn)
        # A term shapes the spectrum where w lag is near 1, so a loop is compared with the modulus there.
        falling = known[np.argsort(-terms.turn[known])]
        self._usual_loop = _USUAL_LOOP * np.interp(LAGS, 1 / terms.turn[falling], np.abs(ratio[falling]))

    def fit(self, model: Model) -> Fit:
        """The model's best sizes, by non-negative least squares."""
        shapes = self.shapes(model)
        amounts, misfit = solve(*self.equations(shapes))
        return Fit(model, shapes.sizes(amounts), misfit)

    def unit(self, general: Fit) -> float:
        """The misfit that counts as 1. It is larger if even the most general fit proves the error bars too small.

        That fit has followed some of the noise, so the misfit is then shared among the points that it left free.
        """
        if general.misfit <= self.count:
            return 1.0
        return general.misfit / max(self.count - int(np.count_nonzero(general.sizes)), self.count * _LEAST_FREE)

    def shapes(self, model: Model) -> Shapes:
        """What a model is made of here. Its arc is cut off where its free terms begin, which stand in for the rest."""
        is_slow = model.free_from <= LAGS
        free = np.flatnonzero(self._may_be_free & (is_slow | (LAGS == 0)))
        return Shapes(model.arc * ~is_slow[:, None], free, free if model.loops else free[:0])

    def equations(self, shapes: Shapes) -> tuple[np.ndarray, np.ndarray]:
        """The weighted design matrix and target for the amounts of these shapes. The last row restrains the loops."""
        restraint = np.maximum(-shapes.of(1 / self._usual_loop), 0)
        return np.vstack([shapes.of(self._design), restraint]), self._target


def solve(design: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """The non-negative least-squares solution, and its sum of squares."""
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    scaled, distance = nnls(design / norms, target, maxiter=_MOST_ITERATIONS)
    return scaled / norms, float(distance) ** 2


def _may_be_free(turn: np.ndarray) -> np.ndarray:
    """Which of `LAGS` may hold a free term, for a spectrum at these frequencies."""
    lags = LAGS[1:]
    at_top = lags * turn.max()
    zones = [(RUNGS >= 0) & (lags <= _DENSE_UP_TO), at_top <= _NEAR_TOP, at_top <= _FAR_FROM_TOP]
    strides = np.select(zones, _STRIDES, default=_FAR_STRIDE)
    reach = max(_BEYOND_BAND / turn.min(), _LEAST_REACH)
    return np.append(True, (RUNGS % strides == 0) & (lags <= reach))


def _stacked(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag])
