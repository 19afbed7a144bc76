"""Messages between two of our own processes."""

import pickle
import queue
import threading
from contextlib import suppress
from typing import IO, Any

_HUNG_UP = object()


class Pipe:
    """A thread serves each direction, so no call waits for the other process, and Ctrl-C cannot tear a message."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._received: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._unsent: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write, args=(outgoing,), name="pipe-writer", daemon=True)
        self._writer.start()
        threading.Thread(target=self._read, args=(incoming,), name="pipe-reader", daemon=True).start()

    @property
    def backlog(self) -> int:
        """The number of messages that the other process has not taken yet."""
        return self._unsent.qsize()

    def send(self, message: object) -> None:
        self._unsent.put(pickle.dumps(message))

    def receive(self, seconds: float | None) -> Any:
        """The next message, or None if none comes in that time. After the last one, it raises `EOFError`."""
        try:
            message = self._received.get(timeout=seconds)
        except queue.Empty:
            return None
        if message is _HUNG_UP:
            self._received.put(_HUNG_UP)  # for the next call
            raise EOFError
        return message

    def hang_up(self, seconds: float = 0.0) -> None:
        """Send nothing more, and wait that long at most for what was sent to be taken."""
        self._unsent.put(None)
        self._writer.join(seconds)

    def _write(self, stream: IO[bytes]) -> None:
        with suppress(OSError), stream:  # the other process has ended, which `receive` will say
            for data in iter(self._unsent.get, None):
                stream.write(data)
                stream.flush()

    def _read(self, stream: IO[bytes]) -> None:
        try:
            with suppress(EOFError, OSError, pickle.UnpicklingError), stream:
                while True:
                    self._received.put(pickle.load(stream))
        finally:
            self._received.put(_HUNG_UP)
