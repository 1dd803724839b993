"""The audit trail, which ties a report and `result.json` to the files behind them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class HashedFile(NamedTuple):
    """A file or folder, with its `role` in the study, such as "runs" or "template"."""

    role: str
    name: str
    sha256: str


class Solver(NamedTuple):
    """The simulator of one fidelity. `command` is its program, its function or its server.

    `changed` names its parts that were changed after some of its runs, and declared harmless.
    """

    fidelity: int
    name: str
    kind: str
    command: str
    version: str | None
    changed: Sequence[str]


class Trail(NamedTuple):
    """What a result was made from.

    Attributes
    ----------
    study : str
        The path of the study file, from the folder of results.
    read : sequence of HashedFile
        The study file and all that it names, by their paths from its folder.
    written : sequence of HashedFile
        The fits, the ledger and the like, by their paths from the folder of results.
    """

    title: str
    date: str
    study: str
    units: Mapping[str, str]
    simulators: Sequence[Solver]
    versions: Mapping[str, str]
    read: Sequence[HashedFile]
    written: Sequence[HashedFile] = ()
