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
    """Show the stages of the work within, unless a display is open already."""
    if not wanted or _display.get() or not sys.stderr.isatty():
        yield
        return
    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # or what is printed to a file would go astray
        refresh_per_second=4,
    )
    token = _display.set(display)
    try:
        with display:
            yield
    finally:
        _display.reset(token)


@contextmanager
def stage(title: str, steps: int | None = None) -> Iterator[Callable[[], None]]:
    """A line for the work within, which calls the result at each of any `steps`."""
    if (display := _display.get()) is None:
        yield lambda: None
        return
    task = display.add_task(title, total=steps)
    try:
        yield lambda: display.advance(task) if _display.get() else None
    finally:
        display.remove_task(task)


def counted(title: str, items: Iterable[Item], count: int) -> Iterator[Item]:
    """The `count` items, each as a step of a stage."""
    with stage(title, count) as stepped:
        for item in items:
            yield item
            stepped()


def say(text: str) -> None:
    """Print a line that stays, above an open display."""
    if display := _display.get():
        display.console.print(text)


def leave_display() -> None:
    """Leave the display to the process that this one was forked from."""
    _display.set(None)
