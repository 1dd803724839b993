"""The evidence and posterior of a few parameters, by adaptive importance sampling.

With three parameters or fewer this is quicker than a Markov chain, has nothing to converge, and
gives the evidence by which families are averaged.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import special, stats

from bayesrisk._statistics import effective_size
from bayesrisk._types import Array
from bayesrisk.inputs.plans import unit_sample

_FREEDOM = 5  # of the Student proposal, whose tails must be heavier than the posterior's
_ADAPTING_POINTS = 512
_FINAL_POINTS = 4096
_MOST_ROUNDS = 60
_LEAST_EFFECTIVE = 0.3  # the share of the points from which the next proposal is fitted
_STRATA = 32


def weighed(
    log_density: Callable[[Array], Array], centre: Array, count: int
) -> tuple[float, Array]:
    """The logarithm of a density's integral, and `(p, count)` draws from it, in no order.

    `log_density` takes `(p, k)` points. The search starts at `centre`, with steps of about 1.
    """
    factor = np.eye(len(centre))
    settled = 0
    for _ in range(_MOST_ROUNDS):
        points, logs = _proposed(log_density, centre, factor, _ADAPTING_POINTS)
        weights, is_tempered = _tempered(logs)
        centre = points @ weights
        covariance = np.cov(points, aweights=weights, bias=True)
        factor = np.linalg.cholesky(covariance + 1e-4 * factor @ factor.T)
        settled += not is_tempered
        if settled == 2:
            break
    points, logs = _proposed(log_density, centre, factor, _FINAL_POINTS)
    weights = special.softmax(logs)
    # A systematic sample in this order is spread evenly over the last two parameters.
    order = np.argsort(points[-1])
    strata = np.floor(_STRATA * np.cumsum(weights[order]))
    order = order[np.lexsort([points[-2, order], strata])]
    reached = np.cumsum(weights[order])
    chosen = order[np.searchsorted(reached[:-1], (np.arange(count) + 0.5) / count)]
    evidence = special.logsumexp(logs) - np.log(_FINAL_POINTS)
    return float(evidence), points[:, chosen]


def _proposed(
    log_density: Callable[[Array], Array], centre: Array, factor: Array, count: int
) -> tuple[Array, Array]:
    """`(p, count)` points of a Student proposal, and their log importance weights."""
    standard, log_proposal = _student_points(len(centre), count)
    points = centre[:, None] + factor @ standard
    with np.errstate(all="ignore"):
        logs = log_density(points) - log_proposal + np.log(np.diag(factor)).sum()
    return points, np.where(np.isfinite(logs), logs, -np.inf)


@functools.cache
def _student_points(dimension: int, count: int) -> tuple[Array, Array]:
    cube = unit_sample(count, dimension + 1, "sobol", np.random.default_rng(0)).T
    points = special.ndtri(cube[:-1]) / np.sqrt(stats.chi2.ppf(cube[-1], _FREEDOM) / _FREEDOM)
    return points, stats.multivariate_t(np.zeros(dimension), df=_FREEDOM).logpdf(points.T)


def _tempered(logs: Array) -> tuple[Array, bool]:
    """Normalised weights, flattened if need be until enough points count; and whether they were."""
    least = _LEAST_EFFECTIVE * np.isfinite(logs).sum()
    # So far below the best, a point counts for nothing at any power that is tried.
    logs = np.maximum(logs - logs.max(), -1e300)
    power = 1.0
    while effective_size(np.exp(power * logs)) < least:
        power /= 2
    return special.softmax(power * logs), power < 1


def arranged(draws: Array, uniforms: Array) -> Array:
    """The `(p, k)` draws, reordered to follow the `(2, k)` `uniforms` as exact draws would.

    Their scale, in the second row, then rises with the first row of `uniforms`. Among draws of a
    like scale their location, in the first row, rises with the second.
    """
    ordered = np.empty_like(draws)
    by_scale = np.array_split(np.argsort(draws[1]), _STRATA)
    by_uniform = np.array_split(np.argsort(uniforms[0]), _STRATA)
    for taken, places in zip(by_scale, by_uniform, strict=True):
        ordered[:, places[np.argsort(uniforms[1, places])]] = draws[
            :, taken[np.argsort(draws[0, taken])]
        ]
    return ordered
