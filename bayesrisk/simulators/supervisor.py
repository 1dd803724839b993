"""The process that supervises one run of a command. It imports nothing slow.

It goes on if the main program is killed, and saves the run's status in the run's folder for a
resumed study to find. A lock on the folder keeps two supervisors from making the same run.
"""

import ctypes
import errno
import hashlib
import json
import os
import re
import shutil
import signal
import stat
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from bayesrisk._durable import sync, whole
from bayesrisk.simulators.processes import DETACHED, MARK, end_processes, try_lock

STATUS = ".status"
STOP = ".stop"
LOCK = ".lock"
STDOUT = "stdout.txt"
STDERR = "stderr.txt"
_SET_CHILD_SUBREAPER = 36
_POLL = 0.2  # seconds
_LEAST_ROOM = 2**16  # bytes


def main() -> None:
    """Supervise the job on standard input."""
    if sys.platform == "linux":
        # Even a process that detaches itself and drops its environment stays this one's child.
        ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signals: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: signals.append(number))
    sys.stderr.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
    job = json.load(sys.stdin)
    try:
        supervise(job, lambda: bool(signals))
    except OSError as error:
        sys.exit(f"{error.strerror or error}. Check that its disk has room, and run again.")


def supervise(job: dict[str, Any], is_signalled: Callable[[], bool]) -> None:
    """Make the run that `job` describes and save its status, unless its folder already has one.

    `is_signalled` says whether this process was told to stop. A stopped run saves no status.
    """
    folder = Path(job["folder"])

    def is_stopped() -> bool:
        return is_signalled() or (folder / STOP).exists()

    folder.mkdir(parents=True, exist_ok=True)
    with (folder / LOCK).open("ab") as lock:
        while not (try_lock(lock) or is_stopped()):
            time.sleep(_POLL)
        if status_of(folder) or is_stopped():
            return
        if (folder / STDOUT).exists():  # an earlier supervisor may have died before its solver
            end_processes(mark_of(folder))
        _prepare(folder, job)
        _check_unchanged([*job["files"].items(), *job["scripts"].values()])
        _check_room(folder)
        start = time.monotonic()
        status = _run_steps(folder, job, is_stopped)
        _check_room(folder)
        # A scheduler that ends the job signals the solver too, which may then exit in any way.
        time.sleep(0.5 * bool(status.get("code")))
        if not status or is_signalled():
            return
        _check_unchanged(job["scripts"].values())
        for argument, (path, _) in job["scripts"].items():
            if (folder / argument).exists() and not (folder / argument).samefile(path):
                sys.exit(f"It wrote {argument}, but was given the older {path}. Remove that.")
        _close(folder, job, {**status, "seconds": time.monotonic() - start})


def mark_of(folder: Path) -> str:
    """A hash of a run's folder, which marks the run's processes in their environment."""
    return hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()


def status_of(folder: Path) -> dict[str, Any] | None:
    """The saved status of the run in `folder`; None if it has not ended.

    It is also None if the status or an output is cut short or gone.
    """
    with suppress(OSError, ValueError):
        status = json.loads((folder / STATUS).read_bytes())
        sizes = status.get("sizes", {})
        if len(sizes) > 1 and not (folder / STDOUT).exists():  # a long log may be cleared away
            del sizes[STDOUT]
        if all((folder / name).stat().st_size >= size for name, size in sizes.items()):
            return dict(status)
    return None


def _check_room(folder: Path) -> None:
    """Raise an `OSError` if the folder's disk is full.

    A solver would then fail through no fault of its point, or have its output cut off.
    """
    total, _, free = shutil.disk_usage(folder)
    if free < min(total, _LEAST_ROOM):  # some shared file systems give both as 0
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _close(folder: Path, job: dict[str, Any], status: dict[str, Any]) -> None:
    """Write a finished run's status, after flushing the run's output files to disk."""
    names = [name for name in (STDOUT, *job["results"]) if (folder / name).is_file()]
    for name in names:
        sync(folder / name)
    sizes = {name: (folder / name).stat().st_size for name in names}
    with whole(folder / STATUS) as scratch:
        scratch.write_text(json.dumps({**status, "sizes": sizes}))


def _run_steps(folder: Path, job: dict[str, Any], is_stopped: Callable[[], bool]) -> dict[str, Any]:
    deadline = time.monotonic() + (job["timeout"] or float("inf"))
    status = {}
    has_detached = False
    adopter = psutil.Process() if sys.platform == "linux" else None
    with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
        for program, *arguments in job["steps"]:
            try:
                process = subprocess.Popen(
                    _command_line([_found(program, folder), *arguments]),
                    cwd=folder,
                    env={**os.environ, **job["environment"], MARK: mark_of(folder)},
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    **DETACHED,
                )
            except OSError as error:
                return {"unstarted": f"{program}: {error.strerror}"}
            try:
                status = _wait(process, deadline, is_stopped)
            finally:
                has_detached |= end_processes(mark_of(folder), adopter, process.pid)
            if status != {"code": 0}:
                return status
    return status | {"detached": True} if has_detached else status


def _command_line(arguments: list[str]) -> list[str] | str:
    """What `Popen` takes. Windows gives a batch file to its shell, which splits at a bare `&`."""
    if os.name != "nt" or not arguments[0].lower().endswith((".bat", ".cmd")):
        return arguments
    quoted = (f'"{each}"' if re.search(r"[\s&|<>^(),;=]|^$", each) else each for each in arguments)
    return f'"{os.environ.get("COMSPEC", "cmd.exe")}" /d /s /c "{" ".join(quoted)}"'


def _found(program: str, folder: Path) -> str:
    """The full path of a program in the run's `folder` or on the PATH; else its name.

    Left to itself, Windows finds no batch file, and looks in the wrong folder.
    """
    found = shutil.which(str(folder / program))
    if not (found or os.path.dirname(program)):
        found = shutil.which(program)
    return os.path.abspath(found) if found else program


def _wait(
    process: "subprocess.Popen[bytes]", deadline: float, is_stopped: Callable[[], bool]
) -> dict[str, Any]:
    while not is_stopped():
        with suppress(subprocess.TimeoutExpired):
            return {"code": process.wait(_POLL)}
        if time.monotonic() > deadline:
            return {"timed_out": True}
    return {}


def digest(path: Path) -> str:
    """The hash of a file, or of all the files in a folder."""
    total = hashlib.sha256()
    for part in sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]:
        with part.open("rb") as file:
            total.update(os.fsencode(part.relative_to(path)))
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def _check_unchanged(files: Iterable[tuple[str, str]]) -> None:
    for path, expected in files:
        if digest(Path(path)) != expected:
            sys.exit(f"{path} changed meanwhile. If the command itself writes it, remove it.")


def _prepare(folder: Path, job: dict[str, Any]) -> None:
    """Clear a run's folder, and put the copied files and the filled templates in it.

    Any result file is removed: one left by a run that was cut off, or among the copies, must not be
    read.
    """
    for path in folder.rglob("*"):
        # The copy of a read-only input cannot be removed as it is.
        if not (path.is_symlink() or path.stat().st_mode & stat.S_IWUSR):
            path.chmod(path.stat().st_mode | stat.S_IWUSR)
    for path in folder.iterdir():
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        elif path.name not in (LOCK, STOP):
            path.unlink()
    for source in map(Path, job["files"]):
        (shutil.copytree if source.is_dir() else shutil.copy)(source, folder / source.name)
    for result in job["results"]:
        (folder / result).unlink(missing_ok=True)
    for name, text in job["texts"].items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode("latin-1"))
