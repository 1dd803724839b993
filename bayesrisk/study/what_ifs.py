"""A study's [[fragility]] and [[scenario]] tables: its fits under other inputs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrisk._types import Array
from bayesrisk.decisions.comparing import compare
from bayesrisk.decisions.fragility import check_curve, estimates_along, findings_along, table_of
from bayesrisk.errors import InputError, check_choice, located
from bayesrisk.findings import concerning
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.scenarios import given
from bayesrisk.posteriors.restating import check_restatable
from bayesrisk.report.results import Curve, Results, Scenario
from bayesrisk.risk.estimation import estimate_tails
from bayesrisk.risk.tail import check_level
from bayesrisk.study.methods import tail_options
from bayesrisk.study.setup import Setup
from bayesrisk.study.statement.design_table import random_inputs
from bayesrisk.study.statement.schema import FragilityTable, ScenarioTable


def check_what_ifs(first: Setup) -> None:
    """Refuse, before any run, a curve or a scenario that the fits could not serve."""
    study = first.study
    problem = first.problem
    design = problem.variables.spread(1, np.random.default_rng(0))[0] if problem else None
    for table in study.fragility:
        with located(f"[[fragility]] along {table.input!r}"):
            if table.output is not None:
                check_choice("output", table.output, [each.name for each in study.outputs])
            if not any(_curves_of(setup, [table]) for setup in first.outputs):
                raise InputError("it asks nothing. State a threshold or a level, or a limit.")
            for setup in first.outputs:
                for _, threshold in _curves_of(setup, [table]):
                    check_curve(table.values, threshold, table.level)
            check_level(table.level or 0)
            for value in table.values:
                given(first.inputs, table.input, value)
    for scenario in study.scenario:
        with located(f"[[scenario]] {scenario.name!r}"):
            check_restatable(first.inputs, _inputs_of(first, scenario, design))


def _curves_of(setup: Setup, tables: list[FragilityTable]) -> list[tuple[FragilityTable, Any]]:
    """Those of the `tables` that are about this output, each with its threshold, if any."""
    output = setup.study.output
    curves = []
    for table in (each for each in tables if each.output in (None, output.name)):
        is_plain = table.threshold is None and table.level is None
        if not (is_plain and output.limit is None):
            curves.append((table, output.limit if is_plain else table.threshold))
    return curves


def _inputs_of(setup: Setup, scenario: ScenarioTable, design: Array | None) -> Inputs:
    study = setup.study
    of_design = setup.problem.variables.by_name if setup.problem else {}
    for name in scenario.inputs:
        check_choice("input", name, [*of_design, *study.inputs])
    changed = {name: entry for name, entry in scenario.inputs.items() if name not in of_design}
    study = study.model_copy(update={"inputs": study.inputs | changed})
    random = random_inputs(study, setup.path.parent)
    if setup.problem is None or design is None:
        assert random is not None
        return random
    variables = replace(setup.problem.variables, random=random)
    values = variables.table(design[None]).iloc[0].to_dict()
    values |= {name: value for name, value in scenario.inputs.items() if name in of_design}
    return variables.inputs_at(variables.read(values))


def with_what_ifs(setup: Setup, results: Results, design: Array | None) -> Results:
    """One output's `results`, with its curves and scenarios. `design` is the best one, if any."""
    posterior = results.posterior
    study = setup.study
    if posterior is None:
        return results
    options = tail_options(setup)
    findings = list(results.findings)
    curves = []
    for table, threshold in _curves_of(setup, study.fragility):
        asked = table.input, table.values, threshold, table.level
        estimates = estimates_along(posterior, *asked, **options)
        findings += findings_along(table.input, estimates, posterior.findings)
        curves.append(Curve(next(iter(estimates.values())).title, table_of(table.input, estimates)))
    scenarios = list(_scenarios(setup, results, design, options))
    for each in scenarios:
        own = (finding for finding in each.estimate.findings if finding not in results.all_findings)
        findings += concerning(f"Scenario {each.name!r}", own)
    return replace(results, curves=curves, scenarios=scenarios, findings=tuple(findings))


def _scenarios(
    setup: Setup, results: Results, design: Array | None, options: dict[str, Any]
) -> Iterator[Scenario]:
    """Each scenario's CVaR at the highest level and its chance of exceeding any limit."""
    study = setup.study
    posterior = results.posterior
    assert posterior is not None
    asked = [max(study.risk.levels)], [] if results.limit is None else [results.limit]

    def estimates_under(inputs: Inputs) -> list[Any]:
        tails = estimate_tails(posterior._restated(inputs), *asked, **options)
        return [*tails.risks, *tails.exceedances]

    stated = estimates_under(posterior.inputs) if study.scenario else []
    for table in study.scenario:
        estimates = estimates_under(_inputs_of(setup, table, design))
        for estimate, base in zip(estimates, stated, strict=True):
            if np.isfinite([each.upper - each.lower for each in (estimate, base)]).all():
                yield Scenario(table.name, estimate, compare(estimate, base))
