"""What all simulators share: a ledger, parallel runs, and the report of those that fail."""

import copy
import hashlib
import json
import os
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd

from bayesrisk._parallel import available_cores
from bayesrisk._progress import stage
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, check_choice, check_count, check_number, listing
from bayesrisk.findings import Finding, announce
from bayesrisk.inputs.joint import Inputs, check_inputs
from bayesrisk.inputs.points import as_points
from bayesrisk.simulators.dispatch import Job, Request, dispatch
from bayesrisk.simulators.ledger import Entry, Ledger, Point, opened, point_key
from bayesrisk.simulators.outcomes import Outcome
from bayesrisk.simulators.workers import Workers

Changed: TypeAlias = Literal["refuse", "restart", "keep"]

# A simulator that starts with so many failures is set up wrongly, and more runs would be wasted.
_HOPELESS = 8
_TO_KEEP = "if the change cannot alter an output, pass --changed keep (changed='keep')."
_TO_REUSE = "to reuse them too, export them, fill in the new input's column, and fit that table."
READING_KEYS = {"result", "pattern", "index", "outputs"}  # a change of them needs no run again


@dataclass(frozen=True, eq=False)
class Runner(ABC):
    """A simulator: call it on points for their outputs, with NaN for a run that failed.

    Parameters
    ----------
    inputs : Inputs
    outputs : list or dict, optional
        The names of several outputs; a dict also says where each is. A call then returns a
        DataFrame, with NaN for an output that failed in a run.
    ledger : path, optional
        An SQLite file that records each run as it ends. A point that it has is not run again.
    name, tag : str
        The simulator's name in the ledger, and a note to store with each run.
    version : str
        Change it to stop reusing the ledger's runs, after a change to the simulator that cannot be
        detected automatically.
    failed : sequence of float
        Outputs that mark a failed run.
    changed : {"refuse", "restart", "keep"}
        What to do if the ledger's runs of this name came from another definition: raise an error,
        set them aside, or take them as this one's.
    retry_failed : bool
        Run again the points whose runs failed.
    workers : int, optional
        Runs at once on this machine.
    executor : concurrent.futures.Executor, optional
        Where to make the runs instead, such as a Dask client's `get_executor(pure=False)`.
    """

    inputs: Inputs
    _: KW_ONLY
    outputs: Sequence[str] | Mapping[str, Any] = ()
    ledger: str | os.PathLike[str] | None = None
    name: str = "simulator"
    tag: str = ""
    version: str = ""
    failed: Sequence[float] = ()
    changed: Changed = "refuse"
    retry_failed: bool = False
    workers: int | None = None
    executor: Executor | None = None
    _chosen: str | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        check_inputs(self.inputs)
        check_choice("value of changed", self.changed, get_args(Changed))
        markers = [check_number("Each of failed", x) for x in np.ravel(self.failed).tolist()]
        object.__setattr__(self, "failed", markers)
        names = [self.outputs] if isinstance(self.outputs, str) else list(self.outputs)
        are_text = all(isinstance(name, str) and name for name in names)
        if (
            isinstance(self.outputs, str)
            or not are_text
            or len({*names, *self.inputs.names}) < len(names) + len(self.inputs)
        ):
            raise InputError(
                f"outputs must list names that no other output or input has, not {names!r}."
            )
        if self.workers is not None:
            check_count("workers", self.workers, most=4096)
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise InputError(
                "executor must be a concurrent.futures.Executor; for a Dask client, pass its "
                "get_executor(pure=False)."
            )
        if self.ledger is not None:
            object.__setattr__(self, "ledger", Path(self.ledger).absolute())

    @abstractmethod
    def _definition(self) -> dict[str, Any]:
        """All the settings that decide the simulator's outputs, as JSON data.

        Recorded runs are matched to the simulator by these. The keys appear in error messages.
        """

    @abstractmethod
    def _jobs(self, requests: list[Request], family: str) -> list[Job]:
        """The jobs that make the requested runs.

        `family` is a key shared by simulators that differ only in how their output is read.
        """

    @abstractmethod
    def _read_again(self, entry: Entry, family: str) -> Outcome | None:
        """This simulator's outputs, read from the recorded run `entry`; None if they are not there.

        The run was made by a simulator of the same `family`: one that differs only in what it
        reads.
        """

    def output(self, name: str, *, failed: Sequence[float] | None = None) -> Self:
        """Select one of the simulator's `outputs`. The ledger still gets them all from each run.

        Returns
        -------
        The same kind of simulator
            A copy whose calls return only that output. `failed` replaces its markers of failure.
        """
        check_choice("output", name, list(self.outputs))
        one = copy.copy(self)
        object.__setattr__(one, "_chosen", name)
        object.__setattr__(one, "failed", self.failed if failed is None else list(failed))
        return one

    def check(self) -> list[Finding]:
        """Check the simulator without a run. A fault raises an `InputError`.

        Returns
        -------
        list of Finding
            Lesser faults, which do not stop the runs.
        """
        self.recorded()
        changes = self._kept_changes()
        return [KEPT_RUNS.finding(simulator=self.name, changes=listing(changes))] * bool(changes)

    def _local_workers(self) -> Workers | None:
        """The executor on this machine; None makes the runs in the calling thread."""
        return Workers(self.workers or available_cores())

    def _opened(self) -> AbstractContextManager[Ledger]:
        return opened(None if self.ledger is None else Path(self.ledger))

    def _whole_definition(self) -> dict[str, Any]:
        return {"inputs": sorted(self.inputs.names), "version": self.version, **self._definition()}

    def _kept_changes(self) -> list[str]:
        """What has been changed, and declared harmless, since some of its recorded runs."""
        if self.ledger is None or not Path(self.ledger).exists():
            return []
        with self._opened() as ledger:
            earlier = ledger.definitions(self._identify(ledger, enter=False)[1])
        now = self._whole_definition()
        return sorted(set().union(*(_differences(each, now) for each in earlier)) - READING_KEYS)

    def _identify(self, ledger: Ledger, *, enter: bool) -> tuple[int | None, str]:
        """This simulator's number in the ledger, and its family.

        A family is shared by simulators that differ only in how their output is read. A new
        simulator is added to the ledger if `enter` is true, and otherwise its number is None.
        """
        definition = self._whole_definition()
        number = ledger.find(definition)
        if number is not None:
            return number, ledger.family(number)
        making = {key: value for key, value in definition.items() if key not in READING_KEYS}
        family = hashlib.sha256(json.dumps(making, sort_keys=True).encode()).hexdigest()
        latest = ledger.latest(self.name)
        if latest:
            old, before, count = latest
            differing = _differences(before, definition)
            is_kept = self.changed == "keep" and not differing & {"inputs", "version"}
            if differing <= READING_KEYS or is_kept:
                number = None if differing & READING_KEYS else old
                family = ledger.family(old)
            elif "version" not in differing and self.changed != "restart":
                raise InputError(
                    f"{self.ledger} has {count} run(s) of {self.name!r} that worked. It has "
                    f"changed since: {listing(sorted(differing))}. Undo the change; or give it a "
                    "new version, which sets those runs aside; or, "
                    + (_TO_REUSE if "inputs" in differing else _TO_KEEP)
                )
        if not enter:
            return number, family
        ledger.define(definition, number or ledger.new_simulator(self.name, family))
        return ledger.find(definition), family

    def _marked(self, outcome: Outcome, name: str | None = None) -> Outcome:
        """The outcome of the output `name`, by default the one selected with `output`.

        It becomes a failure if its value is one of `self.failed`, the values that mark a failed
        run.
        """
        name = name or self._chosen
        if name:
            outcome = outcome.of_output(name)
        if outcome.output not in self.failed or outcome.outputs:
            return outcome
        return replace(
            outcome, output=np.nan, failure=f"the output is the marker {outcome.output:g}"
        )

    def _failures(self, outcome: Outcome) -> list[bool]:
        """Whether each output failed."""
        return [bool(self._marked(outcome, name).failure) for name in self.outputs or [""]]

    def _carried(
        self, ledger: Ledger, number: int | None, family: str, known: Collection[str]
    ) -> dict[str, Entry]:
        """Runs reused from simulators that differ from this one only in how their output is read.

        This simulator's outputs are read from each. `number` and `family` identify it in the
        ledger. Points whose keys are in `known` are left out.
        """
        others = {k: e for k, e in ledger.entries_of_kin(family, number).items() if k not in known}
        outcomes = {key: self._read_again(entry, family) for key, entry in others.items()}
        return {
            key: replace(others[key], outcome=outcome)
            for key, outcome in outcomes.items()
            if outcome
        }

    def recorded(self, *, before_tag: bool = False) -> list[Entry]:
        """This simulator's runs in the ledger.

        With `before_tag`, only those that are older than the first run with this simulator's `tag`.

        Returns
        -------
        list of Entry
            The latest run at each point, with its `point`, `attempt` and `outcome`.
        """
        if self.ledger is None or not Path(self.ledger).exists():
            return []
        with self._opened() as ledger:
            number, family = self._identify(ledger, enter=False)
            entries = ledger.entries(number)
            entries |= self._carried(ledger, number, family, entries)
            end = ledger.first_tagged(self.tag) if before_tag else np.inf
        return [
            replace(e, outcome=self._marked(e.outcome)) for e in entries.values() if e.number < end
        ]

    def __call__(self, X: Any) -> Any:
        names = self.inputs.names
        points: list[Point] = names.frame(as_points(X, names)).to_dict("records")
        keys = list(map(point_key, points))
        with self._opened() as ledger:
            number, family = self._identify(ledger, enter=True)
            assert number is not None
            known = ledger.entries(number)
            carried = self._carried(ledger, number, family, known)
            if carried:
                ledger.record(
                    number, [(e.point, e.attempt, e.outcome, e.tag) for e in carried.values()]
                )
            known |= carried
            failures = {key: self._failures(entry.outcome) for key, entry in known.items()}
            # If nothing has ever worked, the fault was the set-up's and not the points'.
            unproven = all(map(all, failures.values()))
            requests = [
                Request(point, known[key].attempt + 1 if key in known else 1)
                for key, point in dict(zip(keys, points, strict=True)).items()
                if key not in known or (any(failures[key]) and (self.retry_failed or unproven))
            ]
            if requests:
                announce(self.check())
                self._make(sorted(requests, key=lambda r: r.attempt), ledger, number, known)
            known = ledger.entries(number)
        columns = {}
        for name in [self._chosen] if self._chosen else list(self.outputs) or [""]:
            outcomes = [self._marked(known[key].outcome, name) for key in keys]
            announce(failure_findings(self._title(name), outcomes))
            columns[name] = np.array([outcome.output for outcome in outcomes])
        if self._chosen or not self.outputs:
            return columns[name]
        return pd.DataFrame(columns, X.index if isinstance(X, pd.DataFrame) else None)

    def _title(self, output: str | None) -> str:
        return f"{self.name}, output {output}" if output else self.name

    def failures(self) -> Iterator[Finding]:
        """Say why this simulator's runs in the ledger failed.

        Returns
        -------
        iterator of Finding
            One for each cause of failure, the commonest first, up to ten.
        """
        return failure_findings(self._title(self._chosen), (e.outcome for e in self.recorded()))

    def _make(
        self, requests: list[Request], ledger: Ledger, number: int, known: Mapping[str, Entry]
    ) -> None:
        names = list(self.outputs) or [""]
        # The new outcomes of each output that has never worked.
        seen: dict[str, list[Outcome]] = {
            name: []
            for name in names
            if all(self._marked(entry.outcome, name).failure for entry in known.values())
        }
        jobs = self._jobs(requests, ledger.family(number))

        def record(job: Job, outcomes: list[Outcome]) -> None:
            for k, request in enumerate(job.requests):
                earlier = known.get(point_key(request.point))
                if earlier:
                    outcomes[k] = outcomes[k].over(earlier.outcome, self.outputs)
            pairs = zip(job.requests, outcomes, strict=True)
            ledger.record(number, [(*request, outcome, self.tag) for request, outcome in pairs])
            finished()
            for name, so_far in seen.items():
                so_far += (self._marked(outcome, name) for outcome in outcomes)
                if len(so_far) >= _HOPELESS and all(outcome.failure for outcome in so_far):
                    cause = next(failure_findings(self._title(name), so_far)).message
                    raise InputError(
                        f"No run has worked yet{f' for {name!r}' * bool(name)}, so the rest are "
                        f"held back. {cause} Mend that, and run again"
                        f"{', trying failed runs again' * (len(names) > 1)}."
                    )

        with ExitStack() as stack:
            stack.enter_context(ledger.expecting(number))
            executor = self.executor
            local_workers = self._local_workers() if executor is None else None
            if local_workers:
                executor = stack.enter_context(local_workers)
            finished = stack.enter_context(stage(f"Running {self.name}", len(jobs)))
            dispatch(jobs, executor, record)


def _differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> set[str]:
    return {key for key in {*first, *second} if first.get(key) != second.get(key)}


KEPT_RUNS = Check(
    "kept-runs",
    topic="Studies and simulators",
    when="A simulator's runs were kept across a change, by `--changed keep`.",
    fails=False,
    message=(
        "Some runs of {simulator!r} were made with another {changes}. That change was declared "
        "harmless."
    ),
    remedy="If it could alter an output, state a new version, which sets those runs aside.",
)
SIMULATOR_FAILURES = Check(
    "simulator-failures",
    topic="Studies and simulators",
    when="Runs failed; each cause has its own warning.",
    fails=False,
    message="{count} run(s) of {simulator!r} failed: {cause}.{where}",
    remedy="If they should work, mend that; --retry-failed (retry_failed=True) repeats them.",
)


def failure_findings(name: str, outcomes: Iterable[Outcome]) -> Iterator[Finding]:
    """Yield a finding for each of the ten commonest causes of failure among `outcomes`."""
    logs = defaultdict(list)
    for outcome in outcomes:
        if outcome.failure:
            logs[outcome.failure].append(outcome.log)
    for failure, its_logs in sorted(logs.items(), key=lambda item: (-len(item[1]), item[0]))[:10]:
        first = min(its_logs)
        where = (
            " A ledger keeps the details as its log."
            if "\n" in first
            else f" See {first}." * bool(first)
        )
        yield SIMULATOR_FAILURES.finding(
            count=len(its_logs), simulator=name, cause=failure, where=where
        )
