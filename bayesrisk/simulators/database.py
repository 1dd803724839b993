"""The connection to a ledger's SQLite file, and what its faults mean to a user."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from bayesrisk._files import unwritable
from bayesrisk._progress import say
from bayesrisk.errors import InputError

_SIZES = "page_count", "page_size"
_PATIENCE = 20  # seconds, for a file that another program has locked


class Connection(sqlite3.Connection):
    """An SQLite connection that waits for locks in Python, since SQLite's wait ignores Ctrl-C."""

    def execute(self, *arguments: Any) -> sqlite3.Cursor:
        start = time.monotonic()
        has_said = False
        while True:
            try:
                return super().execute(*arguments)
            except sqlite3.OperationalError as error:
                waited = time.monotonic() - start
                if not _is_locked(error) or waited > _PATIENCE:
                    raise
            if waited > 1 and not has_said:
                say("Waiting for the ledger, which another program has locked")
                has_said = True

    @contextmanager
    def writing(self) -> Iterator[None]:
        """A transaction that has the file to itself from the start."""
        with self:
            if not self.in_transaction:
                self.execute("BEGIN EXCLUSIVE")
            yield


@contextmanager
def connected(path: Path | None) -> Iterator[Connection]:
    """Yield a connection to the SQLite file at `path`, made if need be; with None, to memory."""
    if path is not None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise unwritable(path, error) from None
    try:
        with closing(sqlite3.connect(path or ":memory:", timeout=0.1, factory=Connection)) as db:
            _check_whole(db, path)
            # With the default, FULL, a power cut can bring back the journal of the last commit.
            db.execute("PRAGMA synchronous = EXTRA")
            yield db
    except sqlite3.Error as error:
        remedy = (
            "Close the program that has it open, and run again"
            if _is_locked(error)
            else "Check that it is one, that it is whole, and that its disk has room"
        )
        raise InputError(f"{path} cannot be used as a ledger: {error}. {remedy}.") from error


def _check_whole(db: Connection, path: Path | None) -> None:
    """Raise an error if the file is cut off. SQLite would fill a part of a page with zeros."""
    if path is None:
        return
    with db:
        db.execute("BEGIN")  # so that no other program is writing meanwhile
        db.execute("SELECT count(*) FROM sqlite_master").fetchall()
        pages, page_size = (db.execute(f"PRAGMA {key}").fetchone()[0] for key in _SIZES)
        size = path.stat().st_size
    if size % page_size or size < pages * page_size:
        raise sqlite3.DatabaseError("it is cut off")


def _is_locked(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
