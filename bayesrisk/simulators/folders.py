"""One run of a command in its folder: starting it, stopping it, and reading how it ended."""

import json
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bayesrisk.errors import InputError
from bayesrisk.simulators import supervisor
from bayesrisk.simulators.ledger import Point
from bayesrisk.simulators.outcomes import Outcome, Reading
from bayesrisk.simulators.processes import DETACHED, end_processes
from bayesrisk.simulators.readings import read_output
from bayesrisk.simulators.templates import Template

_DETACHED = (
    ", and it returned while processes of its own were at work, which were then ended; make it "
    "wait for them, as Abaqus does with interactive"
)
_SUPERVISOR = f"import sys; sys.path += sys.argv[1:]; import {supervisor.__name__} as s; s.main()"


class Source(NamedTuple):
    """Where a command's output is read from.

    `result` is a file, or None for standard output. `pattern` is a regular expression, or None for
    the last line.
    """

    result: str | None
    pattern: str | None


@dataclass(frozen=True)
class FolderRun:
    """One run of a command. It is sent to a worker, which must see the same file system.

    Attributes
    ----------
    job : dict
        The run's description for `supervisor.supervise`, without the filled templates.
    keep : bool
        Whether the folder stays if the run works.
    markers : sequence of float
        Output values that mark a failed run.
    """

    job: dict[str, Any]
    point: Point
    sources: Mapping[str, Source]
    keep: bool
    markers: Sequence[float]

    @property
    def folder(self) -> Path:
        """The folder in which this run is made."""
        return Path(self.job["folder"])

    @property
    def places(self) -> dict[str, str]:
        """The key under which each named output is stored: its file and pattern, as JSON."""
        return {name: json.dumps(source) for name, source in self.sources.items()}

    def stop(self) -> None:
        """Ask the process that supervises the run, on whichever machine, to end the run."""
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / supervisor.STOP).touch()

    def __call__(self, decks: Mapping[str, Template]) -> list[Outcome] | None:
        if not supervisor.status_of(self.folder):
            texts = {name: deck.fill(self.point) for name, deck in decks.items()}
            paths = [str(Path(__file__).parents[2]), *filter(None, map(str, sys.path))]
            done = subprocess.run(
                [sys.executable, "-I", "-S", "-c", _SUPERVISOR, *paths],
                input=json.dumps({**self.job, "texts": texts}),
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                check=False,
                **DETACHED,
            )
            reason = done.stderr.strip().rpartition("\n")[2]
            if done.returncode > 0 and reason:
                raise InputError(f"The run in {self.folder} cannot be made or used. {reason}")
            if done.returncode:  # it was killed
                end_processes(supervisor.mark_of(self.folder))
        outcome = self.outcome()
        if not outcome:
            return None
        each = [outcome.of_output(name) for name in self.sources]
        if not (
            self.keep or any(result.failure or result.output in self.markers for result in each)
        ):
            shutil.rmtree(self.folder, ignore_errors=True)
        return [outcome]

    def outcome(self) -> Outcome | None:
        """How the run ended, with its outputs read from its folder; None if it has not ended."""
        status = supervisor.status_of(self.folder)
        if not status:
            return None
        log = str(self.folder)
        seconds = status["seconds"]
        code = status.get("code")
        if "unstarted" in status:
            failure = f"the command could not start ({status['unstarted']})"
        elif code is None:
            failure = f"it exceeded its time limit of {self.job['timeout'] or seconds:g} s"
        elif code < 0:
            failure = f"it was ended by signal {-code} ({signal.strsignal(-code)})"
        elif code:
            failure = f"it exited with status {code}"
        else:
            has_detached = status.get("detached", False)
            reply = {
                json.dumps(source): self._read(*source, has_detached=has_detached)
                for source in self.sources.values()
            }
            return Outcome.picked(reply, self.places, log, seconds)
        return Outcome.of(failure, log, seconds)

    def _read(self, result: str | None, pattern: str | None, *, has_detached: bool) -> Reading:
        """Read one output from the run's folder: from `result`, or else from standard output."""
        path = self.folder / (result or supervisor.STDOUT)
        reading = read_output(path, pattern, result or "its standard output")
        return reading + _DETACHED if has_detached and isinstance(reading, str) else reading
