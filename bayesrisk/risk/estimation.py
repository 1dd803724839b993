"""From a posterior to the intervals of its tail. The steps are those of the theory page.

1. The output is oriented, so that its tail is the upper one (`tail.py`).
2. Weighted input points (the pool) are chosen, densely in the tail (`screening.py`).
3. Functions (paths) are drawn and evaluated there, with their noise (`path_measures.py`).
4. Each path gives a CVaR or the like, without and with quantile mapping (`measures.py`).
5. The spread due to the paths is widened, and the two versions are averaged (`inflation.py`).
6. The draws are summed up, and the tail is checked (`results.py`, `checks.py`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesrisk._convert import generator
from bayesrisk._progress import stage
from bayesrisk._types import Array, Seed, TailName
from bayesrisk.errors import check_ci_prob, check_count, check_number, check_switch
from bayesrisk.posteriors.adapter import as_posterior
from bayesrisk.posteriors.collapse import Collapse
from bayesrisk.posteriors.functions import OutputPaths
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.risk.checks import TailChecks
from bayesrisk.risk.collapse import LimitState, certain_buffer, short_of_collapse, unbounded_risk
from bayesrisk.risk.design_points import failure_points
from bayesrisk.risk.infinite_mean import with_infinite_means
from bayesrisk.risk.inflation import SAFETY_FACTOR, Inflation, check_safety_factor, remoteness
from bayesrisk.risk.input_draws import THINNING, InputDraws
from bayesrisk.risk.measures import (
    BufferedExceedance,
    ConditionalValueAtRisk,
    Exceedance,
    Measure,
    ValueAtRisk,
)
from bayesrisk.risk.origin import Origin, fingerprint
from bayesrisk.risk.path_measures import MeasureDraws, PathsOnPool, Stages, oriented_values
from bayesrisk.risk.pool import DEFAULT_POOL, LEAST_POOL, MAX_POOL, POINTS_FOR_EACH_TAIL, Pool
from bayesrisk.risk.proposal import RAREST
from bayesrisk.risk.quantile_mapping import QuantileMapping
from bayesrisk.risk.results import (
    Probability,
    Risk,
    WidthShare,
    at_least,
    at_most,
    median_and_interval,
    no_less_likely,
    no_more_likely,
    reducible_share,
    width_shares,
    with_assumptions,
)
from bayesrisk.risk.screening import pool_for_every_draw, screened_pool
from bayesrisk.risk.tail import Oriented, Tail, check_level, level_findings

MAX_DRAWS = 10_000
_VERDICT_PROB = 0.95  # checks use this interval, so that ci_prob does not change a verdict


@dataclass(frozen=True)
class TailEstimates:
    """The results of `estimate_tails`: a CVaR for each level, and probabilities for each threshold.

    Attributes
    ----------
    curve : list
        The value, lower and upper end of the VaR at each of the levels given as `traced`.
    estimator : TailEstimator
        The object that computed these results, which holds the drawn functions.
    """

    risks: list[Risk]
    exceedances: list[Probability]
    buffered: list[Probability]
    curve: list[tuple[float, float, float]]
    estimator: "TailEstimator"


@stage("Estimating the tail")
def estimate_tails(
    fit: Posterior,
    levels: Sequence[float],
    thresholds: Sequence[float],
    *,
    tail: TailName,
    ci_prob: float = 0.95,
    draws: int = 1000,
    pool: int | None = None,
    scatter: bool | None = None,
    safety_factor: float = SAFETY_FACTOR,
    seed: Seed = None,
    traced: Sequence[float] = (),
    kept: int = POINTS_FOR_EACH_TAIL,
    paths: OutputPaths | None = None,
) -> TailEstimates:
    """Estimate CVaRs at `levels` and probabilities beyond `thresholds`, from the same draws.

    See `cvar` for the options. The `traced` levels get only a VaR, with no checks. `kept` is the
    number of input points for each tail. `paths` spares drawing them again, for another scenario
    with the same fit, seed and thresholds.
    """
    check_switch("scatter", scatter)
    posterior = as_posterior(fit)
    levels = [check_level(level) for level in levels]
    thresholds = [check_number("threshold", each) for each in thresholds]
    check_safety_factor(safety_factor)
    size = None if pool is None else check_count("pool", pool, least=LEAST_POOL, most=MAX_POOL)
    options = _Options(
        tail=Tail.of(tail),
        ci_prob=check_ci_prob(ci_prob),
        draws=check_count("draws", draws, least=20, most=MAX_DRAWS),
        pool=size,
        scatter=scatter,
        safety_factor=safety_factor,
        fingerprint=fingerprint(posterior),
        kept=kept,
        paths=paths,
    )
    collapse = posterior._collapses.get(tail)
    if collapse:
        return _with_collapse(posterior, collapse, levels, thresholds, traced, options, seed)
    return _estimates(posterior, levels, thresholds, traced, options, seed)


class _Options(NamedTuple):
    """The options of `estimate_tails`, checked, and the fit's `fingerprint`."""

    tail: Tail
    ci_prob: float
    draws: int
    pool: int | None
    scatter: bool | None
    safety_factor: float
    fingerprint: int
    kept: int
    paths: OutputPaths | None


def _with_collapse(
    posterior: OutputPosterior,
    collapse: Collapse,
    levels: Sequence[float],
    thresholds: Sequence[float],
    traced: Sequence[float],
    options: _Options,
    seed: Seed,
) -> TailEstimates:
    """The estimates of a tail that may hold a collapse. Each threshold has its own limit state."""
    at_thresholds: dict[float, Probability] = {}
    nearer = None
    for threshold in sorted(thresholds, key=options.tail.orient):
        limit_state = LimitState(posterior, collapse, threshold)
        tails = _estimates(limit_state, [], [threshold], (), options, seed)
        [chance] = tails.exceedances
        nearer = at_thresholds[threshold] = no_more_likely(chance, nearer or chance)
    exceedances = [at_thresholds[threshold] for threshold in thresholds]

    options = options._replace(paths=None) if thresholds else options  # a limit state's
    surviving = _estimates(posterior, levels, thresholds, traced, options, seed)
    if collapse.have_collapsed.any():
        on_pool = surviving.estimator.on_pool
        risks = [
            unbounded_risk(each, collapse, on_pool, generator(seed)) for each in surviving.risks
        ]
        buffered = list(map(certain_buffer, surviving.buffered))
    else:
        risks = list(map(short_of_collapse, surviving.risks))
        raised = map(no_less_likely, surviving.buffered, exceedances)
        buffered = list(map(short_of_collapse, raised))
    return replace(
        surviving if levels else tails, risks=risks, exceedances=exceedances, buffered=buffered
    )


def _estimates(
    posterior: OutputPosterior,
    levels: Sequence[float],
    thresholds: Sequence[float],
    traced: Sequence[float],
    options: _Options,
    seed: Seed,
) -> TailEstimates:
    tail = options.tail
    draws = options.draws
    scatter = options.scatter
    output = Oriented.of(posterior, tail, with_stated_noise=bool(scatter))
    cutoffs = [tail.orient(threshold) for threshold in thresholds]
    for_paths, for_pool, for_scatter, for_errors = generator(seed).spawn(4)
    if seed is None:  # so that the scenarios of one fit share their paths
        for_paths = generator(options.fingerprint)
    origin = Origin.of(options.fingerprint, for_paths, draws)

    points = _pool_for(output, levels, cutoffs, traced, options, for_pool)
    paths = options.paths or output.functions.paths(draws, for_paths)
    on_pool = PathsOnPool(
        points,
        oriented_values(paths, points.points, output.tail, scatter, for_scatter),
        InputDraws.of(output, points, draws, origin.for_inputs(output.inputs)),
    )

    at_levels = [_AtLevel.of(points, level) for level in levels]
    at_cutoffs = [_AtCutoff.of(on_pool, cutoff) for cutoff in cutoffs]
    along_curve = [_AtLevel.of(points, level).var for level in traced]
    at_worst_run = []
    worst_run = output.left_out.observed.max(initial=-np.inf)
    if -np.inf < worst_run < max(cutoffs, default=-np.inf):
        at_worst_run = [_AtCutoff.of(on_pool, worst_run)]
    groups = (*at_levels, *at_cutoffs, *at_worst_run, along_curve)
    measures = [measure for group in groups for measure in group]
    mapping = None
    if (
        posterior._runs_have_quantiles
        and options.safety_factor > 1
        and output.are_runs_outputs(scatter)
    ):
        mapping = QuantileMapping.of(output, paths, origin.for_mapping())
    measured = on_pool.measured(measures, mapping, for_errors)

    checks = TailChecks(output, on_pool, scatter)
    estimator = TailEstimator(checks, paths, measured, options, origin)
    exceedances, buffered = estimator.probabilities(at_cutoffs, at_worst_run)
    curve = estimator.curve(along_curve, at_levels[0]) if traced else []
    return TailEstimates(estimator.risks(at_levels), exceedances, buffered, curve, estimator)


def _pool_for(
    output: Oriented,
    levels: Sequence[float],
    cutoffs: Sequence[float],
    traced: Sequence[float],
    options: _Options,
    rng: np.random.Generator,
) -> Pool:
    tails = len(levels) + 2 * len(cutoffs) + bool(traced)  # a cut-off has a buffered tail too
    # Neighbouring tails share many of their points.
    budget = options.kept * min(tails, max(tails // 3, 2), 6)
    levels = [*levels, *traced]
    if not output.inputs.distribution.uncertain:
        return screened_pool(output, levels, cutoffs, options.pool or DEFAULT_POOL, budget, rng)
    size = options.pool or DEFAULT_POOL // THINNING**2
    return pool_for_every_draw(output, levels, cutoffs, size, budget // THINNING, rng)


class _AtLevel(NamedTuple):
    """The two statistics that are estimated at one level: the CVaR and the VaR."""

    cvar: ConditionalValueAtRisk
    var: ValueAtRisk

    @classmethod
    def of(cls, pool: Pool, level: float) -> "_AtLevel":
        return cls(ConditionalValueAtRisk(level), ValueAtRisk(level, pool.grain(1 - level)))


class _AtCutoff(NamedTuple):
    """The statistics of the tail beyond one threshold: its plain and its buffered probability.

    `cvar` is not reported. It decides how to weight the draws that are corrected by quantile
    mapping against those that are not.
    """

    cvar: ConditionalValueAtRisk
    plain: Exceedance
    buffered: BufferedExceedance

    @classmethod
    def of(cls, on_pool: PathsOnPool, cutoff: float) -> "_AtCutoff":
        level = on_pool.level_at(cutoff)
        grain = on_pool.pool.grain(1 - level)
        return cls(
            ConditionalValueAtRisk(level),
            Exceedance(cutoff, grain),
            BufferedExceedance(cutoff, grain),
        )


class TailEstimator:
    """Turns draws of tail statistics, such as CVaRs, into checked estimates with intervals.

    The draws' spread is widened to allow for the model's own error, which could put two estimates
    out of order. So a more extreme tail is never given a lower VaR or CVaR, or a higher
    probability, than a less extreme one.
    """

    def __init__(
        self,
        checks: TailChecks,
        paths: OutputPaths,
        measured: dict[Measure, MeasureDraws],
        options: _Options,
        origin: Origin,
    ) -> None:
        self.output = checks.output
        self.on_pool = checks.on_pool
        self.paths = paths
        self.measured = measured
        self._checks = checks
        self._ci_prob = options.ci_prob
        self._origin = origin
        self._inflation = Inflation.of(self.output, options.safety_factor)
        self._remoteness = remoteness(self.output.posterior, self.on_pool.pool.points)
        self._sds = self.on_pool.at_points.uncut.std(axis=0)

    def inflation_beyond(self, cutoff: float) -> Inflation:
        """The factors that widen the interval of an estimate of the tail beyond `cutoff`."""
        doubt = self.on_pool.shares_beyond(cutoff) * self._sds
        return self._inflation.reaching(self._remoteness, doubt)

    def inflation_across(self, cutoff: float) -> Inflation:
        """The factors for a probability, whose doubt lies where points may be on either side."""
        chances = (self.on_pool.at_points.uncut > cutoff).mean(axis=0)
        doubt = self.on_pool.pool.probabilities * np.sqrt(chances * (1 - chances))
        return self._inflation.reaching(self._remoteness, doubt)

    def inflation_at(self, var: ValueAtRisk) -> Inflation:
        """The factors that widen an interval, for the tail beyond the median draw of this VaR."""
        return self.inflation_beyond(float(np.median(self.measured[var].unmapped.of_paths)))

    def _inflated_values(self, measure: Measure, inflation: Inflation, weight: float) -> Array:
        return self.output.bounds.clip(inflation.applied(measure, self.measured[measure], weight))

    def risks(self, at_levels: Sequence[_AtLevel]) -> list[Risk]:
        """The estimate of the CVaR and the VaR at each level, in the order given."""
        risks = {}
        cvars = quantiles = None
        for measures in sorted(at_levels, key=lambda each: each.cvar.level):
            inflation = self.inflation_at(measures.var)
            weight = inflation.mapped_weight(self.measured[measures.cvar])
            quantiles = at_least(self._inflated_values(measures.var, inflation, weight), quantiles)
            cvars = at_least(self._inflated_values(measures.cvar, inflation, weight), cvars)
            cvars = at_least(cvars, quantiles)
            risks[measures] = self._risk(measures, cvars, quantiles)
        return [risks[measures] for measures in at_levels]

    def _risk(self, measures: _AtLevel, cvars: Array, quantiles: Array) -> Risk:
        measure = measures.cvar
        tail = self.output.tail
        value, lower, upper = median_and_interval(tail.restore(cvars), self._ci_prob)
        var, var_lower, var_upper = median_and_interval(tail.restore(quantiles), self._ci_prob)
        stages = self.measured[measure].unmapped
        _, *without_runs = median_and_interval(stages.total - stages.of_paths, self._ci_prob)
        shares = self._width_shares(measure, cvars)
        assumed = sum(each.share for each in shares if each.source in self.paths.assumptions)
        left = np.hypot(np.ptp(without_runs), np.sqrt(assumed) * (upper - lower))
        worst = median_and_interval(cvars, _VERDICT_PROB)[2]
        findings = self._checks.of_cvar(measure, tail.orient(var), tail.orient(value), worst)
        risk = Risk(
            value=value,
            lower=lower,
            upper=upper,
            ci_prob=self._ci_prob,
            tail=tail.label,
            draws=tail.restore(cvars),
            findings=(*findings, *level_findings(measure.level, tail.label)),
            _shares=shares,
            _origin=self._origin,
            level=measure.level,
            var=var,
            var_lower=var_lower,
            var_upper=var_upper,
            reducible=reducible_share(upper - lower, float(left)),
            _var_draws=tail.restore(quantiles),
            _own_draws=tail.restore(stages.total),
            _own_var_draws=tail.restore(self.measured[measures.var].unmapped.total),
        )
        return with_infinite_means(risk, self.output, self.on_pool.pool)

    def draws_of(self, measure: Measure, rng: np.random.Generator) -> tuple[Array, Array]:
        """A further statistic of the whole output: its final, oriented draws, and its own."""
        [draws] = self.on_pool.measured([measure], None, rng).values()
        return self.inflation_beyond(-np.inf).applied(measure, draws, 0), draws.unmapped.total

    def probabilities(
        self, at_cutoffs: Sequence[_AtCutoff], unasked: Sequence[_AtCutoff]
    ) -> tuple[list[Probability], list[Probability]]:
        """Two lists, with an entry for each cut-off: the plain and the buffered probabilities.

        The `unasked` cut-offs only take part in the ordering. With one at the worst run, no
        widening makes a limit beyond the runs likelier than what the runs have shown.
        """
        estimates = {}
        plain = buffered = None
        for measures in sorted([*at_cutoffs, *unasked], key=lambda each: each.plain.cutoff):
            inflation = self.inflation_beyond(measures.plain.cutoff)
            weight = inflation.mapped_weight(self.measured[measures.cvar])
            inflated_plain = self.inflation_across(measures.plain.cutoff).applied(
                measures.plain, self.measured[measures.plain], weight
            )
            inflated_buffered = inflation.applied(
                measures.buffered, self.measured[measures.buffered], weight
            )
            plain = at_most(inflated_plain, plain)
            buffered = at_least(at_most(inflated_buffered, buffered), plain)
            if measures in at_cutoffs:
                estimates[measures.plain] = self._probability(measures.plain, plain)
                estimates[measures.buffered] = self._probability(measures.buffered, buffered)
        plains = [estimates[measures.plain] for measures in at_cutoffs]
        return plains, [estimates[measures.buffered] for measures in at_cutoffs]

    def _probability(self, measure: Exceedance, shares: Array) -> Probability:
        output = self.output
        is_buffered = isinstance(measure, BufferedExceedance)
        value, lower, upper = self._interval_of_shares(measure, shares, self._ci_prob)
        worst = self._interval_of_shares(measure, shares, _VERDICT_PROB)[2]
        regions = () if is_buffered else failure_points(output, measure.cutoff, self.on_pool.pool)
        return Probability(
            value=value,
            lower=lower,
            upper=upper,
            ci_prob=self._ci_prob,
            tail=output.tail.label,
            draws=shares,
            findings=tuple(self._checks.of_probability(measure, value, worst)),
            _shares=self._width_shares(measure, shares),
            _origin=self._origin,
            _own_draws=self.measured[measure].unmapped.total,
            threshold=output.tail.restore(measure.cutoff),
            buffered=is_buffered,
            _regions=regions,
        )

    def _interval_of_shares(
        self, measure: Exceedance, shares: Array, ci_prob: float
    ) -> tuple[float, float, float]:
        """The median and interval of a probability, from its draws `shares`.

        A tail that no sampled input point reached is rare, not impossible. So the interval reaches
        at least to the Poisson bound for a count of 0.
        """
        value, lower, upper = median_and_interval(shares, ci_prob)
        bounds = self.output.bounds
        if not bounds.lower <= measure.cutoff < bounds.upper:
            return value, lower, upper
        unseen = max(measure.grain, RAREST) * -np.log(0.5 - ci_prob / 2)
        return value, min(lower, 1 - unseen), max(upper, unseen)

    def curve(
        self, along: Sequence[ValueAtRisk], through: _AtLevel
    ) -> list[tuple[float, float, float]]:
        """The value, lower and upper end of each VaR in `along`, for plotting the distribution.

        Each VaR averages draws with and without quantile mapping (a correction by the runs' own
        quantiles). All use the weights of the level `through`, so that the curve passes through
        that level's estimate.
        """
        weight = self.inflation_at(through.var).mapped_weight(self.measured[through.cvar])
        draws = (self._inflated_values(var, self.inflation_at(var), weight) for var in along)
        return [
            median_and_interval(self.output.tail.restore(each), self._ci_prob) for each in draws
        ]

    def _width_shares(self, measure: Measure, final: Array) -> tuple[WidthShare, ...]:
        """Each source's share of the squared width of the interval of `measure`, such as a CVaR.

        The sources are the limited runs, the sampling of input points, and the measurements of the
        inputs. `final` holds the statistic's draws after their spread was widened.
        """
        stages = Stages(*map(measure.to_line, self.measured[measure].unmapped))
        of_sources = [
            measure.to_line(final) - stages.total + stages.of_paths,
            stages.total - stages.with_inputs,
            stages.with_inputs - stages.of_paths,
        ]
        runs, sampling, inputs = np.ptp(np.quantile(of_sources, [0.025, 0.975], axis=1), axis=0)
        input_draws = self.on_pool.input_draws
        shares = width_shares(runs, sampling, inputs, input_draws.shares if input_draws else ())
        return with_assumptions(shares, stages.of_paths, self.paths.assumptions)
