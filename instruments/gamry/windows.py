"""The guardian's calls to Windows: a message pump, staying awake, and notice of a log-off, shutdown or sleep."""

import ctypes
import sys
import threading
from concurrent.futures import Future
from ctypes import wintypes

from instruments.gamry.notices import Notices

assert sys.platform == "win32"

WINDOW_CLASS = "eisbench-guardian"

_RPC_S_CALLPENDING = -2147417835  # the wait ran out, as it is meant to
_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED = 0x80000000, 0x1
_FIRST_TO_BE_TOLD = 0x3FF  # the highest shutdown level of an application, so that GamryCOM.exe is still there
_WM_CLOSE, _WM_QUERYENDSESSION, _WM_ENDSESSION, _WM_POWERBROADCAST = 0x10, 0x11, 0x16, 0x218
_PBT_APMSUSPEND = 4
_PBT_RESUMED = (0x7, 0x12)  # by the user, and by any cause
_JOB_EXTENDED_LIMITS, _KILL_ON_JOB_CLOSE = 9, 0x2000
_SESSION_ENDS = "Windows is logging off or shutting down."
_SLEEP = "Windows is going to sleep."

_kernel, _ole, _user = (ctypes.WinDLL(name) for name in ("kernel32", "ole32", "user32"))
_MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
_Procedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)
_user.DefWindowProcW.argtypes, _user.DefWindowProcW.restype = _MESSAGE, wintypes.LPARAM
_kernel.CreateEventW.restype = wintypes.HANDLE
_NEVER_SET = wintypes.HANDLE(_kernel.CreateEventW(None, True, False, None))


class _WindowClass(ctypes.Structure):
    _fields_ = (
        ("style", wintypes.UINT),
        ("procedure", _Procedure),
        ("extra_bytes", ctypes.c_int * 2),
        ("instance_icon_cursor_background", wintypes.HANDLE * 4),
        ("menu_name", wintypes.LPCWSTR),
        ("name", wintypes.LPCWSTR),
    )


class _JobLimits(ctypes.Structure):
    _fields_ = (
        ("times", ctypes.c_int64 * 2),
        ("flags", wintypes.DWORD),
        ("working_set", ctypes.c_size_t * 2),
        ("processes", wintypes.DWORD),
        ("affinity", ctypes.c_size_t),
        ("classes", wintypes.DWORD * 2),
        ("transfers", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


def pump_messages(seconds: float) -> None:
    """Wait while COM delivers its calls to this thread.

    comtypes has `PumpEvents` for this, but since 1.4.10 that installs a console handler which it has already freed.
    """
    index = wintypes.DWORD()
    result = _ole.CoWaitForMultipleHandles(0, round(1000 * seconds), 1, ctypes.byref(_NEVER_SET), ctypes.byref(index))
    if result < 0 and result != _RPC_S_CALLPENDING:
        raise ctypes.WinError(result)


def stay_awake() -> None:
    """Ask Windows not to sleep when idle, for as long as this thread lives."""
    _kernel.SetThreadExecutionState(wintypes.DWORD(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED))


def ends_with_its_job() -> bool:
    """Whether a terminal or an editor has kept this process in a job that it will end as a whole."""
    limits = _JobLimits()
    _kernel.QueryInformationJobObject(None, _JOB_EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits), None)
    return bool(limits.flags & _KILL_ON_JOB_CLOSE)


def watch_session(notices: Notices) -> bool:
    """Give notice before Windows takes the process away, and say whether that could be arranged.

    Windows tells only top-level windows, so this keeps a hidden one on a thread of its own.
    """

    def on_message(window: int, message: int, first: int, second: int) -> int:
        # The question comes before any program is closed, so the cell goes off even if the answer turns out to be no.
        if message == _WM_QUERYENDSESSION or (message == _WM_ENDSESSION and first):
            notices.give(_SESSION_ENDS, stands=True)
        elif message == _WM_ENDSESSION:  # the answer was no
            notices.withdraw(_SESSION_ENDS)
        elif message == _WM_POWERBROADCAST and first == _PBT_APMSUSPEND:
            notices.give(_SLEEP, stands=True)
        elif message == _WM_POWERBROADCAST and first in _PBT_RESUMED:
            notices.withdraw(_SLEEP)
        elif message == _WM_CLOSE:
            notices.give()
            return 0  # Windows' own answer is to destroy the window, and a later run would then get no notices
        return int(_user.DefWindowProcW(window, message, first, second))

    def keep_window(has_window: Future[bool]) -> None:
        window_class = _WindowClass(procedure=_Procedure(on_message), name=WINDOW_CLASS)  # it must outlive the loop
        _user.RegisterClassW(ctypes.byref(window_class))
        window = _user.CreateWindowExW(0, WINDOW_CLASS, "eisbench", 0, 0, 0, 0, 0, None, None, None, None)
        if register := getattr(_user, "RegisterSuspendResumeNotification", None):  # else modern standby gives no notice
            register(wintypes.HANDLE(window), 0)
        has_window.set_result(bool(window))
        message = wintypes.MSG()
        while window and _user.GetMessageW(ctypes.byref(message), None, 0, 0) > 0:
            _user.DispatchMessageW(ctypes.byref(message))

    _kernel.SetProcessShutdownParameters(_FIRST_TO_BE_TOLD, 0)
    has_window: Future[bool] = Future()
    threading.Thread(target=keep_window, args=(has_window,), name="session", daemon=True).start()
    return has_window.result()
