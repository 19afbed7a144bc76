"""Finds the best fit without starting values: many random starts on few frequencies, of which ever fewer go on.

1. All starts take a few steps on a thinned spectrum, and the better ones take a few more.
2. With Z_22, those fits of Z are sorted out by how well they can follow it too.
3. The best go on to all the points, and the best five of those are made exact.
4. If the data hold the winner loosely, there are many shallow minima, and all this is done again from other starts.
5. If they do, or if it leaves more than noise, starts far along its valleys look for a lower minimum.
"""

from dataclasses import replace

import numpy as np

from estimators.floats import TINY
from estimators.spectra.fitting.descent import FROM_A_MINIMUM, FROM_AFAR, FROM_NEARBY, Effort, Ends, descend
from estimators.spectra.fitting.problem import Problem
from estimators.spectra.fitting.unknowns import typical_values

# How many starts there are, and how many reach each stage. More find a rare minimum more surely, and take longer.
_STARTS_PER_SQUARE = 2.5  # by the square of the number of unknowns
_FEWEST_STARTS = 24
_MOST_STARTS = 600
_GUESSED = 0.25  # of the starts, which take the values that the user gave
_PROMISING = 0.4  # of the starts, which get a second look
_SURVIVING = 0.16  # of the starts, which go on to all the points
_JOINT_STARTS = 400  # fits of Z that are tried against Z_22
_JOINT_SURVIVORS = 24
_FINALISTS = 5
_VALLEY_FINALISTS = 2
_FEWEST_COARSE = 20  # points of a thinned spectrum: about three a decade, which show every arc

# Where the starts lie.
_BEYOND_BAND = 0.05  # of its width, by which a start's frequency may pass an end
_FAR_BEYOND_BAND = 0.3  # the same with Z_22, which shows diffusion that is far too slow to shape Z
_SIZES = (-3.0, 0.5)  # the logarithm of a start's impedance over the data's: each part is only some of the whole
_EXPONENTS = (0.45, 0.95)  # from diffusion to nearly a capacitor
_VALLEYS = 2  # the directions that the data hold least, along which new starts are placed
_VALLEY_REACHES = (-4, -2, 2, 4)  # in the unknowns

# The stages. The early ones need only rank the starts, so they are short and rough.
_FIRST_LOOK = Effort(8, 1e-4, FROM_AFAR)
_SECOND_LOOK = Effort(7, 1e-4, FROM_NEARBY, is_a_race=True)
_LONG_LOOK = Effort(14, 1e-4, FROM_AFAR)
_BENDING = Effort(2, 1e-4, FROM_NEARBY)
_SIFTING = Effort(20, 1e-6, FROM_NEARBY, is_a_race=True)
_POLISHING = Effort(150, 1e-10, FROM_A_MINIMUM, is_a_race=True)
TO_THE_END = Effort(150, 1e-10, FROM_NEARBY)
_ALONG_VALLEYS = Effort(40, 1e-6, FROM_NEARBY, is_a_race=True)

# What counts as the same.
CLEARLY_BETTER = 0.999
"""Of a cost. Less of a gain is the same minimum, reached more closely."""
_SAME_PLACE = 0.3  # in every unknown
_SAME_COST = 0.04  # in its logarithm
_NEARLY_AS_GOOD = 0.05  # the least share of the cost by which another minimum may be worse, and be kept
_BY_CHANCE = 5.0  # in mean squares of one point: as much as noise may favour one minimum over another
_ROUGH = 0.1  # the correlation of neighbouring residuals below which they are noise
_FIRM = 0.1  # the largest standard error, in any direction of the unknowns, of a minimum that the data hold firmly


def search(problem: Problem, guess: np.ndarray | None = None) -> np.ndarray:
    """The best fit to one spectrum, and below it any that are nearly as good. `guess` is NaN where there is none."""
    rng = np.random.default_rng(0)  # so that the same data always give the same fit
    found = _from_new_starts(problem, guess, rng)
    is_firm = _is_firm(problem, found.best)
    if not is_firm and not problem.has_second_harmonic:  # With Z_22, the first round is a long one already.
        found = found.joined(_from_new_starts(problem, None, rng))
    if not (is_firm and leaves_only_noise(problem.residuals(found.best))):
        more = descend(problem, _along_valleys(problem, found.best), _ALONG_VALLEYS)
        if more.cost.min() < CLEARLY_BETTER * found.cost.min():
            found = found.joined(descend(problem, best_distinct(*more, _VALLEY_FINALISTS), _POLISHING))
    return nearly_best(problem, *found)


def random_starts(problem: Problem, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each part gets a frequency in the band, and a size that would show there."""
    used = (problem.order == 1) & (problem.weight[0] > 0)
    log_angular, log_modulus = np.log(np.abs(problem.s[used])), np.log(np.abs(problem.value[0, used]))
    beyond = _FAR_BEYOND_BAND if problem.has_second_harmonic else _BEYOND_BAND
    place = rng.uniform(-beyond, 1 + beyond, (count, len(problem.circuit.parts)))
    angular = log_angular[0] + place * np.ptp(log_angular)
    size = np.interp(angular, log_angular, -log_modulus if problem.is_admittance else log_modulus)
    size += rng.uniform(*_SIZES, size.shape)
    exponents = rng.uniform(*_EXPONENTS, size.shape)
    return problem.unknowns.of(typical_values(problem.circuit, np.exp(size), np.exp(angular), exponents))


def nearly_best(problem: Problem, logs: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The best row, and after it those that the data hardly tell from it."""
    allowed = cost.min() * (1 + max(_BY_CHANCE / problem.s.size, _NEARLY_AS_GOOD))
    order = np.argsort(cost)
    return logs[order[cost[order] <= allowed]]


def best_distinct(logs: np.ndarray, cost: np.ndarray, count: int) -> np.ndarray:
    """The best rows, without those that have gone to the same place as a better one."""
    logs = logs[np.argsort(cost)]
    is_close = np.ones((len(logs), len(logs)), dtype=bool)
    for unknown in logs.T:
        is_close &= np.abs(unknown[:, None] - unknown) < _SAME_PLACE
    is_first_there = is_close.argmax(axis=1) == np.arange(len(logs))
    return logs[is_first_there][:count]


def leaves_only_noise(residuals: np.ndarray) -> bool:
    """Whether neighbouring residuals are unrelated. No other values could then fit much better."""
    return bool(np.vdot(residuals[:-1], residuals[1:]).real < _ROUGH * np.vdot(residuals, residuals).real)


def _from_new_starts(problem: Problem, guess: np.ndarray | None, rng: np.random.Generator) -> Ends:
    count = int(np.clip(_STARTS_PER_SQUARE * problem.unknowns.lower.size**2, _FEWEST_STARTS, _MOST_STARTS))
    starts = random_starts(problem, count, rng)
    if guess is not None:
        guessed = int(_GUESSED * count)
        starts[:guessed] = np.where(np.isnan(guess), starts[:guessed], guess)
    coarse = _coarse_fits(problem, starts)
    sifted = descend(problem, best_distinct(*coarse, int(_SURVIVING * count)), _SIFTING)
    polished = descend(problem, best_distinct(*sifted, _FINALISTS), _POLISHING)
    if guess is None:
        return polished
    # The user's own start is followed to its end, however it ranks on the way.
    return polished.joined(descend(problem, starts[:1], TO_THE_END))


def _coarse_fits(problem: Problem, starts: np.ndarray) -> Ends:
    """Relative weights come first, whatever the fit's own, since they leave no part of the spectrum unseen."""
    linear = problem.thinned(max(_FEWEST_COARSE, 2 * starts.shape[1]), orders=(1,))
    relative = replace(linear, weight=1 / np.abs(linear.value))
    if not problem.has_second_harmonic:
        logs, cost = descend(relative, starts, _FIRST_LOOK)
        return descend(linear, best_distinct(logs, cost, int(_PROMISING * len(starts))), _SECOND_LOOK)
    # The best fit of both need not be the best of Z alone, so no start is dropped yet.
    logs, _ = descend(relative, starts, _LONG_LOOK)
    logs, cost = descend(linear, logs, replace(_SECOND_LOOK, is_a_race=False))
    return _with_second_harmonic(problem, best_distinct(logs, cost, _JOINT_STARTS))


def _with_second_harmonic(problem: Problem, logs: np.ndarray) -> Ends:
    """Many fits of Z are alike, and Z_22 tells them apart. It is linear in the bends, so two steps find those.

    Its valleys are so long that one minimum is reached in many places. So only one fit of each cost is kept.
    """
    coarse = problem.thinned(_FEWEST_COARSE)
    if problem.unknowns.is_bend.any():
        logs, _ = descend(coarse, logs, _BENDING, moving=problem.unknowns.is_bend)
    logs, cost = descend(coarse, logs, _LONG_LOOK)
    order = np.argsort(cost)
    order = order[: max(np.count_nonzero(np.isfinite(cost)), 1)]
    _, first_of_each_cost = np.unique(np.floor(np.log(cost[order] + TINY) / _SAME_COST), return_index=True)
    kept = order[first_of_each_cost[:_JOINT_SURVIVORS]]
    return Ends(logs[kept], cost[kept])


def _directions(problem: Problem, best: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The standard errors along the principal directions, the largest first, and those as [direction, unknown]."""
    free, there = problem.unknowns.free, problem.linearise(best[None])
    strengths, directions = np.linalg.eigh(there.normal[0][np.ix_(free, free)])
    noise = np.sqrt(there.cost[0] / (2 * np.count_nonzero(problem.weight)))
    return noise / np.sqrt(np.maximum(strengths, TINY)), directions.T @ np.eye(best.size)[free]


def _is_firm(problem: Problem, best: np.ndarray) -> bool:
    errors, _ = _directions(problem, best)
    return bool(np.all(errors < _FIRM))


def _along_valleys(problem: Problem, best: np.ndarray) -> np.ndarray:
    """Starts far out in the directions that the data hold least, where a second minimum may lie beyond a low pass."""
    _, directions = _directions(problem, best)
    return np.vstack([best, *(best + reach * directions[:_VALLEYS] for reach in _VALLEY_REACHES)])
