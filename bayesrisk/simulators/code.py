"""The user's Python code: loading it from a file, and telling whether it has changed."""

import ast
import functools
import hashlib
import inspect
import os
import sys
import types
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesrisk._types import Array
from bayesrisk.errors import InputError, suggest


@dataclass(frozen=True)
class FileFunction:
    """A function in a file, which each worker loads from the same copy of the file's `source`."""

    path: Path
    name: str
    source: bytes

    @classmethod
    def named(cls, text: str, base: Path) -> "FileFunction":
        """The function that `text` names as `file.py:name`, relative to `base`.

        The file is loaded now, so that a fault in it shows now.
        """
        file, _, name = text.rpartition(":")
        if not file.endswith(".py"):
            raise InputError(f'{text!r} names no function. Write it like "model.py:stress".')
        path = (base / file).absolute()
        try:
            function = cls(path, name, path.read_bytes().replace(b"\r\n", b"\n"))
        except OSError as error:
            raise InputError(
                f"{path} cannot be loaded: {error.strerror}. Check the path."
            ) from None
        _load(function)
        return function

    @property
    def files(self) -> list[Path]:
        """Its own file, and those in or below its folder that this imports, directly or not."""
        files = [self.path]
        for file in files:
            files += [each for each in _imported(file, self.path.parent) if each not in files]
        return files

    def __call__(self, points: Array) -> Any:
        return _load(self)(points)


def _imported(file: Path, root: Path) -> list[Path]:
    """The files of the modules under `root` that any import statement in `file` names."""
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return []
    modules = list[Path]()
    for node in nodes:
        if isinstance(node, ast.Import):
            modules += [root.joinpath(*alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= len(file.parents):
            start = file.parents[node.level - 1] if node.level else root
            package = start.joinpath(*(node.module or "").split("."))
            modules += [package / alias.name for alias in node.names]
    found = []
    for module in modules:
        for each in (part for part in (module, *module.parents) if root in part.parents):
            found += [Path(f"{each}.py"), each / "__init__.py"]
    return [path for path in dict.fromkeys(found) if os.path.isfile(path)]


@functools.cache
def _load(function: FileFunction) -> Callable[[Array], Any]:
    path = function.path
    label = f"_bayesrisk_{hashlib.sha256(os.fsencode(path)).hexdigest()[:8]}"
    module = sys.modules[label] = types.ModuleType(label)
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for the modules beside it
    try:
        exec(compile(function.source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{path} cannot be loaded ({type(error).__name__}: {error}). Mend it."
        ) from error
    loaded = getattr(module, function.name, None)
    if not callable(loaded):
        known = [name for name, value in vars(module).items() if callable(value)]
        raise InputError(
            f"{path} has no function {function.name!r}. {suggest(function.name, known)}"
        )
    return loaded


def describe(thing: Any, depth: int = 0) -> str:
    """Text that changes when the function `thing` does: its source, and the values bound to it.

    For a `FileFunction`, the text has the whole file. `depth` counts the levels of recursion.
    """
    if isinstance(thing, FileFunction):
        return thing.name + thing.source.decode("latin-1")
    if isinstance(thing, np.ndarray):
        return hashlib.sha256(thing.tobytes()).hexdigest() if thing.dtype != object else ""
    if isinstance(thing, int | float | str):
        return repr(thing)
    if depth > 3:
        return ""
    if isinstance(thing, dict | list):
        return describe(tuple(thing.items() if isinstance(thing, dict) else thing), depth)
    if isinstance(thing, tuple):
        return "|".join(describe(part, depth + 1) for part in thing)
    if isinstance(thing, functools.partial):
        return describe((thing.func, *thing.args, *sum(thing.keywords.items(), ())), depth)
    if inspect.isfunction(thing):
        used = inspect.getclosurevars(thing)
        bound = (*(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values())
        same_module = [
            v
            for v in used.globals.values()
            if getattr(v, "__module__", thing.__module__) == thing.__module__
        ]
        constants = tuple(c for c in thing.__code__.co_consts if not inspect.iscode(c))
        try:
            text = inspect.getsource(thing).strip()
        except OSError:
            text = thing.__code__.co_code.hex()
        return text + describe(
            (constants, *bound, *_unchanging([*used.nonlocals.values(), *same_module])), depth
        )
    if inspect.ismethod(thing):
        return describe(
            (thing.__func__, *_unchanging(getattr(thing.__self__, "__dict__", {}).values())), depth
        )
    if callable(thing) and inspect.ismethod(thing.__call__) and not inspect.isclass(thing):
        return describe(thing.__call__, depth)
    return getattr(thing, "__name__", "")


def _unchanging(values: Iterable[Any]) -> list[Any]:
    """`values` without the lists and dicts, which are often a function's caches or logs."""
    return [value for value in values if not isinstance(value, dict | list)]
