"""`Function`: a simulator written in Python, whose runs can be recorded and made in parallel."""

import errno
import functools
import hashlib
import itertools
import math
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import as_floats
from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_count
from bayesrisk.simulators.calls import as_outputs, check_simulator
from bayesrisk.simulators.code import FileFunction, describe
from bayesrisk.simulators.dispatch import Job, Request
from bayesrisk.simulators.ledger import Entry
from bayesrisk.simulators.outcomes import Outcome, Reading, check_order
from bayesrisk.simulators.process_worker import ProcessWorker
from bayesrisk.simulators.runner import Runner
from bayesrisk.simulators.workers import Portable, Workers

_MISSHAPEN = "it did not return"


@dataclass(frozen=True, eq=False)
class Function(Runner):
    """A simulator that is a Python function.

    Parameters
    ----------
    function : callable
        From one point, a `(d,)` array in the inputs' order, to a number. An error that it raises
        makes a failed run, whose log is the traceback. With `outputs` it returns a dict of them by
        name, or a sequence in their order. A category of text comes as its label.
    vectorized : bool
        It takes `(n, d)` points and returns `n` numbers instead. An error then stops the study.
    runs_per_call : int, optional
        The most points in one vectorised call; by default an equal share for each worker. Not used
        unless `vectorized`.
    workers : int, optional
        Processes that run it at once. By default, or with 1, it runs in the calling program.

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
        keys = {
            "function": self._source,
            "name": name,
            "order of the inputs": list(self.inputs.names),
        }
        return keys | ({"outputs": list(self.outputs)} if self.outputs else {})

    def _read_again(self, entry: Entry, family: str) -> Outcome | None:
        old = entry.outcome
        names = list(self.outputs)
        if old.failure and not old.reply:
            return old
        is_named = any(place.startswith("key") for place in old.reply)
        if old.outputs and not is_named and self.changed == "keep":
            outcome = Outcome.picked(old.outputs, {name: name for name in names}, "", old.seconds)
        else:
            outcome = _outcome(old.reply or {"place 0": old.output}, names, old.seconds)
        if not is_named and self.changed != "keep":
            check_order(list(old.outputs), names)
        if outcome.failure.startswith(_MISSHAPEN) and not old.failure:
            raise InputError(
                f"The runs of {self.name!r} in {self.ledger} do not fit its outputs: "
                f"{outcome.failure}. If it returned one number, name that output alone for one run "
                "of the study, and then add the others. A new version sets those runs aside."
            )
        return outcome

    def _local_workers(self) -> Workers | None:
        return Workers(self.workers, ProcessWorker) if self.workers and self.workers > 1 else None

    def _jobs(self, requests: list[Request], family: str) -> list[Job]:
        function = self.function
        size = 1
        if self.vectorized:
            size = self.runs_per_call or math.ceil(len(requests) / (self.workers or 1))
        if self.executor is not None or (self.workers or 1) > 1:
            function = Portable(function)
        work = _many if self.vectorized else _one
        jobs = []
        blocks = [requests[i : i + size] for i in range(0, len(requests), size)]
        # With as many points as outputs, a reply's rows could not be told from its columns.
        halves = ([x[:1], x[1:]] if len(x) == len(self.outputs) > 1 else [x] for x in blocks)
        for block in itertools.chain.from_iterable(halves):
            rows = [[r.point[name] for name in self.inputs.names] for r in block]
            points = np.array(rows, object if self.inputs.names.texts else float)
            jobs.append(Job(block, functools.partial(work, points, list(self.outputs)), function))
        return jobs


def _one(points: Array, names: list[str], function: Callable[[Array], Any]) -> list[Outcome]:
    start = time.monotonic()
    try:
        output = function(points[0])
    except (Exception, SystemExit) as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(f"The function met a full disk ({error}). Make room.") from error
        failure = f"it raised {type(error).__name__}: {error}".splitlines()[0][:200]
        return [Outcome(math.nan, failure, traceback.format_exc(), time.monotonic() - start)]
    seconds = time.monotonic() - start
    if output is None:
        return [Outcome(math.nan, "it returned nothing", "", seconds)]
    if isinstance(output, pd.Series | pd.DataFrame) and not names:
        output = output.to_numpy()
    [reply] = _replies(output.to_dict() if isinstance(output, pd.Series) else output, 1)
    outcome = _outcome(reply, names, seconds)
    is_misshapen = outcome.failure.startswith(_MISSHAPEN)
    return [replace(outcome, log=f"It returned:\n{output!r}") if is_misshapen else outcome]


def _many(points: Array, names: list[str], function: Callable[[Array], Any]) -> list[Outcome]:
    start = time.monotonic()
    try:
        output = function(points)
    except Exception as error:
        raise InputError(
            f"The function raised {type(error).__name__}: {error}. Vectorised, it takes an (n, d) "
            "array, and returns NaN for a run that fails."
        ) from error
    seconds = (time.monotonic() - start) / len(points)
    if not names:
        values = as_outputs("the function", output, len(points)).tolist()
        return [Outcome.of(value, "", seconds) for value in values]
    replies = _replies(output, len(points))
    if len(replies[0]) == len(points) > 1 and "place 0" in replies[0]:
        replies = [{} for _ in points]  # a square's rows cannot be told from its columns
    return [_outcome(reply, names, seconds) for reply in replies]


def _replies(output: Any, count: int) -> list[dict[str, Reading]]:
    """Split a function's `output` into a dict for each of `count` points, by name or position."""
    columns = {}
    if isinstance(output, Mapping | pd.DataFrame):
        for name in output:
            with suppress(InputError):
                columns[f"key {name}"] = as_outputs("", output[name], count)
    else:
        with suppress(InputError):
            values = as_floats("", output)
            values = values if values.shape[:1] == (count,) else values.T
            if count == 1 or values.shape[:1] == (count,):
                columns = {f"place {k}": x for k, x in enumerate(values.reshape(count, -1).T)}
    return [{key: float(column[row]) for key, column in columns.items()} for row in range(count)]


def _outcome(reply: Mapping[str, Reading], names: list[str], seconds: float) -> Outcome:
    if list(reply) == ["place 0"] and not names:
        return Outcome.of(reply["place 0"], "", seconds)
    if any(f"key {name}" in reply for name in names):
        return Outcome.picked(reply, {name: f"key {name}" for name in names}, "", seconds)
    places = [f"place {k}" for k in range(len(names))]
    if names and list(reply) == places:
        return Outcome.picked(reply, dict(zip(names, places, strict=True)), "", seconds)
    wanted = f"a dict of its outputs, or {len(names)} numbers" if names else "one number"
    return Outcome(math.nan, f"{_MISSHAPEN} {wanted}", "", seconds, reply=reply)
