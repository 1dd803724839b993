"""The input points at which paths are compared with a tail.

A large pool is cheap to screen with the posterior mean and dear to run every path on. So it is cut
into strata, single points where the tail may lie and thousands where it cannot, and one point drawn
from each stands for its stratum. Every point has a chance, so a poor screen costs precision only.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesrisk._parallel import thread_map
from bayesrisk._types import Array, Indices
from bayesrisk.inputs.joint import measure_of
from bayesrisk.inputs.measures import Measured
from bayesrisk.posterior import Posterior
from bayesrisk.risk.measures import Ranked

MAX_POOL = 2**26
_REPLICATES = 16
_POINTS_FOR_EACH_TAIL = 6144
_DEFENSIVE_SHARE = 0.08
_CHUNK = 2**15


@dataclass(frozen=True, eq=False)
class Pool:
    """Points that stand for the input distribution.

    Attributes
    ----------
    points : (m, d) array
    counts : (m,) array
        How many of the large pool's points each stands for.
    replicates : (m,) integer array or None
        The independent scramble that each came from; None for measured rows.
    """

    points: Array
    counts: Array
    replicates: Indices | None

    @property
    def size(self) -> int:
        """The number of points screened."""
        return int(self.counts.sum())

    def draw_probabilities(self, count: int, rng: np.random.Generator) -> Array:
        """`(count, m)` probabilities that vary as much as the pool's own sampling error.

        This is the Bayesian bootstrap, over the measured rows or over the scrambles. For the
        scrambles the concentration gives the variance of a Student t interval on their mean.
        """
        if self.replicates is None:
            masses = rng.gamma(self.counts, size=(count, len(self.counts)))
        else:
            shares = rng.gamma(1 - 4 / _REPLICATES, size=(count, _REPLICATES))
            masses = shares[:, self.replicates] * self.counts
        return masses / masses.sum(axis=1, keepdims=True)


def default_size(rarest: float) -> int:
    """A pool that puts a few thousand points in a tail of probability `rarest`."""
    return int(np.clip(2500 / rarest, 2**18, 2**22))


def build_pool(
    fit: Posterior,
    sign: float,
    levels: Sequence[float],
    thresholds: Sequence[float],
    size: int,
    rng: np.random.Generator,
) -> Pool:
    """A pool for the upper tails of `sign` times the output, beyond `levels` and `thresholds`."""
    measure = measure_of(fit.inputs)
    budget = _POINTS_FOR_EACH_TAIL * min(len(levels) + 2 * len(thresholds), 2)

    def thinned(points: Array, keep: int, rng: np.random.Generator) -> tuple[Array, Array]:
        if len(points) <= keep:
            return points, np.ones(len(points))
        screen = fit.predict(points, draws=1)
        mean, sd = sign * screen["mean"].to_numpy(), screen["sd"].to_numpy()
        rates = _keep_rates(_importance(mean, sd, levels, thresholds), keep)
        kept, counts = _one_from_each_stratum(mean, rates, rng)
        return points[kept], counts

    if isinstance(measure, Measured):
        return Pool(*thinned(measure.rows, 2 * budget, rng), None)

    # A scramble is a power of two long; a very long one is made of several, to bound memory.
    length = 2 ** int(np.ceil(np.log2(size / _REPLICATES)))
    piece = min(length, _CHUNK * 2 ** max(0, 8 - len(fit.inputs).bit_length()))
    pieces = length // piece

    def replicate(rng: np.random.Generator) -> tuple[Array, Array]:
        keep = max(64, budget // (_REPLICATES * pieces))
        return thinned(measure.sample(piece, "sobol", rng), keep, rng)

    points, counts = zip(*thread_map(replicate, rng.spawn(_REPLICATES * pieces)), strict=True)
    replicates = np.repeat(np.arange(len(counts)) // pieces, [len(part) for part in counts])
    return Pool(np.concatenate(points), np.concatenate(counts), replicates)


def _importance(
    mean: Array, sd: Array, levels: Sequence[float], thresholds: Sequence[float]
) -> Array:
    """Shares that sum to 1, large where a path may exceed one of the cut-offs, and by much."""
    ranked = Ranked.of(mean, np.array(1 / len(mean)))
    # A buffered probability's tail starts below its threshold.
    buffers = [1 - float(ranked.buffered_exceedance(threshold)) for threshold in thresholds]
    cutoffs = [*thresholds, *(float(ranked.var(level)) for level in (*levels, *buffers))]
    floor = 1e-3 * mean.std() or 1.0
    shares = np.full(len(mean), _DEFENSIVE_SHARE / len(mean))
    for cutoff in cutoffs:
        excess = np.maximum(mean - cutoff, 0)
        typical = excess.sum() / max(np.count_nonzero(excess), 1) + floor
        # The slow decay allows for draws of the hyperparameters less sure than the screen's.
        chance = (1 + (np.maximum(cutoff - mean, 0) / (2 * sd + 0.1 * typical)) ** 2) ** -2
        need = chance * (typical + excess + sd)
        shares += (1 - _DEFENSIVE_SHARE) / len(cutoffs) * need / need.sum()
    return shares


def _keep_rates(shares: Array, keep: int) -> Array:
    """Rates of at most 1, in proportion to `shares`, that keep about `keep` points."""
    factor = float(keep)
    for _ in range(8):
        factor *= keep / np.minimum(factor * shares, 1).sum()
    return np.minimum(factor * shares, 1)


def _one_from_each_stratum(
    mean: Array, rates: Array, rng: np.random.Generator
) -> tuple[Indices, Array]:
    """Strata are runs of points alike in rate and next to each other in mean."""
    widths = 2 ** np.rint(-np.log2(rates)).astype(np.intp)
    order = np.lexsort([-mean, widths])
    widths = widths[order]
    place_in_class = np.arange(len(order)) - np.searchsorted(widths, widths)
    starts = np.flatnonzero(place_in_class % widths == 0)
    counts = np.diff(starts, append=len(order))
    return order[starts + rng.integers(counts)], counts.astype(float)
