"""The guardian's view of the process that it serves."""

import time
from collections import deque
from contextlib import suppress

import psutil

from instruments.gamry.messages import DISMISSED, Introduction, Request
from instruments.processes.pipe import Pipe

_QUIET_SECONDS = 0.5  # before the system is asked why; a busy program is often silent for less, and asking is slow


class Parent:
    """`listen` keeps it up to date."""

    def __init__(self, pipe: Pipe, introduction: Introduction) -> None:
        self._pipe, self.patience = pipe, introduction.patience
        self._process = psutil.Process(introduction.parent)
        self._last_heard, self._has_hung_up = time.monotonic(), False
        self.has_dismissed_us = False
        self.requests: deque[Request] = deque()

    def listen(self, seconds: float = 0.0) -> None:
        """Take in all that it has sent, waiting that long for a first message."""
        try:
            while (message := self._pipe.receive(seconds)) is not None:
                self._last_heard, seconds = time.monotonic(), 0.0
                if isinstance(message, Request):
                    self.requests.append(message)
                elif message == DISMISSED:
                    self.has_dismissed_us = True
        except EOFError:
            self._has_hung_up = True

    def send(self, message: object) -> None:
        self._pipe.send(message)

    def is_gone(self) -> bool:
        """The pipe alone cannot tell, because a forked worker may have inherited its other end."""
        if self.has_dismissed_us or self._has_hung_up:
            return True
        return self._silence() > _QUIET_SECONDS and not self._process.is_running()

    def absence(self) -> str | None:
        """Why a cell must not stay on for it, if so."""
        if self.is_gone():
            return "The program that was measuring has ended."
        if self._silence() > self.patience:
            return f"Nobody read the samples for {self.patience:g} s."
        if self._silence() > _QUIET_SECONDS:
            with suppress(psutil.Error):
                if self._process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE):
                    return "The program that was measuring was suspended."
        return None

    def _silence(self) -> float:
        return time.monotonic() - self._last_heard
