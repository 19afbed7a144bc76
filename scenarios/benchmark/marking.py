"""Scores one result on one case. Every method is held to the same points, whichever ones it gives itself."""

import math
from dataclasses import dataclass

import numpy as np

from estimators import Impedance
from estimators.result import DISC_95
from scenarios.benchmark.suite import Paper
from scenarios.scoring import rms

_SAME_TONE = 2e-3  # relative; tones that were found in the samples are a little off
_WIDEST_BRIDGE = 1.7  # the ratio of two frequencies, between which a spectrum without tones is interpolated
_LONGEST_BRIDGE = 3  # of the result's usual steps in time; a longer one is a gap, in which it has declined


@dataclass(frozen=True)
class Marks:
    """`error` is the rms relative one over the scored points, and `declined` the share of them that has no value.

    A time course is interpolated to those points, and a single spectrum holds at all of their times. `coverage` is
    the share of a course's own points whose 95 % bound holds the truth, since its bounds say nothing of interpolation.
    """

    error: float
    coverage: float
    declined: float


def mark(result: Impedance, paper: Paper) -> Marks:
    truth, times = paper.truth, np.asarray(paper.truth.time)
    bridge = _WIDEST_BRIDGE if paper.case.band else 1.0
    value, std = (
        _at_frequencies(np.atleast_2d(x), result, truth.frequency, bridge) for x in (result.value, result.std)
    )
    if result.time is None or result.time.size == 1:
        scored, distance = np.broadcast_to(value, truth.value.shape), np.abs(value - truth.value)
    else:
        longest = _LONGEST_BRIDGE * np.median(np.diff(np.sort(result.time)))
        scored = _interpolated(value, result.time, times, longest, 1e-9 * times[-1])
        own = (result.time >= times[0]) & (result.time <= times[-1])
        exact = paper.truth_at(result.time[own]) if own.any() else value[own]
        distance, std = np.abs(value[own] - exact), std[own]
    # A value without a bar counts as a miss, or leaving out the doubtful bars would raise the coverage.
    held = (distance <= DISC_95 * std)[np.isfinite(distance) & np.isfinite(std).any()]
    return Marks(
        error=rms(scored / truth.value - 1),
        coverage=float(held.mean()) if held.size else math.nan,
        declined=float(np.mean(~np.isfinite(scored))),
    )


def _at_frequencies(values: np.ndarray, result: Impedance, wanted: np.ndarray, bridge: float) -> np.ndarray:
    """[time, wanted frequency]"""
    values = np.where(np.isfinite(np.atleast_2d(result.value)), values, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):  # a frequency that is not positive matches nothing
        given = np.nan_to_num(np.log(result.frequency), nan=-np.inf)
    return _interpolated(values.T, given, np.log(wanted), math.log(bridge), _SAME_TONE * (bridge == 1)).T


def _interpolated(rows: np.ndarray, given: np.ndarray, wanted: np.ndarray, longest: float, same: float) -> np.ndarray:
    """A row at each wanted place: one that is as good as there, else a straight line over a short step, else NaN."""
    order = np.argsort(given, kind="stable")
    rows, given = rows[order], given[order]
    after = np.searchsorted(given, wanted).clip(max=given.size - 1)
    before = (after - 1).clip(min=0)
    nearest = np.where(np.abs(given[before] - wanted) < np.abs(given[after] - wanted), before, after)
    step = given[after] - given[before]
    is_bridged = (given[before] < wanted) & (wanted <= given[after]) & (step <= longest)
    with np.errstate(all="ignore"):
        share = np.where(is_bridged, (wanted - given[before]) / step, np.nan)[:, None]
        between = rows[before] + share * (rows[after] - rows[before])
    return np.where((np.abs(given[nearest] - wanted) <= same)[:, None], rows[nearest], between)
