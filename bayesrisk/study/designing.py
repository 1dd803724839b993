"""A study's [optimize] by one fit of each output, over the design variables and the inputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._types import Array
from bayesrisk.adaptive.loop import Schedule
from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.decisions.designer import Designer, Models, decided, for_one_design, sources_of
from bayesrisk.decisions.results import BestDesign
from bayesrisk.errors import located
from bayesrisk.fits.fit import Fit
from bayesrisk.inputs.points import as_points
from bayesrisk.report.results import Results
from bayesrisk.risk.results import Probability, Risk
from bayesrisk.simulators.calls import Simulator
from bayesrisk.study.methods import adaptive_arguments, fit_tables, of_a_fit, tables_at
from bayesrisk.study.planning import planned_points
from bayesrisk.study.setup import Setup
from bayesrisk.surrogates.settings import SAMPLER_KEYS


def check_design(first: Setup) -> None:
    """Refuse, before any run, a limit or an objective that an output's collapse makes infinite."""
    for setup in first.outputs if first.problem else ():
        assert first.problem is not None
        output = setup.study.output
        features = {
            Feature.COLLAPSE: output.collapse,
            Feature.MEAN_OF_A_TAIL: first.problem.averages(output.name, output.collapse),
        }
        refuse_conflicts(present(features))


def designed(first: Setup) -> tuple[BestDesign, list[Fit]]:
    """Make a study's runs, and return its best design and each output's fit over all designs."""
    points = planned_points(first)
    if not first.study.adaptive:
        fits = [fit_tables(setup, tables_at(setup, points)) for setup in first.outputs]
        best = from_fits(first, fits)
        return best, list(best.fits.values())
    best = _adapted(first, points)
    pairs = zip(best.runs, first.fitted, strict=True)
    points = [as_points(X, first.inputs.names)[len(each.table) :] for (X, _), each in pairs]
    return best, [
        best.fits.get(setup.study.output.name)
        or for_one_design(fit_tables(setup, tables_at(setup, points)))
        for setup in first.outputs
    ]


def from_fits(first: Setup, fits: Sequence[Fit]) -> BestDesign:
    """The best design under these fits, one for each of the study's outputs."""
    assert first.problem is not None
    by_name = {s.study.output.name: fit for s, fit in zip(first.outputs, fits, strict=True)}
    runs = [(level.points, None) for level in fits[0].levels]
    with located("[optimize]"):
        return decided(first.problem, by_name, runs, generator(first.flags.seed))


def _adapted(first: Setup, points: list[Array]) -> BestDesign:
    problem = first.problem
    table = first.study.adaptive
    assert problem is not None
    assert table is not None
    setups = {setup.study.output.name: setup for setup in first.outputs}
    setups = {name: setups[name] for name in problem.outputs}
    of_outputs = {name: tables_at(setup, points) for name, setup in setups.items()}
    start = []
    for number, runs in enumerate(next(iter(of_outputs.values()))):
        outputs = {name: tables[number][name] for name, tables in of_outputs.items()}
        start.append((runs, pd.DataFrame(outputs, runs.index)))

    def simulator_of(number: int) -> Simulator:
        runners: dict[str, Any] = {
            k: setup.fidelities[number].runner for k, setup in setups.items()
        }
        # The first output's call makes the runs, and the others find them in the ledger.
        return lambda X: {name: np.asarray(runner(X)) for name, runner in runners.items()}

    _, priced, budget = adaptive_arguments(first, start, table.budget)
    cheaper = [(simulator_of(k), cost) for k, (_, cost) in enumerate(priced, -len(priced) - 1)]
    surrogate = first.study.surrogate
    models = Models(
        model={name: lambda _, model=setup.model: model for name, setup in setups.items()},
        collapse=None,
        bounds=None,
        noise={k: [each.spec.noise for each in setup.fidelities] for k, setup in setups.items()},
        inference=surrogate.inference or "auto",
        sampler=surrogate.stated(*SAMPLER_KEYS),
    )
    with located("[adaptive]"):
        sources = sources_of(problem, simulator_of(-1), cheaper, start, problem.outputs)
        fitters = models.fitters(problem, sources, budget)
        designer = Designer(problem, sources, fitters, generator(first.flags.seed))
        runs = designer.first_runs(budget, table.initial)
        with sources.guarded():
            return designer.run(Schedule(budget, table.batch, None), runs)


def at_the_design(setup: Setup, results: Results, best: BestDesign, fit: Fit) -> Results:
    """One output's results when the best design is built. Its limit has the design's estimate."""
    assert setup.problem is not None
    inputs = setup.problem.variables.inputs_at(best._decision.design)
    results = of_a_fit(setup, replace(results, fit=fit._restated(inputs)))
    for limit, judgement in zip(setup.problem.limits, best._decision.judgements, strict=False):
        estimate = replace(judgement.estimate, findings=judgement.findings)
        if limit.output == results.output and isinstance(estimate, Probability):
            others = [each for each in results.exceedances if each.threshold != limit.threshold]
            results = replace(results, exceedances=[*others, estimate], is_about_limit=True)
        elif limit.output == results.output and isinstance(estimate, Risk):
            risks = [each for each in results.risks if each.level != limit.level]
            results = replace(results, risks=[*risks, estimate])
    return results
