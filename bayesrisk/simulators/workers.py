"""An executor whose workers start on demand and make one run at a time.

The loss of one worker does not affect the others.
"""

import multiprocessing
import os
import signal
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any

import cloudpickle
import psutil

from bayesrisk._parallel import script_hidden
from bayesrisk._types import Array
from bayesrisk.simulators.processes import MARK, end_processes


class Worker:
    """A worker that makes one run after another. This base kind runs them in its pool's thread."""

    is_spent = False  # a fresh one should take its place

    def is_ready(self) -> bool:
        """Whether the worker can take its first run yet."""
        return True

    def run(self, work: Callable[[], Any]) -> Any:
        """Do `work`, and return its result."""
        return work()

    def close(self) -> None:
        """End the worker, and its run if it can. Any thread may call this, and more than once."""


class Workers(Executor):
    """An executor with at most `count` workers, each made by `hire` when it is needed.

    Unlike `ThreadPoolExecutor`, it never holds up a program's exit.
    """

    def __init__(self, count: int, hire: Callable[[], Worker] = Worker) -> None:
        self._count = count
        self._hire = hire
        self._waiting: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._threads: dict[threading.Thread, Worker | None] = {}
        self._lock = threading.Lock()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        with self._lock:
            self._waiting.append((future, partial(fn, *args, **kwargs)))
            if len(self._threads) < self._count:
                thread = threading.Thread(target=self._serve, daemon=True)
                self._threads[thread] = None
                thread.start()
        return future

    def shutdown(self, wait: bool = False, *, cancel_futures: bool = True) -> None:
        """Drop the runs that wait, and close every worker."""
        with self._lock:
            workers = list(filter(None, self._threads.values()))
            for future, _ in self._waiting:
                future.cancel()
        threads = [threading.Thread(target=worker.close, daemon=True) for worker in workers]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()

    def _is_wanted(self) -> bool:
        while self._waiting and self._waiting[0][0].cancelled():
            self._waiting.popleft()
        return bool(self._waiting)

    def _next(self) -> tuple[Future[Any], Callable[[], Any]] | None:
        with self._lock:
            while self._waiting:
                task = self._waiting.popleft()
                if task[0].set_running_or_notify_cancel():
                    return task
        return None

    def _serve(self) -> None:
        while True:
            with self._lock:
                if not self._is_wanted():
                    del self._threads[threading.current_thread()]
                    return
            try:
                with closing(self._hire()) as worker:
                    self._threads[threading.current_thread()] = worker
                    self._employ(worker)
            except Exception as error:  # it could not start
                task = self._next()
                if task:
                    task[0].set_exception(error)

    def _employ(self, worker: Worker) -> None:
        while not worker.is_ready():
            time.sleep(0.1)
            with self._lock:
                if not self._is_wanted():
                    return
        while not worker.is_spent:
            task = self._next()
            if task is None:
                return
            future, work = task
            try:
                future.set_result(worker.run(work))
            except BaseException as error:
                future.set_exception(error)
                return


class Portable:
    """Wraps a function to be pickled by value, so that even a lambda can reach a worker."""

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self._function = function

    def __call__(self, points: Array) -> Any:
        return self._function(points)

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (cloudpickle.dumps(self._function),)


class ProcessWorker(Worker):
    """A worker that is a process on this machine. It is spawned, as forking threads is unsafe."""

    def __init__(self) -> None:
        self._mark = uuid.uuid4().hex
        context = multiprocessing.get_context("spawn")
        self._pool = ProcessPoolExecutor(1, context, _start_process, (self._mark,))
        self._process: psutil.Process | None = None
        self._is_busy = False
        self._closing = threading.Lock()

    def is_ready(self) -> bool:
        with script_hidden():
            started = self._pool.submit(os.getpid)
        self._process = psutil.Process(started.result())
        return True

    def run(self, work: Callable[[], Any]) -> Any:
        self._is_busy = True
        result = self._pool.submit(work).result()
        self._is_busy = False
        return result

    def close(self) -> None:
        with self._closing:
            if self._is_busy:
                end_processes(self._mark, self._process)
            self._pool.shutdown()


def _start_process(mark: str) -> None:
    """Set up a worker process to ignore Ctrl-C, and to end when its parent process does.

    `mark` is put in its environment, so that the processes that it starts can be found and ended.
    """

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        end_processes(mark, psutil.Process())
        os._exit(1)

    os.environ[MARK] = mark
    if hasattr(os, "setsid"):
        os.setsid()
    else:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
