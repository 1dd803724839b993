"""A study's folder of results: checking that it can be written, and locking it."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import IO

from bayesrisk.errors import InputError
from bayesrisk.simulators.processes import try_lock

_LOCK = ".lock"
_held: list[IO[bytes]] = []


def check_writable(out: Path) -> None:
    """Refuse the results folder `out` if it can be seen to be unwritable, without creating it."""
    nearest = next(
        path for path in (out.absolute(), *out.absolute().parents) if os.path.exists(path)
    )
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise _refused(out, "Permission denied" if nearest.is_dir() else "Not a directory")


@contextmanager
def occupied(out: Path, study: Path) -> Iterator[None]:
    """Make the folder, and keep other studies out of it until the block or this process ends."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        file = (out / _LOCK).open("a+b", buffering=0)
    except OSError as error:
        raise _refused(out, error.strerror) from None
    with file:
        if not try_lock(file):
            file.seek(1)  # Windows lets no other read the first byte, which is the one it locks
            other = file.read().decode(errors="replace") or "another study"
            raise InputError(
                f"{out} is in use by {other}. Let that end, or give another folder with --out."
            )
        since = datetime.now().astimezone().isoformat(" ", "seconds")
        owner = (
            f" {study.absolute()}, process {os.getpid()} on {socket.gethostname()} since {since}"
        )
        with suppress(OSError):
            file.truncate(0)
            file.write(owner.encode(errors="replace"))
        _held.append(file)
        try:
            yield
        finally:
            _held.remove(file)


def _refused(out: Path, reason: str | None) -> InputError:
    return InputError(
        f"The results cannot go into {out}: {reason}. Give another folder with --out."
    )


def _leave_to_the_parent() -> None:
    """Close a forked child's copies of the locks, which could outlast a study that is killed."""
    for file in _held:
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_the_parent)
