"""Listing and hashing all that a study reads and writes, for its audit trail."""

import os
import platform
import re
import shlex
from collections.abc import Iterable, Iterator
from datetime import datetime
from importlib import metadata
from pathlib import Path

from bayesrisk._version import __version__
from bayesrisk.report.results import Overview
from bayesrisk.report.trail import HashedFile, Solver, Trail
from bayesrisk.simulators.code import FileFunction
from bayesrisk.simulators.command import Command
from bayesrisk.study import mfis_step
from bayesrisk.study.reporting.verifying import sha256_of
from bayesrisk.study.setup import LEDGER, Setup
from bayesrisk.study.study_fidelity import StudyFidelity

_PACKAGES = ("pymc", "pytensor", "arviz", "numpy", "scipy")


def begun(setup: Setup) -> Trail:
    """The trail of a study before its runs, so that a file that is edited meanwhile shows."""
    study = setup.study
    versions = {"bayesrisk": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    solvers = [_solver(k, each) for k, each in enumerate(setup.fidelities) if each.runner]
    return Trail(
        title=study.title,
        date=_now(),
        study=_path_from(setup.flags.out, setup.path),
        units=study.units | {each.name: each.unit for each in study.outputs if each.unit},
        simulators=solvers,
        versions=versions,
        read=_hashed(setup.path.parent, _named_files(setup)),
    )


def ended(trail: Trail, setup: Setup, overview: Overview) -> Trail:
    """The `trail`, with the date at which the study ended, and the files that it wrote."""
    out = setup.flags.out
    written = [("fit", results.fit_file) for results in overview.outputs if results.fit_file]
    if setup.runners:
        written.append(("ledger", LEDGER))
    if setup.study.mfis and setup.fidelities[-1].runner:
        written.append(("proposal", mfis_step.proposal_path(setup).name))
    subject = overview.outputs[0].output
    if overview.outputs[1:]:
        subject = f"{len(overview.outputs)} outputs"
    title = trail.title or f"Tail risk of {subject}"
    return trail._replace(title=title, date=_now(), written=_hashed(out, written))


def with_report(trail: Trail, report: Path) -> Trail:
    """The `trail`, with the report that has just been written."""
    hashed = _hashed(report.parent, [("report", report.name)])
    return trail._replace(written=[*trail.written, *hashed])


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def _path_from(folder: Path, path: Path) -> str:
    """A path that still holds when both are moved together."""
    path = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _hashed(folder: Path, files: Iterable[tuple[str, str]]) -> list[HashedFile]:
    """Each of the named files that exists, once, with all its roles."""
    roles = dict[str, list[str]]()
    for role, name in files:
        roles.setdefault(Path(name).as_posix(), []).append(role)
    digests = {name: sha256_of(folder / name) for name in roles}
    return [
        HashedFile(", ".join(dict.fromkeys(roles[name])), name, digest)
        for name, digest in digests.items()
        if digest
    ]


def _named_files(setup: Setup) -> Iterator[tuple[str, str]]:
    """The role and the name of the study file, and of every file that it leads to."""
    study = setup.study
    base = setup.path.parent
    yield "study", setup.path.name
    for entries in (study.inputs, *(scenario.inputs for scenario in study.scenario)):
        for entry in (each for each in entries.values() if isinstance(each, dict)):
            for key, role in (("table", "measurements"), ("at", "places")):
                if isinstance(entry.get(key), str):
                    yield role, entry[key]
    if study.samples:
        yield "samples", study.samples.table
    for fidelity in setup.fidelities:
        spec = fidelity.spec
        yield from (("runs", name) for name in spec.runs)
        yield from (("template", name) for name in (spec.templates or {}).values())
        yield from (("copied file", name) for name in spec.files or ())
        if isinstance(fidelity.runner, Command):
            yield from (("program", name) for name in fidelity.runner._scripts)
        yield from _code(spec.function, base)
    if study.reduced:
        yield from (("runs", name) for name in study.reduced.runs)
        yield from _code(study.reduced.function, base)
        yield from _code(study.reduced.error, base)
    if study.mfis and study.mfis.results:
        yield "proposal", study.mfis.proposal
        yield from (("runs", name) for name in study.mfis.results)


def _code(function: object, base: Path) -> Iterator[tuple[str, str]]:
    if isinstance(function, str):
        for path in FileFunction.named(function, base).files:
            yield "code", _path_from(base, path)


def _solver(number: int, fidelity: StudyFidelity) -> Solver:
    spec = fidelity.spec
    runner = fidelity.runner
    assert runner is not None
    if isinstance(runner, Command):
        kind, command = "command", "; ".join(map(shlex.join, runner._steps))
    elif spec.umbridge:
        address = re.sub(r"(?<=//)[^/]*@", "", spec.umbridge)  # without a password
        kind, command = "umbridge", f"{address} {spec.model or ''}".strip()
    else:
        kind, command = "function", str(spec.function)
    return Solver(number, runner.name, kind, command, spec.version, runner._kept_changes())
