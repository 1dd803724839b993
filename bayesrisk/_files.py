"""What the stored formats share: a version, and writes that an interruption cannot spoil."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path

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
    """Yield a scratch path beside `path`, and move it into place if the block succeeds."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Choose another place."
        ) from error
