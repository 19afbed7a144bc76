"""All that touches comtypes: creating GamryCOM objects, their events, and their errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from instruments.errors import InstrumentError

TYPE_LIBRARY = ["{BD962F0D-A990-4823-9CF5-284D1CDD9C6D}", 1, 0]
QUEUE_EMPTY = 0xE000001A

_INSTALL = "Install Gamry Framework and its Electrochemistry Toolkit on Windows, then `pip install comtypes`."
_MEANINGS = {
    0xE0000006: "the device does not respond. Check its power and cable",
    0xE000000E: "the control mode is wrong",
    0xE000000F: "the device is not open",
    0xE0000010: "the signal is faulty",
    0xE0000012: "the signal has no data",
    0xE0000019: "the data queue is full. Lower the sample rate or close other programs",
    0xE0000025: "the device was not found. Check its power and cable",
    0xE0000027: "the device is in use. Close Framework and other scripts, or end GamryCOM.exe",
    0xE0000028: "the device is of the wrong type",
    0xE0000029: "the device is the wrong model",
    0xE000002B: "the device needs a reset. Switch it off and on",
    0xE000002E: "the device is not authorised for the toolkit. Ask Gamry for a code",
    0xE00200A4: "the signal's parameters were refused",
    0x80080005: "the server could not start. Match the versions of Framework and the firmware",
}


class Com:
    """Make it on any thread; use it on one, inside `apartment`."""

    def __init__(self) -> None:
        try:
            import comtypes
            import comtypes.client
        except (ImportError, OSError):
            raise InstrumentError(f"The Gamry driver needs Windows and GamryCOM. {_INSTALL}") from None
        self._comtypes = comtypes

    @contextmanager
    def apartment(self) -> Iterator[None]:
        self._comtypes.CoInitializeEx()
        try:
            yield
        finally:
            self._comtypes.CoUninitialize()

    def enums(self) -> Any:
        try:
            return self._comtypes.client.GetModule(TYPE_LIBRARY)
        except (OSError, ImportError, self._comtypes.COMError):
            raise InstrumentError(f"GamryCOM is not registered on this computer. {_INSTALL}") from None

    def create(self, name: str) -> Any:
        return self._comtypes.client.CreateObject(f"GamryCOM.{name}")

    def listen(self, source: Any, sink: object) -> Any:
        """Events reach the sink for as long as the returned connection is kept."""
        return self._comtypes.client.GetEvents(source, sink)

    def pump(self, seconds: float) -> None:
        self._comtypes.client.PumpEvents(seconds)

    def code(self, error: BaseException) -> int | None:
        return error.args[0] % 2**32 if isinstance(error, self._comtypes.COMError) else None

    def explain(self, error: BaseException) -> BaseException:
        """A COM or Windows error as an `InstrumentError`; any other as it is."""
        if (code := self.code(error)) is not None:
            return InstrumentError(f"GamryCOM error {code:#010X}: {_MEANINGS.get(code, 'its meaning is not known')}.")
        return InstrumentError(f"GamryCOM failed: {error}.") if isinstance(error, OSError) else error
