"""Shows how far long work has come: as a bar in a terminal or a notebook, and elsewhere as a line at each tenth."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from instruments import Block, Program

Update = Callable[[float, str], None]
"""It takes the share that is done, and what is under way."""

_STEPS_IN_A_NOTEBOOK = 100  # each is a message to the browser
_STEPS_IN_A_LOG = 10


def progress_bar(title: str) -> AbstractContextManager[Update]:
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    if hasattr(shell, "kernel"):
        return _in_a_notebook(title)
    return _in_a_terminal(title) if sys.stderr.isatty() else _in_a_log(title)


def reporting(progress: bool | Update | None, title: str) -> AbstractContextManager[Update]:
    """For a function's argument `progress`: true asks for a bar, and a function is called instead."""
    if callable(progress):
        return nullcontext(progress)
    return progress_bar(title) if progress else nullcontext(lambda share, status: None)


@contextmanager
def counting(
    progress: bool | Callable[[int, int], None] | None, title: str, things: str
) -> Iterator[Callable[[int, int], None]]:
    """The same for work that is counted, as done and total."""
    if callable(progress):
        yield progress
        return
    with reporting(progress, title) as update:
        yield lambda done, total: update(done / total, f"{done} of {total} {things}")


def watching(program: "Program", update: Update, also: Callable[["Block"], None] | None) -> Callable[["Block"], None]:
    """What shows the latest sample of each block beside a progress bar."""

    def watch(block: "Block") -> None:
        if also:
            also(block)
        if block.time.size:
            status = f"{block.time[-1]:7.0f} s {block.current[-1]:10.4g} A {block.voltage[-1]:9.4f} V"
            update(min(block.time[-1] / program.duration, 1), status)

    return watch


@contextmanager
def _in_a_terminal(title: str) -> Iterator[Update]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(20),
        TimeRemainingColumn(),
        TextColumn("{task.fields[status]}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=1.0, status="")
        yield lambda share, status: bar.update(task, completed=share, status=status)


@contextmanager
def _in_a_notebook(title: str) -> Iterator[Update]:
    from IPython.display import display

    def bar(share: float, status: str) -> dict[str, str]:
        html = f'{escape(title)} <progress value="{share:.3f}"></progress> {escape(status)}'
        return {"text/html": html, "text/plain": f"{title}: {share:.0%} {status}"}

    shown = display(bar(0, ""), raw=True, display_id=True)
    yield _at_each_step(_STEPS_IN_A_NOTEBOOK, lambda share, status: shown.update(bar(share, status), raw=True))
    shown.update(bar(1, ""), raw=True)


def _in_a_log(title: str) -> AbstractContextManager[Update]:
    def write(share: float, status: str) -> None:
        sys.stderr.write(f"{title}: {share:4.0%}  {status}\n")

    return nullcontext(_at_each_step(_STEPS_IN_A_LOG, write))


def _at_each_step(steps: int, update: Update) -> Update:
    reached = -1

    def thinned(share: float, status: str) -> None:
        nonlocal reached
        if int(steps * share) > reached:
            reached = int(steps * share)
            update(share, status)

    return thinned
