"""A user's program that charges a cell until a test ends it.

Its arguments are a record's path, a way to end, and the name of the process that stands for GamryCOM.exe.
"""

import ctypes
import os
import signal
import sys
import threading
import time
from pathlib import Path

from instruments import GamryPotentiostat, Limits, Program, Step
from instruments.gamry import rescue

path, ending, rescue.SERVER = sys.argv[1:]
sys.path.insert(0, str(Path(__file__).with_name("gamry_client")))
signal.signal(signal.SIGINT, signal.default_int_handler)  # a test runner may have handed it down as ignored
program = Program(200, [Step("current", 1e4, 2.4)], Limits(min_voltage=-1, max_voltage=1, max_current=3))

if sys.platform == "win32":  # a console of its own, so that its events reach no other process
    kernel = ctypes.WinDLL("kernel32")
    kernel.FreeConsole()
    kernel.AllocConsole()
    kernel.SetConsoleCtrlHandler(None, False)
    kernel.GetConsoleWindow.restype = ctypes.c_void_p


def end_when_told():
    while not Path(f"{path}.end").exists():
        time.sleep(0.01)
    if ending == "close-console":
        ctypes.WinDLL("user32").PostMessageW(ctypes.c_void_p(kernel.GetConsoleWindow()), 0x10, 0, 0)
    elif ending == "ctrl-c" and sys.platform == "win32":
        kernel.GenerateConsoleCtrlEvent(0, 0)
    elif ending == "ctrl-c":
        os.killpg(0, signal.SIGINT)  # as a terminal does
    elif ending == "exit":
        os._exit(0)


def watch(block):
    if block.time.size and block.time[0] <= 0.5 <= block.time[-1]:
        if ending == "kill-beside-a-fork" and not os.fork():  # the worker inherits the pipe
            time.sleep(10)
            os._exit(0)
        sys.stdout.write("measuring\n")
        sys.stdout.flush()


threading.Thread(target=end_when_told, daemon=True).start()
with GamryPotentiostat(patience=60) as gamry:
    gamry.record(program, path, watch=watch)
