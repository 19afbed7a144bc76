"""How well circuits fit, and their order of merit."""

from collections.abc import Sequence

import numpy as np

from estimators.floats import TINY
from estimators.spectra.fitting.problem import Problem
from estimators.spectra.fitting.result import CircuitFit

UNDECIDED = 6.0
"""The difference in BIC below which the data cannot tell two circuits apart. It stands for odds of 20 to 1."""
_AIC_PENALTY = 2.0  # for each unknown, by its definition
_FINEST = 2e-5  # no instrument is so exact, so relative residuals below this are no evidence
_ALIKE = 0.3  # the correlation of neighbouring residuals from which they count as fewer


def criterion(problem: Problem, squares: np.ndarray, penalty: float | None = None) -> np.ndarray:
    """n ln(squares / n) + k ln n, for n real numbers and k unknowns. That is BIC; with a `penalty` of 2, it is AIC."""
    count = 2 * np.count_nonzero(problem.weight, axis=1)
    rounding = _FINEST**2 * problem.data_squares
    misfit = count * np.log(np.maximum(squares, rounding) / count)
    return misfit + problem.unknowns.free.sum() * (penalty or np.log(count))


def quality_of(problem: Problem, logs: np.ndarray, *, has_bars: bool) -> dict[str, np.ndarray]:
    """An error bar is that of the complex value, so each part has half its variance."""
    squares = problem.linearise(logs).cost * (2 if has_bars else 1)
    unknowns = np.full(len(logs), problem.unknowns.free.sum())
    return {
        "chi_squared": squares,
        "reduced_chi_squared": squares / np.maximum(2 * np.count_nonzero(problem.weight, axis=1) - unknowns, 1),
        "aic": criterion(problem, squares, _AIC_PENALTY),
        "bic": criterion(problem, squares),
        "unknowns": unknowns,
    }


def handicaps(fits: Sequence[Sequence[CircuitFit]]) -> np.ndarray:
    """By how much each circuit's BIC trails the best, on average over the spectra of its fits.

    BIC takes the residuals for independent. Where even the closest fit leaves smooth ones, they are worth fewer, and a
    closer fit counts for less: with a correlation r between neighbours, by the factor (1 - r) / (1 + r).
    """
    bic, aic, unknowns = (
        np.array([np.mean(np.hstack([fit.quality[name] for fit in own])) for own in fits])
        for name in ("bic", "aic", "unknowns")
    )
    misfit = aic - _AIC_PENALTY * unknowns
    rows = [row[np.isfinite(row)] for fit in fits[int(misfit.argmin())] for row in np.atleast_2d(fit.residuals)]
    alike = np.median([np.vdot(row[:-1], row[1:]).real / (np.vdot(row, row).real + TINY) for row in rows])
    worth = (1 - alike) / (1 + alike) if alike > _ALIKE else 1.0
    score = bic - misfit * (1 - worth)
    return np.asarray(score - score.min())


def order_of_merit(handicap: np.ndarray, unknowns: Sequence[float]) -> list[int]:
    """Among those that the data cannot tell from the best, the simplest comes first."""
    return sorted(range(len(handicap)), key=lambda n: (unknowns[n] if handicap[n] < UNDECIDED else np.inf, handicap[n]))
