"""Finds the times at which a tracked impedance changes abruptly.

Abrupt is relative: a change within a window counts if the windows on both sides of it are far calmer. So a steady
swing, a kink and a steep start are none. Windows of all lengths are tried, from the shortest on. In a step the
impedance passes from one level to another, and in a peak it leaves its level and comes back.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import chdtri

from estimators.floats import SLACK
from estimators.result import Change
from estimators.significance import FALSE_ALARMS

Kind = Literal["step", "peak"]

_MOST_FREQUENCIES = 24  # evenly chosen, on which the search is made; more would only cost time
_LONGEST = 1 / 16  # of the record, for half a window; a slower change is the cell's course
_GROWTH = 1.3  # from one length of window to the next, so that one of them fits any change well
# How far beyond its window the cell must be calm, in half windows. A step's sides span a whole cycle of a swing.
_SIDES: dict[Kind, tuple[float, ...]] = {"step": (0.5, 1, 2, 3, 5), "peak": (0.5, 1, 2)}
_CALMER = 3  # a change must be this many times the unrest beside it; the flank of a peak reaches 1, and a swing 2
_SMALLEST = 1e-3  # relative rms over frequency; a smaller change is not worth listing
_MORE = 1.05  # a window grows for as long as that raises the change by this factor
_BAND = 0.5  # of the largest relative change, down to which a frequency belongs to the band
_CLEAR = 3  # standard deviations, by which a frequency's change must stand out
_RISE = (0.1, 0.5, 0.9)  # the shares of a step at its start, middle and end, as in the usual rise time


@dataclass(frozen=True)
class _Window:
    """It reaches `half` times to either side of the time with the index `middle`. `size` is the change within it."""

    kind: Kind
    middle: int
    half: int
    size: float

    def overlaps(self, other: "_Window") -> bool:
        """Its sides count too, if the other change is large enough to disturb them."""
        reach = 2 * self.half if _CALMER * other.size > self.size else self.half
        return abs(self.middle - other.middle) <= reach + other.half


def abrupt_changes(time: np.ndarray, frequency: np.ndarray, value: np.ndarray, variance: np.ndarray) -> list[Change]:
    """For impedances and their noise variances by [time, frequency], at evenly spaced times."""
    columns = np.unique(np.linspace(0, frequency.size - 1, _MOST_FREQUENCIES).round().astype(int))
    path = _Path(value[:, columns], variance[:, columns])
    growths = np.log(max(_LONGEST * time.size, 1)) / np.log(_GROWTH)
    halves = np.unique(np.round(_GROWTH ** np.arange(growths + SLACK)))
    tests = {(kind, half): path.sizes(kind, half) for half in halves.astype(int).tolist() for kind in _SIDES}
    found: list[_Window] = []
    for (kind, half), sizes in tests.items():
        for middle in np.argsort(-sizes)[: np.count_nonzero(sizes)].tolist():
            window = _Window(kind, middle, half, sizes[middle])
            if not any(window.overlaps(other) for other in found):
                found.append(_grown(window, tests, found))
    changes = [_described(window, path, time, frequency, value, variance) for window in found]
    return sorted(changes, key=lambda change: change.time)


class _Path:
    """The logarithm of the impedance over time. Distances are rms over frequency, with less weight on rough points."""

    def __init__(self, value: np.ndarray, variance: np.ndarray) -> None:
        relative = variance / np.abs(value) ** 2
        usual = np.median(relative, axis=0)
        weights = 1 / (usual + np.median(usual))
        weights /= weights.sum()
        self.points = (np.log(np.abs(value)) + 1j * np.unwrap(np.angle(value), axis=0)) * np.sqrt(weights)
        self._variance = relative @ weights

    def sizes(self, kind: Kind, half: int) -> np.ndarray:
        """The size of the change in the window about each time, or zero where it is not abrupt."""
        count = len(self.points)
        middle = np.arange(2 * half, count - 2 * half)
        size = np.linalg.norm(_change(kind, self.points, middle, half), axis=1)
        noise = self._variance[middle - half] + self._variance[middle + half]
        if kind == "peak":
            noise += self._variance[middle]
        is_real = (size**2 > chdtri(1, FALSE_ALARMS / count) * noise) & (size > _SMALLEST)
        sizes = np.zeros(count)
        sizes[middle] = np.where(is_real & (size > _CALMER * self._unrest(kind, middle, half)), size, 0)
        return sizes

    def _unrest(self, kind: Kind, middle: np.ndarray, half: int) -> np.ndarray:
        """The largest departure from the trend on the two sides of each window."""
        trend, unrest = _trend(self.points, middle, half), np.zeros(middle.size)
        for side in _SIDES[kind]:
            for sign in (-1, 1):
                end = middle + sign * half
                beyond = np.clip(end + sign * max(round(side * half), 1), 0, len(self.points) - 1)
                departure = self.points[beyond] - self.points[end] - (beyond - end)[:, None] * trend
                unrest = np.maximum(unrest, np.linalg.norm(departure, axis=1))
        return unrest


def _trend(values: np.ndarray, middle: np.ndarray | int, half: int) -> np.ndarray:
    """The mean change from one time to the next, on the two sides of a window."""
    before, after = values[middle - half] - values[middle - 2 * half], values[middle + 2 * half] - values[middle + half]
    return (before + after) / (2 * half)


def _change(kind: Kind, values: np.ndarray, middle: np.ndarray | int, half: int) -> np.ndarray:
    """Less what the trend on either side would give."""
    first, last = values[middle - half], values[middle + half]
    if kind == "peak":
        return values[middle] - (first + last) / 2
    return last - first - 2 * half * _trend(values, middle, half)


def _grown(window: _Window, tests: dict[tuple[Kind, int], np.ndarray], others: list[_Window]) -> _Window:
    """The shortest window that passes holds only the steepest part of the change."""
    for (kind, half), sizes in tests.items():
        if kind == window.kind and half > window.half:
            first = max(window.middle - window.half // 2 - 1, 0)
            middle = first + int(np.argmax(sizes[first : window.middle + window.half // 2 + 2]))
            longer = _Window(kind, middle, half, sizes[middle])
            if longer.size < _MORE * window.size or any(longer.overlaps(other) for other in others):
                break
            window = longer
    return window


def _described(
    window: _Window, path: _Path, time: np.ndarray, frequency: np.ndarray, value: np.ndarray, variance: np.ndarray
) -> Change:
    first, last = window.middle - window.half, window.middle + window.half
    change = _change(window.kind, value, window.middle, window.half)
    before = value[first] if window.kind == "step" else (value[first] + value[last]) / 2
    doubt = _CLEAR * np.sqrt(variance[first] + variance[last])
    sizes = np.abs(change / before)
    largest = int(np.argmax((np.abs(change) - doubt) / np.abs(before)))
    is_in_band = (sizes >= _BAND * sizes[largest]) & (np.abs(change) > doubt)
    is_in_band[largest] = True
    lowest, highest = frequency[is_in_band][[0, -1]]
    start, middle, end = _times_of(window, path, time)
    return Change(
        kind=window.kind,
        time=float(middle),
        duration=float(max(end - start, time[1] - time[0])),
        size=float(sizes[largest]),
        frequency=float(frequency[largest]),
        difference=complex(change[largest]),
        band=(float(lowest), float(highest)),
    )


def _times_of(window: _Window, path: _Path, time: np.ndarray) -> tuple[float, float, float]:
    """The start, the middle and the end of a change, from how far the path has gone in the direction of that change."""
    inside = slice(window.middle - window.half, window.middle + window.half + 1)
    points, times = path.points[inside], time[inside]
    direction = _change(window.kind, path.points, window.middle, window.half).conj()
    progress = ((points - points[0]) @ direction).real
    if window.kind == "step":
        progress -= np.arange(progress.size) * (_trend(path.points, window.middle, window.half) @ direction).real
        start, middle, end = np.interp(_RISE, np.maximum.accumulate(progress / progress[-1]), times)
        return start, middle, end
    progress -= np.linspace(0, progress[-1], progress.size)
    above_half = times[progress >= progress.max() / 2]
    return above_half[0], times[np.argmax(progress)], above_half[-1]
