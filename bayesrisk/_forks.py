"""`map` on several cores, for work that holds the interpreter lock.

A forked process starts in milliseconds and shares all that is in memory, where a spawned one would
import the package anew for seconds. Only Linux forks safely, so elsewhere one core does the work.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import IO, Any, TypeVar

from bayesrisk._parallel import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_cores: ContextVar[int | None] = ContextVar("cores", default=None)


@contextmanager
def at_most(cores: int | None) -> Iterator[None]:
    """Limit each `fork_map` in the block to `cores` processes; None allows one for each core."""
    token = _cores.set(cores)
    try:
        yield
    finally:
        _cores.reset(token)


def worker_count(cores: int | None, tasks: int) -> int:
    """How many tasks to run at once."""
    if multiprocessing.current_process().daemon:  # a pool's worker, whose siblings have the cores
        return 1
    return max(min(cores or available_cores(), tasks), 1)


def fork_count(tasks: int) -> int:
    """How many processes `fork_map` would use for this many tasks, counting this one."""
    is_safe = sys.platform == "linux" and threading.current_thread() is threading.main_thread()
    return worker_count(_cores.get(), tasks) if is_safe else 1


def fork_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`list(map(function, items))`, shared among forked processes.

    The results must pickle, and `function` must change nothing that is used later. This process
    does again the share of one that failed, so errors are raised as by `map`.
    """
    items = list(items)
    count = fork_count(len(items))
    if count == 1:
        return list(map(function, items))
    results: list[Any] = [None] * len(items)
    with at_most(1), ExitStack() as stack:
        shares = [map(function, items[first::count]) for first in range(count)]
        pipes = [None, *(_forked(share, stack) for share in shares[1:])]
        for first, (share, pipe) in enumerate(zip(shares, pipes, strict=True)):
            results[first::count] = _received(pipe) or list(share)
    return results


def _forked(work: Iterable[Any], stack: ExitStack) -> IO[bytes] | None:
    """Fork a process that does the lazy `work`, and return the pipe that carries its results.

    It is None if the fork fails. The process ends with `stack` at the latest.
    """
    reading, writing = os.pipe()
    pipe = stack.enter_context(open(reading, "rb"))  # noqa: SIM115
    with open(writing, "wb") as sender, warnings.catch_warnings():
        # The child takes none of the locks that other threads may hold.
        warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
        try:
            child = os.fork()
        except OSError:
            return None
        if not child:
            try:
                pipe.close()
                pickle.dump(list(work), sender)
                sender.flush()
            finally:
                os._exit(0)
    stack.callback(_end, child)
    return pipe


def _end(child: int) -> None:
    try:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
    except (ProcessLookupError, ChildProcessError):  # the program reaps its children itself
        pass


def _received(pipe: IO[bytes] | None) -> list[Any] | None:
    try:
        return pickle.load(pipe) if pipe else None
    except (EOFError, pickle.UnpicklingError):
        return None
