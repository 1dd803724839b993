"""A worker that is a Python process of its own, and which imports nothing slow to start.

It uses plain pipes and not `multiprocessing`, which fails inside the workers of other pools.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import IO, Any

import cloudpickle
import psutil

from bayesrisk.simulators.processes import DETACHED, MARK, end_processes
from bayesrisk.simulators.workers import Worker

_START = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as worker; worker.serve()"
_LEAVING = 5  # seconds, for an idle process to end


class ProcessWorker(Worker):
    """Makes runs in another process on this machine, which Ctrl-C does not reach."""

    def __init__(self) -> None:
        self._mark = uuid.uuid4().hex
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, MARK: self._mark},
            **DETACHED,
        )
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._requests: IO[bytes] = self._process.stdin
        self._replies: IO[bytes] = self._process.stdout
        self._is_busy = False
        self._closing = threading.Lock()

    def run(self, work: Callable[[], Any]) -> Any:
        request = cloudpickle.dumps(work)
        self._is_busy = True
        try:
            _send(request, self._requests)
            reply = pickle.load(self._replies)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError) as error:
            raise BrokenExecutor("a process ended in the middle of a run") from error
        self._is_busy = False
        result, raised = pickle.loads(reply)
        if raised:
            raise raised
        return result

    def close(self) -> None:
        with self._closing:
            with suppress(OSError):
                self._requests.close()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(0 if self._is_busy else _LEAVING)
            if self._is_busy or self._process.poll() is None:
                end_processes(self._mark)
                self._process.kill()
                self._process.wait()
            self._replies.close()


def _send(message: bytes, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """Do the work that comes on standard input, until that is closed or its writer dies.

    The work itself sees an empty standard input, and prints to standard error.
    """
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    is_busy = threading.Event()

    def listen() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                request = pickle.load(requests)
                is_busy.set()
                waiting.put(request)
        if is_busy.is_set():
            end_processes(os.environ[MARK], psutil.Process())
            os._exit(1)
        waiting.put(None)

    threading.Thread(target=listen, daemon=True).start()
    for request in iter(waiting.get, None):
        reply: tuple[Any, Exception | None]
        try:
            reply = pickle.loads(request)(), None
        except Exception as error:
            reply = None, error
        is_busy.clear()
        _send(cloudpickle.dumps(reply), replies)
