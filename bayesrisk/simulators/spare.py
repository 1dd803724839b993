"""Fallback files, with disk space reserved, for finished runs that cannot be written to the ledger.

The ledger is the SQLite record of runs. A fallback file has a line of JSON for the simulator and
for each such run, then spaces as padding. Its runs move to the ledger when that is next opened.
"""

import glob
import json
import os
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from bayesrisk._files import check_format, unwritable
from bayesrisk.errors import located
from bayesrisk.simulators.processes import try_lock

FORMAT = 1
_ROOM = 2**18  # bytes, for some hundreds of runs; more are kept if the disk has room


@dataclass
class Spare:
    """An open fallback file for runs that cannot be written to the ledger, the database of runs.

    `is_used` is true once the file holds a run.
    """

    file: IO[bytes]
    definition: Mapping[str, Any]
    is_used: bool = False

    def keep(self, rows: Sequence[Sequence[Any]]) -> None:
        """Save runs in the spare file, over its padding, so that they need no new room on disk."""
        head = [] if self.is_used else [{"format": FORMAT, "definition": self.definition}]
        self.is_used = True
        self.file.write("".join(json.dumps(line) + "\n" for line in [*head, *rows]).encode())
        os.fsync(self.file.fileno())


@contextmanager
def set_aside(ledger: Path, definition: Mapping[str, Any]) -> Iterator[Spare]:
    """Yield a new fallback file for runs that cannot be written to the database `ledger`.

    `definition` identifies their simulator. The file is deleted afterwards if it holds no run.
    """
    path = ledger.with_name(f"{ledger.name}-spare-{uuid.uuid4().hex[:8]}")
    spare = None
    try:
        with _blank(path) as file:
            spare = Spare(file, definition)
            yield spare
    finally:
        if not (spare and spare.is_used):
            path.unlink(missing_ok=True)


def _blank(path: Path) -> IO[bytes]:
    try:
        file = path.open("wb", buffering=0)
        try_lock(file)
        while file.tell() < _ROOM:
            file.write(b" " * (_ROOM - file.tell()))
    except OSError as error:
        raise unwritable(path.parent, error) from error
    file.seek(0)
    return file


def take_in(ledger: Path, restore: Callable[[Any, list[Any]], None]) -> None:
    """Pass the runs in the fallback files beside `ledger` to `restore`, and remove those files.

    A fallback file holds runs that could not be written to the ledger. Files in use are skipped.
    """
    for path in ledger.parent.glob(f"{glob.escape(ledger.name)}-spare-*"):
        with suppress(OSError):
            with path.open("r+b") as file:
                if not try_lock(file):
                    continue
                lines = _whole_lines(file.read())
                if lines:
                    with located(path):
                        check_format(lines[0]["format"], FORMAT, "a study")
                    restore(lines[0]["definition"], lines[1:])
            path.unlink()


def _whole_lines(content: bytes) -> list[Any]:
    lines = []
    with suppress(ValueError):  # the spaces, or a line that was cut off
        for line in content.splitlines():
            lines.append(json.loads(line))
    return lines
