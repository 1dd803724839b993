"""Use of the machine's cores."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds working arrays of its own, so memory stays bounded only if their number does.
MAX_THREADS = 4
_MANY_CELLS = 2**20
_HIDING = threading.RLock()


def available_cores() -> int:
    """The cores that this process may use, which under a batch scheduler is not all of them."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_counts(cores: int) -> dict[str, str]:
    """The environment variables that tell a solver to use this many `cores`."""
    return {f"{library}_NUM_THREADS": str(cores) for library in ("OMP", "MKL", "OPENBLAS")}


@functools.cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, seen only once it is loaded)

    return ThreadpoolController()


@functools.cache
def _allowed_blas_threads() -> int:
    """The BLAS threads that the user allows, read before this module first limits them."""
    return min(
        (pool["num_threads"] for pool in _controller().select(user_api="blas").info()), default=1
    )


def one_blas_thread() -> AbstractContextManager[object]:
    """Hold BLAS to one thread: faster on small matrices, and the same numbers on any core count."""
    _allowed_blas_threads()
    return _controller().limit(limits=1, user_api="blas")


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], *, cells: int = 0
) -> list[Result]:
    """`map` on threads, for work that NumPy does outside the interpreter lock.

    Work on matrices of very many `cells` goes one item at a time, and BLAS has the threads.
    """
    items = list(items)
    workers = min(available_cores(), MAX_THREADS)
    if cells > _MANY_CELLS:
        with _controller().limit(limits=_allowed_blas_threads(), user_api="blas"):
            return list(map(function, items))
    with one_blas_thread():
        if min(workers, len(items)) <= 1:
            return list(map(function, items))
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(function, items))


@contextmanager
def script_hidden() -> Iterator[None]:
    """Keep spawned workers from running the user's script again.

    A spawned process imports the main script, which without an `if __name__` guard would repeat
    the simulator's runs and then fail. The workers need nothing from that script.
    """
    with _HIDING:
        main = vars(sys.modules["__main__"])
        saved = {key: main.pop(key) for key in main.keys() & {"__file__", "__spec__"}}
        main["__spec__"] = None
        try:
            yield
        finally:
            del main["__spec__"]
            main.update(saved)
