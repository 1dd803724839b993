"""A study read and checked, with its tables and simulators ready, and no run spent."""

import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayesrisk._types import Array
from bayesrisk.decisions.problem import Problem
from bayesrisk.errors import InputError, located
from bayesrisk.findings import Finding, gathered
from bayesrisk.importance.reduced import ReducedModel
from bayesrisk.inputs.joint import Inputs
from bayesrisk.simulators.calls import Simulator
from bayesrisk.simulators.code import FileFunction
from bayesrisk.simulators.runner import Changed, Runner
from bayesrisk.study.statement.clashes import check_methods
from bayesrisk.study.statement.consistency import check_keys, check_sources, fitted_count
from bayesrisk.study.statement.design_table import build_problem, stated_limit
from bayesrisk.study.statement.execution import JOBS, executor_of, queue_of
from bayesrisk.study.statement.inputs_table import (
    build_inputs,
    characteristic_values,
    simulator_inputs,
)
from bayesrisk.study.statement.parsing import read_study
from bayesrisk.study.statement.run_tables import read_runs_of, with_columns
from bayesrisk.study.statement.schema import TARGET_KEYS, Fidelity, Output, Study
from bayesrisk.study.statement.surrogate_table import build_model, with_bounds, with_collapse
from bayesrisk.study.study_fidelity import StudyFidelity, build_runner
from bayesrisk.tables.reading import SKIPPED_ROWS, read_tables

LEDGER = "ledger.sqlite"
RESULTS = Path("results")  # the folder of results, unless a flag names another


@dataclass(frozen=True)
class Flags:
    """What the command line adds to a study. `out` is always the folder of its results."""

    out: Path
    seed: int = 0
    workers: int | None = None
    scheduler: str | None = None
    changed: Changed = "refuse"
    retry_failed: bool = False
    report: bool = True


@dataclass(frozen=True, eq=False)
class Setup:
    """A checked study of one output, with its inputs, fidelities and model.

    Attributes
    ----------
    fitted : list
        The fidelities that `model` is fitted to: all, except a highest one that is run only for
        importance sampling.
    problem : Problem or None
        That of a design. Its variables then come first among the `inputs`.
    outputs : list of Setup
        The `Setup` of each of the study's outputs, including this one. They share the same runs.
    findings : tuple of Finding
        Those of reading its tables.
    """

    path: Path
    study: Study
    flags: Flags
    inputs: Inputs
    fidelities: list[StudyFidelity]
    fitted: list[StudyFidelity]
    model: Any
    reduced: ReducedModel | None
    problem: Problem | None
    outputs: list["Setup"]
    findings: tuple[Finding, ...] = ()

    @property
    def runners(self) -> list[Runner]:
        """The fidelities' simulators."""
        return [fidelity.runner for fidelity in self.fidelities if fidelity.runner]

    @property
    def fit_file(self) -> str:
        """The path of this output's saved fit, relative to the folder of results."""
        if len(self.outputs) == 1:
            return "fit.nc"
        name = re.sub(r"[^\w.-]+", "_", self.study.output.name)[:60]
        return f"fits/{self.outputs.index(self) + 1}-{name}.nc"

    def read(self, files: Sequence[str]) -> pd.DataFrame:
        """Read further tables of the highest fidelity's runs; paths are relative to the study."""
        paths = [self.path.parent / file for file in files]
        output = self.study.output
        return read_tables(paths, self.inputs.names, [output.name], output.failed)


@contextmanager
def prepared(
    path: Path, flags: Flags, *, running: bool, designing: bool = False, text: str | None = None
) -> Iterator[Setup]:
    """Read and check a study, or the `text` of one, and yield the `Setup` of its first output.

    `running` says that simulators will be run, and starts any executor for them. `designing` says
    that only points to run are wanted, so the files of runs need not exist yet.
    """
    whole = read_study(path, text)
    base = path.parent
    with located(path), gathered(SKIPPED_ROWS.code) as of_inputs:
        check_methods(whole)
        problem = build_problem(whole, base) if whole.has_design else None
        inputs = problem.variables.joint if problem else build_inputs(whole, base)
        characteristic_values(whole, inputs)
        studies = [whole.of_output(with_columns(x, whole, base)) for x in whole.outputs]
        count = 0 if whole.has_surface else len(whole.fidelity)
        for study in studies:
            check_keys(study, inputs)
            stated_limit(study.output)
            if not (designing or whole.has_surface):
                check_sources(study)
                count = fitted_count(study)
        with located("[surrogate]"):
            model = build_model(whole.surrogate, whole.fidelity[:count], inputs) if count else None
        with located("[output]"):
            models = [with_collapse(with_bounds(model, output), output) for output in whole.outputs]
        with located("[reduced]"):
            reduced = _reduced(whole, inputs, base)
        with located("[optimize]"):
            arguments = simulator_inputs(whole, inputs)
    with gathered(SKIPPED_ROWS.code) as of_runs:
        numbers = range(len(whole.fidelity))
        tables = [read_runs_of(studies, k, inputs, base, designing) for k in numbers]

    with ExitStack() as stack:
        where = whole.execution, flags.workers, flags.scheduler, base, flags.out
        with located(f"{path}: [execution]"):
            jobs = JOBS if queue_of(whole.execution) else None
            executor = stack.enter_context(executor_of(*where)) if running else None
        options = {
            "ledger": flags.out / LEDGER,
            "tag": _tag(whole, inputs, tables, flags.seed),
            "failed": [] if whole.names_outputs else _markers(whole.output),
            "changed": flags.changed,
            "retry_failed": flags.retry_failed,
            "workers": flags.workers or whole.execution.workers or jobs,
            "executor": executor,
        }
        runners = []
        names = _names(whole.fidelity)
        for number, spec in enumerate(studies[0].fidelity):
            with located(f"{path}: [[fidelity]] number {number + 1}"):
                if names[number] in names[:number]:
                    raise InputError(f"another is named {names[number]!r} too. Rename one.")
                named = whole.outputs if whole.names_outputs else []
                if spec.on_the_way:
                    named = [*whole.outputs, Output(**spec.on_the_way.model_dump())]
                runner_options = whole.execution.stated("cores") if spec.command else {}
                runner_options |= options | {"name": names[number]}
                runners.append(build_runner(spec, arguments, named, base, runner_options))
        setups: list[Setup] = []
        for study, bounded_model in zip(studies, models, strict=True):
            output = study.output
            fidelities = []
            for spec, table, runner in zip(study.fidelity, tables, runners, strict=True):
                if runner and runner.outputs:
                    runner = runner.output(output.name, failed=_markers(output))
                fidelities.append(StudyFidelity(spec, inputs, output, table, runner))
            highest = fidelities[-1] if fidelities else None
            if highest and highest.spec.on_the_way and highest.runner:
                free = highest.runner.output(highest.spec.on_the_way.name)
                fidelities[-2] = replace(fidelities[-2], free=free)
            setups.append(
                Setup(
                    path,
                    study,
                    flags,
                    inputs,
                    fidelities,
                    fidelities[:count],
                    bounded_model,
                    reduced,
                    problem,
                    setups,
                    tuple(dict.fromkeys([*of_inputs, *of_runs])),
                )
            )
        yield setups[0]


def _markers(output: Output) -> list[float]:
    return [x for x in output.failed if isinstance(x, float) and math.isfinite(x)]


def _names(specs: Sequence[Fidelity]) -> list[str]:
    """The name under which each fidelity's runs are recorded: its stated name, or a default.

    The defaults must not change, since existing records use them. They count down from the highest
    fidelity, so that adding a lower one renames none.
    """
    steps = reversed(range(len(specs)))
    return [s.name or (f"cheap {k}" if k else "dear") for s, k in zip(specs, steps, strict=True)]


def _tag(study: Study, inputs: Inputs, tables: list[pd.DataFrame], seed: int) -> str:
    """A hash of all that decides which points are run, by which a resumed study finds its runs."""
    unused = {"unit", "limit", *TARGET_KEYS}
    if study.adaptive or study.mfis:
        unused.remove("cvar_level")
    if study.adaptive and (study.has_design or any(x.limits_a_probability for x in study.outputs)):
        unused = {"unit"}
    elif study.adaptive and study.adaptive.threshold == "limit":
        unused.remove("limit")
    choices = study.model_dump_json(
        exclude={
            **dict.fromkeys(("draft", "execution", "lifetime", "sensitivity"), True),
            **dict.fromkeys(("title", "fragility", "scenario"), True),
            **{table: {"units"} for table in ("samples", "optimize")},
            "risk": {
                "thresholds",
                "safety_factor",
                "draws",
                *(() if study.has_design else ["scatter"]),
            }
            | (set() if study.adaptive else {"ci_prob"}),
            "surrogate": {"cores"},
            "output": unused,
            "fidelity": {"__all__": {"name", "timeout", "umbridge", "runs_per_call"}},
        },
        exclude_defaults=True,
    )
    digest = hashlib.sha256(f"{seed} {choices}".encode())
    for output in study.outputs[1:] if study.adaptive else ():
        digest.update(output.model_dump_json(exclude=unused, exclude_defaults=True).encode())
    for table in tables:
        digest.update(table.to_numpy().tobytes())
    if inputs.distribution.uncertain:  # more measurements move the points
        digest.update(" ".join(f"{x:.6g}" for x in [*inputs.mean, *inputs.sd]).encode())
    return f"study {digest.hexdigest()[:12]}"


def _reduced(study: Study, inputs: Inputs, base: Path) -> ReducedModel | None:
    def loaded(text: str) -> Simulator:
        function = FileFunction.named(text, base)

        def guarded(points: Array) -> Any:
            try:
                return function(points)
            except Exception as error:
                raise InputError(
                    f"{text} raised {type(error).__name__}: {error}. It must take an (n, d) array."
                ) from error

        return guarded

    table = study.reduced
    if table is None:
        return None
    error = loaded(table.error) if isinstance(table.error, str) else table.error
    name = study.output.name
    runs = None
    if table.runs:
        rows = read_tables(
            [base / x for x in table.runs], inputs.names, [name], study.output.failed
        )
        runs = rows, rows[name]
    return ReducedModel(inputs, loaded(table.function), error, runs=runs)
