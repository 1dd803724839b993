"""What the stored formats share: a version, and writes that an interruption cannot spoil."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path

from bayesrisk._durable import whole
from bayesrisk._version import __version__
from bayesrisk.errors import InputError


def check_format(version: object, newest: int, writer: str) -> None:
    """Refuse a file that `writer` did not make, or that a later release made."""
    if not isinstance(version, Integral):
        raise InputError(f"it was not written by bayesrisk. Give a file from {writer}.")
    if int(version) > newest:
        raise InputError(
            f"it has format {version}, from a newer bayesrisk; this one ({__version__}) "
            f"reads up to format {newest}. Upgrade bayesrisk."
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that then replaces `path`.

    The folder is made if need be, and a failed write raises an `InputError`.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with whole(path) as scratch:
            yield scratch
    except OSError as error:
        raise unwritable(path, error) from error


def unwritable(path: Path, error: OSError) -> InputError:
    """The error for a write that failed."""
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Make room, and run again" if is_full else "Choose another place"
    if isinstance(error, PermissionError) and path.is_file():
        remedy = "Close it if another program, such as Excel, has it open; or choose another place"
    return InputError(f"{path} cannot be written: {error.strerror or error}. {remedy}.")
