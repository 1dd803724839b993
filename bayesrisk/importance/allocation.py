"""Which of many weighted input points (the pool) the default importance sampler runs."""

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.errors import InputError
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.thinning import inclusion_rates, systematic_sample

# Of the runs that the defensive share leaves: by the band, in the model's tail, and by rank.
_SHARES = (0.5, 0.15, 0.35)


def merged(pool: Pool) -> Pool:
    """The weighted input points, with repeated measured rows merged so that none is run twice."""
    if pool.replicates is not None:
        return pool
    points, first, groups = np.unique(pool.points, True, True, axis=0)
    counts = np.bincount(groups.ravel(), pool.counts)
    blocks = None if pool.blocks is None else pool.blocks[first]
    return Pool(
        points, counts, None, pool.mean[first], pool.sd[first], blocks=blocks, record=pool.record
    )


def share_above(pool: Pool, centres: Array) -> Array:
    """For each value in `centres`, the probability that the predicted output is higher.

    The predictions are `pool.mean`, at weighted input points. Ties count half.
    """
    order = np.argsort(pool.mean)
    below = np.append(0, np.cumsum(pool.probabilities[order]))
    ends = [below[np.searchsorted(pool.mean[order], centres, side)] for side in ("left", "right")]
    return np.maximum(1 - np.mean(ends, axis=0), 0)


def run_rates(
    pool: Pool, level: float, runs: int, defensive: float, *, at_edge: bool = False
) -> Array:
    """Each candidate point's chance of being run by the default importance sampler.

    `pool` holds the candidates, and its `mean` and `sd` are the centre and half-width of the
    guiding model's error band. The chances sum to `runs`.

    The fraction `defensive` of the runs follows the input distribution. Half of the rest go where
    the band is wide and near or above the VaR. The band may understate the error, so the others go
    to the predicted tail and, ever more sparsely, to the points ranked below it.

    `at_edge` is for estimating a probability: it favours both sides of the VaR, and widens the band
    to at least twice the distance from VaR to CVaR.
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
    """The indices of the points of `pool` to run, in random order; `rates` are their chances.

    No point repeats, and the chosen ones are spread evenly over the predicted output.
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
