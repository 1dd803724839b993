"""The pool: the weighted input points at which drawn functions are evaluated.

Evaluating every function on a large sample would be slow. So the sample is screened: a quick mean
and sd are computed at each point. It is then cut into strata, of single points where the tail may
lie and of thousands elsewhere, and one point drawn from each stands for its stratum. Every point
has a chance, so a poor screening costs precision only.

For a rare tail the large sample is drawn by importance sampling, and its points have weights.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from bayesrisk._parallel import thread_map
from bayesrisk._types import Array, Indices
from bayesrisk.inputs.distribution import REPLICATES, Batch, JointDistribution
from bayesrisk.inputs.record import Record
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.proposal import ImportanceProposal, fit_proposal
from bayesrisk.risk.thinning import inclusion_rates

LEAST_POOL = 256
DEFAULT_POOL = 2**18
MAX_POOL = 2**26
POINTS_FOR_EACH_TAIL = 1280
_LEAST_KEPT = 64  # of one batch
_DEFENSIVE_SHARE = 0.08
# Of the bootstrap over the scrambles. Their errors are skewed, most of all in few inputs, so this
# gives an interval a tenth wider than Student's.
_CONCENTRATION = 0.6
_HEAVIEST = 8.0  # in typical weights of a tail: a point that is heavier is no more needed there
_NEAR_A_TAIL = 3
_MOST_ROWS = 10_000  # measured rows kept: for each in a tail, and in all
_RAREST_SERIES = 0.01  # a rarer tail has too few events to show how long they last
_LEAST_FACTOR = 0.01

Screen: TypeAlias = Callable[[Array], tuple[Array, Array]]  # points to a mean and an sd, signed


@dataclass(frozen=True, eq=False)
class Pool:
    """Weighted points that represent the input distribution, thinned from a much larger sample.

    The `m` points have `d` inputs. Each stands for a group (stratum) of the large sample, which was
    screened: a quick model gave a mean and an sd at each of its points.

    Attributes
    ----------
    points : (m, d) array
    counts : (m,) array
        How many of the large sample's points each stands for; their total weight, under a
        `proposal`.
    replicates : (m,) integer array or None
        The independently scrambled Sobol sequence that each came from; None for measured rows.
    mean, sd : (m,) arrays
        The output's predicted mean and sd at each point.
    shifts : (m,) array or float
        The quick model's average over each stratum, less its value at the stratum's point. Adding
        this to a similar function corrects for having drawn that one point.
    blocks : (m,) integer array or None
        If the inputs have a `record`, the unit of it that each point came from: a measured row with
        any copies of it, or a stretch of a series.
    scores : (m, d) array or None
        The independent normal scores of the points, unless they are measured rows.
    weights : (m,) array or float
        Each point's own importance weight in the large sample.
    proposal : ImportanceProposal or None
        What the large sample was drawn from, if not the inputs.
    record : Record or None
        The measured rows that `blocks` refers to.
    """

    points: Array
    counts: Array
    replicates: Indices | None
    mean: Array
    sd: Array
    shifts: Array | float = 0.0
    blocks: Indices | None = None
    scores: Array | None = None
    weights: Array | float = 1.0
    proposal: ImportanceProposal | None = None
    record: Record | None = None

    @property
    def size(self) -> int:
        """The size of the large sample that these points were chosen from; rough if weighted."""
        return round(self.counts.sum())

    @property
    def probabilities(self) -> Array:
        """The probability that each point stands for."""
        return self.counts / self.counts.sum()

    def in_tail(self, share: float) -> np.ndarray:
        """Whether each point's predicted `mean` lies in the upper tail of probability `share`."""
        return self.mean >= SortedSample.of(self.mean, self.probabilities).var(1 - share)

    def grain(self, share: float) -> float:
        """The probability of one screened point in the upper tail of probability `share`.

        Screened points make up the large sample from which the pool (the input points that are
        kept) is chosen. If they have importance weights, this is an average over the tail.
        """
        if self.proposal is None:
            return 1 / self.size
        masses = self.counts * self.in_tail(share)
        return float(np.sum(masses * self.weights) / masses.sum() / self.size)

    def draw_probabilities(self, count: int, rng: np.random.Generator) -> Array:
        """Draw `count` rows of probabilities for the points, varying as their sampling error does.

        This is the Bayesian bootstrap. It reweights whole Sobol sequences, and measured rows singly
        or in blocks.
        """
        if self.replicates is not None:
            shares = rng.gamma(_CONCENTRATION, size=(count, REPLICATES))
            masses = shares[:, self.replicates] * self.counts
        elif self.blocks is not None:
            masses = np.tile(self.counts, (count, 1))
        else:
            masses = rng.gamma(self.counts, size=(count, len(self.counts)))
        probabilities = masses / masses.sum(axis=1, keepdims=True)
        return probabilities if self.blocks is None else self._with_blocks(probabilities, rng)

    def _with_blocks(self, probabilities: Array, rng: np.random.Generator) -> Array:
        """`(count, m)` `probabilities`, with the measured rows' blocks reweighted in each row."""
        assert self.blocks is not None
        present, places = np.unique(self.blocks, return_inverse=True)
        factors = rng.gamma(1, size=(len(probabilities), len(present)))
        masses = probabilities * factors[:, places]
        if self.record is None:
            return masses / masses.sum(axis=1, keepdims=True)
        # A point far from the tail stands for many blocks, whose weights even out. So the total is
        # taken over the whole record, and such points make up what the pool's own total lacks.
        shares = self.record.shares
        masses /= (factors @ shares[present] + np.delete(shares, present).sum())[:, None]
        lacking = (1 - masses.sum(axis=1)) / (masses @ self.counts)
        masses *= np.maximum(1 + lacking[:, None] * self.counts, _LEAST_FACTOR)
        return masses / masses.sum(axis=1, keepdims=True)

    def draw_miscounts(self, count: int, rng: np.random.Generator) -> Array:
        """Draw `count` errors in a tail's probability, as numbers of screened points.

        Screened points make up the large sample from which the pool (the input points that are
        kept) is chosen. The errors are standard normal, or 0 for measured rows. They cover a
        rounding that the bootstrap misses: with one input, every Sobol sequence may put the same
        number of points in the tail.
        """
        return rng.standard_normal(count) * (self.replicates is not None)

    def margin(self, terms: Array, ci_prob: float) -> float:
        """The half-width of a Student t interval on the mean of `terms`, one for each point."""
        errors = self.probabilities * (terms - self.probabilities @ terms)
        groupings = [each for each in (self.replicates, self.blocks) if each is not None]
        counts = [int(groups.max()) + 1 for groups in groupings] or [self.size]
        squares = [(np.bincount(groups, errors) ** 2).sum() for groups in groupings]
        squares = squares or [(errors**2 / self.counts).sum()]
        variance = sum(x * n / max(n - 1, 1) for x, n in zip(squares, counts, strict=True))
        count = max(min(counts), 2)
        return float(special.stdtrit(count - 1, 0.5 + ci_prob / 2) * np.sqrt(variance))


def build_pool(
    distribution: JointDistribution,
    screen: Screen,
    levels: Sequence[float],
    thresholds: Sequence[float],
    size: int,
    budget: int,
    rng: np.random.Generator,
    *,
    threads: bool = True,
) -> Pool:
    """Sample `size` input points, and keep about `budget`, weighted, mostly near the tails.

    `screen` gives a quick mean and sd of the output at any points, which decide what is kept. The
    tails are the upper ones, beyond the VaRs at `levels` and beyond `thresholds`. `threads` says
    whether `screen` may be called from several threads at once.
    """
    proposal = None
    if np.isfinite(distribution.size):
        # Thinning would pass for the error of having only so many rows, so a tail keeps all of its.
        widest = 1 if thresholds else 1 - min(levels, default=0)
        budget = 2 * budget + min(int(_NEAR_A_TAIL * widest * distribution.size), _MOST_ROWS)
    else:
        to_points = distribution.score_map().to_points
        dimension = len(distribution.mean)
        proposal = fit_proposal(lambda u: screen(to_points(u)), dimension, levels, thresholds, rng)
    # A proposal puts far more of its points in the tail.
    batches = distribution.batches(size // 2 if proposal else size, proposal, rng)
    keep = max(_LEAST_KEPT, budget // len(batches))

    def thinned_batch(task: tuple[Callable[[], Batch], np.random.Generator]) -> Pool:
        draw_batch, rng = task
        return _thinned(draw_batch(), screen, levels, thresholds, keep, rng)

    tasks = zip(batches, rng.spawn(len(batches)), strict=True)
    parts = thread_map(thinned_batch, tasks) if threads else list(map(thinned_batch, tasks))
    pool = replace(_joined(parts), proposal=proposal)
    return with_record(pool, distribution.record, screen, levels, thresholds)


def with_record(
    pool: Pool,
    record: Record | None,
    screen: Screen,
    levels: Sequence[float],
    thresholds: Sequence[float],
) -> Pool:
    """`pool`, whose `blocks` are still rows of the `record`, with those rows' units instead.

    A series gets blocks that suit the widest of the tails. The other arguments are `build_pool`'s.
    """
    if record is None:
        return pool
    assert pool.blocks is not None
    if record.is_series:
        shares = [1 - level for level in levels]
        shares += [float(pool.probabilities @ (pool.mean > each)) for each in thresholds]
        outputs, _ = screen(record.points)
        start = np.quantile(outputs, 1 - np.clip(max(shares, default=1), _RAREST_SERIES, 0.5))
        record = record.for_tail(outputs > start) if outputs.max() > start else record
    return replace(pool, blocks=record.units[pool.blocks], record=record)


def _thinned(
    batch: Batch,
    screen: Screen,
    levels: Sequence[float],
    thresholds: Sequence[float],
    keep: int,
    rng: np.random.Generator,
) -> Pool:
    """Keep about `keep` of a batch's points, weighted, and mostly in or near the upper tails.

    `screen` gives a quick mean and sd of the output at each point. The tails lie beyond the VaRs at
    `levels` and beyond `thresholds`.
    """
    mean, sd = screen(batch.points)
    if len(mean) <= keep:
        kept = np.arange(len(mean))
        counts = batch.weights
        shifts = np.zeros(len(mean))
    else:
        cutoffs = _cutoffs(mean, batch.weights, levels, thresholds)
        needs = _needs(mean, sd, batch.weights, cutoffs, thresholds)
        rates = inclusion_rates(needs, keep)
        kept, counts, shifts = _one_from_each_stratum(mean, batch.weights, rates, cutoffs, rng)
    return Pool(
        points=batch.points[kept],
        counts=counts,
        replicates=None if batch.replicates is None else batch.replicates[kept],
        mean=mean[kept],
        sd=sd[kept],
        shifts=shifts,
        blocks=None if batch.rows is None else batch.rows[kept],
        scores=None if batch.scores is None else batch.scores[kept],
        weights=batch.weights[kept],
    )


def _joined(parts: Sequence[Pool]) -> Pool:
    """Concatenate several sets of weighted input points into one."""
    arrays = [name for name, value in vars(parts[0]).items() if value is not None]
    columns: dict[str, Any] = {
        name: np.concatenate([vars(part)[name] for part in parts]) for name in arrays
    }
    return replace(parts[0], **columns)


def _cutoffs(
    mean: Array, weights: Array, levels: Sequence[float], thresholds: Sequence[float]
) -> Array:
    """The outputs at which the upper tails begin, in ascending order.

    They are the `thresholds`, the VaRs of the weighted sample `mean` at `levels`, and the start of
    each tail whose mean is one of the thresholds.
    """
    ranked = SortedSample.of(mean, weights / weights.sum())
    # A buffered probability's tail starts below its threshold.
    buffers = [1 - float(ranked.buffered_exceedance(threshold)) for threshold in thresholds]
    return np.sort([*thresholds, *(float(ranked.var(level)) for level in (*levels, *buffers))])


def _needs(
    mean: Array, sd: Array, weights: Array, cutoffs: Array, thresholds: Sequence[float]
) -> Array:
    """Each point's priority for being kept, from the output's `mean` and `sd` there.

    The priorities sum to 1. One is large where the output may exceed one of the `cutoffs`, and by
    much. For a cut-off that is one of the `thresholds`, it is large where the output may lie on
    either side. `weights` are the points' importance weights.
    """
    floor = 1e-3 * mean.std() or 1.0
    shares = np.full(len(mean), _DEFENSIVE_SHARE / len(mean))
    for cutoff in cutoffs:
        excess = np.maximum(mean - cutoff, 0)
        masses = weights * (mean > cutoff)
        typical = masses @ excess / (masses.sum() or 1) + floor
        # The slow decay allows for draws of the hyperparameters less sure than the screen's.
        gap = np.abs(cutoff - mean) if cutoff in thresholds else np.maximum(cutoff - mean, 0)
        chance = (1 + (gap / (2 * sd + 0.1 * typical)) ** 2) ** -2
        # It is too slow for the weights far below a rare tail, so those count only within the band.
        heaviest = _HEAVIEST * (masses @ weights / masses.sum() if masses.any() else weights.min())
        likely = weights * special.ndtr(-gap / (2 * sd + floor))
        need = np.maximum(chance * np.minimum(weights, heaviest), likely * (weights > heaviest))
        need *= typical + excess + sd
        shares += (1 - _DEFENSIVE_SHARE) / len(cutoffs) * need / need.sum()
    return shares


def _one_from_each_stratum(
    mean: Array, weights: Array, rates: Array, cutoffs: Array, rng: np.random.Generator
) -> tuple[Indices, Array, Array]:
    """Group the points into strata, and draw one point from each.

    A stratum's points have a similar `mean` output and similar `rates` (chances of being kept), and
    lie between the same `cutoffs`. The result is the drawn points' indices, each stratum's total
    weight, and its average `mean` less that of its drawn point.
    """
    widths = 2 ** np.rint(-np.log2(rates)).astype(np.intp)
    order = np.lexsort([-mean, widths])
    widths = widths[order]
    place_in_class = np.arange(len(order)) - np.searchsorted(widths, widths)
    # Scrambles that shared their strata's edges would share an error, and so hide it.
    edges = (place_in_class + rng.integers(widths[-1])) % widths == 0
    # None spans a cut-off, or the light points of a rare tail would be lost among heavy ones.
    edges[1:] |= np.diff(np.searchsorted(cutoffs, mean[order])) != 0
    starts = np.flatnonzero(edges | (place_in_class == 0))
    sizes = np.diff(starts, append=len(order))
    counts = np.add.reduceat(weights[order], starts)
    # The least of these waiting times falls to each point in proportion to its weight.
    waits = rng.standard_exponential(len(order)) / weights[order]
    are_first = np.flatnonzero(waits == np.repeat(np.minimum.reduceat(waits, starts), sizes))
    kept = order[are_first[np.searchsorted(are_first, starts)]]
    gaps = np.add.reduceat(weights[order] * (mean[order] - np.repeat(mean[kept], sizes)), starts)
    return kept, counts, gaps / counts
