"""From the search's best design to one that full estimates show to be safe.

Each design is judged on functions and input points that are drawn after it was chosen, so that the
choice cannot lean on their chance errors. What that shows corrects the search for the next one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bayesrisk._types import Array
from bayesrisk.decisions.limits import Criterion, Limit, Objective
from bayesrisk.decisions.problem import Problem
from bayesrisk.decisions.search import Correction, Search
from bayesrisk.findings import Finding
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.risk.estimation import estimate_tails
from bayesrisk.risk.measures import MeanPlusSds, SortedSample
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.results import RUNS, Estimate, median_and_interval
from bayesrisk.risk.tail import Tail
from bayesrisk.runs.coverage import OUTPUTS_CUT_OFF

_Estimate = TypeVar("_Estimate", bound=Estimate)

_ROUNDS = 6
# The next estimate will differ by chance. So the search takes this much more caution than it must,
# and keeps so many sds of the error of sampling the inputs away from a limit.
_CUSHION = 1.2
_SAMPLING_SDS = 2.5
_MOST_CAUTION = 1.6  # in times what is needed; a design that has more is searched for again
_RESAMPLES = 100
_FACTORS = 0.25, 10  # the least and the most by which the quick sd is corrected
_FAR_BELOW = 0.1  # a probability that is this share of the one allowed need not be known well


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Statistic(Estimate):
    """The estimate of an `Objective` at one design."""

    objective: Objective

    @property
    def title(self) -> str:
        """The name of the objective, such as "Mean + 2 sd of drag"."""
        return str(self.objective)


class Judgement(NamedTuple):
    """A criterion's full estimate at one design.

    Attributes
    ----------
    statistics : array
        Draws of what the search approximates, signed so that high values are bad.
    sampling_sd : float
        By how much those would differ on another sample of the inputs.
    chance : float
        That the limit is met; 1 for an objective.
    findings : tuple of Finding
        Those that bear on whether it is met.
    """

    estimate: Estimate
    statistics: Array
    sampling_sd: float
    chance: float
    findings: tuple[Finding, ...]


def judged(
    problem: Problem,
    criterion: Criterion,
    posterior: OutputPosterior,
    rng: np.random.Generator,
    **effort: Any,
) -> Judgement:
    """Estimate a criterion from a `posterior` that has a design's inputs."""
    tail = Tail.of(criterion.tail)
    is_probability = criterion.level is None
    tails = estimate_tails(
        posterior,
        [1 - criterion.rarity if criterion.level is None else criterion.level],
        [criterion.threshold] if isinstance(criterion, Limit) and is_probability else [],
        tail=criterion.tail,
        ci_prob=problem.ci_prob,
        scatter=problem.scatter,
        safety_factor=problem.safety_factor,
        seed=rng,
        **effort,
    )
    [risk] = tails.risks
    pool = tails.estimator.on_pool.pool
    sampling_sd = _sampling_sd(pool, risk.level, is_probability, rng)
    # A good design may be better than every run, which does not bear on its bad tail.
    worst_run = tail.orient(posterior.leave_one_out["observed"].to_numpy()).max(initial=-np.inf)
    is_reached = pool.probabilities @ (pool.mean > worst_run) <= OUTPUTS_CUT_OFF.limits["share"]
    harmless = OUTPUTS_CUT_OFF.code if is_reached and risk.level else None

    def bearing(estimate: _Estimate) -> _Estimate:
        findings = tuple(each for each in estimate.findings if each.code != harmless)
        return replace(estimate, findings=findings)

    risk = bearing(risk)
    if isinstance(criterion, Objective):
        draws, own = risk.draws, risk._own_draws
        if criterion.sds:
            draws, own = map(
                tail.restore, tails.estimator.draws_of(MeanPlusSds(criterion.sds), rng)
            )
        value, lower, upper = median_and_interval(draws, problem.ci_prob)
        fields = {name: vars(risk)[name] for name in Estimate.__dataclass_fields__}
        fields |= {
            "value": value,
            "lower": lower,
            "upper": upper,
            "draws": draws,
            "_own_draws": own,
        }
        return Judgement(
            Statistic(**fields, objective=criterion),
            tail.orient(draws),
            sampling_sd,
            1,
            risk.findings,
        )
    if not is_probability:
        statistics = tail.orient(risk.draws)
        chance = float(np.mean(statistics <= tail.orient(criterion.threshold)))
        return Judgement(risk, statistics, sampling_sd, chance, risk.findings)
    probability = bearing(tails.exceedances[0])
    # Such a limit is met if the quantile of the allowed probability is, which is far nearer.
    is_remote = probability.upper < _FAR_BELOW * criterion.rarity and not probability.reliable
    findings = risk.findings if is_remote and risk.reliable else probability.findings
    chance = float(np.mean(probability.draws <= criterion.rarity))
    return Judgement(probability, tail.orient(risk._var_draws), sampling_sd, chance, findings)


def _sampling_sd(pool: Pool, level: float, is_quantile: bool, rng: np.random.Generator) -> float:
    """The sd of the mean's VaR or CVaR, over samples like the `pool`. Measured rows do not vary."""
    if pool.replicates is None:
        return 0.0
    probabilities = replace(pool, blocks=None).draw_probabilities(_RESAMPLES, rng)
    sample = SortedSample.of(np.tile(pool.mean + pool.shifts, (_RESAMPLES, 1)), probabilities)
    return float(np.std(sample.var(level) if is_quantile else sample.cvar(level)))


class Decision(NamedTuple):
    """A design, the judgement of each criterion there, and the search that those corrected."""

    design: Array
    judgements: Sequence[Judgement]
    search: Search

    @property
    def chance(self) -> float:
        """The least probability that every limit is met, however their errors go together."""
        return max(1 - sum(1 - each.chance for each in self.judgements), 0)

    @property
    def is_safe(self) -> bool:
        """Whether the limits are met with the confidence that was asked for."""
        confidence = self.search.problem.confidence
        least = min(each.chance for each in self.judgements)
        return self.chance >= confidence and least >= (1 + confidence) / 2


def decide(
    search: Search, posteriors: Sequence[OutputPosterior], rng: np.random.Generator
) -> Decision:
    """The best design that is shown to be safe; if none is, the one that comes nearest."""
    problem = search.problem
    caution = _CUSHION * problem.reach
    design = search.best(caution)
    decisions = []
    for _ in range(_ROUNDS):
        decision = _at(design, search, posteriors, rng)
        decisions.append(decision)
        was_safe = search.is_safe(design, caution)
        search = decision.search
        if len(decisions) > 1 and was_safe and not decision.is_safe:
            caution *= _CUSHION
        if decision.is_safe and _is_tight(decision):
            break
        following = search.best(caution, design)
        is_hopeless = not (was_safe or decision.is_safe or search.is_safe(following, caution))
        if is_hopeless or (decision.is_safe and np.array_equal(following, design)):
            break
        design = following
    safe = [each for each in decisions if each.is_safe]
    return min(safe, key=lambda each: search.value(each.design, 0)) if safe else decisions[-1]


def _is_tight(decision: Decision) -> bool:
    """Whether the design costs no more than one with somewhat too much caution would."""
    search = decision.search
    caution = _MOST_CAUTION * search.problem.reach
    corrections = [each._replace(rest=_MOST_CAUTION * each.rest) for each in search.corrections]
    wary = replace(search, corrections=corrections)
    design = wary.best(caution, decision.design)
    if not wary.is_safe(design, caution):
        return True
    return search.value(decision.design, 0) <= search.value(design, 0)


def _at(
    design: Array, search: Search, posteriors: Sequence[OutputPosterior], rng: np.random.Generator
) -> Decision:
    problem = search.problem
    inputs = problem.variables.inputs_at(design)
    judgements = [
        judged(problem, criterion, posterior._restated(inputs), rng)
        for criterion, posterior in zip(problem.criteria, posteriors, strict=True)
    ]
    means, sds = np.array(search.rated(design[None]).statistics)[..., 0]
    corrections = [_correction(problem, *each) for each in zip(judgements, means, sds, strict=True)]
    return Decision(design, judgements, replace(search, corrections=corrections))


def _correction(problem: Problem, judgement: Judgement, mean: float, sd: float) -> Correction:
    """What makes a quick `mean` and `sd` give the median and the bad end of a full estimate."""
    median, worst = np.quantile(judgement.statistics, [0.5, problem.confidence_of_each])
    spread = (worst - median) / problem.reach
    of_runs = spread * np.sqrt(judgement.estimate.width_shares.get(RUNS, 1))
    factor = float(np.clip(of_runs / (sd or np.inf), *_FACTORS))
    rest = _CUSHION * (spread - factor * sd) + _SAMPLING_SDS * judgement.sampling_sd / problem.reach
    return Correction(median - mean, factor, rest)
