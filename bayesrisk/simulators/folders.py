"""One run of a command in its folder: starting it, stopping it, and reading how it ended."""

import json
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bayesrisk._numerals import parse_number
from bayesrisk.errors import InputError
from bayesrisk.simulators import supervisor
from bayesrisk.simulators.ledger import Point
from bayesrisk.simulators.outcomes import Outcome
from bayesrisk.simulators.processes import DETACHED, end_processes
from bayesrisk.simulators.templates import Template

_BLOCK = 2**26  # bytes of an output file, which may be a solver's whole log, that are read at once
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
                text=True,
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
            reply = {json.dumps(source): self._read(*source) for source in self.sources.values()}
            return Outcome.picked(reply, self.places, log, seconds)
        return Outcome.of(failure, log, seconds)

    def _read(self, result: str | None, pattern: str | None) -> float | str:
        """Read one output from the run's folder: a number, or text that says why there is none.

        `result` is the file, or None for standard output. `pattern` is a regular expression, or
        None for the last line.
        """
        source = result or "its standard output"
        blocks = _backwards(self.folder / (result or supervisor.STDOUT))
        try:
            if pattern is None:
                last = next(filter(None, map(str.strip, blocks)), "").rpartition("\n")[2]
                cell = last.rpartition("=")[2]
                missing = f"the last line of {source} is no number, and there is no pattern"
            else:
                matches = next(filter(None, map(re.compile(pattern, re.M).findall, blocks)), [])
                if not matches:
                    return f"nothing in {source} matches the pattern"
                cell = matches[-1]
                missing = f"what the pattern matches in {source} is no number"
        except OSError:
            return f"it wrote no {source}"
        cell = cell.strip()
        if re.fullmatch(r"[+-]?(nan|inf|infinity)", cell, re.IGNORECASE):
            return float(cell)
        # Spaces or commas here part two numbers, and do not group one's thousands.
        number = None if re.search(r"[\s,]", cell) else parse_number(cell, ".")
        return missing if number is None else number


def _backwards(path: Path) -> Iterator[str]:
    """Yield a file's text in blocks of whole lines, the last block first.

    The blocks overlap, for a match that spans several lines.
    """
    with path.open("rb") as file:
        end = file.seek(0, 2)
        overlap = _BLOCK // 64
        while True:
            start = max(end - _BLOCK, 0)
            file.seek(start)
            if start:
                file.readline(overlap // 2)
            data = file.read(end - file.tell()) + file.readline(overlap)
            yield data.decode("utf-8-sig", errors="replace").replace("\r\n", "\n")
            if not start:
                return
            end = start + overlap
