"""Local workers for Python functions, which end with the study."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle

from bayesrisk._types import Array


class Portable:
    """Lets a lambda, or a function of the main script, reach a worker."""

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self._function = function

    def __call__(self, points: Array) -> Any:
        return self._function(points)

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (cloudpickle.dumps(self._function),)


def _start_worker() -> None:
    """Each worker leads a process group, which ends with the study however that ends."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        _end_worker(os.getpid())

    if hasattr(os, "setsid"):
        os.setsid()
    threading.Thread(target=watch, daemon=True).start()


def _end_worker(pid: int) -> None:
    for kill in (getattr(os, "killpg", os.kill), os.kill):
        with suppress(OSError):
            kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


@contextmanager
def local_workers(count: int) -> Iterator[Executor]:
    """A pool of workers. They are spawned, since forking a process that has threads is unsafe."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(count, context, _start_worker) as executor:
        try:
            yield executor
        except BaseException:
            for pid in list(executor._processes):
                _end_worker(pid)
            raise
