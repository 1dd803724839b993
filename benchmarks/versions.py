"""Calling a function of these benchmarks under any version of the package.

Each version gets a worker of its own: this file as a script, with that version first on its path.
"""

import hashlib
import importlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
_workers = {}


def snapshot(commit, folder):
    """Copy the package at `commit`, or the working tree's for None, and return the copy's folder.

    That is named by a hash of the code, so results kept under its name never go stale, and edits
    made during a benchmark do not reach it.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        package = Path(scratch, "bayesrisk")
        if commit is None:
            skipped = shutil.ignore_patterns("__pycache__")
            shutil.copytree(CHECKOUT / "bayesrisk", package, ignore=skipped)
        else:
            command = ["git", "-C", CHECKOUT, "archive", commit, "bayesrisk"]
            if (done := subprocess.run(command, capture_output=True)).returncode:
                sys.exit(f"git cannot give the package at {commit}: {done.stderr.decode().strip()}")
            with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
                archive.extractall(scratch, filter="data")
        digest = hashlib.sha256(sys.version.encode())  # the Python decides the PyMC generation
        for path in sorted(package.rglob("*.py")):
            digest.update(path.relative_to(package).as_posix().encode() + path.read_bytes())
        if not (copy := folder / digest.hexdigest()[:12]).exists():
            shutil.copytree(scratch, copy)
    return copy


def _start(copy):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = {**os.environ, "PYTHONPATH": str(copy)}
    return subprocess.Popen([sys.executable, __file__], env=environment, **pipes)


def call(copy, module, function, *arguments):
    """`module.function(*arguments)` under the `snapshot` in `copy`; both ways, values are JSON."""
    worker = _workers[copy] = _workers.get(copy) or _start(copy)
    print(json.dumps([module, function, arguments]), file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        raise RuntimeError(f"{function} failed under {copy}; its error is printed above.")
    return json.loads(answer)


def _serve():
    import bayesrisk

    assert Path(bayesrisk.__file__).is_relative_to(os.environ["PYTHONPATH"]), "another version"
    warnings.simplefilter("ignore")
    answers, sys.stdout = sys.stdout, sys.stderr
    for module, function, arguments in map(json.loads, sys.stdin):
        result = getattr(importlib.import_module(module), function)(*arguments)
        print(json.dumps(result), file=answers, flush=True)


if __name__ == "__main__":
    _serve()
