"""From an importance sampler's planned points and their outputs to an estimate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrisk._convert import normal_reach
from bayesrisk._types import Array
from bayesrisk.errors import InputError
from bayesrisk.importance.allocation import share_above
from bayesrisk.importance.calibration import Calibration
from bayesrisk.importance.checks import Outcome, check_side
from bayesrisk.importance.corrected import corrected_probability, corrected_tail
from bayesrisk.importance.plan import Plan
from bayesrisk.importance.uncertain_inputs import with_input_effects
from bayesrisk.risk.results import (
    Risk,
    SampledProbability,
    SampledRisk,
    median_and_interval,
    reducible_share,
)
from bayesrisk.risk.sample import weighted_cvar
from bayesrisk.risk.tail import Tail


def finish(plan: Plan, y: Array, ci_prob: float) -> SampledRisk | SampledProbability:
    """The importance-sampling estimate, from the output `y` at each of the plan's points.

    An output that is not finite marks a failed run.
    """
    tail = Tail.of(plan.tail)
    outputs = tail.orient(y)
    good = np.isfinite(y)
    rarity = 1 - plan.level
    if good.sum() < 3:
        raise InputError(
            f"Only {good.sum()} of the {len(y)} runs have an output, and an estimate needs three. "
            "Find out why the others failed, and run them again."
        )
    relevance = 1 / (1 + (share_above(plan.pool, plan.centre) / (5 * rarity)) ** 2)
    line = Calibration.of(*(a[good] for a in (plan.centre, plan.radius, outputs, relevance)))
    values = np.where(good, outputs, line.mean(plan.centre))
    if plan.method == "defensive":
        risk, variance = _corrected(plan, line, values, ci_prob)
    else:
        risk, variance = _weighted(plan, values, ci_prob)

    outcome = Outcome(
        plan, line, outputs, tail.orient(risk.var), tail.orient(risk.value), tail.orient(risk.draws)
    )
    excess = np.maximum(values - outcome.var, 0)
    plain = max(plan.weights @ excess**2 - (plan.weights @ excess) ** 2, 0) / (len(y) * rarity**2)
    findings = dict.fromkeys([*plan.findings, *risk.findings, *outcome.findings()])
    X = plan.names.frame(plan.points, pd.RangeIndex(len(y), name="run"))
    if plan.limit is not None:
        value, *draws = corrected_probability(plan, line, values, plan.limit)
        _, lower, upper = median_and_interval(np.array(draws), ci_prob)
        return SampledProbability(
            value=float(value),
            lower=min(lower, value),
            upper=max(upper, value),
            ci_prob=ci_prob,
            tail=plan.tail,
            draws=np.array(draws),
            findings=(*findings, *check_side(outputs, plan.limit)),
            threshold=tail.restore(plan.limit),
            buffered=False,
            X=X,
            y=y,
        )
    return SampledRisk(
        **{**vars(with_input_effects(risk, plan, line)), "findings": tuple(findings)},
        X=X,
        y=y,
        effective_runs=outcome.effective_runs,
        variance_reduction=float(plain / variance) if variance else np.nan,
        missed_share=outcome.missed_share,
    )


def _weighted(plan: Plan, values: Array, ci_prob: float) -> tuple[Risk, float]:
    """The CVaR by plain importance weights, as in the papers, and its variance.

    For the "region" method, the interval adds the error of the region's probability.
    """
    pool = plan.pool
    outputs = Tail.of(plan.tail).restore(values)
    risk, error = weighted_cvar(
        outputs, plan.weights, plan.level, plan.tail, ci_prob, normalize=False
    )
    # The papers' interval is symmetric. A tied tail has no standard error, only a bound.
    radius = normal_reach(ci_prob) * error or risk.upper - risk.lower
    of_pool = 0.0
    if plan.method == "region":
        inside = (pool.mean + pool.sd >= plan.threshold).astype(float)
        of_pool = pool.margin(inside, ci_prob) / plan.weights.sum() * abs(risk.value - risk.var)
        radius = float(np.hypot(radius, of_pool))
    lower = risk.value - radius
    upper = risk.value + radius
    share = reducible_share(radius, of_pool)
    return replace(risk, lower=lower, upper=upper, reducible=share), error**2


def _corrected(plan: Plan, line: Calibration, values: Array, ci_prob: float) -> tuple[Risk, float]:
    tail = Tail.of(plan.tail)
    cvars, quantiles = map(tail.restore, corrected_tail(plan, line, values))

    def summary(row: Array) -> tuple[float, float, float]:
        value = float(row[0])
        _, lower, upper = median_and_interval(row[1:], ci_prob)
        return value, min(lower, value), max(upper, value)

    value, lower, upper = summary(cvars)
    var, var_lower, var_upper = summary(quantiles)
    excess = np.maximum(line.mean(plan.pool.mean) - tail.orient(var), 0)
    of_pool = 2 * plan.pool.margin(excess, ci_prob) / (1 - plan.level)
    risk = Risk(
        value=value,
        lower=lower,
        upper=upper,
        ci_prob=ci_prob,
        tail=plan.tail,
        draws=cvars[1:],
        findings=(),
        level=plan.level,
        var=var,
        var_lower=var_lower,
        var_upper=var_upper,
        reducible=reducible_share(upper - lower, of_pool),
    )
    return risk, float(cvars[1:].var())
