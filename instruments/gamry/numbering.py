"""Turns the unit's points into blocks: their indices, times and overload flags."""

from collections.abc import Iterator

import numpy as np

from instruments.errors import InstrumentError
from instruments.gamry.unit import Points
from instruments.record import CURRENT_OVERLOAD, UNSPECIFIED_OVERLOAD, VENDOR_SHIFT, VOLTAGE_OVERLOAD, Block

_FEWEST_FOR_A_RATE = 100  # samples
_STAMP_SLACK = 3  # samples by which the stamps may differ from the count, as curves differ in where they start
_RATE_ERROR = 1e-3  # relative; a frequency that is further off would show in the results
_CLIPPED = 1.09  # of a range. Readings were seen to flatten at 1.092


class Numbering:
    """For one curve. Time comes from the sample index; the unit's 32-bit stamps serve only to notice lost samples."""

    def __init__(self, start: float, sample_rate: float, ranges: dict[str, float]) -> None:
        self._start, self._rate, self._ranges = start, sample_rate, ranges
        self.count = 0  # of the samples so far, with the lost ones
        self._origin = 0.0
        self._last_stamp: float | None = None
        self._steady_bits = -1

    def blocks(self, points: Points) -> Iterator[Block]:
        """One for each unbroken run of points."""
        lost = self._lost_before(points.time)
        index = self.count + np.arange(lost.size) + np.cumsum(lost)
        self.count, flags = int(index[-1]) + 1, self._flags(points)
        for part in np.split(np.arange(lost.size), np.flatnonzero(lost[1:]) + 1):
            time = self._start + index[part] / self._rate
            yield Block(int(index[part[0]]), time, points.current[part], points.voltage[part], flags[part])

    def require_the_rate(self) -> None:
        """The unit may round the sample period, and every frequency would then be wrong."""
        if self.count <= _FEWEST_FOR_A_RATE or not self._last_stamp:
            return
        if abs(self._last_stamp * self._rate - self.count) > _STAMP_SLACK + _RATE_ERROR * self.count:
            raise InstrumentError(
                f"The unit samples at {self.count / self._last_stamp:.6g} Hz, not {self._rate:g} Hz. Use that rate."
            )

    def _lost_before(self, stamps: np.ndarray) -> np.ndarray:
        interval = 1 / self._rate
        if self._last_stamp is None:  # a curve's first stamp is 0, one interval, or below zero
            self._origin = min(stamps[0], 0.0)
            self._last_stamp = min(stamps[0] - self._origin - interval, 0.0)
        stamps = stamps - self._origin
        excess = np.diff(stamps, prepend=self._last_stamp) - interval
        self._last_stamp = stamps[-1]
        rounding = np.maximum(interval / 2, 1.5 * np.spacing(np.abs(stamps).astype(np.float32)))
        return np.where(excess > rounding, np.round(excess * self._rate), 0).astype(int)

    def _flags(self, points: Points) -> np.ndarray:
        """The unit's own bits, whose meaning is not published, are kept above ours.

        A healthy unit was seen to set some on every point, so only those that come and go count as an overload.
        Clipping is told from the readings themselves, and so is flagged even if it lasts throughout.
        """
        bits = points.overload.astype(np.int64)
        self._steady_bits &= int(np.bitwise_and.reduce(bits))
        flags = bits << VENDOR_SHIFT
        flags[bits & ~self._steady_bits != 0] |= UNSPECIFIED_OVERLOAD
        flags[np.abs(points.current) >= _CLIPPED * self._ranges.get("current_range", np.inf)] |= CURRENT_OVERLOAD
        flags[np.abs(points.voltage) >= _CLIPPED * self._ranges.get("voltage_range", np.inf)] |= VOLTAGE_OVERLOAD
        return flags.astype(np.uint32)
