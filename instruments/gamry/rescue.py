"""Gets a unit back from a program that has crashed or hung, and switches its cell off.

A unit that was not closed stays locked until GamryCOM.exe ends. That server is shared by all the units on a computer.
"""

import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress

import psutil

from instruments.errors import InstrumentError
from instruments.gamry.tether import Tether

CELL_MAY_BE_ON = "THE CELL MAY STILL BE ON: switch the instrument off or disconnect the cell now."
SERVER = "GamryCOM.exe"

_PATIENCE = 2.0  # seconds; short, since a cell may be on, and a healthy server answers in a fraction of that
_PATIENCE_WITH_A_NEW_SERVER = 10.0  # which has to start first, and is the last hope
_ACCESS_DENIED = 1  # the status of taskkill, which has another if no such process runs

MayEndServer = Callable[[list[str] | None], bool]
"""From the other units that it would cut off, or None if those are not known."""


def choose_unit(attached: list[str], wanted: str | None) -> str:
    if not attached:
        raise InstrumentError(
            "No Gamry unit was found. Check its power and cable, and that Instrument Manager shows it."
        )
    chosen = [section for section in attached if wanted in (None, section)]
    if len(chosen) != 1:
        raise InstrumentError(f"Name one of the Gamry units with --unit: {', '.join(attached)}.")
    return chosen[0]


def switch_off(wanted: str | None, may_end_server: MayEndServer) -> tuple[str, bool]:
    """Returns the unit's name, and whether the server had to be ended. With no other unit, nobody is asked."""
    others = None
    with Tether(_PATIENCE) as guardian:
        guardian.ask("load_library")  # if that fails, there is no server to blame
        try:
            attached = guardian.ask("list_units")
        except InstrumentError as error:
            cause = error
        else:
            wanted = choose_unit(attached, wanted)
            others = [section for section in attached if section != wanted]
            try:
                _open_and_close(guardian, wanted)
            except InstrumentError as error:
                cause = error
            else:
                return wanted, False

    if others != [] and not may_end_server(others):
        raise InstrumentError(f"{cause} {SERVER} was left running. {CELL_MAY_BE_ON}")
    try:
        _end_server()
        with Tether(_PATIENCE_WITH_A_NEW_SERVER) as guardian:
            wanted = choose_unit(guardian.ask("list_units"), wanted)
            _open_and_close(guardian, wanted)
    except InstrumentError as error:
        raise InstrumentError(f"{error} {CELL_MAY_BE_ON}") from None
    return wanted, True


def _open_and_close(guardian: Tether, section: str) -> None:
    guardian.ask("open", section)  # which switches the cell off
    guardian.ask("close")


def _end_server() -> None:
    if sys.platform == "win32":  # where psutil cannot name every process
        if subprocess.run(["taskkill", "/f", "/im", SERVER], capture_output=True).returncode == _ACCESS_DENIED:
            raise InstrumentError(f"Windows does not allow {SERVER} to be ended: try as an administrator.")
        return
    for process in psutil.process_iter(["name"]):
        if process.info["name"] == SERVER:
            with suppress(psutil.Error):
                process.kill()
