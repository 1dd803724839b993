"""Where the default importance sampler spends its runs, among the points of a pool."""

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.errors import InputError
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.thinning import inclusion_rates, systematic_sample

# Of the runs that the defensive share leaves: by the band, in the model's tail, and by rank.
_SHARES = (0.5, 0.15, 0.35)


def merged(pool: Pool) -> Pool:
    """The pool with repeated measured rows as one point, so that none is run twice."""
    if pool.replicates is not None:
        return pool
    points, first, groups = np.unique(pool.points, True, True, axis=0)
    counts = np.bincount(groups.ravel(), pool.counts)
    blocks = None if pool.blocks is None else pool.blocks[first]
    return Pool(points, counts, None, pool.mean[first], pool.sd[first], blocks=blocks)


def share_above(pool: Pool, centres: Array) -> Array:
    """For each of `centres`, the probability that the guide predicts more; ties count half."""
    order = np.argsort(pool.mean)
    below = np.append(0, np.cumsum(pool.probabilities[order]))
    ends = [below[np.searchsorted(pool.mean[order], centres, side)] for side in ("left", "right")]
    return np.maximum(1 - np.mean(ends, axis=0), 0)


def run_rates(
    pool: Pool, level: float, runs: int, defensive: float, *, at_edge: bool = False
) -> Array:
    """Each pool point's chance of being run by the default importance sampler.

    The chances sum to `runs`. The pool's `mean` and `sd` are the centre and radius of the guide's
    band.

    The ideal rate follows the guide's error in the excess over the VaR, and the band estimates
    that. But the band of a low-fidelity model's fit knows nothing of the high-fidelity model. So
    some runs go to the guide's tail, and some thin out with rank below it, which suits an error of
    any size.

    A probability rests on runs `at_edge`, to either side of its threshold. Its band is made at
    least as wide as the tail is deep, since a narrower one holds too little probability to be worth
    checking.
    """
    check_enough(len(pool.counts), runs)
    rarity = 1 - level
    above = share_above(pool, pool.mean)
    ranked = SortedSample.of(pool.mean, pool.probabilities)
    var = ranked.var(level)
    gap = np.maximum(var - pool.mean, 0)
    radius = np.maximum(pool.sd, 1e-150)
    if at_edge:
        gap = np.abs(var - pool.mean)
        radius = np.hypot(radius, 2 * (ranked.cvar(level) - var))
    parts = (
        radius * (radius / np.hypot(radius, gap)) ** 6,  # falls off fast below the VaR
        (pool.mean > var) + 1e-6 * (gap == 0),  # not an atom at the VaR, unless that is all
        1 / (above + rarity),
    )
    density = defensive + (1 - defensive) * sum(
        share * part / (pool.probabilities @ part)
        for share, part in zip(_SHARES, parts, strict=True)
    )
    return inclusion_rates(density * pool.probabilities, runs)


def choose_runs(pool: Pool, rates: Array, rng: np.random.Generator) -> Indices:
    """The indices of the pool's points to run, in random order. Each one's chance is its rate.

    No point repeats, and they are spread evenly over the guide's output.
    """
    order = np.lexsort([rng.random(len(rates)), pool.mean])
    return rng.permutation(systematic_sample(rates, order, rng))


def check_enough(points: int, runs: int) -> None:
    """Refuse more `runs` than there are different input `points`."""
    if runs > points:
        raise InputError(
            f"There are only {points:,} different input points for {runs:,} runs. Raise "
            "pool; for measured inputs, run every row and use bayesrisk.sample_cvar."
        )
