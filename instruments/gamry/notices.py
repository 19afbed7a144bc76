"""The system's warnings that the guardian is about to lose the computer: a shutdown, sleep, or a request to end."""

import signal
import sys
import threading

FAREWELL_SECONDS = 4.0
"""How long a notice is kept waiting. Windows ends a process that keeps a shutdown waiting for five."""

_ASKED_TO_END = "The process that owns the unit was asked to end."


class Notices:
    """Another thread gives them, and waits until the guardian has closed the unit.

    Any notice ends the present run. One that `stands` also forbids new runs until the system withdraws it, because a
    script may start its next run in the moment between the notice and the sleep.
    """

    def __init__(self) -> None:
        self.reason: str | None = None  # why the present run must end
        self._standing: list[str] = []
        self._has_closed = threading.Event()  # since the last notice
        self._has_closed.set()
        self._lock = threading.Lock()

    @property
    def is_waiting(self) -> bool:
        """Whether a notice waits for `report_closed`."""
        return not self._has_closed.is_set()

    def report_closed(self) -> None:
        self._has_closed.set()

    def give(self, reason: str = _ASKED_TO_END, *, stands: bool = False) -> None:
        with self._lock:
            self.reason = reason
            if stands:
                self._standing.append(reason)
        self._has_closed.clear()
        self._has_closed.wait(FAREWELL_SECONDS)

    def withdraw(self, reason: str) -> None:
        with self._lock:
            self._standing = [other for other in self._standing if other != reason]

    def begin_run(self) -> None:
        """Forget the notices that no longer stand."""
        with self._lock:
            self.reason = self._standing[-1] if self._standing else None


def watch_the_system(notices: Notices) -> dict[str, bool]:
    """Have the system's notices passed on. Returns which of the protections that depend on the system are in force."""
    if sys.platform == "win32":
        from instruments.gamry import windows

        windows.stay_awake()
        hears, outlives = windows.watch_session(notices), not windows.ends_with_its_job()
        return {"hears_of_shutdown": hears, "outlives_the_program": outlives}

    def on_signal(*_: object) -> None:
        # A handler interrupts the main thread, which is the one that must close the unit.
        threading.Thread(target=notices.give, daemon=True).start()

    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        signal.signal(number, on_signal)
    return {"hears_of_shutdown": True, "outlives_the_program": True}
