"""From a plan and its runs' outputs to an estimate, with the checks of both."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from bayesrisk._types import Array
from bayesrisk.errors import InputError, listing
from bayesrisk.findings import Finding
from bayesrisk.risk.allocation import share_above
from bayesrisk.risk.arguments import tail_sign
from bayesrisk.risk.calibration import Calibration
from bayesrisk.risk.checks import MOST_UNRESOLVED
from bayesrisk.risk.corrected import corrected_tail
from bayesrisk.risk.estimates import Risk, SampledRisk, median_and_interval
from bayesrisk.risk.plan import Plan
from bayesrisk.risk.sample import weighted_cvar

LEAST_RUNS = 30
LEAST_EFFECTIVE_RUNS = 5
MOST_FAILED_SHARE = 0.2
_NOTABLE_MISS = 0.05
_NO_EXCESS = 0.01  # of the outputs' range: the tail of a capped output has none


def finish(plan: Plan, y: Array, ci_prob: float) -> SampledRisk:
    """`y` has an output for each of the plan's points, not finite where the run failed."""
    sign, good = tail_sign(plan.tail), np.isfinite(y)
    if good.sum() < 3:
        raise InputError(
            f"Only {good.sum()} of the {len(y)} runs have an output, and an estimate needs three. "
            "Find out why the others failed, and run them again."
        )
    relevance = 1 / (1 + (share_above(plan.pool, plan.centre) / (5 * (1 - plan.level))) ** 2)
    line = Calibration.of(*(a[good] for a in (plan.centre, plan.radius, sign * y, relevance)))
    values = np.where(good, sign * y, line.mean(plan.centre))

    if plan.method == "defensive":
        risk, variance = _corrected(plan, line, values, ci_prob)
    else:
        risk = weighted_cvar(
            sign * values, plan.weights, plan.level, plan.tail, ci_prob, normalize=False
        )
        variance = ((risk.upper - risk.value) / stats.norm.ppf(0.5 + ci_prob / 2)) ** 2

    var, rarity = sign * risk.var, 1 - plan.level
    in_tail = plan.weights * (values >= var)
    effective = float(in_tail.sum() ** 2 / (in_tail @ in_tail)) if in_tail.any() else 0.0
    missed = np.nan
    if plan.method != "region":
        outside = plan.centre + plan.radius < plan.threshold
        missed = float(in_tail @ outside / max(in_tail.sum(), 1e-300))
    excess = np.maximum(values - var, 0)
    plain = max(plan.weights @ excess**2 - (plan.weights @ excess) ** 2, 0) / (len(y) * rarity**2)

    findings = [
        *plan.findings,
        *risk.findings,
        *_check_failures(plan, line, y, var),
        *_check_support(plan, risk, values[good], effective, missed),
        *_check_guide(plan, values[good], good),
    ]
    return SampledRisk(
        **{**vars(risk), "findings": tuple(findings)},
        X=pd.DataFrame(plan.points, pd.RangeIndex(len(y), name="run"), list(plan.names), copy=True),
        y=y,
        effective_runs=effective,
        variance_reduction=float(plain / variance) if variance else np.nan,
        missed_share=missed,
    )


def _corrected(plan: Plan, line: Calibration, values: Array, ci_prob: float) -> tuple[Risk, float]:
    cvars, quantiles = (tail_sign(plan.tail) * a for a in corrected_tail(plan, line, values))

    def summary(row: Array) -> tuple[float, float, float]:
        value, (_, lower, upper) = float(row[0]), median_and_interval(row[1:], ci_prob)
        return value, min(lower, value), max(upper, value)

    (value, lower, upper), (var, var_lower, var_upper) = summary(cvars), summary(quantiles)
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
    )
    return risk, float(cvars[1:].var())


def _check_failures(plan: Plan, line: Calibration, y: Array, var: float) -> Iterator[Finding]:
    failed = ~np.isfinite(y)
    if not failed.any():
        return
    near = line.mean(plan.centre) + 3 * line.sd(plan.radius) >= var
    share = float(plan.weights @ failed)
    are_many = max(float(failed.mean()), share) > MOST_FAILED_SHARE
    suspect = are_many or bool((near & failed).any() or np.isinf(y).any())
    verdict = "The estimate assumes that they lie outside the tail, where the model puts them."
    if suspect:
        verdict = "They may hide the tail. Find out why they failed, and run them again."
    yield Finding(
        f"{failed.sum()} of {len(y)} runs have no finite output, and the model stands in for them: "
        f"{listing(np.flatnonzero(failed).tolist(), most=20)}. They stand for a share of "
        f"{share:.2g} of the inputs. {verdict}",
        failed=suspect,
    )


def _check_support(
    plan: Plan, risk: Risk, values: Array, effective: float, missed: float
) -> Iterator[Finding]:
    sign = tail_sign(plan.tail)
    reach = max(sign * (end - risk.value) for end in (risk.lower, risk.upper))
    excess = max(sign * (risk.value - risk.var), _NO_EXCESS * np.ptp(values))
    remedy = "Fit again with these runs added, or pass them to adaptive_cvar as start."
    if len(values) < LEAST_RUNS:
        yield Finding(
            f"{len(values)} runs are too few to check a model's tail against. Use at least "
            f"{LEAST_RUNS}, or spend them through adaptive_cvar.",
            failed=True,
        )
    elif plan.method == "defensive" and effective < LEAST_EFFECTIVE_RUNS:
        yield Finding(
            f"The tail rests on {effective:.2g} effective run(s), and the interval needs "
            f"{LEAST_EFFECTIVE_RUNS}: the model is a poor guide to it. {remedy}",
            failed=True,
        )
    elif plan.method == "defensive" and excess and reach > MOST_UNRESOLVED * excess:
        # It is then a few heavy runs, seen or not, that decide the estimate.
        yield Finding(
            f"The runs do not resolve the tail: the interval reaches {reach:.3g} beyond the CVaR, "
            f"which lies {excess:.3g} beyond the VaR, and the truth may lie farther out. {remedy}",
            failed=True,
        )
    if missed > _NOTABLE_MISS:
        yield Finding(
            f"About {missed:.0%} of the tail lies outside the risk region. The estimate counts "
            "it; a fit that has these runs too would give a narrower interval."
        )


def _check_guide(plan: Plan, values: Array, good: np.ndarray) -> Iterator[Finding]:
    """The papers' estimator sees nothing outside the region, so it rests on the guide's band."""
    centre, rests_on_band = plan.centre[good], plan.method == "region"
    yield from (replace(f, failed=f.failed and rests_on_band) for f in plan.of_the_guide)
    slack = 1e-9 * np.abs(values).max()
    strays = int((np.abs(values - centre) > plan.radius[good] + slack).sum())
    if rests_on_band and stats.binom.sf(strays - 1, len(values), plan.stray_share) < 0.01:
        yield Finding(
            f"{strays} of {len(values)} runs lie outside the model's band, so its risk region may "
            "miss part of the tail, which this method cannot see. Use method='defensive'.",
            failed=True,
        )
    ranks = [stats.rankdata(a) - (len(a) + 1) / 2 for a in (centre, values)]
    agreement = ranks[0] @ ranks[1] / max(np.prod(np.linalg.norm(ranks, axis=1)), 1e-300)
    if not rests_on_band and agreement < 0.2:
        yield Finding(
            f"The outputs hardly follow the model (rank correlation {agreement:.2f}). Check that "
            "they are in the order of the points, and of the same quantity and sign."
        )
