"""Use of the machine's cores, by threads. A fork would not be safe in a host that has threads."""

import functools
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

from threadpoolctl import LibController, ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds working arrays of its own, so memory stays bounded only if their number does.
MAX_THREADS = 4
_MANY_CELLS = 2**20
_HIDING = threading.RLock()
_cores: ContextVar[int | None] = ContextVar("cores", default=None)
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


def available_cores() -> int:
    """The cores that this process may use, which under a batch scheduler is not all of them."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_counts(cores: int) -> dict[str, str]:
    """The environment variables that tell a solver to use this many `cores`."""
    return {f"{library}_NUM_THREADS": str(cores) for library in ("OMP", "MKL", "OPENBLAS")}


@functools.cache
def _blas_libraries() -> list[LibController]:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, seen only once it is loaded)

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _BlasThreads:
    """The counts of BLAS threads, which several threads may have wishes for at once.

    OpenBLAS has one count for the process, which is 1 while any thread's latest wish is for one.
    MKL and OpenMP have a count for each thread. With no wish, each is what the user had set.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._wants_one: set[int] = set()  # the threads that do
        self._users_counts: list[int] = []

    @contextmanager
    def wished(self, *, one: bool) -> Iterator[None]:
        before = threading.get_ident() in self._wants_one
        try:
            self._wish(one)
            yield
        finally:
            self._wish(before)

    def _wish(self, one: bool) -> None:
        thread = threading.get_ident()
        if one == (thread in self._wants_one):
            return
        libraries = _blas_libraries()
        with self._lock:
            if not self._wants_one:
                self._users_counts = [library.get_num_threads() for library in libraries]
            self._wants_one ^= {thread}
            for library, count in zip(libraries, self._users_counts, strict=True):
                is_shared = library.info().get("threading_layer") == "pthreads"
                is_held = one or (is_shared and self._wants_one)
                library.set_num_threads(1 if is_held else count)


_blas_threads = _BlasThreads()


def one_blas_thread() -> AbstractContextManager[None]:
    """Hold BLAS to one thread: faster on small matrices, and the same numbers on any core count."""
    return _blas_threads.wished(one=True)


@contextmanager
def on_cores(cores: int | None) -> Iterator[None]:
    """Hold each `thread_map` within to so many threads. None changes nothing."""
    token = _cores.set(cores or _cores.get())
    try:
        yield
    finally:
        _cores.reset(token)


def is_pool_worker() -> bool:
    """Whether this process is one of a pool's, whose siblings have the other cores."""
    return multiprocessing.current_process().daemon


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], *, cells: int = 0
) -> list[Result]:
    """`map` on threads, for work that NumPy or compiled code does outside the interpreter lock.

    A map within a map has one thread. Work on matrices of very many `cells` goes one item at a
    time, and BLAS has the threads. After an error or an interrupt, no further item is begun, and
    those under way end at their next `stop_if_asked`.
    """
    items = list(items)
    default = 1 if is_pool_worker() else min(available_cores(), MAX_THREADS)
    is_large = cells > _MANY_CELLS
    is_nested = _stop.get() is not None
    workers = 1 if is_nested else min(_cores.get() or default, len(items))

    def checked(item: Item) -> Result:
        stop_if_asked()
        with _blas_threads.wished(one=not is_large):
            return function(item)

    with _blas_threads.wished(one=not is_large):
        if workers <= 1 or is_large:
            return list(map(checked, items))
        stop = threading.Event()
        context = copy_context()
        context.run(_stop.set, stop)
        with ThreadPoolExecutor(workers) as pool:
            try:
                futures = [pool.submit(context.copy().run, checked, item) for item in items]
                return _results(futures)
            finally:
                stop.set()


def _results(futures: list[Future[Result]]) -> list[Result]:
    """All their results, or an error as soon as there is one."""
    while True:
        # On Windows, a wait with no end would be deaf to Ctrl-C.
        done, waiting = wait(futures, timeout=0.2, return_when=FIRST_EXCEPTION)
        results = [future.result() for future in futures if future in done]
        if not waiting:
            return results


def stop_if_asked() -> None:
    """End this thread's work if the `thread_map` that it belongs to has been broken off."""
    stop = _stop.get()
    if stop and stop.is_set():
        raise CancelledError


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
