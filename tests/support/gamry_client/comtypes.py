"""What the guardian imports as `comtypes` in the tests. It forwards GamryCOM's objects to the stand-in.

On Windows it is the real comtypes, with only the three functions replaced that would reach GamryCOM.
"""

import os
import sys
import threading
from multiprocessing.connection import Client
from pathlib import Path
from types import ModuleType, SimpleNamespace

_server = Client(os.environ["GAMRY_STAND_IN"])
_thread, _released, _sinks = threading.current_thread(), [], {}
_server.send(os.getpid())


class COMError(Exception):
    pass


def _call(number, name, *arguments):
    assert threading.current_thread() is _thread, "a COM object was used from another thread"
    sent = [("object", one.number) if isinstance(one, Remote) else one for one in arguments]
    _server.send(([_released.pop() for _ in range(len(_released))], number, name, sent))
    kind, value, events = _server.recv()
    for connection, event in events:
        getattr(_sinks[connection], f"_IGamryDtaqEvents_{event}")(None)
    if kind == "error" and name == "CreateObject":  # as comtypes does
        error = OSError(22, "stand-in")
        error.winerror = value - 2**32
        raise error
    if kind == "error":
        raise _error(value - 2**32, "stand-in", ("the server's own words", None, None, 0, None))
    return Remote(value) if kind == "object" else value


class Remote:
    def __init__(self, number):
        self.number = number

    def __getattr__(self, name):
        return lambda *arguments: _call(self.number, name, *arguments)

    def __del__(self, released=_released):
        released.append(self.number)


def _get_events(source, sink):
    connection = _call(0, "GetEvents", source)
    _sinks[connection.number] = sink
    return connection


if sys.platform == "win32":
    _this = sys.modules.pop("comtypes")  # kept, or its names would be cleared
    sys.path.remove(str(Path(__file__).parent))
    import comtypes.client

    client, _error = comtypes.client, comtypes.COMError
    client.stand_in = _this
else:
    client = sys.modules["comtypes.client"] = ModuleType("comtypes.client")
    _error = COMError

    def CoInitializeEx():
        pass


client.GetModule = lambda library: SimpleNamespace(**_call(0, "GetModule", library))
client.CreateObject = lambda name: _call(0, "CreateObject", name)
client.GetEvents = _get_events
