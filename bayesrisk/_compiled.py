"""Compiling the hot loops with Numba, and keeping the result on disk.

A compiled function releases the interpreter lock, so threads run it side by side. It allocates
nothing: its caller brings every array.
"""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

from bayesrisk._progress import say

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no reference counts, which threads would contend for
}


def compiled(function: Function) -> Function:
    """Compile a function that Python calls, on its first use after an install."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder can be written, so each process compiles for itself
        dispatcher._cache = _Cache(function)
    return dispatcher


def compiled_part(function: Function) -> Function:
    """Compile a function that only compiled functions may call. It is cached inside them."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True)(function)


def inlined(function: Function) -> Function:
    """As `compiled_part`, but copied into its callers, which spares compiling it on its own too."""
    return numba.njit(**_OPTIONS, inline="always")(function)


class _Cache(FunctionCache):
    """Numba's cache: beside the source or, if that is read-only, in the user's cache folder.

    Numba notices a change to a function's own file only. This one also notices its callees' files,
    and takes a file that cannot be read or written as no more than a reason to compile.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _digest_of_the_source()

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Without the function's closure, which Numba pickles anew in each process."""
        return signature, codegen.magic_tuple()

    def load_overload(self, *arguments: Any) -> Any:
        try:
            loaded = super().load_overload(*arguments)
        except Exception:
            loaded = None
            with suppress(OSError):
                self.flush()
        if loaded is None:
            _explain_the_wait()
        return loaded

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)


@functools.cache
def _explain_the_wait() -> None:
    say("Compiling for this machine. That takes some seconds, and only the first time.")


@functools.cache
def _digest_of_the_source() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(
        b"".join(text for text in sources if b"bayesrisk._compiled import" in text)
    ).hexdigest()
