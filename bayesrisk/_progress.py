"""One progress display for a whole job, on a terminal only.

The outermost `show_progress` opens it, and every `stage` within adds a line while it lasts.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from rich import progress
from rich.console import Console

Item = TypeVar("Item")

_display: ContextVar[progress.Progress | None] = ContextVar("display", default=None)
# A fork waits for this. Made in mid-drawing, it would hang at its first print.
_DRAWING = threading.Lock()
_SECONDS_A_FRAME = 0.25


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
        auto_refresh=False,
    )
    token = _display.set(display)
    done = threading.Event()

    def draw() -> None:
        while not done.wait(_SECONDS_A_FRAME):
            with _DRAWING:
                display.refresh()

    with display:
        drawer = threading.Thread(target=draw, daemon=True)
        drawer.start()
        try:
            yield
        finally:
            _display.reset(token)
            done.set()
            drawer.join()


def _is_terminal(stream: object) -> bool:
    """Whether `stream` is a terminal. It may be None, or any object put in a stream's place."""
    return getattr(stream, "isatty", bool)()


@contextmanager
def stage(title: str, steps: int | None = None) -> Iterator[Callable[[], None]]:
    """Show a progress bar while the block lasts. Call what it yields after each of the `steps`."""
    display = _display.get()
    if display is None:
        yield lambda: None
        return
    task = display.add_task(title, total=steps)
    try:
        yield lambda: display.advance(task) if _display.get() else None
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


def _leave_to_the_parent() -> None:
    _DRAWING.release()
    _display.set(None)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        setattr(sys, name, getattr(stream, "rich_proxied_file", stream))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_DRAWING.acquire,
        after_in_parent=_DRAWING.release,
        after_in_child=_leave_to_the_parent,
    )
