"""From the probability in one year to that over a lifetime.

Each point of the inputs is one year. Inputs that are fixed for life, such as a strength, make the
years alike: a weak part fails in the first storm, and a strong one in none. So `N` years count as
fewer independent ones. That number comes from a nested sample of the fit's mean, and converts each
draw of the annual probability, which has all of the fit's uncertainty.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from bayesrisk._blocks import blocks
from bayesrisk._convert import generator
from bayesrisk._types import Array, Indices, Seed
from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.errors import InputError, check_choice, check_number, listing
from bayesrisk.inputs.distribution import REPLICATES, ScoreMap
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.plans import normal_sample
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.proposal import RAREST, ImportanceProposal, fit_proposal
from bayesrisk.risk.results import LifetimeProbability, Probability, median_and_interval
from bayesrisk.risk.tail import Oriented, Tail

_LIVES = 128  # draws of the fixed inputs, in one replicate
_YEARS = 1024  # draws of the others, for each of those
_RUNGS = 33  # thresholds at which lifetimes are counted
_DECADES = 2.5  # of the annual probability that they span, beyond those that are asked about


class Lifetime(NamedTuple):
    """A number of `years`, and the columns of the inputs that stay `fixed` through them."""

    years: float
    fixed: Indices

    @classmethod
    def of(cls, inputs: Inputs, years: object, fixed: str | Sequence[str]) -> "Lifetime":
        """Check the arguments `years` and `fixed` of an estimator."""
        span = check_number("years", years)
        if span < 1:
            raise InputError(
                f"years must be 1 or more, not {span:g}. For a shorter time, state the loads of "
                "that time, and count in it."
            )
        names = [fixed] if isinstance(fixed, str) else list(fixed)
        for name in names:
            check_choice("input in fixed:", name, inputs.coordinates.inputs)
        entries = [entry for name in names for entry in inputs.coordinates.inputs[name]]
        columns = np.intersect1d(entries, np.flatnonzero(inputs.distribution.sd)).astype(np.intp)
        refuse_conflicts(inputs.distribution.features | present({Feature.FIXED: len(columns)}))
        lifetime = cls(span, columns)
        if len(columns):
            lifetime.axes(inputs, inputs.distribution.score_map())
        return lifetime

    def axes(self, inputs: Inputs, score_map: ScoreMap) -> list[Array]:
        """Orthonormal columns that span the normal scores of the fixed inputs, and all the others.

        There is one score more than inputs, for the output's own scatter, which is new each year.
        """
        dimension = len(inputs.coordinates)
        of_fixed = np.hstack([score_map.factor[self.fixed], np.zeros((len(self.fixed), 1))])
        for_life, yearly = np.hsplit(np.linalg.qr(of_fixed.T, "complete")[0], [len(self.fixed)])
        scores = np.random.default_rng(0).standard_normal((64, dimension + 1))
        first, second = (
            score_map.to_points(each[:, :dimension])[:, self.fixed]
            for each in (scores, scores @ for_life @ for_life.T)
        )
        do_change = np.abs(first - second).max(axis=0) > 1e-6 * inputs.distribution.sd[self.fixed]
        if do_change.any():
            names = listing([inputs.coordinates[i] for i in self.fixed[do_change]])
            raise InputError(
                f"{names} cannot stay fixed while an input that it depends on is drawn each year. "
                "Fix that too, or state the yearly input as conditional on the fixed one."
            )
        return [for_life, yearly]


@dataclass(frozen=True, eq=False)
class IndependentYears:
    """How many independent years a lifetime is worth, as a function of the annual probability.

    Attributes
    ----------
    log_annual, years : (draws, k) arrays
        For each draw, ascending logarithms of annual probabilities, and the years at each.
    """

    log_annual: Array
    years: Array

    @classmethod
    def of(
        cls,
        output: Oriented,
        lifetime: Lifetime,
        annual: Sequence[float],
        scatter: bool | None,
        count: int,
        rng: np.random.Generator,
    ) -> "IndependentYears":
        """`count` draws of the function, which is most precise near the `annual` probabilities."""
        if not len(lifetime.fixed) or lifetime.years == 1:
            return cls(np.zeros((count, 1)), np.full((count, 1), lifetime.years))
        collapses = output.posterior._collapses.get(output.tail.label)
        refuse_conflicts(present({Feature.FIXED: True, Feature.COLLAPSE: collapses}))
        rarities = np.clip(annual, 10 * RAREST, 0.5)
        of_years, of_lives = _nested_probabilities(output, lifetime, rarities, scatter, rng)
        weights = rng.dirichlet(np.ones(REPLICATES), count)
        if output.inputs.distribution.uncertain:  # each replicate has a draw of its own
            weights = np.eye(REPLICATES)[np.arange(count) % REPLICATES]
        of_years, of_lives = (np.clip(weights @ x, 1e-300, 1 - 1e-15) for x in (of_years, of_lives))
        years = np.log1p(-of_lives) / np.log1p(-of_years)
        return cls(np.log(of_years), np.clip(years, 1, lifetime.years))

    def over_life(self, annual: Array) -> Array:
        """Each draw's probabilities over the lifetime, from its row of `annual` ones."""
        logs = np.log(np.maximum(annual, 1e-300))
        years = np.array(list(map(np.interp, logs, self.log_annual, self.years)))
        with np.errstate(divide="ignore"):
            return -np.expm1(years * np.log1p(-annual))

    def annual_for(self, probability: float) -> Array:
        """Each draw's annual probability that gives this `probability` over the lifetime."""
        annual = np.geomspace(probability / self.years.max() / 2, probability, 200)
        lives = self.over_life(np.tile(annual, (len(self.years), 1)))
        hazards = np.log(-np.log1p(-lives.clip(max=1 - 1e-15)))
        wanted = np.log(-np.log1p(-probability))
        found = [np.interp(wanted, row, np.log(-np.log1p(-annual))) for row in hazards]
        return -np.expm1(-np.exp(found))


def _nested_probabilities(
    output: Oriented,
    lifetime: Lifetime,
    rarities: Array,
    scatter: bool | None,
    rng: np.random.Generator,
) -> Array:
    """`(2, REPLICATES, _RUNGS)` probabilities of exceeding thresholds, in a year and in a life."""
    inputs = output.inputs
    distribution = inputs.distribution
    scatter_sds = output.scatter_sds(distribution.sample(256, "sobol", rng))

    def heights(score_map: ScoreMap, scores: Array) -> Array:
        points = score_map.to_points(scores[:, :-1])
        noise = 0 if scatter is False else scatter_sds(points) * scores[:, -1]
        return output.typical(points) + noise

    def screen(scores: Array) -> tuple[Array, Array]:
        return heights(distribution.typical_map(), scores), np.zeros(len(scores))

    proposal = fit_proposal(screen, len(inputs.coordinates) + 1, (1 - rarities).tolist(), [], rng)
    ends = rarities.min() / 10**_DECADES, min(rarities.max() * 10**_DECADES, 0.99)
    thresholds = None
    probabilities = []
    for _ in range(REPLICATES):
        score_map = distribution.score_map(rng if distribution.uncertain else None)
        for_life, yearly = lifetime.axes(inputs, score_map)
        lives, life_weights = _sample_along(for_life, _LIVES, proposal, rng)
        years, year_weights = _sample_along(yearly, _YEARS, proposal, rng)
        outputs = np.vstack(
            [
                heights(score_map, (lives[block, None] + years).reshape(-1, len(yearly))).reshape(
                    -1, _YEARS
                )
                for block in blocks(_LIVES, years.size)
            ]
        )
        if thresholds is None:
            ranked = SortedSample.of(outputs.ravel(), np.outer(life_weights, year_weights).ravel())
            # Beside the quantiles, since rounding would split the years of a life that lay on one.
            beside = 1e-6 * np.ptp(outputs)
            thresholds = [ranked.var(1 - share) + beside for share in np.geomspace(*ends, _RUNGS)]
        annual = np.array([(outputs > each) @ year_weights for each in thresholds]).clip(max=1)
        probabilities.append(
            [annual @ life_weights, (1 - (1 - annual) ** lifetime.years) @ life_weights]
        )
    return np.swapaxes(probabilities, 0, 1)


def _sample_along(
    axes: Array, count: int, proposal: ImportanceProposal | None, rng: np.random.Generator
) -> tuple[Array, Array]:
    """`count` normal scores in the span of `axes`, from the proposal, and their probabilities."""
    scores = normal_sample(count, axes.shape[1], "sobol", rng)
    weights = np.ones(count)
    if proposal:
        scores, weights = replace(proposal, centres=proposal.centres @ axes).moved(scores, rng)
    return scores @ axes.T, weights / weights.sum()


def over_a_lifetime(
    annual: Probability, fit: Posterior, lifetime: Lifetime, scatter: bool | None, seed: Seed
) -> LifetimeProbability:
    """The probability that the threshold of the `annual` estimate is exceeded in any year."""
    output = Oriented.of(fit, Tail.of(annual.tail), with_stated_noise=bool(scatter))
    count = len(annual.draws)
    near = [annual.value or annual.upper]
    years = IndependentYears.of(output, lifetime, near, scatter, count, generator(seed))
    draws = years.over_life(annual.draws[:, None])[:, 0]
    value, lower, upper = median_and_interval(draws, annual.ci_prob)
    # The annual interval may reach beyond its draws, where no sampled point failed.
    ends = np.median(years.over_life(np.tile([annual.lower, annual.upper], (count, 1))), axis=0)
    shared = {field.name: getattr(annual, field.name) for field in fields(annual)}
    shared |= {"value": value, "draws": draws, "_regions": ()}
    shared["_own_draws"] = years.over_life(annual._own_draws[:, None])[:, 0]
    shared |= {"lower": min(lower, float(ends[0])), "upper": max(upper, float(ends[1]))}
    return LifetimeProbability(**shared, years=lifetime.years, annual=annual)
