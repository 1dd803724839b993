"""An executor whose workers start on demand and make one run at a time.

The loss of one worker does not affect the others.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import closing
from functools import partial
from typing import Any

import cloudpickle

from bayesrisk._types import Array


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
