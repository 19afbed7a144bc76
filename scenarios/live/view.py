"""The measuring side of the live view. Nothing here waits for the viewer or fails with it."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from instruments import Block, Program, Timing
from instruments.processes import detached
from instruments.processes.pipe import Pipe
from instruments.record import Event
from scenarios.report.page import Page

NAME = "live.html"
REFRESH_SECONDS = 2

_MOST_WAITING = 2000  # blocks; a viewer that has stopped taking them must not fill the memory
_SECONDS_FOR_LAST_PAGE = 20.0


@dataclass(frozen=True)
class Subject:
    """The first message to the viewer. Blocks follow."""

    path: Path
    title: str
    program: Program
    timing: Timing | None


class LiveView:
    """A context manager. `show` it each block."""

    def __init__(self, subject: Subject) -> None:
        self._pipe: Pipe | None = None
        self._time = 0.0
        with suppress(OSError):
            publish(Page(subject.title, "The run is starting."), subject.path, refresh=True)
            self._pipe = detached.start("scenarios.live.viewer")
            self._pipe.send(subject)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: object) -> None:
        if self._pipe:
            if error:
                self._pipe.send(Block(events=(Event.failure(self._time, error),)))
            self._pipe.hang_up()
            if not error:
                with suppress(EOFError):  # the viewer sends nothing, and ends after its last page
                    self._pipe.receive(_SECONDS_FOR_LAST_PAGE)

    def show(self, block: Block) -> None:
        if block.time.size:
            self._time = float(block.time[-1])
        if self._pipe and (block.events or self._pipe.backlog < _MOST_WAITING):
            self._pipe.send(block)


def publish(page: Page, path: Path, *, refresh: bool) -> None:
    """Replace the file in one go, so that a browser never finds half a page."""
    draft = path.with_suffix(".tmp")
    draft.write_text(page.html(REFRESH_SECONDS if refresh else None), encoding="utf-8", errors="replace")
    draft.replace(path)
