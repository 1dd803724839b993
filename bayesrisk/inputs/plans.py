"""Sampling plans: points in the unit cube, and well-spread subsets of points."""

from typing import Literal, TypeAlias

import numpy as np
from scipy import special
from scipy.stats import qmc

from bayesrisk._types import Array, Indices

SamplingMethod: TypeAlias = Literal["lhs", "sobol", "mc"]

_MOST_FOR_SOBOL = 40  # inputs


def sequence_method(dimension: int) -> SamplingMethod:
    """The method for a plan that is to be extended later.

    In many inputs, a short Sobol sequence leaves quarters of some pairs empty, as chance does not.
    """
    return "sobol" if dimension <= _MOST_FOR_SOBOL else "mc"


def unit_sample(
    count: int, dimension: int, method: SamplingMethod, rng: np.random.Generator
) -> Array:
    """A `(count, dimension)` Latin hypercube, scrambled Sobol or Monte Carlo sample."""
    if method == "mc":
        points = rng.random((count, dimension))
    elif method == "lhs":
        points = qmc.LatinHypercube(dimension, rng=rng).random(count)
    else:
        # SciPy warns if its first call is not for a power of 2, but any count makes a sound plan.
        sobol = qmc.Sobol(dimension, rng=rng)
        points = np.vstack([sobol.random(min(count, 1)), sobol.random(max(count - 1, 0))])
    # Sobol points lie on a grid of 2**-30 that includes 0, whose normal score is infinite.
    return np.clip(points, 2.0**-31, 1 - 2.0**-31)


def spread_out(points: Array, count: int) -> Indices:
    """The indices of `count` well-spread rows of `points`.

    The first is the one nearest the origin, and each next is the farthest from those before it.
    """
    gaps = np.full(len(points), 1e300)
    gaps[np.argmin((points**2).sum(axis=1))] = np.inf
    return farthest_first(points, gaps, count)


def farthest_first(points: Array, gaps: Array, count: int, least: float = -1) -> Indices:
    """The indices of up to `count` rows of `points`, each the farthest from all that are taken.

    `gaps` is each row's distance from the points taken beforehand. The choice stops when no
    distance is over `least`.
    """
    chosen: list[int] = []
    while len(chosen) < count and gaps.max() > least:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        gaps[chosen[-1]] = -1
    return np.array(chosen, np.intp)


def normal_sample(
    count: int, dimension: int, method: SamplingMethod, rng: np.random.Generator
) -> Array:
    """`(count, dimension)` independent standard normal scores."""
    return special.ndtri(unit_sample(count, dimension, method, rng))
