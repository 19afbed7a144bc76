"""Starts a process that survives whatever ends this one.

It has no console, so Ctrl-C and a closing window do not reach it. It is not our child either, because a notebook that
restarts its kernel kills the kernel's descendants: a go-between starts it, and exits at once.

This file is also the script of both, and so imports nothing but the standard library until the path is set.
"""

import importlib
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from instruments.processes.pipe import Pipe


def start(module: str, errors: IO[bytes] | int = subprocess.DEVNULL) -> "Pipe":
    """Call that module's `serve` in a new process, with the other end of the pipe. A traceback goes to `errors`."""
    from instruments.processes.pipe import Pipe

    path = [*(str(Path(entry).resolve()) for entry in sys.path), str(Path(__file__).parents[2])]
    go_between = _spawn(["go-between", module, *path], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors)
    assert go_between.stdin and go_between.stdout
    pipe = Pipe(go_between.stdout, go_between.stdin)
    try:
        go_between.wait()
    except BaseException:
        pipe.hang_up()
        raise
    return pipe


def _spawn(arguments: list[str], **streams: Any) -> "subprocess.Popen[bytes]":
    script = ["-P", __file__, *arguments]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}  # more would only compete with the measurement
    if sys.platform != "win32":
        return subprocess.Popen([sys.executable, *script], env=environment, start_new_session=True, **streams)
    # A virtual environment's python.exe is a launcher, which would open a console for the real one.
    command = [getattr(sys, "_base_executable", sys.executable), *script]
    environment["__PYVENV_LAUNCHER__"] = sys.executable
    flags = subprocess.DETACHED_PROCESS | subprocess.CREATE_NEW_PROCESS_GROUP
    with suppress(PermissionError):  # a job, which can end all its processes at once, may forbid leaving it
        return subprocess.Popen(
            command, env=environment, creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB, **streams
        )
    return subprocess.Popen(command, env=environment, creationflags=flags, **streams)


def _serve(module: str, path: list[str]) -> None:
    # The pipe leaves the standard streams, so that a library's stray print cannot garble it.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(nothing, 1)
    sys.path[:] = path
    from instruments.processes.pipe import Pipe

    importlib.import_module(module).serve(Pipe(incoming, outgoing))


if __name__ == "__main__":
    if sys.argv[1] == "go-between":
        _spawn(["serve", *sys.argv[2:]], stdin=sys.stdin, stdout=sys.stdout, stderr=sys.stderr)
    else:
        _serve(sys.argv[2], sys.argv[3:])
