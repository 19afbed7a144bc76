"""How freely each course may move at each time, learnt from the record.

A course has a level, a slope and a curvature, and between blocks its curvature gets a random kick. Small kicks make
the course stiff, and large ones make it quick. Their variance follows MacKay's rule for the marginal likelihood:

    variance = sum of the squared kicks that were found / sum of the degrees of freedom that they used

The sums run over a few degrees of freedom about each time. That is a long time where the cell is calm, and a short one
where it is not. A jump of the level or of the slope that stands out by itself gets a variance of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from estimators.floats import TINY_AMPLITUDE

ORDERS = 3
"""The level, the slope and the curvature."""

STEP = np.array([[1, 1, 1 / 2], [0, 1, 1], [0, 0, 1]])
"""Takes them from the start of one block to that of the next."""

IN_BLOCK = np.array([[1, 1 / 2, 1 / 6], [0, 1, 1 / 2], [0, 0, 1 / 2]])
"""Takes them to the block's mean, its mean slope, and the size of its parabola."""

FREE = 1e7
"""A variance that restrains nothing, over that of one block's estimate. A larger one would cost digits."""

_FREEDOM_PER_BIN = 3  # fewer degrees of freedom would follow the noise
_POOLED_BINS = 3  # each bin is taken with its two neighbours
_HASTE = 1.5  # the rule lowers a variance slowly, so its factor is applied this many times more
_STEEPEST_FALL = 0.3  # the least factor that is hastened so, lest a variance overshoot
_NEW_JUMP = 5  # standard deviations; what is weaker may as well be smooth, and is left to the curvature
_KEPT_JUMP = 4  # less for one that is there already, so that it does not come and go
_SHORTEST_REACH = 0.5  # blocks, with which a course follows all that they can show
_LONGEST_REACH = 0.5  # of the record, over which a course may be smoothed; a stiffer one could not come back


@dataclass(frozen=True)
class Agility:
    """The `variances` of one course's kicks, by [block, order]. Those of level and slope are zero but at jumps."""

    variances: np.ndarray

    @classmethod
    def smooth_over(cls, blocks: float, count: int, unit: float) -> "Agility":
        """One that averages over about so many blocks. `unit` is the variance of one block's estimate."""
        return cls(np.tile([0, 0, _variance_for(blocks, unit)], (count, 1)))

    @classmethod
    def mixed(cls, parts: Sequence["Agility"], weights: np.ndarray) -> "Agility":
        """That of a weighted sum of courses."""
        return cls(np.stack([part.variances for part in parts], axis=-1) @ weights**2)

    def learnt(self, pull: np.ndarray, stiffness: np.ndarray, unit: float) -> "Agility":
        """From the smoother's results by [block, order], which must be zero where the course starts afresh."""
        edges = _bins(self.variances[:, -1] * stiffness[:, -1])
        jumps = _jumps(self.variances, pull, stiffness, edges)
        bends = _pooled(self.variances[:, -1], pull[:, -1], stiffness[:, -1], edges)
        bends = np.maximum(bends, _variance_for(_LONGEST_REACH * len(pull), unit))
        return Agility(np.minimum(np.column_stack([jumps, bends]), FREE * unit))

    def no_quicker_than(self, other: "Agility") -> "Agility":
        """With the curvature's kicks limited to those of the `other`. The jumps are kept."""
        bends = np.minimum(self.variances[:, -1], other.variances[:, -1])
        return Agility(np.column_stack([self.variances[:, :-1], bends]))


def _variance_for(blocks: float, unit: float) -> float:
    """The variance of the kicks with which a smoother averages over about so many blocks."""
    return unit / max(blocks, _SHORTEST_REACH) ** (2 * ORDERS)


def _jumps(variance: np.ndarray, pull: np.ndarray, stiffness: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each is tested as if it alone had no variance, and given the likeliest one if it passes.

    A misfit pulls on all the kicks about it, so within a few degrees of freedom only the strongest pull counts. The
    score is the square of the kick that the record asks for, over the variance of that estimate.
    """
    without_own = 1 / np.maximum(1 - variance * stiffness, 1 / FREE)
    precision = np.maximum(stiffness * without_own, TINY_AMPLITUDE)
    score = (pull * without_own) ** 2 / precision
    rivals = score.copy()
    rivals[:, :-1] *= variance[:, :-1] == 0  # a jump that is there already does not hold back the next
    is_strongest = score >= _near(rivals.max(axis=1), edges)[:, None]
    is_jump = np.where(variance > 0, score > _KEPT_JUMP**2, is_strongest & (score > _NEW_JUMP**2))
    return np.where(is_jump, (score - 1) / precision, 0)[:, :-1]


def _near(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each block, the largest value in its own bin and the two beside it."""
    largest = maximum_filter1d(np.maximum.reduceat(values, edges), _POOLED_BINS)
    return np.repeat(largest, np.diff(edges, append=values.size))


def _bins(freedom: np.ndarray) -> np.ndarray:
    """The first blocks of bins that each hold the same freedom."""
    used = np.cumsum(freedom)
    bins = max(round(used[-1] / _FREEDOM_PER_BIN), 1)
    return np.unique(np.searchsorted(used, used[-1] * np.arange(bins) / bins))


def _pooled(variance: np.ndarray, pull: np.ndarray, stiffness: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """MacKay's ratio in bins that each hold the same freedom, interpolated between their middles."""
    count, freedom = variance.size, variance * stiffness

    def per_freedom(values: np.ndarray) -> np.ndarray:
        sums = np.pad(np.add.reduceat(np.column_stack([values, freedom]), edges), [(1, 1), (0, 0)])
        pooled = sums[:-2] + sums[1:-1] + sums[2:] + TINY_AMPLITUDE**2
        return pooled[:, 0] / pooled[:, 1]

    fall = np.clip(per_freedom(variance * pull**2), _STEEPEST_FALL, 1) ** _HASTE
    middles = (edges + np.append(edges[1:], count) - 1) / 2
    return np.exp(np.interp(np.arange(count), middles, np.log(per_freedom((variance * pull) ** 2) * fall)))
