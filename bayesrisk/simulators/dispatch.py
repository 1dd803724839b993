"""Handing jobs to an executor, and recording each result as it arrives, even after an error."""

import math
import queue
import time
from collections.abc import Callable, Sequence
from concurrent import futures
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

from bayesrisk._progress import say
from bayesrisk.errors import InputError
from bayesrisk.simulators.handover import hand_over
from bayesrisk.simulators.ledger import Point
from bayesrisk.simulators.outcomes import Outcome

_GRACE = 15  # seconds for stopped runs to end
_POLL = 0.1  # seconds; on Windows, Ctrl-C cannot break a wait that has no end
_TRIES = 3
_Future: TypeAlias = futures.Future[list[Outcome] | None]


class Request(NamedTuple):
    """A run to make: its point, and which attempt at that point it is, from 1."""

    point: Point
    attempt: int


class Job(NamedTuple):
    """One task for an executor, which makes the runs in `requests`.

    `work(shared)` returns an outcome for each request, or None if the job was stopped early.
    `shared` is data common to all the jobs submitted together, and is sent to a worker only once.
    """

    requests: list[Request]
    work: Callable[[Any], list[Outcome] | None]
    shared: Any
    stop: Callable[[], None] | None = None


def dispatch(
    jobs: Sequence[Job],
    executor: futures.Executor | None,
    record: Callable[[Job, list[Outcome]], None],
) -> None:
    """Do the jobs, in this thread if there is no executor, and `record` each as it ends."""
    if executor is None:
        for job in jobs:
            record(job, job.work(job.shared) or [])
        return
    handover = hand_over(executor, jobs[0].shared)
    pending: dict[_Future, tuple[Job, int]] = {}
    ended: queue.SimpleQueue[_Future] = queue.SimpleQueue()

    def submit(job: Job, tries: int) -> None:
        future = handover.submit(job.work)
        pending[future] = job, tries
        future.add_done_callback(ended.put)

    def take(future: _Future) -> None:
        job, tries = pending[future]
        outcomes = _result(future)
        if outcomes is not None:
            record(job, outcomes)
        elif tries < _TRIES:
            submit(job, tries + 1)
        else:
            raise InputError(
                f"A run was ended from outside {_TRIES} times, as by a job's limit on time or "
                "memory. Raise that limit, or give the simulator a shorter timeout, which makes "
                "such a run a failed one. Then run again."
            )
        del pending[future]

    def take_the_rest(seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while True:
            for future in [future for future in pending if future.done()]:
                with suppress(Exception):
                    outcomes = future.result()
                    if outcomes:
                        record(pending[future][0], outcomes)
                del pending[future]
            if not pending or time.monotonic() >= deadline:
                return
            time.sleep(_POLL)

    try:
        try:
            for job in jobs:
                submit(job, 1)
            while pending:
                with suppress(queue.Empty):
                    take(ended.get(timeout=_POLL))
        finally:
            handover.hold_back(pending)
    except Exception:
        take_the_rest(math.inf)  # runs under way are being paid for, so they finish
        raise
    except KeyboardInterrupt:
        if handover.outlasts_us and not jobs[0].stop:
            say("Waiting for the runs under way, which cannot be stopped. Ctrl-C leaves them")
            take_the_rest(math.inf)
        raise
    finally:
        stops = [job.stop for future, (job, _) in pending.items() if job.stop and not future.done()]
        for stop in stops:
            stop()
        take_the_rest(_GRACE if stops else 0)
        for future in pending:
            future.cancel()


def _result(future: _Future) -> list[Outcome] | None:
    """A finished job's outcomes.

    If the worker was lost, this raises an `InputError` instead of counting the runs as failed.
    """
    try:
        return future.result()
    except Exception as error:
        lost = isinstance(error, futures.BrokenExecutor | futures.CancelledError | OSError)
        if not (lost or type(error).__module__.startswith("distributed")):
            raise
        raise InputError(
            f"The workers were lost ({type(error).__name__}: {error}). Run again to go on. If a "
            "Python function crashes its process, run it as a command instead."
        ) from error
