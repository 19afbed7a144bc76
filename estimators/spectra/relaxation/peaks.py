"""The peaks of a distribution, and their tracks through a series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from estimators.spectra.relaxation.inversion import STEP

_REAL_DIP = 1.0  # standard deviations of ln gamma, by which a valley must lie below the lower of its peaks
_REAL_PEAK = 3.0  # standard deviations, by which a peak's resistance must differ from zero
_DIP_VARIANCES = (1e-12, 1.0)  # of a dip in ln gamma: a deep valley's depth is hardly known, but that it is deep is
_GRID_ERROR = 0.03  # steps, by which the grid itself moves a peak
_AREA_ERROR = 1e-3  # the share by which it changes its area
_VALLEY_ERROR = 2 * STEP  # in ln tau, by which the border of two peaks is uncertain
_LINE_WIDTH = 2  # steps on either side of its top, within which a sharp line lies
_IN_A_LINE = 0.9  # the share of a peak's area that must lie there, for it to be such a line
_SLOPE = np.array([-0.5, 0, 0.5])  # the central difference of three neighbours
_CURVATURE = np.array([1, -2, 1])  # their second difference
_SMALLEST = 2e-3  # of the modulus at the peak's own frequency
_FURTHEST_MOVE = 1.2  # in ln tau, from one spectrum to the next: half a decade


@dataclass(frozen=True, kw_only=True)
class Peak:
    """`tau` in seconds is where gamma is largest, and `resistance` in ohms its area between the valleys on either side.

    In a series, the peaks of one process share a `number`, and each has its `time`. Numbers rise with tau, from 1.
    """

    number: int = 0
    time: float | None = None
    tau: float
    tau_std: float
    resistance: float
    resistance_std: float


def find_peaks(tau: np.ndarray, gamma: np.ndarray, covariance: np.ndarray, modulus: np.ndarray) -> list[Peak]:
    """`covariance` is that of ln gamma. `modulus` is |Z| at 1/tau, and NaN outside the band, where none is listed."""
    logs, is_in_band = np.log(gamma), np.isfinite(modulus)
    padded = np.pad(logs, 1, constant_values=-np.inf)
    maxima = np.flatnonzero((logs > padded[:-2]) & (logs >= padded[2:]))
    # A rise beyond the band is uncertain in itself, but still ends the peak before it.
    tops = sorted([*_distinct(maxima[is_in_band[maxima]].tolist(), logs, covariance), *maxima[~is_in_band[maxima]]])
    edges = [0, *(_valley(logs, *pair) for pair in zip(tops, tops[1:])), logs.size]
    peaks = []
    for top, start, stop in zip(tops, edges, edges[1:]):
        own = slice(start, stop)
        areas = STEP * gamma[own]
        # Each valley could as well lie a little to either side.
        of_valleys = sum((_VALLEY_ERROR * gamma[edge]) ** 2 for edge in (start, stop) if 0 < edge < logs.size)
        std = np.sqrt(max(areas @ covariance[own, own] @ areas, 0) + of_valleys + (_AREA_ERROR * areas.sum()) ** 2)
        if not is_in_band[top] or areas.sum() < max(_REAL_PEAK * std, _SMALLEST * modulus[top]):
            continue
        place, place_std = _centre_of_line(top, gamma, areas.sum(), covariance) or _summit(top, logs, covariance)
        found = float(tau[top] * np.exp(STEP * place))
        spread = found * STEP * float(np.hypot(place_std, _GRID_ERROR))
        peaks.append(Peak(tau=found, tau_std=spread, resistance=float(areas.sum()), resistance_std=float(std)))
    return peaks


def tracked(by_row: Sequence[Sequence[Peak]], time: np.ndarray | None) -> list[Peak]:
    """Each peak continues the track that was last seen nearest to it, or begins a new one."""
    tracks: list[list[Peak]] = []
    for row, peaks in enumerate(by_row):
        peaks = [replace(peak, time=None if time is None else float(time[row])) for peak in peaks]
        moves = np.abs(np.subtract.outer(np.log([peak.tau for peak in peaks]), np.log([one[-1].tau for one in tracks])))
        pairs = dict(zip(*linear_sum_assignment(np.minimum(moves, _FURTHEST_MOVE))))
        for n, peak in enumerate(peaks):
            if n in pairs and moves[n, pairs[n]] < _FURTHEST_MOVE:
                tracks[pairs[n]].append(peak)
            else:
                tracks.append([peak])
    tracks.sort(key=lambda track: np.median([peak.tau for peak in track]))
    numbered = [replace(peak, number=number) for number, track in enumerate(tracks, 1) for peak in track]
    return sorted(numbered, key=lambda peak: (peak.time or 0.0, peak.tau))


def _valley(logs: np.ndarray, left: int, right: int) -> int:
    return left + int(logs[left:right].argmin())


def _distinct(tops: list[int], logs: np.ndarray, covariance: np.ndarray) -> list[int]:
    """Without the lower of two maxima whose valley is both shallow and within its error."""
    while len(tops) > 1:
        dips = []
        for pair in zip(tops, tops[1:]):
            lower, valley = min(pair, key=lambda top: logs[top]), _valley(logs, *pair)
            variance = covariance[lower, lower] + covariance[valley, valley] - 2 * covariance[lower, valley]
            dips.append(((logs[lower] - logs[valley]) / np.sqrt(np.clip(variance, *_DIP_VARIANCES)), lower))
        dip, lower = min(dips)
        if dip > _REAL_DIP:
            break
        tops.remove(lower)
    return tops


def _summit(top: int, logs: np.ndarray, covariance: np.ndarray) -> tuple[float, float]:
    """The vertex of a parabola through the top and its neighbours, in steps from the top, and its standard error."""
    near = slice(top - 1, top + 2)
    slope, curvature = logs[near] @ _SLOPE, logs[near] @ _CURVATURE
    slope_std = np.sqrt(max(_SLOPE @ covariance[near, near] @ _SLOPE, 0))
    return -slope / curvature, slope_std / -curvature


def _centre_of_line(top: int, gamma: np.ndarray, area: float, covariance: np.ndarray) -> tuple[float, float] | None:
    """The same for a peak that is hardly wider than the grid: its shape is unknown, but its centre of mass is not."""
    steps = np.arange(-_LINE_WIDTH, _LINE_WIDTH + 1)
    near = top + steps
    if STEP * gamma[near].sum() < _IN_A_LINE * area:
        return None
    shares = gamma[near] / gamma[near].sum()
    moves = shares * (steps - shares @ steps)
    return shares @ steps, np.sqrt(max(moves @ covariance[np.ix_(near, near)] @ moves, 0))
