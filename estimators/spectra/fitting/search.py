"""Finds the best fit without starting values: many random starts on few frequencies, of which ever fewer go on."""

from dataclasses import replace

import numpy as np

from estimators.spectra.fitting.problem import Problem, descend
from estimators.spectra.fitting.unknowns import typical_values

_STARTS_PER_SQUARE, _FEWEST_STARTS, _MOST_STARTS = 3, 24, 600  # by the square of the number of unknowns
_FEWEST_COARSE = 20  # points
_BEYOND_BAND = 0.05  # of its width, by which a start's frequency may pass an end
_FAR_BEYOND_BAND = 0.3  # the same with Z_22, which shows diffusion that is far too slow to shape Z
_JOINT_STARTS, _JOINT_SURVIVORS = 400, 24
_SAME_COST = 0.04  # in its logarithm
_SIZES = (-3.0, 0.5)  # the logarithm of a start's impedance over the data's
_EXPONENTS = (0.45, 0.95)
_GUESSED = 0.25  # of the starts, which take the values that the user gave
_SURVIVING = 1 / 6  # of the starts, which go on to all the points
_FINALISTS = 5
_SAME_PLACE = 0.3  # in every unknown
_VALLEY_REACHES = (-4, -2, 2, 4)
_NEARLY_AS_GOOD = 0.05  # the least share of the cost by which another minimum may be worse, and be kept
_BY_CHANCE = 5.0  # in mean squares of one point, which is the same for a short spectrum
# The most steps of each stage, and the share of the cost by which a step must still gain.
_FIRST_LOOK, _SECOND_LOOK, _BENDING = (14, 1e-4), (8, 1e-4), (2, 1e-4)
_SIFTING, _VALLEY = (20, 1e-6), (40, 1e-6)
_POLISHING, _FOLLOWING = (150, 1e-10), (60, 1e-8)
_CLEARLY_BETTER = 0.999  # of a cost; less of a gain is the same minimum, reached more closely
_WORSE = 3.0  # times a neighbour's cost, at which a spectrum of a series starts again
_NEIGHBOURS = (1, -1, 4, -4, 16, -16)


def search(problem: Problem, guess: np.ndarray | None = None) -> np.ndarray:
    """The best fit to one spectrum, and below it any that are nearly as good. `guess` is NaN where there is none."""
    count = problem.unknowns.lower.size
    starts = int(np.clip(_STARTS_PER_SQUARE * count**2, _FEWEST_STARTS, _MOST_STARTS))
    linear = problem.thinned(max(_FEWEST_COARSE, 2 * count), orders=(1,))
    logs = random_starts(problem, starts, np.random.default_rng(0))
    if guess is not None:
        guessed = int(_GUESSED * starts)
        logs[:guessed] = np.where(np.isnan(guess), logs[:guessed], guess)
    first_guess = logs[:0] if guess is None else logs[:1].copy()
    # Relative weights first, whatever the fit's own: they leave no part of the spectrum unseen.
    logs, _ = descend(replace(linear, weight=1 / np.abs(linear.value)), logs, *_FIRST_LOOK)
    logs, cost = descend(linear, logs, *_SECOND_LOOK)
    if problem.order[-1] == 2:
        logs, cost = _with_second_harmonic(problem, best_distinct(logs, cost, _JOINT_STARTS))
    logs, cost = descend(problem, best_distinct(logs, cost, int(_SURVIVING * starts)), *_SIFTING)
    logs, cost = descend(problem, np.vstack([best_distinct(logs, cost, _FINALISTS), first_guess]), *_POLISHING)
    more, more_cost = descend(problem, _along_valleys(problem, logs[cost.argmin()]), *_VALLEY)
    if more_cost.min() < _CLEARLY_BETTER * cost.min():
        more, more_cost = descend(problem, best_distinct(more, more_cost, 2), *_POLISHING)
        logs, cost = np.vstack([logs, more]), np.append(cost, more_cost)
    return nearly_best(problem, logs, cost)


def random_starts(problem: Problem, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each part gets a frequency in the band, and a size that would show there."""
    used = (problem.order == 1) & (problem.weight[0] > 0)
    log_angular, log_modulus = np.log(np.abs(problem.s[used])), np.log(np.abs(problem.value[0, used]))
    beyond = _BEYOND_BAND if problem.order[-1] == 1 else _FAR_BEYOND_BAND
    place = rng.uniform(-beyond, 1 + beyond, (count, len(problem.circuit.parts)))
    angular = log_angular[0] + place * np.ptp(log_angular)
    size = np.interp(angular, log_angular, -log_modulus if problem.is_admittance else log_modulus)
    size += rng.uniform(*_SIZES, size.shape)
    exponents = rng.uniform(*_EXPONENTS, size.shape)
    return problem.unknowns.of(typical_values(problem.circuit, np.exp(size), np.exp(angular), exponents))


def nearly_best(problem: Problem, logs: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The best row first."""
    return logs[np.argsort(cost)][np.sort(cost) <= cost.min() * (1 + max(_BY_CHANCE / problem.s.size, _NEARLY_AS_GOOD))]


def best_distinct(logs: np.ndarray, cost: np.ndarray, count: int) -> np.ndarray:
    """The best rows, without those that have gone to the same place."""
    logs = logs[np.argsort(cost)]
    close = np.abs(logs[:, None] - logs).max(axis=2) < _SAME_PLACE
    return logs[~np.tril(close, -1).any(axis=1)][:count]


def track(problem: Problem, start: np.ndarray) -> np.ndarray:
    """Fit all spectra at once from the middle one's fit; one that ends badly starts again from a neighbour's."""
    count = len(problem.value)
    logs, cost = descend(problem, np.tile(start, (count, 1)), *_FOLLOWING)
    for shift in _NEIGHBOURS * 2:
        neighbour = np.clip(np.arange(count) + shift, 0, count - 1)
        if (worse := np.flatnonzero(cost > _WORSE * cost[neighbour])).size:
            other, other_cost = descend(problem.rows(worse), logs[neighbour[worse]], *_FOLLOWING)
            better = other_cost < _CLEARLY_BETTER * cost[worse]
            logs[worse[better]], cost[worse[better]] = other[better], other_cost[better]
    return logs


def _with_second_harmonic(problem: Problem, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Many fits of Z are alike, and Z_22 tells them apart. It is linear in the bends, so two steps find those.

    Its valleys are so long that one minimum is reached in many places. So only one fit of each cost is kept.
    """
    coarse = problem.thinned(_FEWEST_COARSE)
    if problem.unknowns.is_bend.any():
        logs, _ = descend(coarse, logs, *_BENDING, moving=problem.unknowns.is_bend)
    logs, cost = descend(coarse, logs, *_FIRST_LOOK)
    order = np.argsort(cost)
    kept = order[np.unique(np.log(cost[order] + 1e-300) // _SAME_COST, return_index=True)[1][:_JOINT_SURVIVORS]]
    return logs[kept], cost[kept]


def _along_valleys(problem: Problem, best: np.ndarray) -> np.ndarray:
    """Starts far out in the directions that the data hold least, where a second minimum may lie beyond a low pass."""
    free = problem.unknowns.free
    normal = problem.linearise(best[None])[2][0]
    directions = np.eye(best.size)[:, free] @ np.linalg.eigh(normal[np.ix_(free, free)])[1][:, :2]
    return np.vstack([best, *(best + reach * directions.T for reach in _VALLEY_REACHES)])
