"""Keeping a few of many points, each with a chance of its own."""

import numpy as np

from bayesrisk._types import Array, Indices


def inclusion_rates(shares: Array, count: int) -> Array:
    """Chances that sum to `count`: in proportion to the positive `shares`, and at most 1."""
    if count >= len(shares):
        return np.ones(len(shares))
    descending = np.sort(shares)[::-1]
    # With the k largest certain, this factor gives the others the rest of the count.
    remaining = np.cumsum(descending[::-1])[::-1][:count]
    factors = (count - np.arange(count)) / remaining
    least_certain = np.argmax(factors * descending[:count] <= 1)
    return np.minimum(shares * factors[least_certain], 1)


def systematic_sample(rates: Array, order: Indices, rng: np.random.Generator) -> Indices:
    """Different points, each with its rate, spread evenly along `order`."""
    reached = np.cumsum(rates[order])
    marks = np.arange(round(reached[-1])) + rng.random()
    return order[np.searchsorted(reached[:-1], marks, side="right")]


def thinned(shares: Array, count: int, rng: np.random.Generator) -> tuple[Indices, Array]:
    """Up to `count` points, chosen in proportion to `shares`; and the chance that each had."""
    rates = inclusion_rates(shares, count)
    kept = systematic_sample(rates, np.argsort(shares, kind="stable"), rng)
    return kept, rates[kept]
