"""A run's time, and the watch on a cell that is on between two steps. No samples come then, only single readings."""

import time
from dataclasses import dataclass

import numpy as np

from instruments.gamry.messages import Order
from instruments.gamry.unit import Reading
from instruments.program import Limits, Step
from instruments.record import Block, Event
from instruments.stops import find_limit


class Clock:
    """A run's time. Within a step it is the unit's count of samples; between steps only the computer can tell."""

    def __init__(self) -> None:
        self._end = 0.0  # of the last step
        self._run_began: float | None = None
        self._step_ended = 0.0

    def start_step(self, stayed_on: bool, glide: Step | None) -> tuple[float, list[Event]]:
        """The time of the step's first sample, and the pause before it."""
        if self._run_began is None:
            self._run_began = time.monotonic()
            return 0.0, []
        # A step's end is seen late, and the two clocks drift apart, so either measure alone can fall short.
        start = max(time.monotonic() - self._run_began, self.now())
        return start, [Event.between_steps(self._end, start - self._end, cell_on=stayed_on, glide=glide)]

    def end_step(self, end: float) -> None:
        self._end, self._step_ended = end, time.monotonic()

    def since_step(self) -> float:
        return time.monotonic() - self._step_ended

    def now(self) -> float:
        """The run's time, after a step has ended."""
        return self._end + self.since_step()


@dataclass(frozen=True)
class Hold:
    """The cell is kept on after the step of `order`, whose last value was `level`."""

    order: Order
    level: float
    has_stopped: bool  # on the step's own condition

    def breach(self, reading: Reading, when: float) -> Event | None:
        """The event that ends the run, if the reading passes a limit or shows that a voltage is not held."""
        if passed := passed_limit(reading, self.order.limits, when):
            return passed
        if self.order.step.mode != "voltage" or self._holds_the_voltage(reading):
            return None
        cause = (
            f"the voltage read {reading.voltage:.4g} V in place of the {self.level:.4g} V that was to be held between "
            "two steps, and the cell was switched off. Check the leads, or put a rest between the steps"
        )
        return Event("limit", when, cause)

    def meets_the_condition(self, reading: Reading) -> bool:
        """Whether the step's own condition is met only now, in the hold."""
        met = self.order.step.until.first(np.array([reading.current]), np.array([reading.voltage]))
        return met is not None and not self.has_stopped

    def _holds_the_voltage(self, reading: Reading) -> bool:
        allowance, waveform = self.order.allowance, self.order.step.waveform
        shortfall = self.level - reading.voltage
        if abs(reading.current) >= allowance.saturated_current and shortfall * reading.current > 0:
            return True  # a capacitor is still being driven towards the level
        # A filtered reading may still show any value of the excitation.
        swing = float(np.ptp(waveform.values)) if waveform else 0.0
        return abs(shortfall) <= allowance.offset + allowance.noise + allowance.gain_error * abs(self.level) + swing


def passed_limit(reading: Reading, limits: Limits, when: float) -> Event | None:
    block = Block(0, np.array([when]), np.array([reading.current]), np.array([reading.voltage]))
    found = find_limit(block, limits)
    return found[1] if found else None
