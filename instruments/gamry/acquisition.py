"""Follows one step in the guardian: passes on its samples, and finds when it must end."""

import time
from collections.abc import Callable

import numpy as np

from instruments.errors import InstrumentError
from instruments.gamry.messages import Order
from instruments.gamry.numbering import Numbering
from instruments.gamry.unit import NO_POINTS, Points, Unit, own_stops
from instruments.program import Stop
from instruments.record import Block, Event
from instruments.stops import StopFinder, find_limit

_POLL = 0.05  # seconds between two reads, and so the longest that a passed limit goes unseen
_LONGEST_CURVE = 262_143  # in Framework; whether GamryCOM has the same limit is not known
_NEAR_THE_LONGEST = 100  # samples


class Acquisition:
    """Call `poll` until it `is_over`. The caller then deals with the cell."""

    def __init__(
        self, unit: Unit, order: Order, start: float, current_range: int, patience: float, send: Callable[[Block], None]
    ) -> None:
        self._unit, self._order, self._patience, self._send = unit, order, patience, send
        self._rate, self._start, self._current_range = order.setup.sample_rate, start, current_range
        self._total = order.step.count(self._rate)
        self._numbering = Numbering(start, self._rate, order.ranges)
        self._find_stop = StopFinder(order.step, order.limits, self._rate)
        self._last_points, self._last_data = NO_POINTS, time.monotonic()
        self.is_over = False
        self.stop: Event | None = None  # what ended it early; to be announced once the cell has been dealt with

    @property
    def time(self) -> float:
        """The end of the last sample so far."""
        return self._start + self._numbering.count / self._rate

    @property
    def last_value(self) -> float:
        """What was to be applied in the last sample so far."""
        index = min(self._numbering.count, self._total) - 1
        return float(self._order.step.values(np.array([index]), self._rate)[0])

    def poll(self) -> None:
        remaining = (self._total - self._numbering.count) / self._rate
        points, is_done = self._unit.read(min(_POLL, remaining))  # a late read would lengthen the pause that follows
        readable = points.readable()
        if readable.time.size:
            self._last_points, self._last_data = readable, time.monotonic()
            self._note_the_range(readable)
            self._deliver(list(self._numbering.blocks(readable)))
        if self.is_over:
            return
        if readable.time.size < points.time.size:
            raise InstrumentError("The unit sent readings that are not numbers.")
        self._numbering.require_the_rate()
        if self._numbering.count >= self._total:
            self.is_over = True
        elif is_done:
            self._end(self._early_end())
        elif (silence := time.monotonic() - self._last_data) > self._patience + 2 / self._rate:
            raise InstrumentError(f"The unit sent nothing for {silence:.0f} s.")

    def _deliver(self, blocks: list[Block]) -> None:
        """Pass on the samples within the step, even those after a stop.

        The limits hold for every sample, also where the array's last cycle runs past the end of the step.
        """
        within = [block.head(max(self._total - block.start, 0)) for block in blocks]
        for block in within:
            self._send(block)
        for block in within:
            if mismatch := self._order.check(block):
                raise InstrumentError(mismatch.message)
        limits = (find_limit(block, self._order.limits) for block in blocks)
        stops = (self._find_stop(block) for block in within)
        if found := next(filter(None, limits), None) or next(filter(None, stops), None):
            self._end(found[1])

    def _end(self, event: Event) -> None:
        self.is_over, self.stop = True, event

    def _early_end(self) -> Event:
        """The unit ended the curve, though no sample that it sent shows why. In doubt that ends the run."""
        order, count, last = self._order, self._numbering.count, self._last_points
        if last.stop_test[-1:].any():
            potentiostatic = order.setup.potentiostatic
            reading, unit = (last.current[-1], "A") if potentiostatic else (last.voltage[-1], "V")
            bounds = own_stops(potentiostatic, order.limits, order.step.until)
            nearest = min(bounds, key=lambda bound: abs(bound - reading))
            if nearest not in own_stops(potentiostatic, order.limits, Stop()):
                return Event("stop", self.time, f"the unit's own stop at {nearest:g} {unit} was met and the step ended")
        cause = f"the unit ended the step after {count:,} of {self._total:,} samples, and the cell is off"
        if abs(count - _LONGEST_CURVE) < _NEAR_THE_LONGEST:
            cause += ". It may hold no longer curve: split the step"
        return Event("limit", self.time, cause)

    def _note_the_range(self, points: Points) -> None:
        """Each point names the current range that it was read on, which should be the one that was set."""
        if (used := int(points.current_range[-1])) != self._current_range:
            self._current_range = used
            self._send(Block(events=(Event("settings", self.time, "the current range changed", {"IERange": used}),)))
