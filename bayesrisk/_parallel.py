"""Use of the machine's cores."""

import functools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds working arrays of its own, so memory stays bounded only if their number does.
MAX_THREADS = 4


def available_cores() -> int:
    """The cores that this process may use, which under a batch scheduler is not all of them."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, seen only once it is loaded)

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """Hold BLAS to one thread: faster on small matrices, and the same numbers on any core count."""
    return _controller().limit(limits=1, user_api="blas")


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map` on threads, for work that NumPy does outside the interpreter lock."""
    with one_blas_thread(), ThreadPoolExecutor(min(available_cores(), MAX_THREADS)) as pool:
        return list(pool.map(function, items))
