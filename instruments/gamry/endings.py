"""Gives the driver its chance to switch the cell off, however the process is brought to an end."""

import atexit
import ctypes
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NoReturn

_TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGBREAK", "SIGHUP") if hasattr(signal, name)]
_CONSOLE_ENDINGS = (2, 5, 6)  # close, log-off and shutdown
_CONTINUOUS, _SYSTEM_REQUIRED = 0x80000000, 0x1


def guard_endings(close: Callable[[], None]) -> ExitStack:
    """Until the returned stack is closed, `close` runs at exit, and a termination becomes an orderly exit."""
    stack = ExitStack()
    atexit.register(close)
    stack.callback(atexit.unregister, close)
    if threading.current_thread() is threading.main_thread():
        for number in _TERMINATIONS:
            if signal.getsignal(number) == signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, _terminate))
    if sys.platform == "win32":
        guard_windows(close, stack, ctypes.windll.kernel32, ctypes.WINFUNCTYPE)
    return stack


def guard_windows(close: Callable[[], None], stack: ExitStack, kernel: Any, function_type: Any) -> None:
    """A closing console ends the process before Python's handlers run, and an idle computer goes to sleep."""

    def on_console_event(event: int) -> int:
        if event in _CONSOLE_ENDINGS:
            close()
        return 0  # the next handler goes on as usual

    handler = function_type(ctypes.c_int, ctypes.c_uint)(on_console_event)
    kernel.SetConsoleCtrlHandler(handler, True)
    stack.callback(kernel.SetConsoleCtrlHandler, handler, False)
    kernel.SetThreadExecutionState(ctypes.c_uint(_CONTINUOUS | _SYSTEM_REQUIRED))
    stack.callback(kernel.SetThreadExecutionState, ctypes.c_uint(_CONTINUOUS))


def _terminate(number: int, _: object) -> NoReturn:
    raise SystemExit(128 + number)
