"""Judging each output of a study against its requirement, and its design values."""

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
    requirement = Requirement(limit, _evidence(setup, results, limit), results.unit)
    return replace(results, requirement=requirement)


def _evidence(setup: Setup, results: Results, limit: Limit) -> Estimate:
    if limit.level is not None:
        return next(risk for risk in results.risks if risk.level == limit.level)
    chances: list[Probability] = [*results.over_life, *results.exceedances]
    chance = next(each for each in chances if each.threshold == limit.threshold)
    if chance.reliable or chance.upper > limit.rarity:
        return chance
    level = _allowed_level(setup, results, limit)
    return level if level and limit.status(level) == "met" else chance


def _allowed_level(setup: Setup, results: Results, limit: Limit) -> ReturnLevel | None:
    """The output that is exceeded with just the allowed probability.

    A very safe design has its limit beyond the reach of any runs. This value lies far nearer, and
    the requirement is met exactly if it is within the limit.
    """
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
    return replace(results, design_values=chance.partial_factors(characteristic))
