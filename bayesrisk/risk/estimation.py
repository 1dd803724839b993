"""Tail measures of a fit, computed once for each posterior path."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from operator import methodcaller

import numpy as np

from bayesrisk._convert import generator
from bayesrisk._progress import stage
from bayesrisk._types import Array, Seed, Tail
from bayesrisk.errors import check_ci_prob, check_count, check_number, check_switch
from bayesrisk.findings import Finding
from bayesrisk.inputs.checks import check_measurements
from bayesrisk.posterior import Posterior, as_stochastic, without_bounds
from bayesrisk.risk.checks import (
    OutputShape,
    check_fidelities,
    check_pool,
    check_remoteness,
    check_resolution,
)
from bayesrisk.risk.design_points import failure_points
from bayesrisk.risk.inflation import (
    SAFETY_FACTOR,
    Inflation,
    check_safety_factor,
    overconfidence,
    own_overconfidence,
    probits,
    reach_of,
    remoteness,
)
from bayesrisk.risk.input_draws import THINNING, InputDraws
from bayesrisk.risk.matching import Matching
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.path_measures import PoolValues, for_each_path
from bayesrisk.risk.pool import (
    DEFAULT_POOL,
    LEAST_POOL,
    MAX_POOL,
    POINTS_FOR_EACH_TAIL,
)
from bayesrisk.risk.proposal import RAREST
from bayesrisk.risk.results import (
    Probability,
    Risk,
    median_and_interval,
    reducible_share,
    split_width,
)
from bayesrisk.risk.screening import pool_for_every_draw, screened_pool
from bayesrisk.risk.tail import check_fit, check_level, level_findings, tail_sign

MAX_DRAWS = 10_000
_VERDICT_END = 0.975  # checks use the 95% interval, so that ci_prob does not change a verdict


@dataclass(frozen=True)
class TailEstimates:
    """A risk for each level, and both kinds of probability for each threshold."""

    risks: list[Risk]
    exceedances: list[Probability]
    buffered: list[Probability]
    on_pool: PoolValues
    sources: list[tuple[Inflation, Array]]  # of each risk's draws, signed
    curve: list[tuple[float, float, float]]  # each traced VaR, and its interval


@stage("Estimating the tail")
def estimate_tails(
    fit: Posterior,
    levels: Sequence[float],
    thresholds: Sequence[float],
    *,
    tail: Tail,
    ci_prob: float = 0.95,
    draws: int = 1000,
    pool: int | None = None,
    scatter: bool | None = None,
    safety_factor: float = SAFETY_FACTOR,
    seed: Seed = None,
    traced: Sequence[float] = (),
) -> TailEstimates:
    """Every estimate asked for, from one set of paths and points; see `cvar` for the options.

    The `traced` levels get only a VaR, with no checks.
    """
    check_fit(fit)
    sign = tail_sign(tail)
    ci_prob = check_ci_prob(ci_prob)
    levels = [check_level(level) for level in levels]
    cutoffs = [sign * check_number("threshold", threshold) for threshold in thresholds]
    draws = check_count("draws", draws, least=20, most=MAX_DRAWS)
    check_safety_factor(safety_factor)
    check_switch("scatter", scatter)
    fit, bounds = without_bounds(as_stochastic(fit) if scatter else fit)
    signed = bounds.signed(sign)
    is_uncertain = bool(fit.inputs.distribution.uncertain)
    pool = check_count(
        "pool", DEFAULT_POOL if pool is None else pool, least=LEAST_POOL, most=MAX_POOL
    )

    for_paths, for_pool, for_rest = generator(seed).spawn(3)
    tails = len(levels) + 2 * len(cutoffs) + bool(traced)  # neighbours share many of their points
    budget = POINTS_FOR_EACH_TAIL * min(tails, max(tails // 3, 2), 6)
    budget //= THINNING if is_uncertain else 1
    make_pool = pool_for_every_draw if is_uncertain else screened_pool
    points = make_pool(fit, sign, [*levels, *traced], cutoffs, pool, budget, for_pool)

    paths = fit.paths(draws, seed=for_paths)
    input_draws = InputDraws.of(fit, points, draws, for_pool) if is_uncertain else None
    on_pool = PoolValues(points, paths, paths(points.points), bounds, input_draws)
    level_of = {cutoff: on_pool.level(sign, cutoff) for cutoff in cutoffs}

    grain = cache(lambda level: points.grain(1 - level))

    def measure(ranked: SortedSample, miscount: Array | float) -> list[Array]:
        ranked = SortedSample(signed.clip(ranked.values), ranked.probabilities)
        rows = []
        for level in levels:
            rows += [ranked.cvar(level), ranked.var(level + miscount * grain(level))]
        for cutoff in cutoffs:
            divides = (ranked.values[:, -1] <= cutoff) & (cutoff < ranked.values[:, 0])
            share = np.clip(
                ranked.exceedance(cutoff) + miscount * grain(level_of[cutoff]) * divides, 0, 1
            )
            rows += [ranked.cvar(level_of[cutoff]), share, ranked.buffered_exceedance(cutoff)]
        return rows + [ranked.var(level + miscount * grain(level)) for level in traced]

    matching = Matching.of(fit, sign, bounds, scatter) if safety_factor > 1 else None
    rows = iter(for_each_path(on_pool, sign, scatter, matching, measure, for_rest))
    excesses = overconfidence(fit, sign), own_overconfidence(fit, sign)
    remote = remoteness(fit, points.points)
    sds = on_pool.values.std(axis=0)
    shape = OutputShape(fit, sign, points, signed)

    def allowance_at(cutoff: float) -> Inflation:
        return Inflation(
            safety_factor, *excesses, reach_of(remote, on_pool.tail(sign, cutoff) * sds)
        )

    def findings(cutoff: float, share: float, mean: float) -> tuple[Finding, ...]:
        """Those of the tail that has the probability `share` beyond `cutoff`, and this `mean`."""
        return (
            *fit.findings,
            *check_measurements(fit.inputs),
            *check_fidelities(fit, sign, cutoff, share),
            *check_remoteness(fit, sign, points, on_pool.tail(sign, cutoff), remote),
            *check_pool(points, share if cutoff < signed.upper else 1),
            *(shape.check_distance(mean) if share else ()),
        )

    resolved = partial(check_resolution, fit, sign)
    measured = input_draws.shares if input_draws else []
    result = TailEstimates([], [], [], on_pool, [], [])
    for level in levels:
        of_cvar = next(rows)
        of_var = next(rows)
        allowance = allowance_at(np.median(of_var[0, 1]))
        weight = allowance.weight(of_cvar)
        cvars, quantiles = (
            bounds.clip(sign * allowance.applied(each, weight)) for each in (of_cvar, of_var)
        )
        result.sources.append((allowance, of_cvar))
        left = np.ptp(median_and_interval(np.subtract(*of_cvar[0, :2]), ci_prob))
        value, lower, upper = median_and_interval(cvars, ci_prob)
        var, var_lower, var_upper = median_and_interval(quantiles, ci_prob)
        cutoff = sign * var
        worst = np.quantile(sign * cvars, _VERDICT_END)
        result.risks.append(
            Risk(
                value=value,
                lower=lower,
                upper=upper,
                ci_prob=ci_prob,
                tail=tail,
                draws=cvars,
                findings=(
                    *findings(cutoff, 1 - level, sign * value),
                    *resolved(cutoff, sign * value, 1 - level, points),
                    *shape.check_steepness(cutoff, 1 - level, methodcaller("cvar", level), worst),
                    *shape.check_bounds(sign * value, sign * value, worst),
                    *level_findings(level, tail),
                ),
                _shares=split_width(sign * cvars, of_cvar[0], measured),
                level=level,
                var=var,
                var_lower=var_lower,
                var_upper=var_upper,
                reducible=reducible_share(upper - lower, float(left)),
            )
        )
    for cutoff in cutoffs:
        allowance = allowance_at(cutoff)
        mean = on_pool.mean_beyond(sign, cutoff)
        weight = allowance.weight(next(rows))
        for buffered, estimates in ((False, result.exceedances), (True, result.buffered)):
            of_share = next(rows)
            least = grain(level_of[cutoff]) / 2
            shares = allowance.applied_to_shares(of_share, weight, least)
            value, lower, upper = median_and_interval(shares, ci_prob)
            # A tail that no point reached is rare, not impossible: this is the Poisson bound.
            is_open = signed.lower <= cutoff < signed.upper
            rarest = is_open * max(2 * least, RAREST)
            unseen = rarest * -np.log(0.5 - ci_prob / 2)
            asked = methodcaller("buffered_exceedance" if buffered else "exceedance", cutoff)
            worst = max(np.quantile(shares, _VERDICT_END), rarest * -np.log(1 - _VERDICT_END))
            estimates.append(
                Probability(
                    value=value,
                    lower=min(lower, 1 - unseen),
                    upper=max(upper, unseen),
                    ci_prob=ci_prob,
                    tail=tail,
                    draws=shares,
                    findings=(
                        *findings(cutoff, value, mean),
                        *resolved(cutoff, mean, value, points if buffered else None),
                        *shape.check_steepness(cutoff, value, asked, worst),
                        *(shape.check_bounds(cutoff, mean, cutoff) if value else ()),
                        *shape.check_threshold(cutoff),
                    ),
                    _shares=split_width(
                        probits(shares, least), probits(of_share[0], least), measured
                    ),
                    threshold=sign * cutoff,
                    buffered=buffered,
                    _regions=() if buffered else failure_points(fit, sign, cutoff, points),
                )
            )
    if traced:
        # One weight for the whole curve keeps it smooth, and takes it through the first VaR.
        allowance, of_cvar = result.sources[0]
        weight = allowance.weight(of_cvar)
        for of_var in rows:
            quantiles = sign * allowance_at(np.median(of_var[0, 1])).applied(of_var, weight)
            result.curve.append(median_and_interval(bounds.clip(quantiles), ci_prob))
    return result
