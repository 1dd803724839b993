"""Gaussian mixtures in the inputs' normal scores, and their fit to weighted points."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bayesrisk._statistics import effective_size
from bayesrisk._types import Array

_MOST_COMPONENTS = 8
_STEPS = 6  # of expectation-maximisation, for each further component


@dataclass(frozen=True, eq=False)
class GaussianMixture:
    """A mixture of `k` normal distributions in `d` dimensions.

    It has `(k,)` mixture weights (`shares`), `(k, d)` means and `(k, d, d)` covariances. With no
    covariances, each is the identity.
    """

    shares: Array
    means: Array
    covariances: Array | None = None

    def log_parts(self, scores: Array) -> Array:
        """The log of each component's weight times its density over the standard normal density.

        For `n` points `scores` and `k` components, the result is `(n, k)`.
        """
        if self.covariances is None:
            return scores @ self.means.T - (self.means**2).sum(axis=1) / 2 + np.log(self.shares)
        components = zip(self.means, self.covariances, strict=True)
        densities = [stats.multivariate_normal.logpdf(scores, *each) for each in components]
        standard = stats.norm.logpdf(scores).sum(axis=1, keepdims=True)
        return np.column_stack(densities) - standard + np.log(self.shares)

    @property
    def parameter_count(self) -> int:
        """The number of parameters, for the BIC: weights, means and any covariances."""
        components, dimension = self.means.shape
        of_covariance = 0 if self.covariances is None else dimension * (dimension + 1) // 2
        return components * (1 + dimension + of_covariance)


def fit_mixture(scores: Array, weights: Array, *, with_covariances: bool) -> GaussianMixture:
    """Fit a Gaussian mixture to weighted `(n, d)` points, by expectation-maximisation.

    Components are added for as long as the BIC favours that.
    """
    count = effective_size(weights)
    weights = weights * count / weights.sum()
    best = mixture = _maximised(scores, weights[:, None], with_covariances)
    best_score = -np.inf
    while len(mixture.shares) <= _MOST_COMPONENTS:
        for _ in range(_STEPS):
            memberships = special.softmax(mixture.log_parts(scores), axis=1)
            mixture = _maximised(scores, memberships * weights[:, None], with_covariances)
        log_ratios = special.logsumexp(mixture.log_parts(scores), axis=1)
        score = weights @ log_ratios - mixture.parameter_count / 2 * np.log(max(count, 3))
        if score > best_score:
            best = mixture
            best_score = score
        elif len(mixture.shares) > len(best.shares) + 1:
            break
        misfits = (scores**2).sum(axis=1) / 2 - log_ratios
        worst = np.argmax(weights * (misfits - np.median(misfits)))
        means = np.vstack([mixture.means, scores[worst]])
        mixture = GaussianMixture(np.full(len(means), 1 / len(means)), means)
    return best


def _maximised(scores: Array, memberships: Array, with_covariances: bool) -> GaussianMixture:
    """The likeliest mixture for the points `scores`: the M step of expectation-maximisation.

    `memberships` holds each point's weight in each component, a row for each point.
    """
    memberships = memberships + 1e-300
    sizes = memberships.sum(axis=0)
    means = memberships.T @ scores / sizes[:, None]
    if not with_covariances:
        return GaussianMixture(sizes / sizes.sum(), means)
    offsets = scores - means[:, None]
    # One imagined point with the inputs' own spread keeps a component from collapsing.
    squares = (memberships.T[:, None] * offsets.mT) @ offsets + np.eye(scores.shape[1])
    return GaussianMixture(sizes / sizes.sum(), means, squares / (sizes + 1)[:, None, None])
