"""Finds the sample at which a safety limit or a step's own condition is met."""

import numpy as np

from instruments.program import Limits, Step
from instruments.record import Block, Event

_MEAN_SECONDS = 1.0  # of a step without a waveform: whole cycles of either mains frequency, and still prompt


class StopFinder:
    """Give it one step's blocks in order. A limit wins a tie."""

    def __init__(self, step: Step, limits: Limits, sample_rate: float) -> None:
        self._until, self._limits = step.until, limits
        plain = min(max(round(_MEAN_SECONDS * sample_rate), 1), step.count(sample_rate))
        self._means = (
            _RunningMeans(step.waveform.values.size if step.waveform else plain) if step.until._has_mean else None
        )

    def __call__(self, block: Block) -> tuple[int, Event] | None:
        """The index within the block, and the event."""
        limit = find_limit(block, self._limits)
        met = self._until.first(block.current, block.voltage, self._means(block) if self._means else None)
        if met is None or (limit and limit[0] <= met[0]):
            return limit
        index, cause = met
        return index, Event("stop", float(block.time[index]), f"{cause} and the step ended")


def find_limit(block: Block, limits: Limits) -> tuple[int, Event] | None:
    """The first single sample beyond the limits."""
    if (met := limits.stop.first(block.current, block.voltage)) is None:
        return None
    index, cause = met
    return index, Event("limit", float(block.time[index]), f"{cause} and the cell was switched off")


class _RunningMeans:
    """The mean current and voltage over the period that ends at each sample; NaN until a whole period is seen.

    A lost sample is replaced by the one a period before it, so that a gap lets no ripple into the mean.
    """

    def __init__(self, period: int) -> None:
        self._last_period, self._next = np.full((2, period), np.nan), 0

    def __call__(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        period = self._last_period.shape[1]
        before = np.roll(self._last_period, self._next - block.start, axis=1)
        values = np.hstack([before, [block.current, block.voltage]])
        self._last_period, self._next = values[:, -period:], block.start + block.time.size
        sums, unseen = np.nancumsum(values, axis=1), np.cumsum(np.isnan(values[0]))
        is_whole = unseen[period:] == unseen[:-period]
        current, voltage = np.where(is_whole, (sums[:, period:] - sums[:, :-period]) / period, np.nan)
        return current, voltage
