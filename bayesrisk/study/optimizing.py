"""A study's [optimize]: the best design under uncertainty."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from bayesrisk._types import Array
from bayesrisk.errors import InputError, located
from bayesrisk.inputs.joint import Inputs
from bayesrisk.optimize.best_design import Goal
from bayesrisk.optimize.fidelity import Fidelity
from bayesrisk.optimize.surface import risk_surface
from bayesrisk.optimize.surface_fit import surface_model
from bayesrisk.optimize.surface_runs import SurfaceRuns
from bayesrisk.report.results import Results
from bayesrisk.study.setup import Setup
from bayesrisk.study.statement.formula import Formula
from bayesrisk.study.statement.surrogate_table import FIT_KEYS, build_model, fit_settings
from bayesrisk.surrogates.settings import SAMPLER_KEYS


def optimize(setup: Setup, results: Results) -> Results:
    """Fit the risk as a function of the design variables; return `results` with the best design."""
    study = setup.study
    table = setup.study.optimize
    assert table is not None
    planned_runs(setup)
    options = table.stated("warp") | study.surrogate.stated("inference")
    options |= {"tail": study.output.tail, "safety_factor": study.risk.safety_factor}
    with located("[optimize]"):
        surface = risk_surface(
            *_problem(setup),
            model=_model(setup),
            sampler=study.surrogate.stated(*SAMPLER_KEYS),
            seed=setup.flags.seed,
            **options,
        )
        goal = table.stated("confidence", "refine") | study.output.stated("limit")
        optimum = surface.optimize(_cost(setup), ci_prob=study.risk.ci_prob, **goal)
    return replace(results, description=repr(optimum.surface).splitlines()[0], optimum=optimum)


def planned_runs(setup: Setup) -> list[str]:
    """Check [optimize] without a run, and return a line on each fidelity's planned runs."""
    with located("[optimize]"):
        runs = SurfaceRuns.checked(*_problem(setup), None, setup.flags.seed)
        surface_model(_model(setup), runs, fit_settings(setup.study.surrogate))
        assert setup.study.optimize is not None
        goal = Goal(_cost(setup), setup.study.output.limit, setup.study.optimize.confidence or 0.95)
        if goal.cost:
            goal.costs(runs.designs[0])
    return [
        f"Fidelity {number}: {len(designs)} designs of {rule.size:,} runs each, less any in the "
        "ledger"
        for number, (designs, rule) in enumerate(zip(runs.designs, runs.rules, strict=True))
    ]


def _model(setup: Setup) -> Callable[[Inputs], Any] | None:
    """The `model` argument of `risk_surface`; None if the study states no model structure."""
    table = setup.study.surrogate
    fidelities = setup.study.fidelity
    if table.stated().keys() <= {*FIT_KEYS} and not any(spec.surrogate for spec in fidelities):
        return None
    return partial(build_model, table, fidelities)


def _problem(setup: Setup) -> tuple[list[Fidelity], Any, Any, float]:
    study = setup.study
    fidelities = []
    assert study.optimize is not None
    for number, fidelity in enumerate(setup.fidelities, 1):
        with located(f"[[fidelity]] number {number}"):
            if not (fidelity.runner and fidelity.spec.designs):
                raise InputError("it needs a simulator, and designs: how many of them to run.")
            fidelities.append(
                Fidelity(
                    fidelity.runner, **fidelity.spec.stated("designs", "samples", "level", "grid")
                )
            )
    return fidelities, setup.inputs, study.optimize.variables, study.risk.levels[0]


def _cost(setup: Setup) -> Callable[[Array], Array] | None:
    """The study's cost formula, as a function of an array with a row for each design."""
    table = setup.study.optimize
    if table is None or table.cost is None:
        return None
    formula = Formula.of("cost", "design variable", table.cost)

    def cost(designs: Array) -> Array:
        return formula(dict(zip(table.variables, designs.T, strict=True))) + 0 * designs[:, 0]

    return cost
