"""Finds how many periods at the start of a record hold a transient.

A fast transient makes the first periods differ from the next in their detail. A slow one looks like a drift, but one
that a polynomial fits worse than it does the later periods.
"""

import numpy as np

from estimators.periodic.drift import Drift, DriftFit, follows_a_trajectory
from estimators.periodic.whole_periods import Periodic

_LEAST_PERIODS = 3  # one to drop, and two that can still be compared
_USUAL_MARGIN = 1.05  # by which the variance of a steady period may pass the usual one, however many its samples
_CHANCE_MARGIN = 10  # over the root of the samples in a period: about five standard deviations of that variance
_ROUNDING_OF_VARIANCE = 1e-18  # of that of a period's steps; without noise, rounding must not pass for a transient
_LATER = 2  # times the change between the first periods, which a transient does not reach again
_TRIED_SKIPS = 12  # spaced logarithmically, since each costs a fit of the drift
_SIGNIFICANCE = 4  # standard deviations by which the first periods must fit worse than the later ones
_COLOURED = 1.5  # the factor by which the variance of coloured noise differs between two like parts


def transient_periods(periodic: Periodic) -> int:
    """How many periods at the start, up to half of all, hold a transient."""
    if periodic.periods < _LEAST_PERIODS:
        return 0
    most = min(periodic.periods // 2, periodic.periods - 2)
    fast = _fast_transient_periods(periodic, most)
    # The steps and bends of a trajectory fit no polynomial either, but dropping the first periods is no cure for them.
    if follows_a_trajectory(periodic.after(fast)):
        return fast
    # Nor is it for a spike or a step that comes later.
    change = np.var(np.diff(periodic.response.reshape(-1, periodic.size)[fast:], axis=0), axis=1)
    if change[1:].max(initial=0) > _LATER * change[0]:
        return fast
    return _slow_transient_periods(periodic, fast, most)


def _fast_transient_periods(periodic: Periodic, most: int) -> int:
    """How many periods differ from the next by more than the later ones do, in their steps from sample to sample.

    Those steps show a fast transient, and hardly any drift.
    """
    periods = periodic.response.reshape(-1, periodic.size)
    change = np.var(np.diff(np.diff(periods, axis=0)), axis=1)
    margin = _USUAL_MARGIN + _CHANCE_MARGIN / np.sqrt(periodic.size)
    limit = np.median(change[most:]) * margin + _ROUNDING_OF_VARIANCE * np.var(np.diff(periods[-1]))
    return next((period for period in range(most) if not change[period] > limit), most)


def _slow_transient_periods(periodic: Periodic, least: int, most: int) -> int:
    """The fewest periods to drop, from `least`, for a drift to fit as well as it does once `most` are dropped."""
    skips = np.unique(np.geomspace(least + 1, most + 1, _TRIED_SKIPS).round().astype(int) - 1)
    fits = [Drift(part).choose(part.response) for part in map(periodic.after, skips)]
    found = next((int(skip) for skip, fit in zip(skips, fits) if _fits_as_well(fit, fits[-1])), most)
    if found <= least + 1:
        return found
    # Coloured noise also fits better over a shorter time, but then so it does at the start.
    early = periodic.part(least, least + periodic.periods - most)
    at_the_start = max(Drift(early).choose(early.response).variance, fits[0].variance / _COLOURED)
    return found if at_the_start > _COLOURED * fits[-1].variance else least


def _fits_as_well(longer: DriftFit, shorter: DriftFit) -> bool:
    """An F test: the residual variance of the added periods, over that of the others, must be 1 within chance."""
    added = max(longer.freedom - shorter.freedom, 1)
    added_variance = (longer.variance * longer.freedom - shorter.variance * shorter.freedom) / added
    chance = np.sqrt(2 / added + 2 / shorter.freedom)
    return bool(added_variance <= shorter.variance * (1 + _SIGNIFICANCE * chance))
