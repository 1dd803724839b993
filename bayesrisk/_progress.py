"""One progress display for a whole job, on a terminal only.

The outermost `show_progress` opens it, and every `stage` within adds a line while it lasts.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from rich import progress
from rich.console import Console

Item = TypeVar("Item")

_display: ContextVar[progress.Progress | None] = ContextVar("display", default=None)


@contextmanager
def show_progress(wanted: bool) -> Iterator[None]:
    """Open a display for the stages within, if it is `wanted`. One that is open stays so."""
    if not wanted or _display.get() or not _is_terminal(sys.stderr):
        yield
        return
    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False),
        transient=True,
        redirect_stdout=_is_terminal(sys.stdout),  # or what is printed to a file would go astray
        refresh_per_second=4,
    )
    token = _display.set(display)
    try:
        with display:
            yield
    finally:
        _display.reset(token)


def _is_terminal(stream: object) -> bool:
    """Whether `stream` is a terminal. It may be None, or any object put in a stream's place."""
    return getattr(stream, "isatty", bool)()


@contextmanager
def stage(title: str, steps: int | None = None) -> Iterator[Callable[..., None]]:
    """Show a progress bar while the block lasts. Call what it yields after each of the `steps`."""
    display = _display.get()
    if display is None:
        yield lambda count=1: None
        return
    task = display.add_task(title, total=steps)
    try:
        yield lambda count=1: display.advance(task, count)
    finally:
        display.remove_task(task)


def counted(title: str, items: Iterable[Item], count: int) -> Iterator[Item]:
    """Yield the `count` items, advancing a progress bar named `title` after each."""
    with stage(title, count) as stepped:
        for item in items:
            yield item
            stepped()


def say(text: str) -> None:
    """Print a line that stays, above an open display."""
    display = _display.get()
    if display:
        display.console.print(text)
