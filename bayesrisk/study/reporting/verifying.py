"""`bayesrisk verify`: whether a result still matches the files in its audit trail."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bayesrisk.errors import InputError
from bayesrisk.simulators import supervisor
from bayesrisk.tables.text import read_text

RESULT = "result.json"


class Comparison(NamedTuple):
    """One file against the trail. Its `state` is "unchanged", "CHANGED" or "MISSING"."""

    state: str
    role: str
    path: Path


def sha256_of(path: Path) -> str | None:
    """The SHA-256 of a file, or a hash of all that a folder holds; None if it cannot be read."""
    try:
        if path.is_dir():
            return supervisor.digest(path)
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None


def checksum(document: Mapping[str, Any]) -> str:
    """The SHA-256 of a result's content without its key `sha256`, however it is laid out."""
    content = {key: value for key, value in document.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def verify(result: Path, study: Path | None) -> list[Comparison]:
    """Compare a result, and each file in its trail, with what they were when it was written.

    `result` is the file or its folder. `study` is the study file, if that has moved.
    """
    result = result / RESULT if result.is_dir() else result
    document = _read(result)
    try:
        trail = document["audit"]
        study = study or _shortened(result.parent / trail["study"])
        of_study, *named = trail["read"]
        files = [(study, of_study), *((study.parent / each["name"], each) for each in named)]
        files += [(result.parent / each["name"], each) for each in trail["written"]]
        compared = [_compared(path, str(each["role"]), each["sha256"]) for path, each in files]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"The audit trail in {result} is damaged. Run the study again.") from None
    is_whole = document.get("sha256") == checksum(document)
    return [*compared, Comparison("unchanged" if is_whole else "CHANGED", "result", result)]


def _read(result: Path) -> dict[str, Any]:
    text = read_text(result)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or "bayesrisk" not in document:
        raise InputError(f"{result} is not a whole result. Give the {RESULT} of bayesrisk run.")
    if "audit" not in document:
        raise InputError(
            f"{result} has no audit trail, which results have from version 0.3 on. Run the study "
            "again; the runs in its ledger are not repeated."
        )
    return document


def _shortened(path: Path) -> Path:
    """The same file, by its path from the working folder if it lies there."""
    path = path.parent.resolve() / path.name
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _compared(path: Path, role: str, expected: object) -> Comparison:
    found = sha256_of(path)
    if found is None:
        return Comparison("MISSING", role, path)
    return Comparison("unchanged" if found == expected else "CHANGED", role, path)


def described(comparisons: list[Comparison]) -> list[str]:
    """The lines that `bayesrisk verify` prints: one for each file, and the answer."""
    width = max(len(each.role) for each in comparisons)
    lines = [f"{state:<9}  {role:<{width}}  {path}" for state, role, path in comparisons]
    differing = [str(each.path) for each in comparisons if each.state != "unchanged"]
    if not differing:
        return [*lines, "The result matches its files."]
    remedy = "Restore what changed, or run the study again."
    if comparisons[0].state == "MISSING":
        remedy = "If the study has moved, give its place with --study."
    return [*lines, f"The result does not match {', '.join(differing)}. {remedy}"]
