"""Importance sampling from a Gaussian mixture fitted to the risk region.

The mixture lives in the inputs' normal scores, so that every point drawn is a possible input and
the density ratio needs no marginal's density.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bayesrisk._types import Array
from bayesrisk.importance.region import RiskRegion
from bayesrisk.inputs.joint import measure_of
from bayesrisk.inputs.measures import Copula

_TRAINING_POINTS = 500
_MOST_COMPONENTS = 6


@dataclass(frozen=True, eq=False)
class Mixture:
    """A Gaussian mixture: `(k,)` shares, `(k, d)` means and `(k, d, d)` covariances."""

    shares: Array
    means: Array
    covariances: Array

    def log_parts(self, scores: Array) -> Array:
        """`(k, n)`: the log of each component's density, times its share."""
        pairs = zip(self.means, self.covariances, strict=True)
        densities = [np.atleast_1d(stats.multivariate_normal.logpdf(scores, *p)) for p in pairs]
        return np.log(self.shares)[:, None] + densities

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """`(count, d)` independent points."""
        parts = zip(self.means, self.covariances, rng.multinomial(count, self.shares), strict=True)
        return rng.permutation(np.vstack([rng.multivariate_normal(*part) for part in parts]))


def mixture_points(
    region: RiskRegion, runs: int, defensive: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """`(runs, d)` points and their weights. The inputs' density is the `defensive` component."""
    measure = measure_of(region.inputs)
    dimension = len(region.inputs)
    assert isinstance(measure, Copula)

    fitted = fit_mixture(region._scores(_TRAINING_POINTS, rng), rng)
    mixture = Mixture(
        np.append(defensive, (1 - defensive) * fitted.shares),
        np.vstack([np.zeros(dimension), fitted.means]),
        np.vstack([np.eye(dimension)[None], fitted.covariances]),
    )
    scores = mixture.sample(runs, rng)
    parts = mixture.log_parts(scores)
    return measure.points(scores), special.softmax(parts, axis=0)[0] / (defensive * runs)


def fit_mixture(points: Array, rng: np.random.Generator) -> Mixture:
    """Fit a mixture by expectation-maximisation, with as many components as the BIC favours."""
    count, dimension = points.shape
    cost = np.log(count) / 2 * (1 + dimension + dimension * (dimension + 1) / 2)
    fits = [_expect_and_maximise(points, k + 1, rng) for k in range(_MOST_COMPONENTS)]
    return max(fits, key=lambda fit: fit[1] - cost * len(fit[0].shares))[0]


def _expect_and_maximise(
    points: Array, components: int, rng: np.random.Generator
) -> tuple[Mixture, float]:
    seeds = rng.choice(points, components, replace=False)
    nearest = ((points - seeds[:, None]) ** 2).sum(axis=2).argmin(axis=0)
    belonging = np.eye(components)[:, nearest]
    before = -np.inf
    for _ in range(100):
        sizes = belonging.sum(axis=1) + 1e-12
        means = belonging @ points / sizes[:, None]
        offsets = points - means[:, None]
        # One imagined point with the inputs' own spread keeps a component from collapsing.
        scatter = (belonging[:, None] * offsets.mT) @ offsets + np.eye(points.shape[1])
        mixture = Mixture(sizes / sizes.sum(), means, scatter / (sizes + 1)[:, None, None])
        parts = mixture.log_parts(points)
        belonging = special.softmax(parts, axis=0)
        fit = special.logsumexp(parts, axis=0).sum()
        if fit < before + 0.05:
            break
        before = fit
    return mixture, float(fit)
