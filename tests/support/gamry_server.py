"""Serves the stand-in to other processes, as GamryCOM.exe serves a unit. The unit's state outlives its clients."""

import itertools
import os
import threading
from contextlib import suppress
from multiprocessing.connection import Listener
from pathlib import Path

from gamry_stand_in import BAD_SIGNAL, SERVER_ENDED, COMError, Part

CLIENT = Path(__file__).resolve().with_name("gamry_client")
_PLAIN = (int, float, bool, str, list)  # what COM's variants take


class Server:
    """Each client talks to the `bench` that was set when it connected."""

    def __init__(self):
        self._listener, self.bench = Listener(backlog=8), None
        self.address = self._listener.address
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                connection = self._listener.accept()
                threading.Thread(target=_serve, args=(connection, self.bench), daemon=True).start()


def _serve(connection, bench):
    objects, numbers = {0: bench}, itertools.count(1)
    with connection, suppress(EOFError, OSError):
        bench.clients.append(connection.recv())
        while True:
            released, number, name, arguments = connection.recv()
            for one in released:
                del objects[one]
            try:
                value = _call(bench, objects, number, name, arguments)
            except COMError as error:
                connection.send(("error", error.code, []))
                continue
            except Exception as error:  # a method or an argument that GamryCOM does not have
                bench.misuse.append((name, repr(error)))
                connection.send(("error", BAD_SIGNAL, []))
                continue
            if isinstance(value, Part):
                value.number = next(numbers)
                objects[value.number] = value
            kind, value = ("object", value.number) if isinstance(value, Part) else ("value", value)
            connection.send((kind, value, [bench.events.pop(0) for _ in range(len(bench.events))]))


def _call(bench, objects, number, name, arguments):
    """An object dies with the server that made it. A new object starts a new server."""
    life = objects[number].life if number else bench.server_life()
    if bench.server_life() == life:
        bench.log(name)
    if bench.server_life() != life:
        raise COMError(SERVER_ENDED)
    bench.require(all(type(one) in (*_PLAIN, tuple) for one in arguments), BAD_SIGNAL)
    return getattr(objects[number], name)(*(objects[one[1]] if type(one) is tuple else one for one in arguments))


def server_name():
    """For the process that stands for GamryCOM.exe. No test may end the real one, or another test's."""
    return f"Com{os.getpid()}.exe"
