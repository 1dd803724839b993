"""Placing runs where they help most to choose the best design, and to confirm it.

A few designs contend: the likeliest optimum, and those with the greatest expected improvement.
The batch is to teach the outputs in their tails, for the criteria that are in doubt there.
"""

import numpy as np
from scipy import special, stats

from bayesrisk._types import Array, Indices
from bayesrisk.adaptive.batches import Lesson, choose_batch
from bayesrisk.decisions.quick import QuickStatistic
from bayesrisk.decisions.search import Rated, Search
from bayesrisk.posteriors.functions import Moments
from bayesrisk.risk.thinning import thinned

_NEARBY = 48
_RADII = 0.005, 0.3  # of the nearby designs, as shares of each range
_RIVALS = 8
_POINTS = 800
_PATHS = 600
_LEAST_SHARE = 0.01  # of the stakes, for which a criterion's paths are drawn
_TINY = 1e-300


def place_for_design(
    search: Search,
    optima: Array,
    budget: float,
    prices: Array,
    rng: np.random.Generator,
) -> tuple[Indices, Array]:
    """Choose a batch within `budget`, and return its fidelities and points.

    `optima` are the best designs with no caution, with the full one, and with its opposite.
    """
    contenders, weights = _contenders(search, optima, rng)
    doubts = weights * _doubts(search, contenders)
    are_taught = doubts.sum(axis=1) >= _LEAST_SHARE * doubts.sum()
    statistics = [search.statistics[row] for row in np.flatnonzero(are_taught).tolist()]
    # One cell for each criterion, design and point of that criterion's sample.
    stakes = [
        doubt[:, None] * _stakes(statistic, contenders.designs)
        for statistic, doubt in zip(statistics, doubts[are_taught], strict=True)
    ]
    total = sum(each.sum() for each in stakes)
    cells = [
        thinned(each.ravel() + _TINY, max(round(_POINTS * each.sum() / total), 1), rng)
        for each in stakes
    ]
    points = np.vstack(
        [
            np.concatenate(statistic.points(contenders.designs))[kept]
            for statistic, (kept, _) in zip(statistics, cells, strict=True)
        ]
    )
    lessons = []
    ends = np.cumsum([len(kept) for kept, _ in cells])
    for statistic, its_stakes, (kept, chances), end in zip(
        statistics, stakes, cells, ends, strict=True
    ):
        paths = statistic.output.functions.paths(_PATHS, rng)
        values = paths.at(points)
        at_own = values[:, end - len(kept) : end]
        of_points = its_stakes.ravel()[kept] / chances / total * (np.ptp(at_own, axis=0) > 0)
        # A design's statistic errs about as the mean over its points does.
        of_designs = of_points[:, None] * np.eye(len(its_stakes))[kept // its_stakes.shape[1]]
        targets = np.hstack([at_own, at_own @ of_designs])
        weights = np.append(of_points, of_designs.sum(axis=0))
        lessons.append(Lesson(statistic.output.posterior, paths, values, targets, weights))
    return choose_batch(lessons, points, search.problem.rarity, budget, prices, rng)


def _contenders(search: Search, optima: Array, rng: np.random.Generator) -> tuple[Rated, Array]:
    """The likeliest optimum and its rivals, and the weight of each."""
    variables = search.problem.variables
    radii = np.geomspace(*_RADII, _NEARBY)[:, None]
    steps = radii * rng.standard_normal((_NEARBY, len(variables)))
    nearby = variables.at_shares(variables.shares_of(optima[:1]) + steps)
    near = search.rated(np.vstack([optima, nearby]))
    far = search.candidates
    rated = Rated(
        np.vstack([near.designs, far.designs]),
        np.append(near.costs, far.costs),
        Moments(*np.concatenate([near.statistics, far.statistics], axis=2)),
    )
    gains = _expected_improvements(search, rated, optima[1])
    firsts = np.unique(rated.designs, return_index=True, axis=0)[1]
    rivals = firsts[firsts > 0][np.argsort(-gains[firsts[firsts > 0]])[:_RIVALS]]
    chosen = np.append(0, rivals)
    weights = gains[chosen] / max(gains[chosen].max(), _TINY)
    weights[0] = max(weights[1:].sum() / 2, weights[0], _TINY)
    statistics = Moments(*np.array(rated.statistics)[..., chosen])
    return Rated(rated.designs[chosen], rated.costs[chosen], statistics), weights / weights.sum()


def _expected_improvements(search: Search, rated: Rated, safe: Array) -> Array:
    """Each design's chance of meeting the limits, times what it may save on the `safe` design."""
    problem = search.problem
    mean, sd = _margins(search, rated)
    count = len(problem.limits)
    chances = special.ndtr(-mean[:count] / sd[:count]).prod(axis=0)
    if not search.is_safe(safe, problem.reach):
        return chances
    if not problem.objective:
        return chances * np.maximum(search.value(safe, 0) - rated.costs, 0)
    scores = (search.value(safe, 0) - mean[-1]) / sd[-1]
    return chances * sd[-1] * (scores * special.ndtr(scores) + stats.norm.pdf(scores))


def _doubts(search: Search, contenders: Rated) -> Array:
    """Each criterion's share (a row) in the doubt about each design (a column)."""
    mean, sd = _margins(search, contenders)
    scores = mean / sd
    scores[len(search.problem.limits) :] = 0  # an objective always matters
    return special.softmax(np.log(sd / search.scales) - scores**2 / 2, axis=0)


def _stakes(statistic: QuickStatistic, designs: Array) -> Array:
    """Each point's share in the uncertainty of the statistic, in a row for each design.

    A point counts if it is in the tail, or would be if the output were two sds worse everywhere.
    """
    outputs, sds = statistic.outputs(designs)
    influences = np.abs([statistic.influences(each) for each in (outputs, outputs + 2 * sds)])
    stakes = influences.sum(axis=0) * (sds + 1e-9 * statistic.scale)
    return stakes / stakes.sum(axis=1, keepdims=True)


def _margins(search: Search, rated: Rated) -> tuple[Array, Array]:
    """The mean and sd of each criterion's margin at the designs. No sd is exactly 0."""
    mean, sd = search.margins(rated)
    return mean, sd + 1e-9 * search.scales
