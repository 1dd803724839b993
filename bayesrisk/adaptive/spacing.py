"""New points that keep away from the runs, and fill the gaps among them."""

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import spatial, special

from bayesrisk._convert import generator
from bayesrisk._types import Array, Seed
from bayesrisk.fits.checks import HELD_OUT_GROUPS
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.plans import farthest_first
from bayesrisk.inputs.points import match
from bayesrisk.posteriors.output import OutputPosterior, run_points
from bayesrisk.risk.proposal import RAREST
from bayesrisk.runs.checks import FEW_CROWDS
from bayesrisk.runs.coverage import (
    CONFOUNDED_INPUTS,
    EMPTY_REGION,
    FEW_VALUES,
    GAP_BETWEEN_VALUES,
    INPUT_NEVER_VARIED,
    OUTPUTS_CUT_OFF,
    UNEXPLORED_RANGE,
    UNSEEN_CATEGORY,
    gaps_among_inputs,
    gaps_in_output,
)
from bayesrisk.runs.spread import Spread

_SAME_POINT = 1e-6  # in sds
_WIDER = (2.5, 1.0, 2.0)  # factors on a wide plan's normal scores
_FARTHEST = 5.5  # and their limit
Wide: TypeAlias = bool | NDArray[np.bool_]  # for all the inputs, or for each
RARE = 1e-3  # a tail of less probability lies beyond any ordinary plan

# Runs on a few values, or in clusters, leave their gaps everywhere.
_EVERYWHERE = {FEW_VALUES.code, FEW_CROWDS.code, HELD_OUT_GROUPS.code}
_GAP_CODES = _EVERYWHERE | {
    check.code
    for check in (
        CONFOUNDED_INPUTS,
        EMPTY_REGION,
        GAP_BETWEEN_VALUES,
        INPUT_NEVER_VARIED,
        OUTPUTS_CUT_OFF,
        UNEXPLORED_RANGE,
        UNSEEN_CATEGORY,
    )
}
_CANDIDATES_FOR_EACH = 8  # more would drive the points to the gap's far edge


def _gaps(inputs: Inputs, points: Array, runs: Array) -> Array:
    return spatial.KDTree(inputs.distribution.standardised(runs)).query(
        inputs.distribution.standardised(points)
    )[0]


def are_new(inputs: Inputs, points: Array, runs: Array) -> NDArray[np.bool_]:
    """Whether each point is neither one of `runs` nor a copy of an earlier point."""
    first = np.isin(np.arange(len(points)), np.unique(points, True, axis=0)[1])
    return first & (_gaps(inputs, points, runs) > _SAME_POINT)


def emptiest(inputs: Inputs, points: Array, runs: Array, count: int) -> Array:
    """Up to `count` of `points`, each the farthest from `runs` and from those before it."""
    standard = inputs.distribution.standardised(points)
    gaps = _gaps(inputs, points, runs)
    return points[farthest_first(standard, gaps, count, _SAME_POINT)]


def towards_the_ends(points: Array, runs: Array, rarity: float, count: int) -> Array:
    """Up to `count` of `points`, chosen to cover the inputs' extremes that no run has reached.

    An extreme is the highest or lowest fraction `rarity` of `points`, in one input.
    """
    points = np.hstack([points, -points])
    runs = np.hstack([runs, -runs])
    ends = np.quantile(points, 1 - rarity, axis=0)
    # A fresh sample moves each end a little, so one counts as reached somewhat short of it.
    open_ends = runs.max(axis=0) < np.quantile(points, 1 - 1.5 * rarity, axis=0)
    reaches = (points >= ends)[:, open_ends]
    chosen: list[int] = []
    while len(chosen) < count and reaches.any():
        chosen.append(int(reaches.sum(axis=1).argmax()))
        reaches = reaches[:, ~reaches[chosen[-1]]]
    return points[chosen, : points.shape[1] // 2]


def points_out_to(inputs: Inputs, rarity: float, count: int, rng: np.random.Generator) -> Array:
    """Draw `count` input points, spread wide enough to reach a tail of probability `rarity`."""
    distribution = inputs.distribution
    index = -special.ndtri(max(rarity, RAREST))
    radius = np.sqrt(index**2 + np.count_nonzero(distribution.sd) + 2)

    def into_a_ball(scores: Array) -> Array:
        stretched = scores * index / 2
        return stretched / np.maximum(np.linalg.norm(stretched, axis=1) / radius, 1)[:, None]

    return distribution.sample(count, "lhs", rng, into_a_ball if rarity < RARE else None)


def chance_of_success(inputs: Inputs, points: Array, runs: Array, failed: Array) -> Array:
    """A guess that a run at each point will succeed: near 0 where the nearest run failed."""
    if not len(failed):
        return np.ones(len(points))
    to_failure = _gaps(inputs, points, failed)
    to_success = _gaps(inputs, points, runs[_gaps(inputs, runs, failed) > 0])
    return to_failure**4 / np.maximum(to_failure**4 + to_success**4, 1e-300)


def _widened(scores: Array, *, wide: Wide) -> Array:
    factors = np.resize(_WIDER, len(scores))[:, None]
    return np.where(wide, np.clip(factors * scores, -_FARTHEST, _FARTHEST), scores)


def new_points(
    inputs: Inputs, made: Sequence[Array], counts: Sequence[int], seed: Seed, *, wide: Wide = False
) -> list[Array]:
    """For each fidelity, the first points of one even sequence that are not among those `made`.

    So the fidelities nest, and a larger plan with the same seed begins with the smaller one. A
    `wide` plan, for a rare tail, has two points in three much further out than a sample's. Both
    `made` and the result are in the simulator's columns.
    """
    distribution = inputs.distribution
    size = max(counts) + max(map(len, made)) + 1
    sequence = distribution.sequence(size, generator(seed), partial(_widened, wide=wide))
    sequence = sequence[are_new(inputs, sequence, sequence[:0])]
    coordinates = inputs.coordinates
    taken = (
        match(coordinates.of_columns(runs), sequence, distribution.mean, distribution.sd)
        for runs in made
    )
    return [
        coordinates.to_columns(np.delete(sequence, rows[rows >= 0], axis=0)[:n])
        for rows, n in zip(taken, counts, strict=True)
    ]


def in_gaps(fit: OutputPosterior, most: int, rng: np.random.Generator) -> Array:
    """Up to `most` new points in the regions that the fit's checks found to lack runs.

    Those regions get about as many points as a random sample would have put there.
    """
    runs = run_points(fit)
    codes = _GAP_CODES.intersection(finding.code for finding in fit.findings)
    if not codes:
        return runs[:0]
    unseen = _in_unseen_categories(fit, runs, rng)[:most]
    runs = np.vstack([runs, unseen])
    most = most - len(unseen)
    spread = Spread.of(fit.inputs, runs)
    means = (
        fit.functions.moments(points, 1, scatter=True).mean for points in (runs, spread.points)
    )
    inside = np.zeros(len(spread.points), bool)
    for each in [*gaps_among_inputs(spread), *gaps_in_output(spread, *means)]:
        inside |= each.gap.inside
    inside |= bool(codes & _EVERYWHERE)
    count = min(int(np.ceil(inside.mean() * (len(runs) + most))), most)
    candidates = rng.permutation(spread.points[inside])[: _CANDIDATES_FOR_EACH * count]
    return np.vstack([unseen, emptiest(fit.inputs, candidates, runs, count)]) if count else unseen


def _in_unseen_categories(fit: OutputPosterior, runs: Array, rng: np.random.Generator) -> Array:
    """A point in each category that no run is in."""
    names = fit.inputs.coordinates
    distribution = fit.inputs.distribution
    points = [runs[:0]]
    for name in names.categories:
        column = names.index(name)
        for code in np.setdiff1d(names.codes(name), runs[:, column]):
            points.append(distribution.point_where(column, code, rng))
    return np.vstack(points)
