import os
import threading
from importlib import import_module

import pytest

from instruments.processes.pipe import Pipe


class GuardianThreads:
    """Starts each guardian in a thread, with real pipes. `notices` holds theirs, which the system does not reach."""

    def __init__(self):
        self.threads, self.notices = [], []

    def start(self, module, errors):
        requests, replies = os.pipe(), os.pipe()
        theirs = Pipe(os.fdopen(requests[0], "rb"), os.fdopen(replies[1], "wb"))
        self.threads.append(threading.Thread(target=import_module(module).serve, args=(theirs,), daemon=True))
        self.threads[-1].start()
        return Pipe(os.fdopen(replies[0], "rb"), os.fdopen(requests[1], "wb"))

    def watch_the_system(self, notices):
        self.notices.append(notices)
        return {}


@pytest.fixture
def guardian_threads(bench, monkeypatch):
    """For tests that are not about processes. Starting one takes longer than most of them."""
    import_module("comtypes")  # on Windows, the thread that imports it is the one that ends its use of COM
    guardians = GuardianThreads()
    monkeypatch.setattr("instruments.processes.detached.start", guardians.start)
    monkeypatch.setattr("instruments.gamry.guardian.watch_the_system", guardians.watch_the_system)
    yield guardians
    for thread in guardians.threads:
        thread.join(30)
        assert not thread.is_alive()
