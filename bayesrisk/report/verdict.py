"""The report's boxes: the answer, whether to trust it, and what to do next."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.checks.check import is_about_runs
from bayesrisk.decisions.results import BestDesign
from bayesrisk.errors import listing
from bayesrisk.findings import failed_first
from bayesrisk.posteriors.converged import DISCRETISATION
from bayesrisk.report.requirements import Requirement
from bayesrisk.report.results import Overview, Results, Step
from bayesrisk.report.summaries import index_of, with_interval
from bayesrisk.risk.results import (
    SAMPLING,
    BoundedRisk,
    Estimate,
    Probability,
    ReturnLevel,
    Risk,
    shown,
)

_NO_CHECK_FAILED = "It is reliable: no check failed"
_SKEWED = 1.5  # the ratio of a probability's mean to its median beyond which both are given


class Verdict(NamedTuple):
    """One box, as plain text. `command` goes with the `next_step`."""

    answer: str
    reliable: bool
    trust: str
    next_step: str
    command: str = ""


def requirements_verdict(overview: Overview) -> Verdict:
    """The report's opening box, for a study with requirements. It speaks of the worst of them."""
    requirements = overview.requirements
    worst = requirements[0]
    results = next(each for each in overview.outputs if each.requirement is worst)
    answer = f"The {worst.measure} must be {worst.required}."
    answer += f" It {'is' if worst.estimate.reliable else 'seems so far to be'} {worst.found}."
    if requirements[1:]:
        count = sum(each.status == worst.status for each in requirements)
        verb = "is" if count == 1 else "are"
        answer = f"{count} of {len(requirements)} requirements {verb} {worst.status}."
    if overview.design:
        answer += f" That is for the design {overview.design.summary}."
    trust = _grounds(worst, is_alone=not requirements[1:])
    unjudged = [each.output for each in overview.outputs if not each.requirement]
    if unjudged:
        trust += f" No target is stated for {listing(unjudged, most=6)}."
    if worst.status == "met":
        count = len(overview.checks)
        reading = f"Read the {count} warning(s) below, check" if count else "Check"
        return Verdict(answer, True, trust, f"{reading} the inputs, and sign on the last page.")
    if worst.status == "not met":
        return Verdict(answer, True, trust, _after_a_miss(overview) + _sufficient(worst))
    action, command = deciding_step(results)
    return Verdict(answer, worst.estimate.reliable, trust, action, command)


def _grounds(requirement: Requirement, *, is_alone: bool) -> str:
    estimate = requirement.estimate
    interval = f"{100 * estimate.ci_prob:g}% interval"
    whose = "" if is_alone else f" for {requirement.limit.output}"
    if not estimate.reliable:
        return f"The estimate{whose} failed a check, so its interval decides nothing."
    if requirement.status == "undecided":
        return f"The estimate{whose} is reliable, but its {interval} reaches across the target."
    if requirement.status == "not met":
        return f"The whole {interval}{whose} is on the wrong side, and no check failed."
    if not is_alone:
        return f"Each whole {interval} is on the safe side, and no check failed."
    text = f"The whole {interval} is on the safe side, and no check failed."
    if isinstance(estimate, ReturnLevel):
        text += (
            " The limit itself lies too far beyond the runs for a reliable probability. This is "
            "the same requirement, in the output's own units."
        )
    return text


def _after_a_miss(overview: Overview) -> str:
    if overview.design:
        return "Widen the design variables' ranges, or ease the limits."
    return "Change the design; the drivers below show which inputs matter."


def deciding_step(results: Results) -> Step:
    """What to buy next for an output whose requirement is undecided, as sentences."""
    assert results.requirement is not None
    estimate = results.requirement.estimate
    if estimate.reliable:
        action, command = _narrowing(results, estimate)
        otherwise = _sufficient(results.requirement)
        return Step(f"To narrow the interval, {action}.{otherwise}", command)
    finding = failed_first(estimate.findings)[0]
    if not is_about_runs(finding):
        return Step(finding.message, results.command)
    action, command = results.more_runs
    return Step(f"{finding.message} For more runs, {action}.", command)


def _sufficient(requirement: Requirement) -> str:
    """A sentence on the limit that would be met, rounded to the safe side."""
    if requirement.sufficient is None:
        return ""
    rounding = ROUND_CEILING if requirement.limit.tail == "upper" else ROUND_FLOOR
    limit = float(Context(prec=4, rounding=rounding).create_decimal(requirement.sufficient))
    text = f"{limit:g} {requirement.unit}".strip()
    return f" As it stands, it would meet a limit of about {text}."


def verdict(results: Results) -> Verdict:
    """The box of one output: its main estimate, whether to trust it, and what to do next.

    A study with no risk estimate gets a summary of its sensitivity indices.
    """
    risk = results.leading
    optimum = results.optimum
    chance = results.exceeding
    levels = results.return_levels
    sentences = [_level_sentence(results, level) for level in levels] or [_main_sentence(results)]
    estimates: list[Any] = [*levels] or [risk or optimum or results.drivers[0]]
    if chance:
        sentences.append(_chance_sentence(results, chance))
        estimates.append(chance)
    answer = " ".join(filter(None, sentences))
    failed = [*dict.fromkeys(f.message for each in estimates for f in each.findings if f.failed)]
    if failed:
        checks = "a check" if len(failed) == 1 else f"{len(failed)} checks"
        return Verdict(answer, False, f"Do not rely on it: it failed {checks}.", failed[0])
    if optimum:
        next_step = "To narrow it, raise refine under [optimize]."
        return Verdict(answer, True, f"{_NO_CHECK_FAILED}.", next_step)
    if risk is None:
        trust = "It agrees with the order below, but a projection has no interval."
        return Verdict(answer, True, trust, "For intervals, or a CVaR, fit a model to these runs.")
    trust = _NO_CHECK_FAILED
    if isinstance(risk, BoundedRisk):
        trust = "It holds if the reduced model's error bound does"
    trust += "; read the warnings below too." if results.warnings else "."
    action, command = _narrowing(results, estimates[0])
    opening = "If the whole interval suits your decision, nothing more is needed."
    return Verdict(answer, True, trust, f"{opening} If not, {action}.", command)


def overall_verdict(overview: Overview) -> Verdict:
    """The box of a design, or of several outputs together."""
    governing = overview.governing
    joint = (overview.any_limit or governing.exceeding) if governing else None
    of_any = ""
    if governing and joint:
        in_a_year = " in one year" * bool(governing.over_life)
        of_any = (
            f"The chance that any limit is exceeded{in_a_year} is {with_interval(joint)}. The "
            f"limit on {governing.output} governs it."
        )
    if overview.design:
        box = _of_a_design(overview.design, overview.outputs[0].more_runs)
        is_shown = overview.any_limit and overview.any_limit.reliable
        return box._replace(answer=f"{box.answer} {of_any}") if is_shown else box
    count = len(overview.outputs)
    answer = of_any or f"The tails of {count} outputs, from one set of runs."
    doubtful = [results.output for results in overview.outputs if not results.is_sound]
    if doubtful:
        trust = (
            f"Do not rely on {len(doubtful)} of the {count} outputs: {listing(doubtful, most=6)}."
        )
        return Verdict(answer, False, trust, "Read the warnings of each.")
    if overview.any_limit and not overview.any_limit.reliable:
        trust = "Do not rely on that chance, though each output is reliable."
        return Verdict(answer, False, trust, overview.any_limit.warnings[0])
    next_step = "If each whole interval suits your decision, nothing more is needed."
    return Verdict(answer, True, "Every output is reliable: no check failed.", next_step)


def _of_a_design(best: BestDesign, more_runs: Step) -> Verdict:
    if not best.feasible:
        answer = f"No design is safe enough. The nearest has {best.summary}."
        return Verdict(answer, False, "Do not build it.", best.warnings[0])
    answer = f"The best design has {best.summary}."
    if best.estimates:
        answer += f" It meets every limit with probability {best.probability:.3f}."
    if not best.reliable:
        return Verdict(answer, False, "Do not rely on it: it failed a check.", best.warnings[0])
    if not best.possible_saving:
        return Verdict(answer, True, f"{_NO_CHECK_FAILED}.", "More runs are unlikely to better it.")
    action, command = more_runs
    saving = f"More runs may save up to {best.possible_saving:.2g}."
    next_step = f"{saving} If that is worth them, {action}."
    return Verdict(answer, True, f"{_NO_CHECK_FAILED}.", next_step, command)


def _main_sentence(results: Results) -> str:
    optimum = results.optimum
    risk = results.leading
    if optimum:
        found = results.with_unit(with_interval(optimum))
        return f"The best design is {optimum.detail}. There, the {optimum.title} is {found}."
    if risk is None:
        return _driver_sentence(results)
    return _risk_sentence(results, risk) if isinstance(risk, Risk) else ""


def _risk_sentence(results: Results, risk: Risk) -> str:
    value, lower, upper = shown(risk.value, risk.lower, risk.upper)
    if not np.isfinite(risk.value):
        return (
            f"The CVaR of {results.output} is unbounded; a warning says why. State a limit for it."
        )
    end = "highest" if risk.tail == "upper" else "lowest"
    return (
        f"The CVaR {risk.level:g} of {results.output}, the mean of its {end} "
        f"{100 * (1 - risk.level):.6g}% of outcomes, is {results.with_unit(value)}, with a "
        f"{100 * risk.ci_prob:g}% interval of {lower} to {results.with_unit(upper)}."
    )


def _chance_sentence(results: Results, chance: Probability) -> str:
    side = "above" if chance.tail == "upper" else "below"
    limit = results.with_unit(f"{chance.threshold:g}")
    may_collapse = results.posterior and chance.tail in results.posterior._collapses
    event = f"{results.output} is {side} {limit}" + ", or of a collapse," * bool(may_collapse)
    text = f"The probability that {event} is {with_interval(chance)}"
    text += f", a reliability index of {index_of(chance)}" * (0 < chance.value < 0.5) + "."
    mean = chance.draws.mean()
    for life in (each for each in results.over_life if each.annual.threshold == chance.threshold):
        if life.years > 1:
            text += f" That is for one year; in {life.years:g} it is {with_interval(life)}."
    if mean > _SKEWED * chance.value:
        text += f" The probability of {chance.value:.2g} is a median; its mean is {mean:.2g}."
    return text


def _level_sentence(results: Results, level: ReturnLevel) -> str:
    value, lower, upper = shown(level.value, level.lower, level.upper)
    span = "one year" if level.years == 1 else f"{level.years:g} years"
    return (
        f"The {results.output} that is exceeded with a chance of {100 * level.probability:g}% in "
        f"{span}, or a return period of {level.return_period:,.0f} years, is "
        f"{results.with_unit(value)} ({lower} to {upper})."
    )


def _driver_sentence(results: Results) -> str:
    effects = results.drivers[0].shapley["value"].dropna()
    if effects.empty:
        return f"{results.output} does not vary."
    return (
        f"The input that drives {results.output} most is {effects.idxmax()}, with "
        f"{effects.max():.0%} of its variance."
    )


def _narrowing(results: Results, estimate: Estimate) -> Step:
    """What narrows an interval most: that which reduces the largest share of its width."""
    largest = max(estimate._shares, key=lambda each: each.share, default=None)
    if largest is None or results.posterior is None:
        return results.more_runs
    share = f"{largest.share:.0%} of its squared width"
    if largest.measurements:
        action = f"add {largest.measurements:,} more {largest.source}, whose error is {share}"
    elif largest.source == DISCRETISATION:
        means = "add a finer mesh as a further [[fidelity]], with a name of its own"
        action = f"{means}, since the meshes' error is {share}"
    elif largest.source == SAMPLING and not results.is_of_a_design:  # which has its own pool
        distribution = results.posterior.inputs.distribution
        has_rows = distribution.record or np.isfinite(distribution.size)
        means = "measure more rows of the inputs" if has_rows else "raise pool under [risk]"
        action = f"{means}, and state any noise, since those are {share}"
    else:
        return results.more_runs
    return Step(action, results.command)
