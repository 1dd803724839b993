"""How a study gets more runs: the change to its file, and the command."""

import itertools
import math
import shlex
from pathlib import Path

from bayesrisk.adaptive.placement import MAX_BATCH
from bayesrisk.errors import InputError
from bayesrisk.report.results import Results, Step
from bayesrisk.study.setup import RESULTS, Setup
from bayesrisk.study.statement.clashes import check_methods
from bayesrisk.study.statement.consistency import check_sources, costs
from bayesrisk.study.statement.schema import AdaptiveTable, Study

_LEAST_BATCH = 10


def run_command(setup: Setup) -> str:
    """The command that runs the study again."""
    return _command(setup, "run", "--out")


def more_runs(setup: Setup, results: Results) -> Step:
    """The way to about half as many runs again."""
    study = setup.study
    again = results.command
    if study.reduced and not study.mfis:
        return Step("tighten the reduced model's error bound, or add an [mfis] table", again)
    if study.mfis and not study.output.limits_a_probability:
        return Step("add these runs to the fit, or pay for a new proposal with more runs", again)
    if study.adaptive:
        spent = max(study.adaptive.budget, _spent(setup, results))
        action = f"raise budget under [adaptive] to {_raised(spent)}"
        return Step(action + ", and remove width" * bool(study.adaptive.width), again)
    highest = setup.fidelities[-1]
    if highest.runner and _can_adapt(study):
        action = (
            f"add an [adaptive] table with budget = {_raised(_spent(setup, results))}, which keeps "
            "the runs so far, and remove any key design"
        )
        return Step(action, again)
    if highest.runner:
        count = _raised(highest.spec.design or 0)
        return Step(f"set design to {count} in the last [[fidelity]]", again)
    if results.posterior is None:
        return Step("add runs", again)
    batch = min(_raised(len(highest.table)) - len(highest.table), MAX_BATCH)
    runs = ["--runs", str(batch)]
    command = _command(setup, "next", "--results", *runs, *_free_file("next"))
    if study.output.columns or study.surrogate.ordered is False:
        runs *= len(setup.fidelities)
        command = _command(setup, "design", "--results", *runs, *_free_file("design"))
    return Step("run the points that this command writes, and add their table to runs", command)


def _raised(count: float) -> int:
    return math.ceil(count + max(count / 2, _LEAST_BATCH))


def _spent(setup: Setup, results: Results) -> float:
    """The cost of the runs so far, in high-fidelity runs; those of no stated cost are left out."""
    levels = results.fit.levels if results.fit else ()
    each = zip(levels, costs(setup.study), setup.fidelities, strict=False)
    return sum(len(level.points) * (cost or 0) for level, cost, its in each if its.runner)


def _can_adapt(study: Study) -> bool:
    fidelities = [spec.model_copy(update={"design": None}) for spec in study.fidelity]
    risk = study.risk.model_copy(update={"thresholds": []})  # which has the output's limit by now
    changes = {"adaptive": AdaptiveTable(budget=1), "fidelity": fidelities, "risk": risk}
    adapted = study.model_copy(update=changes)
    try:
        check_methods(adapted)
        check_sources(adapted)
    except InputError:
        return False
    return True


def _free_file(stem: str) -> list[str]:
    """The flag for a file of points that does not exist yet; none if the default is free."""
    for number in itertools.count(1):
        name = stem if number == 1 else f"{stem}{number}"
        if not any(Path().glob(f"{name}.csv")) and not any(Path().glob(f"{name}-[0-9].csv")):
            break
    return ["--out", f"{name}.csv"] * (number > 1)


def _command(setup: Setup, name: str, folder_flag: str, *more: str) -> str:
    flags = setup.flags
    words = ["bayesrisk", name, setup.path.as_posix(), *more]
    if flags.out != RESULTS:
        words += [folder_flag, flags.out.as_posix()]
    if flags.seed:
        words += ["--seed", str(flags.seed)]
    return shlex.join(words)
