"""What the guardian imports as `comtypes` in the tests. It forwards GamryCOM's objects to the stand-in.

On Windows it is the real comtypes, with only the three functions replaced that would reach GamryCOM.
"""

import os
import sys
import threading
from multiprocessing.connection import Client
from pathlib import Path
from types import ModuleType, SimpleNamespace

_here = threading.local()  # each thread is a client of its own, so that a guardian can also run in one


class COMError(Exception):
    pass


class Connection:
    def __init__(self):
        self.server, self.released, self.sinks = Client(os.environ["GAMRY_STAND_IN"]), [], {}
        self.server.send(os.getpid())

    def call(self, number, name, *arguments):
        assert getattr(_here, "connection", None) is self, "a COM object was used from another thread"
        sent = [("object", one.number) if isinstance(one, Remote) else one for one in arguments]
        self.server.send(([self.released.pop() for _ in range(len(self.released))], number, name, sent))
        kind, value, events = self.server.recv()
        for sink, event in events:
            getattr(self.sinks[sink], f"_IGamryDtaqEvents_{event}")(None)
        if kind == "error" and name == "CreateObject":  # as comtypes does
            error = OSError(22, "stand-in")
            error.winerror = value - 2**32
            raise error
        if kind == "error":
            raise _error(value - 2**32, "stand-in", ("the server's own words", None, None, 0, None))
        return Remote(self, value) if kind == "object" else value


class Remote:
    def __init__(self, connection, number):
        self.connection, self.number = connection, number

    def __getattr__(self, name):
        return lambda *arguments: self.connection.call(self.number, name, *arguments)

    def __del__(self):
        self.connection.released.append(self.number)


def _get_module(library):
    _here.connection = Connection()
    return SimpleNamespace(**_here.connection.call(0, "GetModule", library))


def _get_events(source, sink):
    subscription = _here.connection.call(0, "GetEvents", source)
    _here.connection.sinks[subscription.number] = sink
    return subscription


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


client.GetModule = _get_module
client.CreateObject = lambda name: _here.connection.call(0, "CreateObject", name)
client.GetEvents = _get_events
