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
from instruments.program import Step, Stop, glides_into, starting_level
from instruments.record import Block, Event
from instruments.stops import find_limit

STARTUP_SECONDS = 60.0
"""What either process allows the other at the start. A virus scanner can make the first import very slow."""

_IDLE_POLL = 0.05  # seconds between two looks at the parent while no step plays
_BRIEF_HOLD = 0.5  # seconds; after them the held cell is read, though a reading delays the next step by up to 0.2 s
_RETRY_AFTER_CLOSING = 2.0  # seconds
_RETRY_PAUSE = 0.1  # seconds between tries to switch off a unit that does not take the command
_RETRY_SECONDS = 0.3  # of such tries, before the driver is told and starts a rescue
_RETRY_SECONDS_ALONE = 60.0  # if there is no driver to tell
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
        self._last_step: Step | None = None  # of this run
        self._held: Order | None = None  # the step whose last value the cell is kept at
        self._passed_limit: Event | None = None  # during that hold, for the next step to report
        self._next_try = 0.0  # to switch off a cell that a close has left on
        self._notice: str | None = None  # from the system, which ends this run
        self._has_closed = threading.Event()  # since that notice
        self._protections = self._watch_the_system()

    def run(self) -> None:
        self._parent.send(Reply(0))
        try:
            while not self._parent.is_gone():
                if self._notice and not self._has_closed.is_set():
                    self._close_quietly()
                    self._has_closed.set()
                if self._parent.requests:
                    self._answer(self._parent.requests.popleft())
                else:
                    self._watch_the_hold()
                    self._try_again_to_switch_off()
                    pump(0.0)
                    self._parent.listen(_IDLE_POLL)
        finally:
            self._close_quietly()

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
        self._clock, self._last_step, self._passed_limit, self._notice = _Clock(), None, None, None
        self._reopen()
        return self._unit.open_circuit_voltage(setup)

    def play(self, order: Order) -> None:
        self._held = None
        if self._passed_limit:
            self._reopen_and_switch_off()  # the event says that the cell is off
            self._parent.send(Block(events=(self._passed_limit,)))
            return
        if not self._is_still_wanted():
            return
        self._reopen()
        stayed_on, taken = self._unit.load(order)
        acquisition = self._follow(order, stayed_on, taken) if self._is_still_wanted() else None
        if acquisition is None or not acquisition.is_over:
            self.switch_off()
            return
        stop = acquisition.stop
        stays_on = order.stays_on if stop is None else stop.kind == "stop" and order.stays_on_after_stop
        if not stays_on:
            self.switch_off()
        elif self._unit.hold(order.step):
            self._held = replace(order, step=replace(order.step, until=Stop())) if stop else order
        if stop:
            self._parent.send(Block(events=(stop,)))

    def switch_off(self) -> None:
        self._held = None
        self._unit.switch_off()

    def close(self) -> None:
        """A server that is busy for a moment must not leave the cell on, so this tries for a while."""
        seconds = _RETRY_SECONDS_ALONE if self._parent.absence() else _RETRY_SECONDS
        deadline = time.monotonic() + seconds
        while self._unit.is_open and time.monotonic() < deadline:
            with suppress(InstrumentError):
                self.switch_off()
                break
            time.sleep(_RETRY_PAUSE)
        self._unit.close()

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
        """After a close that left the cell on. A program that is listening rescues the unit itself, and sooner."""
        if self._unit.is_open or not self._unit.may_be_on:
            self._next_try = time.monotonic() + _RETRY_AFTER_CLOSING
        elif time.monotonic() > self._next_try:
            with suppress(Exception):  # there will be another try
                self._reopen_and_switch_off()
            self._close_quietly()
            self._next_try = time.monotonic() + _RETRY_AFTER_CLOSING

    def _reopen_and_switch_off(self) -> None:
        if self._unit.may_be_on:
            self._reopen()
            self.switch_off()

    def _follow(self, order: Order, stayed_on: bool, taken: dict[str, Any]) -> Acquisition:
        """Run the step that is loaded, until it is over or cancelled."""
        step, glide = order.step, None
        if glides_into(step, self._last_step):
            glide = self._unit.glide(starting_level(step))
        self._last_step = step
        self._unit.start(cell_on=step.mode != "rest")
        start, events = self._clock.start_step(stayed_on, glide)
        self._parent.send(Block(events=(*events, Event("settings", start, "the unit was set up", taken))))
        acquisition = Acquisition(self._unit, order, start, taken["IERange"], self._parent.patience, self._parent.send)
        while not acquisition.is_over and self._is_still_wanted():
            acquisition.poll()
        self._clock.end_step(acquisition.time)
        return acquisition

    def _is_still_wanted(self) -> bool:
        self._parent.listen()
        if self._parent.requests:
            return False
        if reason := self._notice or self._parent.absence():
            raise InstrumentError(reason)
        return True

    def _watch_the_hold(self) -> None:
        """Between two steps no samples come, so the limits are checked on single readings."""
        if self._held is None or (waited := self._clock.since_step()) < _BRIEF_HOLD:
            return
        until = self._held.step.until  # if the hold meets it, it becomes a pause, and the next turn stops at once
        with suppress(Exception):  # a unit that cannot be read is not left on
            if waited < self._parent.patience and not self._parent.absence():
                current, voltage = self._unit.measure()
                reading = Block(0, np.array([self._clock.end + waited]), np.array([current]), np.array([voltage]))
                if passed := find_limit(reading, self._held.limits):
                    self._passed_limit = passed[1]
                elif np.isfinite(current + voltage) and not until.first(reading.current, reading.voltage):
                    return
        self._close_quietly()

    def _watch_the_system(self) -> dict[str, bool]:
        """Returns which of the protections that depend on the system are in force."""

        def give_notice(reason: str) -> None:
            self._has_closed.clear()
            self._notice = reason
            self._has_closed.wait(_FAREWELL_SECONDS)

        if sys.platform == "win32":
            from instruments.gamry import windows

            windows.stay_awake()
            hears, outlives = windows.watch_session(give_notice), not windows.ends_with_its_job()
            return {"hears_of_shutdown": hears, "outlives_the_program": outlives}

        def on_signal(*_: object) -> None:
            # A handler interrupts the main thread, which may hold the event's lock.
            reason = "The process that owns the unit was asked to end."
            threading.Thread(target=give_notice, args=(reason,), daemon=True).start()

        for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
            signal.signal(number, on_signal)
        return {"hears_of_shutdown": True, "outlives_the_program": True}


class _Clock:
    """A run's time. Within a step it is the unit's count of samples; between steps only the computer can tell."""

    def __init__(self) -> None:
        self.end = 0.0  # of the last step
        self._run_began: float | None = None
        self._step_ended = 0.0

    def start_step(self, stayed_on: bool, glide: Step | None) -> tuple[float, list[Event]]:
        """The time of the step's first sample, and the pause before it."""
        if self._run_began is None:
            self._run_began = time.monotonic()
            return 0.0, []
        # A step's end is seen late, and the two clocks drift apart, so either measure alone can fall short.
        start = max(time.monotonic() - self._run_began, self.end + self.since_step())
        return start, [Event.between_steps(self.end, start - self.end, cell_on=stayed_on, glide=glide)]

    def end_step(self, end: float) -> None:
        self.end, self._step_ended = end, time.monotonic()

    def since_step(self) -> float:
        return time.monotonic() - self._step_ended
