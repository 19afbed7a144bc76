"""The driver's end of the line to the guardian."""

import os
import tempfile
import time
from collections.abc import Generator
from typing import Any, Self

from instruments.errors import InstrumentError
from instruments.gamry.guardian import STARTUP_SECONDS
from instruments.gamry.messages import DISMISSED, STILL_READING, Introduction, Order, Reply, Request, Task
from instruments.processes import detached
from instruments.record import Block

_POLL = 0.1  # seconds; brief, since Windows holds back Ctrl-C during a wait
_PATIENCES = 3  # that the guardian may be silent: it waits one for the unit, and then has to switch off
_EXTRA_SECONDS: dict[Task, float] = {
    "load_library": STARTUP_SECONDS,  # an import, so a delay says nothing of the server
    "list_units": 5.0,  # for a server that has only just started to find its units
}


class NoAnswerError(InstrumentError):
    """The guardian is gone, or stuck in a call."""


class Tether:
    """Starts a guardian, which ends when the tether is cut. `may_be_on` and `is_open` are as last heard."""

    def __init__(self, patience: float) -> None:
        self._patience, self._number = patience, 0
        self.may_be_on = self.is_open = False
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (`cut` closes it)
        self._pipe = detached.start("instruments.gamry.guardian", self._errors)
        self._pipe.send(Introduction(os.getpid(), patience))
        try:
            self._await_reply(STARTUP_SECONDS)
        except BaseException:
            self.cut()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.cut()

    def cut(self) -> None:
        self._pipe.send(DISMISSED)
        self._pipe.hang_up()
        self._errors.close()

    def ask(self, task: Task, *arguments: Any) -> Any:
        self._request(task, *arguments)
        return self._await_reply(_PATIENCES * self._patience + _EXTRA_SECONDS.get(task, 0.0))

    def play(self, order: Order) -> Generator[Block, None, None]:
        """The blocks of a step."""
        self.may_be_on = True
        self._request("play", order)
        while isinstance(message := self._receive(_PATIENCES * self._patience + 2 / order.setup.sample_rate), Block):
            yield message

    def _request(self, task: Task, *arguments: Any) -> None:
        self._number += 1
        self._pipe.send(Request(self._number, task, arguments))

    def _await_reply(self, seconds: float) -> Any:
        while isinstance(message := self._receive(seconds), Block):
            pass  # of a step that was cancelled
        return message.value

    def _receive(self, seconds: float) -> Block | Reply:
        """The next block, or the reply to the last request."""
        waited = 0.0
        while waited < seconds:
            self._pipe.send(STILL_READING)
            began = time.monotonic()
            try:
                message = self._pipe.receive(_POLL)
            except EOFError:
                raise NoAnswerError(f"The process that owns the unit has ended{self._last_words()}.") from None
            waited += min(time.monotonic() - began, 2 * _POLL)  # not counting a time in which we were suspended
            if isinstance(message, Block):
                return message
            if isinstance(message, Reply) and message.number == self._number:
                self.may_be_on, self.is_open = message.may_be_on, message.is_open
                if message.error:
                    raise InstrumentError(message.error)
                return message
        raise NoAnswerError("GamryCOM does not answer.")

    def _last_words(self) -> str:
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        return f" with '{lines[-1]}'" if lines else ""
