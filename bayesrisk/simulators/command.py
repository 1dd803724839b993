"""`Command`: a program with input decks, run in a folder of its own for each point."""

import hashlib
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

from bayesrisk._parallel import available_cores, thread_counts
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, check_choice, check_count, check_number, listing, located
from bayesrisk.findings import Finding
from bayesrisk.simulators import supervisor
from bayesrisk.simulators.dispatch import Job, Request
from bayesrisk.simulators.folders import FolderRun, Source
from bayesrisk.simulators.ledger import Entry, point_key
from bayesrisk.simulators.outcomes import Outcome
from bayesrisk.simulators.runner import Runner
from bayesrisk.simulators.templates import ROUNDED_INPUT, Template
from bayesrisk.simulators.workers import Workers

UNUSED_INPUT = Check(
    "unused-input",
    topic="Studies and simulators",
    when="A command is never given an input that varies.",
    fails=False,
    message=(
        "{names} appear(s) in no template or argument of {simulator!r}, and so cannot affect its "
        "output."
    ),
    remedy="Put each in a template, or state it as a number.",
)


@dataclass(frozen=True, eq=False)
class Command(Runner):
    """A simulator that is a program.

    Parameters
    ----------
    command : list of str, or a list of such lists
        The program and its arguments, or several steps to run in turn; no shell is involved. An
        argument may hold `{{name}}`. One that names a file in `base` gets that file's full path.
    templates : dict
        The name of each file to write in the run's folder, and the path of its template, in which
        `{{name}}` or `{{name:.9e}}` stands for an input.
    files : list of paths
        Files or folders to copy there as they are.
    result : str, optional
        The file that has the output; by default, standard output.
    pattern : str, optional
        A regular expression with one group, whose last match is the output. By default it is the
        last line, or what follows an equals sign there.
    outputs : dict, optional
        For each of several outputs, its pattern; or a dict of its own `result` and `pattern`.
    timeout : float, optional
        Seconds, after which the run and all that it started are ended.
    cores : int, optional
        For each run. The solver is told through `OMP_NUM_THREADS` and its kin, and by default as
        many run at once as this machine has cores for.
    folder : path, optional
        Where the runs' folders go; by default `runs` beside the ledger. With neither, they are
        temporary, and only those of failed runs stay.
    base : path
        What relative paths start from.

    The other options are those of every simulator; see the manual's page on them.
    """

    command: Sequence[str] | Sequence[Sequence[str]]
    _: KW_ONLY
    templates: Mapping[str, str | os.PathLike[str]] = field(default_factory=dict)
    files: Sequence[str | os.PathLike[str]] = ()
    result: str | None = None
    pattern: str | None = None
    timeout: float | None = None
    cores: int | None = None
    folder: str | os.PathLike[str] | None = None
    base: str | os.PathLike[str] = "."

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "base", Path(self.base).absolute())
        if self.cores is not None:
            check_count("cores", self.cores)
        if self.timeout is not None:
            check_number("timeout", self.timeout, positive=True)
        if not isinstance(self.templates, Mapping) or not isinstance(self.files, list | tuple):
            raise InputError("templates must be a dict of names and paths, and files a list.")
        for name in filter(None, [*self.templates, *self._results]):
            if PurePath(name).anchor or ".." in PurePath(name).parts:
                raise InputError(f"{name!r} must lie within the run's folder. Give a plain name.")
        for result, pattern in self._sources.values():
            if result in self._placed:
                raise InputError(f"result, {result!r}, is also an input file. Use two names.")
            try:
                groups = 1 if pattern is None else re.compile(pattern).groups
            except re.error as error:
                raise InputError(f"pattern is no regular expression: {error}.") from None
            if groups != 1:
                raise InputError(r"pattern needs one group, around the number: 'stress = (\S+)'.")
        if len(set(self._sources.values())) < len(self._sources):
            raise InputError("Two outputs are read from one place. Give each its own pattern.")
        if not self._used:
            raise InputError(
                "No input appears in the command or its templates. Write each where its value "
                f"goes, as {{{{{self.inputs.names[0]}}}}}."
            )
        self._making  # noqa: B018  (read now, so that a later edit cannot reach half of the runs)

    @cached_property
    def _sources(self) -> dict[str, Source]:
        """The file and the pattern of each output, by name. A single output has the name ""."""
        sources = {}
        for name in self.outputs or [""]:
            stated = self.outputs[name] if isinstance(self.outputs, Mapping) and name else None
            stated = stated if isinstance(stated, Mapping) else {"pattern": stated}
            for key in stated:
                check_choice(f"key of the output {name!r}:", key, Source._fields)
            sources[name] = Source(
                stated.get("result") or self.result, stated.get("pattern") or self.pattern
            )
        return sources

    @property
    def _results(self) -> list[str]:
        return sorted({source.result for source in self._sources.values() if source.result})

    @cached_property
    def _steps(self) -> list[list[str]]:
        given: Any = self.command
        if isinstance(given, list | tuple) and given:
            steps = given if isinstance(given[0], list | tuple) else [given]
            if all(isinstance(step, list | tuple) and step for step in steps):
                return [[str(argument) for argument in step] for step in steps]
        raise InputError(
            'command must be a list of arguments, such as ["ccx", "-i", "part"], and not a shell '
            "line. For several steps, give a list of such lists."
        )

    @cached_property
    def _placed(self) -> set[str]:
        """The names of the files that a run's folder starts with: filled templates, and copies."""
        return {*self.templates, *(Path(path).name for path in self.files)}

    @cached_property
    def _scripts(self) -> dict[str, Path]:
        """The full path of each argument that names a file outside the run's folder."""
        in_folder = {
            PurePath(name) for name in (*self._placed, *(self._results or [supervisor.STDOUT]))
        }
        arguments = {argument for step in self._steps for argument in step}
        paths = {a: Path(self.base, a) for a in arguments if PurePath(a) not in in_folder}
        return {argument: path for argument, path in paths.items() if os.path.isfile(path)}

    @cached_property
    def _texts(self) -> dict[str, bytes]:
        try:
            return {
                name: Path(self.base, path).read_bytes() for name, path in self.templates.items()
            }
        except OSError as error:
            raise _unreadable(error) from None

    @cached_property
    def _decks(self) -> dict[str, Template]:
        decks = {}
        for name, text in self._texts.items():
            with located(self.templates[name]):
                decks[name] = Template(text.decode("latin-1"), self.inputs.names, encoded=True)
        return decks

    @cached_property
    def _arguments(self) -> list[list[Template]]:
        with located("command"):
            return [
                [Template(str(self._scripts.get(a, a)), self.inputs.names) for a in step]
                for step in self._steps
            ]

    @cached_property
    def _all_templates(self) -> list[Template]:
        return [*self._decks.values(), *(t for step in self._arguments for t in step)]

    @property
    def _used(self) -> set[str]:
        return {name for template in self._all_templates for name, _ in template.fields}

    @cached_property
    def _making(self) -> dict[str, Any]:
        """The command's steps, and hashes of its templates and files.

        These decide what a run writes in its folder, whichever outputs are then read from there.
        """
        paths = {str(path): Path(self.base, path) for path in self.files} | self._scripts
        try:
            digests = {f"file {name}": supervisor.digest(path) for name, path in paths.items()}
        except OSError as error:
            raise _unreadable(error) from None
        return {
            "command": self._steps,
            **{
                f"template {n}": hashlib.sha256(text).hexdigest() for n, text in self._texts.items()
            },
            **digests,
        }

    def _definition(self) -> dict[str, Any]:
        several = {"outputs": {k: [*v] for k, v in self._sources.items()}} if self.outputs else {}
        return {**self._making, "result": self.result, "pattern": self.pattern, **several}

    def _read_again(self, entry: Entry, family: str) -> Outcome | None:
        run = self._run(Request(entry.point, entry.attempt), family)
        old = entry.outcome
        from_reply = Outcome.picked(old.reply, run.places, old.log, old.seconds)
        outcome = run.outcome()
        if outcome:
            return outcome.over(from_reply, self.outputs)
        return None if from_reply.failure else from_reply

    def check(self) -> list[Finding]:
        """Check, without a run, the ledger, the programs, and that each input reaches them intact.

        A fault raises an `InputError`.

        Returns
        -------
        list of Finding
            Warnings of inputs that are never used, or that a template rounds too coarsely.
        """
        findings = super().check()
        for program in (step[0] for step in self._steps if self.executor is None):
            is_in_folder = str(PurePath(program)) in self._placed
            if not (is_in_folder or shutil.which(self._scripts.get(program, program))):
                hint = " Give each argument as an item of its own." * (" " in program)
                raise InputError(
                    f"The program {program!r} is not on the PATH, or is not executable. Install "
                    f"it, or give its path.{hint}"
                )
        mean = self.inputs.mean.to_dict()
        sd = self.inputs.sd.to_dict()
        used = self._used
        unused = [name for name in self.inputs.names if sd[name] and name not in used]
        if unused:
            findings.append(UNUSED_INPUT.finding(names=listing(unused), simulator=self.name))
        rounded = sorted({n for t in self._all_templates for n in t.rounded(mean, sd)})
        if rounded:
            findings.append(ROUNDED_INPUT.finding(names=listing(rounded), simulator=self.name))
        return findings

    def _jobs(self, requests: list[Request], family: str) -> list[Job]:
        runs = [self._run(request, family) for request in requests]
        for run in runs:
            (run.folder / supervisor.STOP).unlink(missing_ok=True)
        return [
            Job([request], run, self._decks, run.stop)
            for request, run in zip(requests, runs, strict=True)
        ]

    def _local_workers(self) -> Workers:
        return Workers(self.workers or max(available_cores() // (self.cores or 1), 1))

    def _run(self, request: Request, family: str) -> FolderRun:
        root = self.folder or (self.ledger and Path(self.ledger).parent / "runs")
        # With a ledger the name is the run's own, so that a resumed study finds what it left.
        identity = family + point_key(request.point)
        name = hashlib.sha256(identity.encode()).hexdigest() if self.ledger else uuid.uuid4().hex
        stem = Path(root or tempfile.gettempdir(), "bayesrisk-run-" * (not root) + name[:16])
        attempt = request.attempt
        while Path(f"{stem}-{attempt + 1}", supervisor.STATUS).exists():
            attempt += 1  # it was tried again when its output was read in another way
        job = {
            "folder": f"{stem.absolute()}-{attempt}",
            "steps": [[t.fill(request.point) for t in step] for step in self._arguments],
            "files": {str(Path(self.base, p)): self._making[f"file {p}"] for p in self.files},
            "scripts": {a: (str(p), self._making[f"file {a}"]) for a, p in self._scripts.items()},
            "results": self._results,
            "timeout": self.timeout,
            "environment": thread_counts(self.cores) if self.cores else {},
        }
        return FolderRun(job, request.point, self._sources, bool(root), self.failed)


def _unreadable(error: OSError) -> InputError:
    return InputError(f"{error.filename} cannot be read: {error.strerror}. Check the path.")
