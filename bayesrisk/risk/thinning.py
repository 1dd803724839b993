"""Keeping a few of many points, each with a chance of its own."""

import numpy as np

from bayesrisk._types import Array, Indices


def inclusion_rates(shares: Array, count: int) -> Array:
    """Each point's chance of being kept: in proportion to `shares`, but at most 1.

    The chances sum to `count`, or are all 1 if there are no more points than that.
    """
    if count >= len(shares):
        return np.ones(len(shares))
    descending = np.sort(shares)[::-1]
    # With the k largest certain, this factor gives the others the rest of the count.
    remaining = np.cumsum(descending[::-1])[::-1][:count]
    factors = (count - np.arange(count)) / remaining
    least_certain = np.argmax(factors * descending[:count] <= 1)
    return np.minimum(shares * factors[least_certain], 1)


def systematic_sample(rates: Array, order: Indices, rng: np.random.Generator) -> Indices:
    """The indices of a systematic sample, in which point `i` has the chance `rates[i]`.

    No point repeats, and the sample is spread evenly along `order`.
    """
    reached = np.cumsum(rates[order])
    marks = np.arange(round(reached[-1])) + rng.random()
    return order[np.searchsorted(reached[:-1], marks, side="right")]


def thinned(shares: Array, count: int, rng: np.random.Generator) -> tuple[Indices, Array]:
    """The indices of up to `count` points drawn in proportion to `shares`, and their chances."""
    rates = inclusion_rates(shares, count)
    kept = systematic_sample(rates, np.argsort(shares, kind="stable"), rng)
    return kept, rates[kept]
