"""All that touches comtypes: creating GamryCOM objects, their events, and their errors."""

import sys
import time
from typing import Any

from instruments.errors import InstrumentError

TYPE_LIBRARY = ["{BD962F0D-A990-4823-9CF5-284D1CDD9C6D}", 1, 0]
QUEUE_EMPTY = 0xE000001A
SERVER_ENDED = 0x800706BA

_INSTALL = "Install Gamry Framework and its Electrochemistry Toolkit on Windows, then `pip install comtypes`."
_MEANINGS = {
    0xE0000006: "the device does not respond. Check its power and cable",
    0xE000000E: "the control mode is wrong",
    0xE000000F: "the device is not open",
    0xE0000010: "the signal is faulty",
    0xE0000012: "the signal has no data",
    0xE0000019: "the data queue is full. Lower the sample rate or close other programs",
    0xE0000025: "the device was not found. Check its power and cable",
    0xE0000027: "the device is in use. Close Framework and other scripts, or run `eisbench off`",
    0xE0000028: "the device is of the wrong type",
    0xE0000029: "the device is the wrong model",
    0xE000002B: "the device needs a reset. Switch it off and on",
    0xE000002E: "the device is not authorised for the toolkit. Ask Gamry for a code",
    0xE00200A4: "the signal's parameters were refused",
    0x80080005: "the server could not start. Match the versions of Framework and the firmware",
    SERVER_ENDED: "GamryCOM.exe has ended",
}


class Com:
    """Use it on the thread that made it."""

    def __init__(self) -> None:
        try:
            import comtypes
            import comtypes.client
        except (ImportError, OSError):
            raise InstrumentError(f"The Gamry driver needs Windows and GamryCOM. {_INSTALL}") from None
        self._client = comtypes.client
        comtypes.CoInitializeEx()
        try:
            self.enums = self._client.GetModule(TYPE_LIBRARY)
        except (OSError, ImportError, comtypes.COMError):
            raise InstrumentError(f"GamryCOM is not registered on this computer. {_INSTALL}") from None

    def create(self, name: str) -> Any:
        return self._client.CreateObject(f"GamryCOM.{name}")

    def listen(self, source: Any, sink: object) -> Any:
        """Events reach the sink for as long as the returned connection is kept."""
        return self._client.GetEvents(source, sink)


def pump(seconds: float) -> None:
    """Wait, and deliver COM's events meanwhile. Only Windows has any."""
    if sys.platform == "win32":
        from instruments.gamry.windows import pump_messages

        pump_messages(seconds)
    else:
        time.sleep(seconds)


def error_code(error: Exception) -> int | None:
    """A failed call raises `COMError`, but a failure to create an object raises `OSError`."""
    code = error.args[0] if _is_com_error(error) else getattr(error, "winerror", None)
    return None if code is None else code % 2**32


def explain(error: Exception) -> str:
    """In a sentence, with the server's own words if it gave any."""
    if isinstance(error, InstrumentError):
        return str(error)
    if (code := error_code(error)) is None:
        return f"The driver failed with {type(error).__name__}: {error}."
    if _is_com_error(error):
        _, text, details = (*error.args, None, None)[:3]
        texts = [details[0] if details else None, text]  # the details begin with a description
    else:
        texts = [getattr(error, "strerror", None)]
    said = "; ".join(dict.fromkeys(str(text).strip().rstrip(".") for text in texts if text))
    meaning = _MEANINGS.get(code)
    return f"GamryCOM error {code:#010X}{f' ({said})' if said else ''}{f': {meaning}' if meaning else ''}."


def _is_com_error(error: Exception) -> bool:
    return isinstance(error, getattr(sys.modules.get("comtypes"), "COMError", ()))
