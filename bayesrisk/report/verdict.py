"""The report's first lines: the answer, whether to trust it, and what to do next."""

from typing import NamedTuple

import numpy as np

from bayesrisk.decisions.results import BestDesign
from bayesrisk.errors import listing
from bayesrisk.inputs.joint import Inputs
from bayesrisk.report.results import Overview, Results
from bayesrisk.report.summaries import index_of, with_interval
from bayesrisk.risk.results import BoundedRisk, Probability, Risk, SampledRisk, shown


class Verdict(NamedTuple):
    """The report's opening box, as plain text."""

    answer: str
    reliable: bool
    trust: str
    next_step: str


def verdict(results: Results, inputs: Inputs) -> Verdict:
    """The report's opening summary: the main estimate, whether to trust it, and what to do next.

    A study with no risk estimate gets a summary of its sensitivity indices.
    """
    risk = results.leading
    subject = risk or results.optimum or results.drivers[0]
    optimum = results.optimum
    if optimum:
        answer = (
            f"The best design is {optimum.detail}. There, the {optimum.title} is "
            f"{results.with_unit(with_interval(optimum))}."
        )
    else:
        answer = (
            _risk_sentence(results, risk)
            if isinstance(risk, Risk)
            else ""
            if risk
            else _driver_sentence(results)
        )
    chance = results.exceeding
    if chance:
        answer = f"{answer} {_chance_sentence(results, chance)}".strip()
    findings = dict.fromkeys([*subject.findings, *(chance.findings if chance else ())])
    failed = [f.message for f in findings if f.failed]
    if failed:
        checks = "a check" if len(failed) == 1 else f"{len(failed)} checks"
        return Verdict(answer, False, f"Do not rely on it: it failed {checks}.", failed[0])
    if optimum:
        trust = "It passed every check that the runs allow."
        return Verdict(answer, True, trust, "To narrow it, raise refine under [optimize].")
    if risk is None:
        trust = "It agrees with the order below, but a projection has no interval."
        return Verdict(answer, True, trust, "For intervals, or a CVaR, fit a model to these runs.")
    trust = "It passed every check that the runs allow"
    trust = (
        "It holds if the reduced model's error bound does"
        if isinstance(risk, BoundedRisk)
        else trust
    )
    trust += "; read the warnings below too." if results.warnings else "."
    return Verdict(answer, True, trust, _narrowing(results, risk, inputs))


def overall_verdict(overview: Overview) -> Verdict:
    """The report's opening summary, for a study of a design or of several outputs."""
    if overview.design:
        return _of_a_design(overview.design)
    count = len(overview.outputs)
    governing = overview.governing
    answer = f"The tails of {count} outputs, from one set of runs."
    joint = (overview.any_limit or governing.exceeding) if governing else None
    if governing and joint:
        answer = (
            f"The chance that any limit is exceeded is {with_interval(joint)}. The limit on "
            f"{governing.output} governs."
        )
    doubtful = [results.output for results in overview.outputs if not results.is_sound]
    if doubtful:
        trust = (
            f"Do not rely on {len(doubtful)} of the {count} outputs: {listing(doubtful, most=6)}."
        )
        return Verdict(answer, False, trust, "Read the warnings of each.")
    if overview.any_limit and not overview.any_limit.reliable:
        trust = "Do not rely on that chance, though each output passed its checks."
        return Verdict(answer, False, trust, overview.any_limit.warnings[0])
    trust = "Every output passed every check that the runs allow."
    return Verdict(
        answer, True, trust, "If each whole interval suits your decision, nothing more is needed."
    )


def _of_a_design(best: BestDesign) -> Verdict:
    more = "raise the budget under [adaptive], or add the runs that bayesrisk next proposes"
    if not best.feasible:
        answer = f"No design is safe enough. The nearest has {best.summary}."
        return Verdict(answer, False, "Do not build it.", best.warnings[0])
    answer = f"The best design has {best.summary}."
    if best.estimates:
        answer += f" It meets every limit with probability {best.probability:.3f}."
    if not best.reliable:
        return Verdict(answer, False, "Do not rely on it: it failed a check.", best.warnings[0])
    saving = f"More runs may save up to {best.possible_saving:.2g}. If that is worth them, {more}."
    return Verdict(answer, True, "It passed every check that the runs allow.", saving)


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
    text = f"The probability that {results.output} is {side} {limit} is {with_interval(chance)}"
    text += f", a reliability index of {index_of(chance)}" * (0 < chance.value < 0.5) + "."
    for life in (each for each in results.over_life if each.annual.threshold == chance.threshold):
        text += f" That is for one year; in {life.years:g} it is {with_interval(life)}."
    return text


def _driver_sentence(results: Results) -> str:
    effects = results.drivers[0].shapley["value"].dropna()
    if effects.empty:
        return f"{results.output} does not vary."
    return (
        f"The input that drives {results.output} most is {effects.idxmax()}, with "
        f"{effects.max():.0%} of its variance."
    )


def _narrowing(results: Results, risk: Risk | Probability, inputs: Inputs) -> str:
    opening = "If the whole interval suits your decision, nothing more is needed. If not, "
    if isinstance(risk, BoundedRisk):
        return opening + "tighten the reduced model's error bound, or add an [mfis] table."
    if risk.advice:
        return f"{opening}narrow it: {risk.advice}"
    if isinstance(risk, SampledRisk):
        return opening + "add these runs to the fit, or pay for a new proposal with more runs."
    means = "add the runs that bayesrisk next proposes" if results.fit else "add runs"
    if isinstance(risk, Probability) or not risk.reducible < 0.75:
        return f"{opening}{means}."
    is_measured = np.isfinite(inputs.distribution.size)
    rest = "measure more rows of the inputs" if is_measured else "raise pool under [risk]"
    return (
        f"{opening}{means}, though runs can remove only {risk.reducible:.0%} of its width. For the "
        f"rest, {rest}, and state any noise."
    )
