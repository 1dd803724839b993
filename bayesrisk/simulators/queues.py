"""Runs in the jobs of a batch queue: dask-jobqueue submits them, and a Dask worker serves each."""

import math
import re
import shlex
import shutil
import signal
import subprocess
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
_BETWEEN_QUESTIONS = 30  # seconds, at which one worker asks the queue for or about its job
_ABSENCES = 3  # answers in a row that a job is gone, since a queue's answer may be late
_STATUS = {
    "slurm": ["squeue", "--noheader", "--jobs"],
    "pbs": ["qstat", "-f"],
    "sge": ["qstat", "-j"],
    "lsf": ["bjobs", "-noheader", "-o", "stat"],
}
_UNKNOWN_JOB = rb"(?i)invalid job|unknown job|has finished|do not exist|not found"
_ENDED = rb"(?m)^\s*(DONE|EXIT|job_state = [CF]|error reason.*)\s*$"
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
        handler = signal.getsignal(signal.SIGINT)
        package = needs("dask_jobqueue", "dask")
        if handler and signal.getsignal(signal.SIGINT) != handler:  # it makes Ctrl-C a silent exit
            signal.signal(signal.SIGINT, handler)
        return getattr(package, f"{self.queue.upper()}Cluster")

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

    def has(self, job: str) -> bool:
        """Whether the queue still has a job, waiting or running; True if it cannot be asked."""
        try:
            command = [*_STATUS[self.queue], job]
            asked = subprocess.run(command, capture_output=True, timeout=60, check=False)
        except (OSError, subprocess.TimeoutExpired):
            return True
        if asked.returncode:
            return not re.search(_UNKNOWN_JOB, asked.stdout + asked.stderr)
        return bool(asked.stdout.strip()) and not re.search(_ENDED, asked.stdout)

    def options(self, folder: Path) -> dict[str, Any]:
        """The arguments of dask-jobqueue's jobs, whose logs go into `folder`."""
        if not re.fullmatch(r"[1-9]\d*(\.\d+)? ?[MGT](i?B)?", self.memory, re.IGNORECASE):
            raise InputError(f'memory is {self.memory!r}. Write it with its unit, as "16GB".')
        hours, minutes = divmod(math.ceil(self.seconds / 60), 60)
        directives = list(self.directives)
        if self.queue == "sge" and not any(line.startswith("-pe") for line in directives):
            each = needs("dask.utils", "dask").parse_bytes(self.memory) // self.cores // 10**6
            directives += [f"-pe smp {self.cores}", f"-l h_vmem={each}m"]
        if self.queue in ("sge", "pbs") and not any(x.startswith("-S") for x in directives):
            directives.append("-S /bin/bash")  # these ignore the script's first line, and use csh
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
        self.jobs: set[str] = set()  # the names of those that the queue has taken, until they end
        self.patient_until = 0.0  # a queue may still count a job that has just ended
        self.submitting = threading.Lock()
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
        if self.queue.queue == "lsf":  # dask-jobqueue discards what bsub says of a refusal
            job._submit_job = lambda script: job._call(
                [f"{job.submit_command} < {shlex.quote(script)}"], shell=True
            )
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
        self._name = f"job-{uuid.uuid4().hex[:8]}"  # Dask would turn digits alone into a number
        self._job: Any = None
        self._start = math.inf
        self._next_question = 0.0
        self._absences = 0
        self._lock = threading.Lock()

    def is_ready(self) -> bool:
        site = self._site
        log = site.folder / f"{self._name}.log"
        is_due = time.monotonic() >= self._next_question
        if is_due:
            self._next_question = time.monotonic() + _BETWEEN_QUESTIONS
        with self._lock:
            if self._job is None:
                if is_due and not self.is_spent:
                    self._submit()
                return False
            job_id = self._job.job_id
        if log.exists():
            self._start = min(self._start, time.monotonic())
        if self._is_connected():
            return True
        if is_due:
            self._absences = 0 if site.queue.has(job_id) else self._absences + 1
        if log.with_suffix(".ended").exists() or self._absences >= _ABSENCES:
            raise InputError(
                f"A job ended before it reached the study; {log}, or another log beside it, may "
                "say why. Its node needs this Python and these folders, and a route to this "
                "machine (see interface)."
            )
        return False

    def _submit(self) -> None:
        """Submit this worker's job. While others are in the queue, a refusal is only a cap."""
        site = self._site
        with site.submitting:
            try:
                self._job = site.submit(self._name)
                site.jobs.add(self._name)
            except (RuntimeError, OSError, ValueError) as error:
                if site.jobs or time.monotonic() < site.patient_until:
                    return
                said = re.split(r"stdout:|stderr:", str(error), maxsplit=1)[-1]
                reason = " ".join(said.replace("stderr:", "").split())
                raise InputError(
                    f"The queue took no job: {reason}. Correct [execution], and run again."
                ) from error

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
                self._site.patient_until = time.monotonic() + _ABSENCES * _BETWEEN_QUESTIONS
                self._site.jobs.discard(self._name)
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
