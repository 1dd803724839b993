"""One run of a command in its folder: starting it, stopping it, and reading how it ended."""

import json
import math
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayesrisk._numerals import parse_number
from bayesrisk.errors import InputError
from bayesrisk.simulators import supervisor
from bayesrisk.simulators.ledger import Outcome
from bayesrisk.simulators.templates import Template

_TAIL_BYTES = 2**26  # of an output file, which may be a solver's whole log


@dataclass(frozen=True)
class FolderRun:
    """One run of a command. It is sent to a worker, which must see the same file system.

    Attributes
    ----------
    job : dict
        What `supervisor.supervise` takes, but for the filled `decks`.
    keep : bool
        Whether the folder stays if the run works.
    markers : sequence of float
        Outputs that say that it did not.
    """

    job: dict[str, Any]
    decks: Mapping[str, Template]
    point: Mapping[str, float]
    pattern: str | None
    keep: bool
    markers: Sequence[float]

    @property
    def folder(self) -> Path:
        """The run's own."""
        return Path(self.job["folder"])

    def stop(self) -> None:
        """Ask the run's supervisor, on whichever machine, to end it."""
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / supervisor.STOP).touch()

    def __call__(self) -> list[Outcome] | None:
        path = self.folder / supervisor.STATUS
        if not path.exists():
            texts = {name: deck.fill(self.point) for name, deck in self.decks.items()}
            done = subprocess.run(
                [sys.executable, "-I", "-S", supervisor.__file__],
                input=json.dumps({**self.job, "texts": texts}),
                capture_output=True,
                text=True,
                start_new_session=True,
                check=False,
            )
            if done.returncode > 0:
                reason = done.stderr.strip().splitlines()[-1]
                raise InputError(f"The run in {self.folder} cannot be made or used. {reason}")
        if not path.exists():
            return None
        outcome = self._outcome(json.loads(path.read_text()))
        if not (self.keep or outcome.failure or outcome.output in self.markers):
            shutil.rmtree(self.folder, ignore_errors=True)
        return [outcome]

    def _outcome(self, status: dict[str, Any]) -> Outcome:
        log, seconds, code = str(self.folder), status["seconds"], status.get("code")
        if "unstarted" in status:
            found: float | str = f"the command could not start ({status['unstarted']})"
        elif code is None:
            found = f"it passed its time limit of {self.job['timeout'] or seconds:g} s"
        elif code < 0:
            found = f"it was ended by signal {-code} ({signal.strsignal(-code)})"
        elif code:
            found = f"it exited with status {code}"
        else:
            found = self._read()
        if isinstance(found, str):
            return Outcome(math.nan, found, log, seconds)
        return Outcome.of(found, log, seconds)

    def _read(self) -> float | str:
        """The output, or why there is none."""
        result = self.job["result"]
        source = result or "its standard output"
        try:
            with (self.folder / (result or supervisor.STDOUT)).open("rb") as file:
                file.seek(max(file.seek(0, 2) - _TAIL_BYTES, 0))
                text = file.read().decode("utf-8-sig", errors="replace").replace("\r\n", "\n")
        except OSError:
            return f"it wrote no {source}"
        if self.pattern is None:
            last = text.strip().rpartition("\n")[2]
            cell = last.rpartition("=")[2]
            missing = f"the last line of {source} is no number, and there is no pattern"
        else:
            matches = re.findall(self.pattern, text, re.MULTILINE)
            if not matches:
                return f"nothing in {source} matches the pattern"
            cell, missing = matches[-1], f"what the pattern matches in {source} is no number"
        cell = cell.strip()
        if re.fullmatch(r"[+-]?(nan|inf|infinity)", cell, re.IGNORECASE):
            return float(cell)
        # Spaces or commas here part two numbers, and do not group one's thousands.
        number = None if re.search(r"[\s,]", cell) else parse_number(cell, ".")
        return missing if number is None else number
