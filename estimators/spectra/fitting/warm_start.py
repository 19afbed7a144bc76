"""Spares the search for spectra that resemble those fitted before, and for the spectra of a series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.spectra.fitting.descent import FROM_AFAR, FROM_NEARBY, Effort, descend
from estimators.spectra.fitting.problem import Problem
from estimators.spectra.fitting.search import (
    CLEARLY_BETTER,
    best_distinct,
    leaves_only_noise,
    nearly_best,
    random_starts,
)

_KEPT = 4  # minima of each spectrum
_RECALLED = 8  # minima of earlier spectra that are tried again, the latest first
_FRESH_STARTS = 8  # beside them, which may show that the old minima have been overtaken
_HOPEFUL = 1.5  # times the least cost, for a start to be followed to its end
_AS_GOOD = 1.5  # times the usual misfit after a search, within which no new search is made
_TRYING = Effort(15, 1e-8, FROM_AFAR)
_ADAPTING = Effort(100, 1e-8, FROM_NEARBY)
_FOLLOWING = Effort(60, 1e-8, FROM_NEARBY)
_WORSE = 3.0  # times a neighbour's cost, at which a spectrum of a series starts again
_NEIGHBOURS = (1, -1, 4, -4, 16, -16)  # the far ones reach into a long run of bad fits
_PASSES = 2  # over those neighbours, so that a mended fit can mend the next


def track(problem: Problem, start: np.ndarray) -> np.ndarray:
    """Fit all spectra at once from the middle one's fit; one that ends badly starts again from a neighbour's."""
    count = len(problem.value)
    logs, cost = descend(problem, np.tile(start, (count, 1)), _FOLLOWING)
    for shift in _NEIGHBOURS * _PASSES:
        neighbour = np.clip(np.arange(count) + shift, 0, count - 1)
        worse = np.flatnonzero(cost > _WORSE * cost[neighbour])
        if worse.size:
            other, other_cost = descend(problem.rows(worse), logs[neighbour[worse]], _FOLLOWING)
            is_better = other_cost < CLEARLY_BETTER * cost[worse]
            logs[worse[is_better]], cost[worse[is_better]] = other[is_better], other_cost[is_better]
    return logs


@dataclass(frozen=True)
class _Searched:
    choice: int
    minima: np.ndarray
    misfit: float


class Memory:
    """The minima of the spectra that were fitted before. A `choice` is the place of a choice of signs in a list."""

    def __init__(self) -> None:
        self._searches: list[_Searched] = []
        self._latest = np.empty((0, 0))

    def learn(self, choice: int, problem: Problem, minima: np.ndarray) -> None:
        """From a full search, whose `minima` come best first."""
        self._keep(minima)
        self._searches.insert(0, _Searched(choice, self._latest, _misfit(problem, minima[0])))

    def recall(self, problems: Sequence[Problem]) -> tuple[int, np.ndarray] | None:
        """The choice and the minima, or None if what is remembered does not fit as well as a search would."""
        if not self._searches:
            return None
        choice = self._searches[0].choice
        problem = problems[choice]
        minima = nearly_best(problem, *descend(problem, self._latest, _ADAPTING))
        if not leaves_only_noise(problem.residuals(minima[0])):
            minima = self._from_all(problem, choice)
            usual = np.median([one.misfit for one in self._searches])
            if not (leaves_only_noise(problem.residuals(minima[0])) or _misfit(problem, minima[0]) < _AS_GOOD * usual):
                return None
        self._keep(minima)
        return choice, minima

    def _keep(self, minima: np.ndarray) -> None:
        ranks = np.arange(len(minima))
        self._latest = best_distinct(minima, ranks, _KEPT)

    def _from_all(self, problem: Problem, choice: int) -> np.ndarray:
        known = np.vstack([self._latest, *(one.minima for one in self._searches if one.choice == choice)])
        starts = np.vstack([known[:_RECALLED], random_starts(problem, _FRESH_STARTS, np.random.default_rng(0))])
        logs, cost = descend(problem, starts, _TRYING)
        is_hopeful = cost <= _HOPEFUL * cost.min()
        starts = best_distinct(logs[is_hopeful], cost[is_hopeful], _KEPT)
        return nearly_best(problem, *descend(problem, starts, _ADAPTING))


def _misfit(problem: Problem, logs: np.ndarray) -> float:
    """The cost as a share of the data's own squares, which is alike for cells of any size."""
    return float(problem.linearise(logs[None]).cost[0] / problem.data_squares[0])
