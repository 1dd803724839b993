"""Giving work to an executor, and taking back that which has not begun."""

import functools
import sys
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Any

import cloudpickle

from bayesrisk._parallel import script_hidden


class Handover:
    """Submits work to an ordinary executor, whose running futures cannot be cancelled.

    Each piece of work is a function, called with the same argument `shared`, which may be large.
    """

    outlasts_us = False  # whether a run that nothing can stop goes on after this program ends

    def __init__(self, executor: Executor, shared: Any) -> None:
        self._executor = executor
        self._shared = shared

    def submit(self, work: Callable[[Any], Any]) -> Future[Any]:
        """Submit `work(shared)` to the executor, and return its future."""
        with script_hidden():
            return self._executor.submit(work, self._shared)

    def hold_back(self, futures: Iterable[Future[Any]]) -> None:
        """Keep the work that has not begun from running. Work that is under way goes on."""
        for future in futures:
            future.cancel()


class DaskHandover(Handover):
    """Submits work to a Dask executor, and can skip unstarted work without cancelling futures.

    Dask would cancel a future even in mid-run, losing its result. So each task first asks the
    scheduler whether to go ahead. The scheduler also keeps the one copy of the tasks' common data.
    """

    outlasts_us = True

    def __init__(self, executor: Any, shared: Any) -> None:
        self._executor = executor
        self._client = executor._client
        self._key = f"bayesrisk-{uuid.uuid4().hex}"
        self._client.set_metadata(self._key, {"wanted": True, "shared": cloudpickle.dumps(shared)})

    def submit(self, work: Callable[[Any], Any]) -> Future[Any]:
        return self._executor.submit(functools.partial(_if_wanted, self._key, work))

    def hold_back(self, futures: Iterable[Future[Any]]) -> None:
        with suppress(Exception):  # a scheduler that is gone starts nothing
            self._client.set_metadata(self._key, {})


def hand_over(executor: Executor, shared: Any) -> Handover:
    """An object that submits work to `executor`, passing `shared` to each piece of work.

    It is a `DaskHandover` for a Dask executor, and otherwise a plain `Handover`.
    """
    dask = sys.modules.get("distributed.cfexecutor")
    is_dask = dask is not None and isinstance(executor, dask.ClientExecutor)
    return (DaskHandover if is_dask else Handover)(executor, shared)


def _if_wanted(key: str, work: Callable[[Any], Any]) -> Any:
    if not _from_scheduler(key, "wanted"):
        return None
    shared = _shared(key)
    return work(cloudpickle.loads(shared)) if shared else None


@functools.lru_cache(1)
def _shared(key: str) -> bytes | None:
    return _from_scheduler(key, "shared")


def _from_scheduler(key: str, part: str) -> Any:
    from distributed import get_client

    return get_client().get_metadata([key, part], None)
