"""Where a study's runs are made: on this machine, on a Dask cluster, or in a queue's jobs."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from bayesrisk.errors import InputError, listing, needs
from bayesrisk.simulators.queues import Queue, queued
from bayesrisk.study.statement.schema import Execution

JOBS = 10


def queue_of(table: Execution) -> Queue | None:
    """The batch queue that the study's [execution] table states, if any."""
    keys = {k: x for k, x in table.stated().items() if k not in ("workers", "scheduler")}
    if table.queue is None:
        stray = keys.keys() - {"cores"}
        if stray:
            raise InputError(f"{listing(sorted(stray))} goes with queue, which it lacks. Add that.")
        return None
    if table.scheduler is not None:
        raise InputError("it has a queue and a scheduler. Keep one.")
    lacking = [key for key in ("memory", "walltime") if key not in keys]
    if lacking:
        raise InputError(f"a queue needs {listing(lacking)}, for each job. Add that.")
    return Queue(**keys)


def executor_of(
    table: Execution, workers: int | None, scheduler: str | None, base: Path, out: Path
) -> AbstractContextManager[Executor | None]:
    """A context that yields the executor for a study's runs, or None to use this machine.

    The flags `workers` and `scheduler` take precedence over the [execution] table.
    """
    scheduler = scheduler or (None if workers else table.scheduler)
    if scheduler:
        return _dask(scheduler, base)
    queue = None if workers else queue_of(table)
    if queue:
        return queued(queue, table.workers or JOBS, out / "jobs")
    return nullcontext()


@contextmanager
def _dask(scheduler: str, base: Path) -> Iterator[Any]:
    """A Dask executor. `scheduler` is an address, or the JSON file that a scheduler wrote."""
    where = {"address": scheduler}
    if scheduler.endswith(".json"):
        file = next((p for p in (base / scheduler, Path(scheduler)) if p.is_file()), None)
        if file is None:
            raise InputError(f"There is no scheduler file {scheduler}. Start the scheduler first.")
        where = {"scheduler_file": str(file)}
    try:
        client = needs("distributed", "dask").Client(**where, set_as_default=False, timeout=10)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start it, or correct the address."
        ) from error
    with client:
        yield client.get_executor(pure=False)
