"""The process that owns the unit. Whatever becomes of the program that started it, the cell goes off."""

import signal
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from instruments.errors import InstrumentError
from instruments.gamry.acquisition import Acquisition
from instruments.gamry.com import explain, pump
from instruments.gamry.messages import Order, Reply, Request, Setup
from instruments.gamry.parent import Parent
from instruments.gamry.unit import Unit
from instruments.processes.pipe import Pipe
from instruments.record import Block, Event
from instruments.stops import find_limit

STARTUP_SECONDS = 60.0
"""What either process allows the other at the start. A virus scanner can make the first import very slow."""

_IDLE_POLL = 0.05  # seconds between two looks at the parent while no step plays
_BRIEF_HOLD = 0.5  # seconds; after them the held cell is read, though a reading delays the next step by up to 0.2 s
_FAREWELL_SECONDS = 4.0  # Windows ends a process that keeps a shutdown waiting for five


def serve(pipe: Pipe) -> None:
    guardian = Guardian(Parent(pipe, pipe.receive(STARTUP_SECONDS)))
    try:
        guardian.run()
    finally:
        pipe.hang_up(_FAREWELL_SECONDS)


class Guardian:
    """Each task of a `Request` is a method. Any error switches the cell off and closes the unit."""

    def __init__(self, parent: Parent) -> None:
        self._parent, self._unit = parent, Unit()
        self._section: str | None = None
        self._clock = _Clock()
        self._held: Order | None = None  # the step whose last value the cell is kept at
        self._passed_limit: Event | None = None  # during that hold, for the next step to report
        self._ending: str | None = None
        self._has_ended = threading.Event()
        self._hears_of_shutdown = self._watch_the_system()

    def run(self) -> None:
        self._parent.send(Reply(0))
        try:
            while not (self._parent.is_gone() or self._ending):
                if self._parent.requests:
                    self._answer(self._parent.requests.popleft())
                else:
                    self._watch_the_hold()
                    pump(0.0)
                    self._parent.listen(_IDLE_POLL)
        finally:
            with suppress(InstrumentError):  # nobody is left to tell
                self.close()
            self._has_ended.set()

    def list_units(self) -> list[str]:
        return self._unit.attached()

    def open(self, section: str) -> dict[str, Any]:
        self._section = section
        self._unit.open(section)
        return {**self._unit.identity(), "hears_of_shutdown": self._hears_of_shutdown}

    def prepare(self, setup: Setup) -> float:
        """Start a run, and return the open-circuit voltage."""
        self._clock, self._passed_limit = _Clock(), None
        self._reopen()
        return self._unit.open_circuit_voltage(setup)

    def play(self, order: Order) -> None:
        self._held = None
        if self._passed_limit:
            self._parent.send(Block(events=(self._passed_limit,)))
            return
        self._reopen()
        stayed_on, taken = self._unit.load(order)
        if not (self._is_still_wanted() and self._follow(order, stayed_on, taken) and order.stays_on):
            self.switch_off()
        elif self._unit.hold():
            self._held = order

    def switch_off(self) -> None:
        self._held = None
        self._unit.switch_off()

    def close(self) -> None:
        self._held = None
        self._unit.close()

    def _answer(self, request: Request) -> None:
        reply = Reply(request.number)
        try:
            reply = replace(reply, value=getattr(self, request.task)(*request.arguments))
        except Exception as error:
            causes = [explain(error)]
            try:
                self.close()
            except InstrumentError as further:
                causes.append(str(further))
            reply = replace(reply, error=" ".join(dict.fromkeys(causes)))
        self._parent.send(replace(reply, may_be_on=self._unit.may_be_on, is_open=self._unit.is_open))

    def _reopen(self) -> None:
        assert self._section
        if not self._unit.is_open:
            self._unit.open(self._section)

    def _follow(self, order: Order, stayed_on: bool, taken: dict[str, Any]) -> bool:
        """Run the step that is loaded, and say whether the run may go on after it."""
        self._unit.start(cell_on=order.step.mode != "rest")
        start, events = self._clock.start_step(stayed_on)
        self._parent.send(Block(events=(*events, Event("settings", start, "the unit was set up", taken))))
        acquisition = Acquisition(self._unit, order, start, taken["IERange"], self._parent.patience, self._parent.send)
        while not acquisition.ended_by:
            if not self._is_still_wanted():
                return False
            acquisition.poll()
        self._clock.end_step(acquisition.time)
        return acquisition.ended_by != "limit"

    def _is_still_wanted(self) -> bool:
        self._parent.listen()
        if self._parent.requests:
            return False
        if reason := self._ending or self._parent.absence():
            raise InstrumentError(reason)
        return True

    def _watch_the_hold(self) -> None:
        """Between two steps no samples come, so the limits are checked on single readings."""
        if self._held is None or (waited := self._clock.since_step()) < _BRIEF_HOLD:
            return
        with suppress(Exception):  # a unit that cannot be read is not left on
            if waited < self._parent.patience and not self._parent.absence():
                current, voltage = self._unit.measure()
                reading = Block(0, np.array([self._clock.end + waited]), np.array([current]), np.array([voltage]))
                if passed := find_limit(reading, self._held.limits):
                    self._passed_limit = passed[1]
                elif np.isfinite(current + voltage):
                    return
        with suppress(InstrumentError):  # the next request meets the same fault, and reports it
            self.close()

    def _watch_the_system(self) -> bool:
        def note(*_: object) -> None:
            self._ending = "The process that owns the unit was asked to end."

        def end(reason: str) -> None:
            self._ending = reason
            self._has_ended.wait(_FAREWELL_SECONDS)

        if sys.platform == "win32":
            from instruments.gamry import windows

            windows.stay_awake()
            return windows.watch_session(end)
        for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
            signal.signal(number, note)
        return True


class _Clock:
    """A run's time. Within a step it is the unit's count of samples; between steps only the computer can tell."""

    def __init__(self) -> None:
        self.end = 0.0  # of the last step
        self._run_began: float | None = None
        self._step_ended = 0.0

    def start_step(self, stayed_on: bool) -> tuple[float, list[Event]]:
        """The time of the step's first sample, and the pause before it."""
        if self._run_began is None:
            self._run_began = time.monotonic()
            return 0.0, []
        # A step's end is seen late, and the two clocks drift apart, so either measure alone can fall short.
        start = max(time.monotonic() - self._run_began, self.end + self.since_step())
        return start, [Event.between_steps(self.end, start - self.end, cell_on=stayed_on)]

    def end_step(self, end: float) -> None:
        self.end, self._step_ended = end, time.monotonic()

    def since_step(self) -> float:
        return time.monotonic() - self._step_ended
