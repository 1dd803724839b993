"""`Function`: a simulator written in Python, with a ledger and parallel runs."""

import functools
import hashlib
import math
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_count
from bayesrisk.simulators.calls import as_outputs, check_simulator
from bayesrisk.simulators.code import FileFunction, describe
from bayesrisk.simulators.dispatch import Job, Request
from bayesrisk.simulators.ledger import Outcome
from bayesrisk.simulators.runner import Runner
from bayesrisk.simulators.workers import Portable, local_workers


@dataclass(frozen=True, eq=False)
class Function(Runner):
    """A simulator that is a Python function.

    Parameters
    ----------
    function : callable
        From one point, a `(d,)` array in the inputs' order, to a number. An error that it raises
        makes a failed run, whose log is the traceback.
    vectorized : bool
        It takes `(n, d)` points and returns `n` numbers instead. An error then stops the study.
    runs_per_call : int, optional
        The most points in one vectorised call; by default an equal share for each worker.
    workers : int, optional
        By default there are none, and the function runs in the calling program.

    The other options are those of every simulator; see the manual's page on them.
    """

    function: Callable[[Array], Any]
    _: KW_ONLY
    vectorized: bool = False
    runs_per_call: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_simulator("function", self.function)
        if self.runs_per_call is not None:
            check_count("runs_per_call", self.runs_per_call)

    @cached_property
    def _source(self) -> str:
        return hashlib.sha256(describe(self.function).encode()).hexdigest()

    def _definition(self) -> dict[str, Any]:
        # Two functions may differ in ways that their description misses, but not two in files.
        name = "" if isinstance(self.function, FileFunction) else self.name
        return {
            "function": self._source,
            "name": name,
            "order of the inputs": list(self.inputs.names),
        }

    def _local_workers(self) -> AbstractContextManager[Executor | None]:
        return local_workers(self.workers) if self.workers and self.workers > 1 else nullcontext()

    def _jobs(self, requests: list[Request], family: str) -> list[Job]:
        function, size = self.function, 1
        if self.vectorized:
            size = self.runs_per_call or math.ceil(len(requests) / (self.workers or 1))
        if self.executor is not None or (self.workers or 1) > 1:
            function = Portable(function)
        work, jobs = _many if self.vectorized else _one, []
        for block in (requests[i : i + size] for i in range(0, len(requests), size)):
            points = np.array([[r.point[name] for name in self.inputs.names] for r in block])
            jobs.append(Job(block, functools.partial(work, function, points)))
        return jobs


def _one(function: Callable[[Array], Any], points: Array) -> list[Outcome]:
    start = time.monotonic()
    try:
        output = function(points[0])
        if output is None:
            return [Outcome(math.nan, "it returned nothing", "", time.monotonic() - start)]
        try:
            value = float(as_outputs("the function", output, 1)[0])
        except InputError:
            failure, log = "it did not return one number", f"It returned:\n{output!r}"
            return [Outcome(math.nan, failure, log, time.monotonic() - start)]
    except (Exception, SystemExit) as error:
        failure = f"it raised {type(error).__name__}: {error}".splitlines()[0][:200]
        return [Outcome(math.nan, failure, traceback.format_exc(), time.monotonic() - start)]
    return [Outcome.of(value, "", time.monotonic() - start)]


def _many(function: Callable[[Array], Any], points: Array) -> list[Outcome]:
    start = time.monotonic()
    try:
        output = function(points)
    except Exception as error:
        raise InputError(
            f"The function raised {type(error).__name__}: {error}. Vectorised, it takes an (n, d) "
            "array, and returns NaN for a run that fails."
        ) from error
    values = as_outputs("the function", output, len(points)).tolist()
    return [Outcome.of(value, "", (time.monotonic() - start) / len(values)) for value in values]
