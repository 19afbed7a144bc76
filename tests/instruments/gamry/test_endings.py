"""The measuring program ends, in every way that we could bring about, and the cell must go off.

Nothing here is imitated but GamryCOM: the processes, signals and console events are the system's own.
"""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import gamry_server
import psutil
import pytest
from gamry_stand_in import wait_for

from instruments import GamryPotentiostat, InstrumentError, Limits, Program, Step, read_record
from instruments.gamry.com import pump
from virtualcell import builtin_cell

CELL = builtin_cell("dummy")
LONG = Program(200, [Step("current", 1e4, 1.0)], Limits(min_voltage=-0.2, max_voltage=0.2, max_current=3.0))
BRIEF = Program(200, [Step("current", 0.1, 1.0)], LONG.limits)
SUPPORT = Path(gamry_server.__file__).parent
PROMISED_SECONDS = 2.0  # a promise of safety, not of speed: the program's own patience is a minute

IS_WINE = sys.platform == "win32" and hasattr(ctypes.WinDLL("ntdll"), "wine_get_version")
windows = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows: see `make test-windows`")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
wine = pytest.mark.skipif(not IS_WINE, reason="needs Wine, since it would log a real user off")


def kill_the_tree(process):
    """As a notebook does on Windows when it restarts its kernel."""
    for one in [*process.children(recursive=True), process]:
        one.kill()


def log_off(_):
    subprocess.run(["wineboot", "--end-session"], check=True)


FROM_OUTSIDE = {
    "kill": psutil.Process.kill,
    "kill-beside-a-fork": psutil.Process.kill,
    "terminate": psutil.Process.terminate,
    "kill-the-tree": kill_the_tree,
    "kill-the-group": lambda process: os.killpg(process.pid, signal.SIGKILL),
    "hang-up": lambda process: os.killpg(process.pid, signal.SIGHUP),
    "suspend": psutil.Process.suspend,
    "log-off": log_off,
}


@pytest.mark.parametrize(
    "ending",
    [
        *("ctrl-c", "kill", "kill-the-tree", "exit"),
        pytest.param("suspend", marks=pytest.mark.skipif(IS_WINE, reason="Wine does not report a suspended process")),
        *(pytest.param(name, marks=posix) for name in ("terminate", "kill-the-group", "hang-up", "kill-beside-a-fork")),
        pytest.param("close-console", marks=windows),
        pytest.param("log-off", marks=wine),
    ],
)
def test_the_cell_goes_off_and_the_record_opens(bench, tmp_path, ending, record_property):
    unit, path = bench(CELL, points_per_read=None), tmp_path / "record.h5"
    with subprocess.Popen(
        [sys.executable, SUPPORT / "measuring_program.py", path, ending, gamry_server.server_name()],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as child:
        try:
            assert child.stdout.readline().strip() == b"measuring" and unit.cell_on
            guardian, began = psutil.Process(unit.clients[0]), time.monotonic()
            FROM_OUTSIDE.get(ending, lambda _: Path(f"{path}.end").touch())(psutil.Process(child.pid))
            assert wait_for(lambda: not unit.cell_on and not unit.is_open)
            record_property("seconds", round(unit.closed_at - began, 2))
            assert unit.switchings == [1, 0] and unit.off_at <= unit.closed_at < began + PROMISED_SECONDS
            if ending == "ctrl-c":
                assert b"KeyboardInterrupt" in child.communicate()[0]
        finally:
            child.kill()
    record = read_record(path)
    assert record.time.size >= 100 and record.current[-1] == pytest.approx(2.4) and "incomplete" in record.warnings[-1]
    assert wait_for(lambda: has_ended(guardian))


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_program_that_forgets_to_close(bench):
    unit = bench(CELL, points_per_read=10)
    script = f"""
import sys
sys.path.insert(0, {str(gamry_server.CLIENT)!r})
from instruments import *
gamry = GamryPotentiostat(patience=60).__enter__()
blocks = gamry.stream(Program(200, [Step("current", 1e4, 1.0)], Limits(min_voltage=-1, max_voltage=1, max_current=2)))
next(block for block in blocks if block.time.size)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (
        wait_for(lambda: not unit.is_open) and unit.switchings == [1, 0] and (done.returncode, done.stderr) == (0, b"")
    )


def test_a_consumer_that_stops_reading_can_measure_again(bench):
    unit = bench(CELL, points_per_read=5)
    with GamryPotentiostat(patience=1.0) as gamry:
        blocks = gamry.stream(LONG)
        next(block for block in blocks if block.time.size)
        assert unit.cell_on and wait_for(lambda: not unit.cell_on and not unit.is_open)
        with pytest.raises(InstrumentError, match="Nobody read"):
            list(blocks)
        assert gamry.measure(BRIEF).time.size == 20


def test_an_error_in_the_consumer(bench, tmp_path):
    unit = bench(CELL, points_per_read=5)
    with GamryPotentiostat() as gamry:
        with pytest.raises(ZeroDivisionError):
            gamry.record(LONG, tmp_path / "record.h5", watch=lambda block: block.time.size and 1 / 0)
        assert unit.switchings == [1, 0]


QUERY_END_SESSION, SESSION_GOES_ON = (0x11, 0), (0x16, 0)
SLEEP, WAKE = (0x218, 0x4), (0x218, 0x12)
CLOSE = (0x10, 0)


def tell_the_window(message, first):
    user = ctypes.WinDLL("user32")
    user.FindWindowW.restype = ctypes.c_void_p
    user.SendMessageW(ctypes.c_void_p(user.FindWindowW("eisbench-guardian", None)), message, first, 0)


@pytest.mark.parametrize(
    ("tell", "cause"),
    [
        pytest.param(lambda pid: os.kill(pid, signal.SIGTERM), "asked to end", marks=posix, id="shutdown"),
        pytest.param(lambda _: tell_the_window(*QUERY_END_SESSION), "shutting down", marks=wine, id="end-session"),
        pytest.param(lambda _: tell_the_window(*SLEEP), "going to sleep", marks=wine, id="sleep"),
    ],
)
def test_the_system_gives_notice(bench, tell, cause):
    unit = bench(CELL, points_per_read=5)
    with GamryPotentiostat() as gamry, pytest.raises(InstrumentError, match=f"{cause}.*cell is off"):
        assert gamry.settings["hears_of_shutdown"] and gamry.settings["outlives_the_program"]
        blocks = gamry.stream(LONG)
        next(block for block in blocks if block.time.size)
        tell(unit.clients[0])
        list(blocks)
    assert unit.switchings == [1, 0] and not unit.is_open


@posix
def test_a_request_to_end_between_runs_costs_no_run(bench):
    unit = bench(CELL)
    with GamryPotentiostat() as gamry:
        os.kill(unit.clients[0], signal.SIGTERM)
        assert wait_for(lambda: not unit.is_open)
        assert gamry.measure(BRIEF).time.size == 20


@wine
def test_no_run_starts_between_a_notice_and_its_withdrawal(bench):
    unit = bench(CELL)
    with GamryPotentiostat() as gamry:
        tell_the_window(*CLOSE)  # which must not make the guardian deaf to what follows
        for notice, withdrawal, cause in ((SLEEP, WAKE, "sleep"), (QUERY_END_SESSION, SESSION_GOES_ON, "shutting")):
            assert gamry.measure(BRIEF).time.size == 20
            tell_the_window(*notice)
            with pytest.raises(InstrumentError, match=cause):
                gamry.measure(BRIEF)
            tell_the_window(*withdrawal)
        assert gamry.measure(BRIEF).time.size == 20
    assert unit.switchings == [1, 0] * 3


@windows
def test_the_guardian_has_no_console(bench):
    unit = bench(CELL)
    attach = "import ctypes, sys; k = ctypes.WinDLL('kernel32'); k.FreeConsole(); sys.exit(k.AttachConsole({}))"
    with GamryPotentiostat():
        assert subprocess.run([sys.executable, "-c", attach.format(unit.clients[0])]).returncode == 0


@windows
def test_the_pump_delivers_calls_from_another_apartment(bench):
    """That is how GamryCOM's events arrive."""
    import comtypes  # by way of the bench, or the guardians of later tests would not reach the stand-in

    comtypes.CoInitializeEx()

    class Sink(comtypes.COMObject):
        _com_interfaces_ = (comtypes.IPersist,)

        def IPersist_GetClassID(self):
            callers.append(threading.current_thread())
            return comtypes.GUID()

    def call():
        comtypes.CoInitializeEx(comtypes.COINIT_MULTITHREADED)
        proxy = ctypes.POINTER(comtypes.IPersist)()
        ole.CoGetInterfaceAndReleaseStream(stream, ctypes.byref(comtypes.IPersist._iid_), ctypes.byref(proxy))
        proxy.GetClassID()

    callers, ole, stream = [], ctypes.OleDLL("ole32"), ctypes.c_void_p()
    sink = Sink().QueryInterface(comtypes.IPersist)
    ole.CoMarshalInterThreadInterfaceInStream(ctypes.byref(comtypes.IPersist._iid_), sink, ctypes.byref(stream))
    (caller := threading.Thread(target=call, daemon=True)).start()
    time.sleep(0.5)
    assert not callers
    assert wait_for(lambda: pump(0.05) or not caller.is_alive()) and callers == [threading.current_thread()]
