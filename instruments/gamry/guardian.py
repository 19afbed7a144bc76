"""The process that owns the unit. Whatever becomes of the program that started it, the cell goes off."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from instruments.errors import InstrumentError
from instruments.gamry.acquisition import Acquisition
from instruments.gamry.between_steps import Clock, Hold, passed_limit
from instruments.gamry.com import explain, pump
from instruments.gamry.messages import Order, Reply, Request, Setup
from instruments.gamry.notices import FAREWELL_SECONDS, Notices, watch_the_system
from instruments.gamry.parent import Parent
from instruments.gamry.unit import Unit
from instruments.processes.pipe import Pipe
from instruments.program import Step, glides_into, starting_level
from instruments.record import Block, Event

STARTUP_SECONDS = 60.0
"""What either process allows the other at the start. A virus scanner can make the first import very slow."""

_IDLE_POLL = 0.05  # seconds between two looks at the parent while no step plays
_BRIEF_HOLD = 0.5  # seconds; after them the held cell is read, though each reading may delay the next step by 0.2 s
_RETRY_AFTER_CLOSING = 2.0  # seconds; a program that is listening has started its own rescue by then
_RETRY_PAUSE = 0.1  # seconds between tries to switch off a unit that does not take the command
_RETRY_SECONDS = 0.3  # of such tries, before the driver is told and starts a rescue
_RETRY_SECONDS_ALONE = 60.0  # if there is no driver to tell


def serve(pipe: Pipe) -> None:
    guardian = Guardian(Parent(pipe, pipe.receive(STARTUP_SECONDS)))
    try:
        guardian.run()
    finally:
        pipe.hang_up(FAREWELL_SECONDS)


class Guardian:
    """Each task of a `Request` is a method. Any error switches the cell off and closes the unit."""

    def __init__(self, parent: Parent) -> None:
        self._parent, self._unit = parent, Unit()
        self._section: str | None = None
        self._clock = Clock()
        self._last_step: Step | None = None  # of this run
        self._hold: Hold | None = None
        self._breach: Event | None = None  # seen between two steps; the next step reports it and is not run
        self._next_try = 0.0  # to switch off a cell that a close has left on
        self._notices = Notices()
        self._protections = watch_the_system(self._notices)

    def run(self) -> None:
        self._parent.send(Reply(0))
        try:
            while not self._parent.is_gone():
                if self._notices.is_waiting:
                    self._close_quietly()
                    self._notices.report_closed()
                if self._parent.requests:
                    self._answer(self._parent.requests.popleft())
                else:
                    self._watch_the_hold()
                    self._try_again_to_switch_off()
                    pump(0.0)
                    self._parent.listen(_IDLE_POLL)
        finally:
            self._leave()

    def load_library(self) -> None:
        self._unit.load_library()

    def list_units(self) -> list[str]:
        return self._unit.attached()

    def open(self, section: str) -> dict[str, Any]:
        self._section = section
        self._unit.open(section)
        return {**self._unit.identity(), **self._protections}

    def prepare(self, setup: Setup) -> float:
        """Start a run, and return the open-circuit voltage."""
        self._clock, self._last_step, self._breach = Clock(), None, None
        self._notices.begin_run()
        if self._notices.reason:
            raise InstrumentError(f"{self._notices.reason} If that is over, open the instrument anew.")
        self._reopen()
        return self._unit.open_circuit_voltage(setup)

    def play(self, order: Order) -> None:
        hold, self._hold = self._hold, None
        if self._breach is None and self._is_still_wanted():
            self._load_and_run(order, hold)
        if self._breach:
            self._reopen_and_switch_off()  # the event says that the cell is off
            self._parent.send(Block(events=(self._breach,)))

    def switch_off(self) -> None:
        self._hold = None
        self._unit.switch_off()

    def close(self) -> None:
        """A server that is busy for a moment must not leave the cell on, so this tries for a while."""
        began = time.monotonic()
        while self._unit.is_open and time.monotonic() < began + self._seconds_to_retry():
            with suppress(InstrumentError):
                self.switch_off()
                break
            if self._unit.has_lost_its_server:
                break
            time.sleep(_RETRY_PAUSE)
        self._close_at_once()

    def _close_at_once(self) -> None:
        self._hold = None
        try:
            self._unit.close()
        finally:
            self._next_try = time.monotonic() + _RETRY_AFTER_CLOSING

    def _seconds_to_retry(self) -> float:
        """A program that is listening, or has begun to again, can do more for the cell, so it is soon told."""
        self._parent.listen()
        return _RETRY_SECONDS_ALONE if self._parent.absence() else _RETRY_SECONDS

    def _leave(self) -> None:
        """A program that has dismissed us rescues a cell that is still on. One that has died cannot."""
        deadline = time.monotonic() + _RETRY_SECONDS_ALONE
        self._close_quietly()
        while self._unit.may_be_on and not self._parent.has_dismissed_us and time.monotonic() < deadline:
            self._try_again_to_switch_off()
            time.sleep(_RETRY_PAUSE)
            self._parent.listen()

    def _close_quietly(self) -> None:
        with suppress(InstrumentError):  # any next request meets the same fault, and reports it
            self.close()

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

    def _try_again_to_switch_off(self) -> None:
        """After a close that left the cell on. Each try is brief, because a rescue cannot open the unit during it."""
        if self._unit.may_be_on and not self._unit.is_open and time.monotonic() > self._next_try:
            with suppress(Exception):  # there will be another try
                self._reopen_and_switch_off()
            with suppress(InstrumentError):
                self._close_at_once()

    def _reopen_and_switch_off(self) -> None:
        if self._unit.may_be_on:
            self._reopen()
            self.switch_off()

    def _load_and_run(self, order: Order, hold: Hold | None) -> None:
        self._reopen()
        stayed_on, taken = self._unit.load(order)
        glide = None
        if stayed_on and hold and order.setup.potentiostatic:
            # What loading a signal does to the output is not documented, and 0 V would short a battery.
            self._breach = hold.breach(self._unit.measure(), self._clock.now())
        elif glides_into(order.step, self._last_step):
            glide = self._glide(order)
        self._last_step = order.step
        if self._breach or not self._is_still_wanted():
            self.switch_off()
        else:
            self._finish(order, self._follow(order, stayed_on, glide, taken))

    def _glide(self, order: Order) -> Step | None:
        """Lead the voltage to the start of the step. Returns that ramp, or None if it was broken off."""
        began, target, readings = time.monotonic(), starting_level(order.step), []
        for reading in self._unit.glide(target):
            readings.append(reading)
            self._breach = passed_limit(reading, order.limits, self._clock.now())
            if self._breach or not self._is_still_wanted():
                return None
        return Step("voltage", time.monotonic() - began, readings[0].voltage, end=target)

    def _follow(self, order: Order, stayed_on: bool, glide: Step | None, taken: dict[str, Any]) -> Acquisition:
        """Run the step that is loaded, until it is over or cancelled."""
        self._unit.start(cell_on=order.step.mode != "rest")
        start, events = self._clock.start_step(stayed_on, glide)
        self._parent.send(Block(events=(*events, Event("settings", start, "the unit was set up", taken))))
        acquisition = Acquisition(self._unit, order, start, taken["IERange"], self._parent.patience, self._parent.send)
        while not acquisition.is_over and self._is_still_wanted():
            acquisition.poll()
        self._clock.end_step(acquisition.time)
        return acquisition

    def _finish(self, order: Order, acquisition: Acquisition) -> None:
        """Switch the cell off or hold it, and only then announce a stop."""
        stop = acquisition.stop
        stays_on = order.stays_on if stop is None else stop.kind == "stop" and order.stays_on_after_stop
        if not (acquisition.is_over and stays_on):
            self.switch_off()
        elif self._unit.hold(order.step, acquisition.last_value):
            self._hold = Hold(order, acquisition.last_value, has_stopped=stop is not None)
        if stop:
            self._parent.send(Block(events=(stop,)))

    def _is_still_wanted(self) -> bool:
        self._parent.listen()
        if self._parent.requests:
            return False
        if reason := self._notices.reason or self._parent.absence():
            raise InstrumentError(reason)
        return True

    def _watch_the_hold(self) -> None:
        """A hold that lasts too long or meets the step's own condition becomes a pause. A breach ends the run."""
        if self._hold is None or (waited := self._clock.since_step()) < _BRIEF_HOLD:
            return
        with suppress(Exception):  # a unit that cannot be read is not left on
            if waited < self._parent.patience and not self._parent.absence():
                reading = self._unit.measure()
                self._breach = self._hold.breach(reading, self._clock.now())
                if not (self._breach or self._hold.meets_the_condition(reading)):
                    return
        self._close_quietly()
