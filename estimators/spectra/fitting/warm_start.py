"""Spares the search for spectra that resemble those fitted before."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.spectra.fitting.problem import Problem, descend
from estimators.spectra.fitting.search import best_distinct, nearly_best, random_starts

_REMEMBERED = 8  # minima, the latest first
_FRESH_STARTS = 8  # beside them, which may show that the old minima have been overtaken
_HOPEFUL = 1.5  # times the least cost, for a start to be followed to its end
_FIRST_STEPS, _STEPS, _SETTLED = 15, 100, 1e-8
_AS_GOOD = 1.5  # times the usual misfit after a search
_ROUGH = 0.1  # the correlation of neighbouring residuals below which they are noise, and no search could do better


@dataclass(frozen=True)
class _Searched:
    choice: int
    minima: np.ndarray
    misfit: float


class Memory:
    """Each `choice` is the place of one choice of signs among the problems of a spectrum."""

    def __init__(self) -> None:
        self._searches: list[_Searched] = []
        self._latest = np.empty((0, 0))

    def learn(self, choice: int, problem: Problem, minima: np.ndarray) -> None:
        self._latest = best_distinct(minima, np.arange(len(minima)), _REMEMBERED // 2)
        self._searches.insert(0, _Searched(choice, self._latest, _misfit(_relative_residuals(problem, minima[0]))))

    def recall(self, problems: Sequence[Problem]) -> tuple[int, np.ndarray] | None:
        """The choice and the minima, or None if what is remembered does not fit as well as a search would."""
        if not self._searches:
            return None
        choice = self._searches[0].choice
        problem = problems[choice]
        minima = nearly_best(problem, *descend(problem, self._latest, _STEPS, _SETTLED))
        if not _is_noise(_relative_residuals(problem, minima[0])):
            minima = self._from_all(problem, choice)
            residuals = _relative_residuals(problem, minima[0])
            usual = np.median([one.misfit for one in self._searches])
            if not (_is_noise(residuals) or _misfit(residuals) < _AS_GOOD * usual):
                return None
        self._latest = best_distinct(minima, np.arange(len(minima)), _REMEMBERED // 2)
        return choice, minima

    def _from_all(self, problem: Problem, choice: int) -> np.ndarray:
        known = np.vstack([self._latest, *(one.minima for one in self._searches if one.choice == choice)])
        starts = np.vstack([known[:_REMEMBERED], random_starts(problem, _FRESH_STARTS, np.random.default_rng(0))])
        logs, cost = descend(problem, starts, _FIRST_STEPS, _SETTLED)
        hopeful = cost <= _HOPEFUL * cost.min()
        starts = best_distinct(logs[hopeful], cost[hopeful], _REMEMBERED // 2)
        return nearly_best(problem, *descend(problem, starts, _STEPS, _SETTLED))


def _is_noise(residuals: np.ndarray) -> bool:
    return bool(np.vdot(residuals[:-1], residuals[1:]).real < _ROUGH * np.vdot(residuals, residuals).real)


def _relative_residuals(problem: Problem, logs: np.ndarray) -> np.ndarray:
    """Weighted, as shares of the weighted data, and so alike for cells of any size."""
    used = problem.weight[0] > 0
    with np.errstate(all="ignore"):
        residuals = (problem.value - problem.model(logs[None])[0]) * problem.weight
    return residuals[0, used] / np.linalg.norm(problem.value * problem.weight)


def _misfit(residuals: np.ndarray) -> float:
    return float(np.sum(np.abs(residuals) ** 2))
