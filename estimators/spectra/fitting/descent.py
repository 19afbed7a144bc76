"""Levenberg-Marquardt's descent, from many starts or for many spectra at once.

Each step solves (JᵀJ + λD) step = Jᵀr. The damping λ falls after a step that lowers the cost, and rises after one that
does not. Levenberg's D is the mean of the diagonal of JᵀJ, which leaves a faint element where it is. Marquardt's is the
diagonal itself, which throws a faint element out of the band. Here D is the geometric mean of the two.

The valleys of a circuit's cost are narrow and curved, so that a long step along one ends on its wall. Such a step is
not given up at once: one more, with a higher damping, goes from there back to the floor, and the two are judged
together.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.floats import TINY
from estimators.spectra.fitting.problem import Linearised, Problem

FROM_AFAR = 3e-2
"""The first damping for a start that may lie anywhere."""
FROM_NEARBY = 1e-4
"""The same for one that has been fitted to fewer points, to a like spectrum, or as part of a like circuit."""
FROM_A_MINIMUM = 1e-8
"""The same for one that has only to be made exact."""

_UNDAMPED = 1e-7  # below this damping a short step means a minimum, and not a cautious step
_LEAST_DAMPING = 1e-14  # it keeps the matrix regular against rounding
_MOST_DAMPING = 1e3  # a row that fails even with this can go no lower
_ON_SUCCESS = 0.25  # the factor on the damping; a faster fall ends more often in a false minimum
_ON_RETURN = 0.5  # the same where it took a second step to succeed
_ON_FAILURE = 6.0  # the same where that failed too
_FOR_THE_RETURN = 30.0  # the same during that second step, which is to cross the valley and not to follow it
_ON_THE_WALL = 1.001  # times the cost; a step that fails by less has no way back that could gain
_FAINTEST = 1e-8  # of the mean of the diagonal: an element with no slope at all is still damped as if it had this
_LONGEST_STEP = 2.0  # in any unknown: a factor of seven. Longer steps throw elements out of the band
_PATIENCE = 50  # steps at its present pace, within which a rival must be able to catch up
_STEPS_OF_GRACE = 3  # before that is asked, since the first damping holds it back
_SAME_PLACE = 0.05  # in every unknown, within which a rival would only follow the leader
_MOST_VALUES = 4_000_000  # in the derivatives of one batch, which then take 64 MB


@dataclass(frozen=True)
class Effort:
    """A row takes at most `steps`, from this `damping`, and stops once one would gain under `tolerance` of its cost.

    In a race the rows are rival fits of one spectrum, of which only the best few matter. One then also stops when it
    has joined the leader, or is too slow to catch up.
    """

    steps: int
    tolerance: float
    damping: float
    is_a_race: bool = False


class Ends(NamedTuple):
    """Where each row of a descent has ended, and its sum of squares there."""

    logs: np.ndarray
    cost: np.ndarray

    @property
    def best(self) -> np.ndarray:
        return self.logs[self.cost.argmin()]

    def joined(self, others: "Ends") -> "Ends":
        return Ends(np.vstack([self.logs, others.logs]), np.append(self.cost, others.cost))


def descend(problem: Problem, logs: np.ndarray, effort: Effort, moving: np.ndarray | None = None) -> Ends:
    """From each row of `logs`. If they are given, only the unknowns that are `moving` move."""
    if len(logs) > 1 and logs.size * problem.s.size > _MOST_VALUES:
        halves = (slice(None, len(logs) // 2), slice(len(logs) // 2, None))
        first, second = (descend(problem.rows(half), logs[half], effort, moving) for half in halves)
        return first.joined(second)

    rows = _Rows(problem, logs, effort.damping, moving)
    ends, costs, active = rows.best_logs.copy(), rows.best.cost.copy(), np.arange(len(logs))
    for number in range(effort.steps):
        promised = rows.advance()
        ends[active], costs[active] = rows.best_logs, rows.best.cost
        is_settled = (promised <= effort.tolerance * rows.best.cost) & (rows.damping < _UNDAMPED)
        is_done = is_settled | (rows.damping >= _MOST_DAMPING)
        if effort.is_a_race and len(ends) > 1:
            leader = costs.argmin()
            has_joined = np.abs(rows.best_logs - ends[leader]).max(axis=1) < _SAME_PLACE
            is_done |= has_joined & (active != leader)
            if number >= _STEPS_OF_GRACE:
                is_done |= costs[leader] + _PATIENCE * promised < rows.best.cost
        done = np.count_nonzero(is_done)
        if done == active.size:
            break
        if done:
            going = np.flatnonzero(~is_done)
            active = active[going]
            rows.keep(going)
    return Ends(ends, costs)


class _Rows:
    """The rows that are still descending. Each stands at its best place, unless it has just stepped onto a wall."""

    def __init__(self, problem: Problem, logs: np.ndarray, damping: float, moving: np.ndarray | None) -> None:
        self._problem, self._moving = problem, moving
        self._logs = self.best_logs = logs.clip(problem.unknowns.lower, problem.unknowns.upper)
        self._here = self.best = problem.linearise(self._logs)
        self._is_on_wall = np.zeros(len(logs), dtype=bool)
        self.damping = np.full(len(logs), damping)

    def advance(self) -> np.ndarray:
        """Take one step. Returns the gain that it promised, which is infinite for a step back from a wall."""
        unknowns, was_on_wall = self._problem.unknowns, self._is_on_wall
        step = self._step(np.where(was_on_wall, _FOR_THE_RETURN * self.damping, self.damping))
        promised = np.where(was_on_wall, np.inf, np.vecdot(step, self._here.downhill))
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        self._logs = (self._logs + step).clip(unknowns.lower, unknowns.upper)
        self._here = self._problem.linearise(self._logs)

        cost = self._here.cost
        is_better = cost < self.best.cost
        self._is_on_wall = ~was_on_wall & (cost > _ON_THE_WALL * self.best.cost) & (cost < np.inf)
        after_success = np.where(was_on_wall, _ON_RETURN, _ON_SUCCESS)
        after_failure = np.where(self._is_on_wall, 1.0, _ON_FAILURE)
        self.damping = np.maximum(self.damping * np.where(is_better, after_success, after_failure), _LEAST_DAMPING)
        self.best_logs, self.best = self._here_or_best(is_better)
        self._logs, self._here = self._here_or_best(self._is_on_wall)
        return promised

    def keep(self, rows: np.ndarray) -> None:
        self._problem = self._problem.rows(rows)
        self._logs, self._here = self._logs[rows], Linearised(self._here.products[rows])
        self.best_logs, self.best = self.best_logs[rows], Linearised(self.best.products[rows])
        self._is_on_wall, self.damping = self._is_on_wall[rows], self.damping[rows]

    def _here_or_best(self, is_here: np.ndarray) -> tuple[np.ndarray, Linearised]:
        products = np.where(is_here[:, None, None], self._here.products, self.best.products)
        return np.where(is_here[:, None], self._logs, self.best_logs), Linearised(products)

    def _step(self, damping: np.ndarray) -> np.ndarray:
        """An unknown that presses against its bound is held there, and the others make up for it."""
        unknowns, matrix, downhill = self._problem.unknowns, self._here.normal.copy(), self._here.downhill
        is_held = np.where(downhill > 0, self._logs >= unknowns.upper, self._logs <= unknowns.lower)
        if self._moving is not None:
            is_held |= ~self._moving
        if np.count_nonzero(is_held):
            is_free = ~is_held
            matrix *= is_free[:, None] & is_free[..., None]
            downhill = downhill * is_free
        count = is_held.shape[1]
        diagonal = matrix.reshape(-1, count * count)[:, :: count + 1]  # a view, through which the matrix is damped
        mean = diagonal.sum(axis=1, keepdims=True) / count + TINY
        diagonal += damping[:, None] * mean * np.sqrt(diagonal / mean + _FAINTEST) + TINY
        return np.linalg.solve(matrix, downhill[..., None])[..., 0]
