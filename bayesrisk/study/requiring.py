"""Judging each output of a study against its requirement, and its design values."""

import math
from dataclasses import replace

from bayesrisk.decisions.limits import Limit
from bayesrisk.report.requirements import Requirement
from bayesrisk.report.results import Results
from bayesrisk.risk.proposal import RAREST
from bayesrisk.risk.results import Estimate, Probability, ReturnLevel
from bayesrisk.risk.return_levels import estimate_return_level
from bayesrisk.study.methods import tail_options
from bayesrisk.study.setup import Setup
from bayesrisk.study.statement.design_table import stated_limit
from bayesrisk.study.statement.inputs_table import characteristic_values


def with_requirement(setup: Setup, results: Results) -> Results:
    """`results`, with the output's requirement, if it has one. In a design, every limit is one."""
    output = setup.study.output
    limit = stated_limit(output)
    if setup.problem:
        limit = next((each for each in setup.problem.limits if each.output == output.name), None)
    if limit is None:
        return results
    limit = replace(limit, output=results.output)
    is_probability = limit.level is None
    lifetime = setup.study.lifetime
    requirement = Requirement(
        limit,
        _estimate_of(results, limit),
        results.unit,
        years=lifetime.years if lifetime and is_probability else None,
        may_collapse=output.collapse == output.tail,
    )
    if requirement.status == "met":
        return replace(results, requirement=requirement)
    level = _allowed_level(setup, results, limit) if is_probability else requirement.estimate
    if level and level.reliable:
        requirement = _with_level(requirement, level)
    return replace(results, requirement=requirement)


def _estimate_of(results: Results, limit: Limit) -> Estimate:
    if limit.level is not None:
        return next(risk for risk in results.risks if risk.level == limit.level)
    chances: list[Probability] = [*results.over_life, *results.exceedances]
    return next(each for each in chances if each.threshold == limit.threshold)


def _with_level(requirement: Requirement, level: Estimate) -> Requirement:
    """A requirement that is not met, given a reliable `level` in the output's own units.

    A very safe design has its limit beyond the reach of any runs. The level lies far nearer, and
    the requirement is met exactly if that is within the limit.
    """
    limit, chance = requirement.limit, requirement.estimate
    bad_end = level.upper if limit.tail == "upper" else level.lower
    if limit.status(level) != "met":
        return requirement._replace(sufficient=bad_end if math.isfinite(bad_end) else None)
    if not chance.reliable and chance.upper <= limit.rarity:
        return requirement._replace(estimate=level)
    return requirement


def _allowed_level(setup: Setup, results: Results, limit: Limit) -> ReturnLevel | None:
    """The output that is exceeded with just the allowed probability."""
    lifetime = setup.study.lifetime
    years, fixed = (lifetime.years, lifetime.fixed) if lifetime else (1, [])
    if results.posterior is None or limit.rarity / years < 10 * RAREST:
        return None
    options = tail_options(setup)
    return estimate_return_level(results.posterior, limit.rarity, years, fixed, **options)


def with_design_values(setup: Setup, results: Results) -> Results:
    """`results`, with partial factors at the most likely points of exceeding the output's limit."""
    characteristic = characteristic_values(setup.study, setup.inputs)
    chance = results.main_chance
    if not characteristic or chance is None:
        return results
    table = chance.partial_factors(characteristic)
    stated = (setup.study._labels[name].characteristic for _, name in table.index)
    bases = [each if isinstance(each, str) else "" for each in stated]
    return replace(results, design_values=table.assign(stated_as=bases))
