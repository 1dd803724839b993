"""A Gaussian process classifier: on which side of an unknown edge does a point lie?

A latent *margin* is positive on one side. It is a plane, parabolas, a multiple of one further
feature and random Fourier features, with normal weights. Expectation propagation (Minka, 2001)
gives the weights' posterior under each of a few priors, which are averaged by their evidence.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayesrisk._types import Array

DRAWS = 1000
_WAVES = 128
_LENGTHS = (0.5, 1.5)  # in roots of the number of inputs
# The priors' sds, beside a plane of sd 1.
_CURVATURE_SDS = (0.05, 0.3, 1.5)
_FEATURE_SDS = (0.0, 3.0, 20.0)
_NOISE_SDS = (0.01, 0.3)  # a solver may also fail by chance
_EDGE_SD = 3.0  # of the edge's distance from the centre, in sds of the margin
_FARTHEST = 6.0  # likewise, of an edge that matters
_SWEEPS = 60
_SETTLED = 1e-3  # the largest move of a margin in one sweep, in its sds


@dataclass(frozen=True, eq=False)
class Basis:
    """The terms of the margin, at standardised points that have one further feature."""

    frequencies: Array
    phases: Array

    @classmethod
    def drawn(cls, dimension: int, rng: np.random.Generator) -> "Basis":
        """A basis whose waves are those of Matern kernels, half of them at each length scale."""
        lengths = np.sqrt(dimension) * np.repeat(_LENGTHS, _WAVES // len(_LENGTHS))
        stretches = np.sqrt(5 / rng.chisquare(5, _WAVES))
        frequencies = rng.standard_normal((dimension, _WAVES)) * stretches / lengths
        return cls(frequencies, rng.uniform(0, 2 * np.pi, _WAVES))

    def __call__(self, points: Array, feature: Array) -> Array:
        parabolas = np.sqrt(1 + points**2) - 1  # which turn straight, far out
        waves = np.cos(points @ self.frequencies + self.phases)
        return np.column_stack([np.ones(len(points)), feature, points, parabolas, waves])

    def prior_sds(self, feature_sd: float, curvature_sd: float) -> Array:
        """The prior sd of each term's weight."""
        dimension = len(self.frequencies)
        plane = np.full(dimension, dimension**-0.5)
        waves = np.full(_WAVES, curvature_sd * np.sqrt(2 / _WAVES))
        constant_sd = _EDGE_SD * np.sqrt(1 + feature_sd**2 + curvature_sd**2)
        return np.concatenate([[constant_sd, feature_sd], plane, 2 * curvature_sd * plane, waves])


class Margins(NamedTuple):
    """Posterior draws of the margin.

    Attributes
    ----------
    weights : (draws, terms) array
    noise : (draws,) array
        The sd of a normal error that is added to the margin before its sign is seen.
    left_out_mean, left_out_sd : (n,) arrays
        The margin at each point, as the other points predict it.
    """

    weights: Array
    noise: Array
    left_out_mean: Array
    left_out_sd: Array


class _Posterior(NamedTuple):
    """The normal posterior of the weights, in their prior sds, under one prior."""

    log_evidence: float
    mean: Array
    precision_factor: Array
    left_out_mean: Array
    left_out_variance: Array


def draw_margins(
    basis: Basis, terms: Array, signs: Array, reference: Array, rng: np.random.Generator
) -> Margins:
    """Draw margins, given their `signs` (1 or -1) at points where the basis has these `terms`.

    Signs say nothing of a margin's size. So each draw is scaled to an sd of 1 over the points whose
    terms are `reference`, its noise included; or to less, if its edge is out of all reach.
    """
    priors = list(itertools.product(_FEATURE_SDS, _CURVATURE_SDS, _NOISE_SDS))
    sds = [basis.prior_sds(feature, curvature) for feature, curvature, _ in priors]
    posteriors = [
        _propagated(terms * its_sds, signs, noise)
        for its_sds, (*_, noise) in zip(sds, priors, strict=True)
    ]
    chances = special.softmax([each.log_evidence for each in posteriors])
    chosen = rng.choice(len(priors), DRAWS, p=chances)
    weights = np.empty((DRAWS, terms.shape[1]))
    left_out = np.empty((DRAWS, len(terms)))
    for number in np.unique(chosen):
        posterior = posteriors[number]
        rows = np.flatnonzero(chosen == number)
        scores = rng.standard_normal((terms.shape[1], len(rows)))
        errors = linalg.solve_triangular(posterior.precision_factor, scores, lower=True, trans="T")
        weights[rows] = (posterior.mean + errors.T) * sds[number]
        left_out[rows] = rng.normal(
            posterior.left_out_mean, np.sqrt(posterior.left_out_variance), (len(rows), len(terms))
        )
    noise = np.array([priors[number][2] for number in chosen])
    margins = weights @ reference.T
    sizes = np.maximum(np.hypot(margins.std(axis=1), noise), abs(margins.mean(axis=1)) / _FARTHEST)
    left_out /= sizes[:, None]
    return Margins(weights / sizes[:, None], noise / sizes, left_out.mean(0), left_out.std(0))


def _propagated(terms: Array, signs: Array, noise: float) -> _Posterior:
    """Expectation propagation for weights that are standard normal before the `signs` are seen.

    Each sign is replaced by a normal site, with a precision and a precision times its mean. All the
    sites move at once, half of the way.
    """
    precisions = np.zeros(len(terms))
    pulls = np.zeros(len(terms))
    last = np.full(len(terms), np.inf)
    for sweep in range(_SWEEPS):
        factor = linalg.cholesky(np.eye(terms.shape[1]) + (terms.T * precisions) @ terms, True)
        whitened = linalg.solve_triangular(factor, terms.T, lower=True)
        whitened_pull = whitened @ pulls
        means = whitened_pull @ whitened
        variances = (whitened**2).sum(axis=0)
        cavity_variances = variances / np.maximum(1 - precisions * variances, 1e-9)
        cavity_means = cavity_variances * (means / variances - pulls)
        total_sds = np.sqrt(cavity_variances + noise**2)
        scores = signs * cavity_means / total_sds
        if sweep == _SWEEPS - 1 or (np.abs(means - last) < _SETTLED * np.sqrt(variances)).all():
            break
        last = means
        hazards = np.sqrt(2 / np.pi) / special.erfcx(-scores / np.sqrt(2))
        shrinkages = hazards * (hazards + scores) * cavity_variances / total_sds**2
        tilted_means = cavity_means + signs * hazards * cavity_variances / total_sds
        tilted_variances = cavity_variances * np.maximum(1 - shrinkages, 1e-9)
        precisions = (precisions + 1 / tilted_variances - 1 / cavity_variances) / 2
        pulls = (pulls + tilted_means / tilted_variances - cavity_means / cavity_variances) / 2

    stretches = 1 + precisions * cavity_variances
    exponents = precisions * cavity_means**2 - 2 * pulls * cavity_means
    exponents -= pulls**2 * cavity_variances
    of_sites = special.log_ndtr(scores) + np.log(stretches) / 2 + exponents / (2 * stretches)
    of_weights = whitened_pull @ whitened_pull / 2 - np.log(factor.diagonal()).sum()
    mean = linalg.solve_triangular(factor, whitened_pull, lower=True, trans="T")
    return _Posterior(of_sites.sum() + of_weights, mean, factor, cavity_means, cavity_variances)
