"""Runs in the jobs of a batch queue: dask-jobqueue submits them, and a Dask worker serves each."""

import math
import re
import shlex
import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeAlias

from bayesrisk._parallel import thread_counts
from bayesrisk.errors import InputError, needs
from bayesrisk.simulators.workers import Worker, Workers

System: TypeAlias = Literal["slurm", "pbs", "sge", "lsf"]
_PRIVATE = "127.0.0.1:0"  # for the status pages that Dask always serves
_MARGIN = 1.5  # a job takes a further run only with time for so many of the longest so far


@dataclass(frozen=True)
class Queue:
    """A batch system, and the resources that each job asks for. A job makes one run at a time."""

    queue: System
    memory: str
    walltime: str
    cores: int = 1
    partition: str | None = None
    account: str | None = None
    directives: Sequence[str] = ()
    prologue: Sequence[str] = ()
    interface: str | None = None

    @cached_property
    def seconds(self) -> int:
        """A job's wall time, in seconds."""
        match = re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", self.walltime.strip())
        parts = [int(part or 0) for part in match.groups()] if match else [0] * 4
        total = sum(a * b for a, b in zip(parts, (86400, 3600, 60, 1), strict=True))
        if not total:
            raise InputError(
                f'walltime is {self.walltime!r}. Write hours, minutes and seconds, as "02:00:00".'
            )
        return total

    @property
    def kind(self) -> Any:
        """The dask-jobqueue cluster class for this batch system, such as `SLURMCluster`."""
        return getattr(needs("dask_jobqueue", "dask"), f"{self.queue.upper()}Cluster")

    def check(self) -> None:
        """Refuse settings, or a missing program, that would keep a job from being submitted."""
        self.options(Path())
        needs("cryptography", "dask")
        program = self.kind.job_cls.submit_command
        if not shutil.which(program):
            raise InputError(
                f"{program!r} is not on the PATH. Run the study where {self.queue} jobs are "
                "submitted, or on this machine with --workers."
            )
        if self.interface is not None:
            try:
                needs("distributed.utils", "dask").get_ip_interface(self.interface)
            except ValueError as error:
                raise InputError(f"interface: {error}.") from None

    def options(self, folder: Path) -> dict[str, Any]:
        """The arguments of dask-jobqueue's jobs, whose logs go into `folder`."""
        if not re.fullmatch(r"[1-9]\d*(\.\d+)? ?[MGT](i?B)?", self.memory, re.IGNORECASE):
            raise InputError(f'memory is {self.memory!r}. Write it with its unit, as "16GB".')
        hours, minutes = divmod(math.ceil(self.seconds / 60), 60)
        directives = list(self.directives)
        if self.queue == "sge" and not any(line.startswith("-pe") for line in directives):
            each = needs("dask.utils", "dask").parse_bytes(self.memory) // self.cores // 10**6
            directives += [f"-pe smp {self.cores}", f"-l h_vmem={each}m"]
        return {
            "cores": self.cores,
            "memory": self.memory,
            "walltime": f"{hours:02}:{minutes:02}" + ":00" * (self.queue != "lsf"),
            "queue": self.partition,
            "account" if self.queue in ("slurm", "pbs") else "project": self.account,
            "job_name": "bayesrisk",
            "job_extra_directives": directives,
            "job_script_prologue": [
                *(f"export {key}={count}" for key, count in thread_counts(self.cores).items()),
                *self.prologue,
            ],
            "log_directory": str(folder),
            "interface": self.interface,
            "processes": 1,
            "nanny": False,  # it would hold the solver to one thread
            # The queue keeps the limit on memory.
            "worker_extra_args": ["--memory-limit", "0", "--dashboard-address", _PRIVATE],
        }


@contextmanager
def queued(queue: Queue, jobs: int, folder: Path) -> Iterator[Workers]:
    """Yield an executor that makes runs in at most `jobs` batch jobs, submitted as needed."""
    queue.check()
    with ExitStack() as stack:
        site = _Site(queue, folder.absolute(), stack)
        with Workers(jobs, lambda: _QueuedWorker(site)) as workers:
            yield workers


class _Site:
    """The Dask scheduler that the jobs report to, started with the first of them."""

    def __init__(self, queue: Queue, folder: Path, stack: ExitStack) -> None:
        self.queue = queue
        self.folder = folder
        self.longest = 0.0
        self._stack = stack
        self._lock = threading.Lock()
        self.cluster: Any = None
        self.client: Any = None

    def submit(self, name: str) -> Any:
        """Submit a new batch job, and return it.

        The job's script writes a file when it starts and when it ends, since the queue reports
        neither.
        """
        with self._lock:
            if self.client is None:
                self._start()
        options = dict(self.cluster.new_spec["options"])
        stem = shlex.quote(str(self.folder / name))
        options["job_script_prologue"] = [
            f"exec > {stem}.log 2>&1",
            f"ended() {{ touch {stem}.ended; }}; trap ended EXIT",
            *options["job_script_prologue"],
        ]
        job = self.cluster.job_cls(self.cluster.scheduler_address, name=name, **options)
        quoted = shlex.quote(str(self.folder))
        if quoted != str(self.folder):  # dask-jobqueue does not
            job.job_header = job.job_header.replace(str(self.folder), quoted)
            job._command_template = job._command_template.replace(str(self.folder), quoted)
        self.cluster.sync(job.start)
        return job

    def _start(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        self.cluster = self.queue.kind(
            security=True,  # or anyone on the cluster could run code as this user
            shared_temp_directory=str(self.folder),
            scheduler_options={
                "dashboard": False,
                "dashboard_address": _PRIVATE,
                "worker_ttl": self.queue.seconds,
            },
            silence_logs="critical",
            **self.queue.options(self.folder),
        )
        self._stack.enter_context(self.cluster)
        client = needs("distributed", "dask").Client(self.cluster, set_as_default=False)
        self.client = self._stack.enter_context(client)


class _QueuedWorker(Worker):
    def __init__(self, site: _Site) -> None:
        self._site = site
        self._name = uuid.uuid4().hex[:8]
        self._job: Any = None
        self._start = math.inf
        self._lock = threading.Lock()

    def is_ready(self) -> bool:
        log = self._site.folder / f"{self._name}.log"
        with self._lock:
            try:
                if self._job is None and not self.is_spent:
                    self._job = self._site.submit(self._name)
            except (RuntimeError, OSError, ValueError) as error:
                reason = " ".join(str(error).rpartition("stderr:")[2].split())
                raise InputError(
                    f"The queue took no job: {reason}. Correct [execution], and run again."
                ) from error
        if log.exists():
            self._start = min(self._start, time.monotonic())
        if self._is_connected():
            return True
        if log.with_suffix(".ended").exists():
            raise InputError(
                f"A job ended before it reached the study; {log} may say why. Its node needs this "
                "Python and these folders, and a route to this machine (see interface)."
            )
        return False

    def _is_connected(self) -> bool:
        return self._name in self._site.cluster.scheduler.aliases

    def run(self, work: Callable[[], Any]) -> Any:
        """Do `work` in this worker's batch job, and return its result; None if the job ends."""
        site = self._site
        began = time.monotonic()
        self._start = min(self._start, began)
        future = site.client.submit(_outlasting, work, workers=[self._name], pure=False)
        while not future.done() and self._is_connected():
            time.sleep(0.02)
        result = future.result(timeout=60) if future.done() and self._is_connected() else None
        future.cancel()
        site.longest = max(site.longest, time.monotonic() - began)
        left = self._start + site.queue.seconds - time.monotonic()
        self.is_spent = result is None or left < _MARGIN * site.longest
        return result

    def close(self) -> None:
        with self._lock, suppress(RuntimeError):
            job = self._job
            self._job = None
            self.is_spent = True
            if job is not None:
                self._site.cluster.sync(job.close)


def _outlasting(work: Callable[[], Any]) -> Any:
    """Do `work` in a thread that keeps its Dask worker's process alive until the work ends.

    Otherwise, if the main program were killed, the worker would exit and cut the run short.
    """
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=False).start()
    return future.result()
