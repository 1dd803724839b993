"""Choosing the weighted input points (the pool) on which a fit's tails are estimated."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special, stats

from bayesrisk._blocks import blocks
from bayesrisk._convert import standardised
from bayesrisk._statistics import root_mean_square
from bayesrisk._types import Array, Indices
from bayesrisk.inputs.distribution import JointDistribution
from bayesrisk.inputs.plans import unit_sample
from bayesrisk.inputs.stated import standard_normals
from bayesrisk.inputs.uncertain.marginals import DRAWS
from bayesrisk.posteriors.output import run_points
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.pool import Pool, Screen, build_pool, with_record
from bayesrisk.risk.tail import Oriented

_PILOT = 2**13
_PROBES = 256
_OFFERED_DRAWS = 128
_EXTREME_DRAWS = 4
_MANY_RUNS = 1000  # past which a variance costs several times as much as a mean
_LEAST_NEAR = 0.02  # the share of the pilot that counts as near a tail
_MOST_UNEXPLAINED = 0.2  # of the variance of the normal scores


def screened_pool(
    output: Oriented,
    levels: Sequence[float],
    thresholds: Sequence[float],
    size: int,
    budget: int,
    rng: np.random.Generator,
) -> Pool:
    """Sample `size` input points, and keep about `budget`, weighted, mostly near a fit's tails.

    The tails lie beyond the VaRs at `levels` and beyond `thresholds`. An uncertain input
    distribution is averaged over its uncertainty.
    """
    distribution = output.inputs.distribution
    rough = quick_screen(output)
    if np.isinf(distribution.size) and size > 4 * _PILOT:
        rough = _sparing(output, distribution, rough, levels, thresholds, rng.spawn(1)[0])
    pool = build_pool(distribution, rough, levels, thresholds, size, budget, rng)
    mean, sd = output.moments(pool.points)
    return replace(pool, mean=mean, sd=sd)


def pool_for_every_draw(
    output: Oriented,
    levels: Sequence[float],
    thresholds: Sequence[float],
    size: int,
    budget: int,
    rng: np.random.Generator,
) -> Pool:
    """Weighted input points that cover the tails under each draw of an uncertain distribution.

    About `budget` are kept of `size` sampled. They are chosen as normal scores, which each draw
    maps to inputs in its own way. The choice uses the output's mean under a central draw, with an
    sd widened by how far extreme draws move the output.
    """
    distribution = output.inputs.distribution
    quick = quick_screen(output)
    typical_map = distribution.typical_map()
    probes = 2 * special.ndtri(
        unit_sample(_PROBES, len(output.inputs.coordinates), "sobol", rng.spawn(1)[0])
    )
    extremes = _extreme_draws(output, probes)

    def screen(scores: Array) -> tuple[Array, Array]:
        mean, sd = quick(typical_map.to_points(scores))
        moves = under_draws(distribution, output.typical, extremes, scores) - mean
        return mean, np.hypot(sd, np.abs(moves).max(axis=0) / 2)

    # A mild draw reaches a threshold only further out, where the typical one has little weight.
    means, sds = screen(probes)
    further = [each + 2 * sds[np.abs(means - each).argmin()] for each in thresholds]
    normals = standard_normals(len(output.inputs.coordinates))
    pool = build_pool(normals, screen, levels, [*thresholds, *further], size, budget, rng)
    points = distribution.score_map().to_points(pool.points)
    rows = distribution.rows_at(pool.points)
    mean, _ = output.moments(points)
    pool = replace(pool, points=points, scores=pool.points, mean=mean, blocks=rows)
    return with_record(pool, distribution.record, quick, levels, thresholds)


def under_draws(
    distribution: JointDistribution,
    function: Callable[[Array], Array],
    draws: Indices,
    scores: Array,
) -> Array:
    """Evaluate `function` at the inputs that have these normal `scores`, under several draws.

    `draws` are indices of draws of the uncertain `distribution`. The result has a row for each
    draw, and a column for each row of `scores`.
    """
    values = []
    for block in blocks(len(draws), scores.size):
        points = distribution.points_under(draws[block], scores)
        values.append(function(points.reshape(-1, scores.shape[1])))
    return np.concatenate(values).reshape(len(draws), -1)


def _extreme_draws(output: Oriented, scores: Array) -> Indices:
    """The indices of a few draws of the input distribution that move the output most.

    Between them, they move the output at each of `scores` about as far as one draw in twenty does.
    """
    offered = np.arange(0, DRAWS, DRAWS // _OFFERED_DRAWS)
    values = under_draws(output.inputs.distribution, output.typical, offered, scores)
    moves = np.abs(values - np.median(values, axis=0))
    wanted = np.quantile(moves, 0.95, axis=0)
    covered = np.zeros(len(scores))
    chosen = []
    for _ in range(_EXTREME_DRAWS):
        with_each = np.maximum(covered, moves)
        best = np.argmin((np.abs(with_each - wanted) / (wanted + 1e-300)).clip(max=2).sum(axis=1))
        covered = with_each[best]
        chosen.append(offered[best])
    return np.unique(chosen)


def quick_screen(output: Oriented) -> Screen:
    """A quick function from points to the output's mean and sd, signed so that high is bad.

    With very many runs a variance is slow, so every point gets the root mean square of the runs'
    leave-one-out sds.
    """
    if sum(len(fidelity.points) for fidelity in output.posterior.levels) <= _MANY_RUNS:
        return output.moments
    sd = root_mean_square(output.left_out.sd)
    return lambda points: (output.typical(points), np.full(len(points), sd))


def _sparing(
    output: Oriented,
    distribution: JointDistribution,
    screen: Screen,
    levels: Sequence[float],
    thresholds: Sequence[float],
    rng: np.random.Generator,
) -> Screen:
    """A quicker version of `screen`, the function from points to the output's mean and sd.

    It calls `screen` only at points that may be near a tail. Elsewhere it guesses, from a quadratic
    without cross terms that is fitted to the output's ranks in a trial sample. If the quadratic
    fits poorly, `screen` itself is returned.
    """
    pilot = distribution.sample(_PILOT, "sobol", rng)
    # A small, separate tail that the fit knows of has a run in it, if not a point of the pilot.
    runs = np.vstack([run_points(level) for level in output.posterior.levels])
    points = np.vstack([pilot, runs])
    mean, sd = screen(points)

    def features(points: Array) -> Array:
        standard = standardised(points, distribution.mean, distribution.sd)
        return np.hstack([standard, standard**2 - 1])

    terms = features(pilot)
    scores = special.ndtri((stats.rankdata(mean[:_PILOT]) - 0.5) / _PILOT)
    coefficients = np.linalg.lstsq(terms.T @ terms, scores @ terms)[0]
    unexplained = np.var(scores - terms @ coefficients)
    if unexplained > _MOST_UNEXPLAINED:
        return screen
    ranked = SortedSample.of(mean[:_PILOT], np.array(1 / _PILOT))
    shares = [1 - level for level in levels]
    shares += [float(ranked.buffered_exceedance(threshold)) for threshold in thresholds]
    cutoff = ranked.var(max(1 - max(2 * max(shares), _LEAST_NEAR), 0))
    least = (features(points) @ coefficients)[mean + 3 * sd >= cutoff].min() - np.sqrt(unexplained)
    ends = np.quantile(pilot, [2 / _PILOT, 1 - 2 / _PILOT], axis=0)
    typical = np.median(sd)
    ladder = np.sort(scores)[::32], np.sort(mean[:_PILOT])[::32]

    def sparing(points: Array) -> tuple[Array, Array]:
        guess = features(points) @ coefficients
        near = (guess >= least) | ((points < ends[0]) | (points > ends[1])).any(axis=1)
        mean = np.minimum(np.interp(guess, *ladder), cutoff)
        sd = np.full(len(points), typical)
        if near.any():
            mean[near], sd[near] = screen(points[near])
        return mean, sd

    return sparing
