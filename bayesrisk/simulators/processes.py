"""Locks and process trees, the same on Linux, macOS and Windows."""

import os
import subprocess
import time
from contextlib import suppress
from typing import IO, Any

import filelock
import psutil

MARK = "BAYESRISK_RUN"  # in a run's environment, by which its processes are found wherever they go
# For a process that Ctrl-C at the terminal must not reach.
DETACHED: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NO_WINDOW", 0),
}
_GRACE = 3.0  # seconds between asking a process to end and killing it


def try_lock(file: IO[bytes]) -> bool:
    """Try to lock a file until it is closed; False if another process has the lock.

    On a file system that has no locks, it is always True.
    """
    try:
        return filelock.lock_descriptor(file.fileno(), blocking=False)
    except OSError:  # some shared file systems have no locks
        return True


def end_processes(mark: str, head: psutil.Process | None = None, group: int | None = None) -> bool:
    """End a run's processes and their descendants: first by request, then by killing them.

    They are the process `head`, all with `mark` in their environment, and all in the process
    `group`. The calling process is spared. It returns whether any was alive.
    """
    alive: list[psutil.Process] = []
    for end in (psutil.Process.terminate, psutil.Process.kill):
        alive = list(filter(_is_alive, dict.fromkeys([*alive, *_family(mark, head, group)])))
        if not alive:
            return end is psutil.Process.kill
        for process in alive:
            with suppress(psutil.Error):
                end(process)
        deadline = time.monotonic() + _GRACE
        while any(map(_is_alive, alive)) and time.monotonic() < deadline:
            time.sleep(0.02)
    return True


def _family(mark: str, head: psutil.Process | None, group: int | None) -> list[psutil.Process]:
    family = [head] if head else []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            is_in_group = hasattr(os, "getpgid") and os.getpgid(process.pid) == group
            if is_in_group or process.environ().get(MARK) == mark:
                family.append(process)
    for process in list(family):
        with suppress(psutil.Error):
            family += process.children(recursive=True)
    return [process for process in family if process.pid != os.getpid()]


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
