"""Sampling plans as users bring them. Each takes a case, a number of runs and a generator."""

from functools import partial

import numpy as np
from scipy import special


def sampled(method, case, count, rng):
    return case.inputs.sample(count, method=method, seed=rng).to_numpy()


def at_scores(case, scores):
    """Each input at the quantiles of its own normal scores, whatever the correlations."""
    distribution = case.inputs.distribution
    return np.hstack(
        [distribution.from_scores(scores[:, [i]], [i]) for i in range(scores.shape[1])]
    )


def fraction(values, dimension, count, rng):
    """The full factorial or, if that has over `count` rows, a random part of it."""
    rows = np.unique(rng.choice(values, (50 * count, dimension)), axis=0)
    return rng.permutation(rows)[:count]


def factorial(levels, case, count, rng):
    values = rng.uniform(1.5, 3) * np.linspace(-1, 1, levels)
    return at_scores(case, fraction(values, len(case.inputs), count, rng))


def central_composite(case, count, rng):
    axes, reach = np.eye(len(case.inputs)), rng.uniform(1.8, 3)
    corners = fraction([-1, 1], len(axes), max(count - 2 * len(axes) - 1, 8), rng)
    corners = corners * reach / min(len(corners) ** 0.25, 2)
    return at_scores(case, np.vstack([corners, reach * axes, -reach * axes, 0 * axes[:1]]))


def filtered(case, count, rng):
    """Without 10 to 30% of a Latin hypercube: by its output, or by a rule on two inputs."""
    X = sampled("lhs", case, round(count / rng.uniform(0.7, 0.9)), rng)
    pair = ((X - X.mean(axis=0)) / X.std(axis=0))[:, rng.permutation(X.shape[1])[:2]]
    pair *= rng.choice([-1, 1], 2)
    rules = case.simulator(X), pair @ rng.random(2), pair.min(axis=1)
    return X[np.argsort(rules[rng.integers(3)])[:count]]


def moved(case, count, rng, *, shift=0.0, scale=1.0):
    """A Latin hypercube whose normal scores are scaled, and shifted in a random direction."""
    dimension = len(case.inputs)
    strata = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    scores = special.ndtri((strata + rng.random(strata.shape)) / count)
    direction = rng.standard_normal(dimension)
    scores = scale * scores + shift * direction / np.linalg.norm(direction)
    return case.inputs.distribution.from_scores(scores, range(dimension))


def shifted(case, count, rng):
    return moved(case, count, rng, shift=rng.uniform(0.5, 2))


def narrowed(case, count, rng):
    return moved(case, count, rng, scale=rng.uniform(0.4, 0.9))


def cluster(case, count, rng):
    """As an optimiser leaves: 10 to 40% of the runs spread out, and the rest about one point."""
    spread = round(count * rng.uniform(0.1, 0.4))
    crowd = moved(case, count - spread, rng, shift=1, scale=rng.uniform(0.05, 0.3))
    return np.vstack([sampled("mc", case, spread, rng), crowd])


def wide_box(case, count, rng):
    """A Latin hypercube that is uniform between each input's 0.1% and 99.9% points."""
    lower, upper = at_scores(case, np.outer([-3.09, 3.09], np.ones(len(case.inputs))))
    strata = rng.permuted(np.tile(np.arange(count), (len(lower), 1)), axis=1).T
    return lower + (upper - lower) * (strata + rng.random(strata.shape)) / count


ORDINARY = {
    "latin-hypercube": partial(sampled, "lhs"),
    "sobol": partial(sampled, "sobol"),
    "random": partial(sampled, "mc"),
}
PLANS = {
    **ORDINARY,
    "wide-box": wide_box,
    "2-level": partial(factorial, 2),
    "3-level": partial(factorial, 3),
    "7-level": partial(factorial, 7),
    "central-composite": central_composite,
    "filtered": filtered,
    "shifted": shifted,
    "narrowed": narrowed,
    "cluster": cluster,
}
