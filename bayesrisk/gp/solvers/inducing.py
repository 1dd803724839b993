"""Conditioning on thousands of runs, through the Kriging term's values at some of them.

Those inducing points give a finite basis for part of the term, fitted together with the trend
(Quinonero-Candela and Rasmussen, 2005). The remainder keeps its prior variance, so too few inducing
points make an interval wider, not narrower.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.linalg import lapack

from bayesrisk._types import Array, Indices
from bayesrisk.gp.linear import inverse_factor
from bayesrisk.gp.model import JITTER, GaussianProcess
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.paths import KrigingPaths, PathGroup
from bayesrisk.gp.query import Moments, QueryPoints
from bayesrisk.gp.solvers.base import Conditional

_BATCH = 100
_CANDIDATES = 300
_NEGLIGIBLE = 0.01  # of a run's own error variance


def choose_inducing(gp: GaussianProcess, parameters: Parameters, most: int) -> Indices:
    """Choose up to `most` runs as inducing points, and return their rows.

    Points are added in batches until the variance left at each run is small beside its noise.

    This is a Cholesky factorisation with random pivots (Chen, Epperly, Tropp and Webber, 2022).
    """
    kriging = gp.kriging(parameters)
    points = gp.points
    assert kriging is not None
    unexplained = kriging.variance(points)
    enough = _NEGLIGIBLE * gp.latent_runs(parameters).variances + 10 * JITTER * unexplained
    # The seed is fixed so that the model structure depends on the runs alone.
    rng = np.random.default_rng(0)
    factor = np.empty((most, len(points)))
    chosen = list[int]()
    while len(chosen) < most and ((unexplained > enough).any() or not chosen):
        priorities = unexplained / rng.exponential(size=len(points)) / enough
        rows = np.argsort(-priorities)[:_CANDIDATES]
        known = factor[: len(chosen)]
        among = kriging.covariance(points[rows], points[rows]) - known[:, rows].T @ known[:, rows]
        pivots, order, rank, _ = lapack.dpstrf(among, tol=enough[rows].min() / 2, lower=True)
        count = min(max(rank, 1), _BATCH, most - len(chosen))
        rows = rows[order[:count] - 1]
        cholesky = np.tril(pivots[:count, :count])
        added = kriging.covariance(points[rows], points) - known[:, rows].T @ known
        factor[len(chosen) :][:count] = added = lapack.dtrtri(cholesky, lower=True)[0] @ added
        unexplained -= np.einsum("ij,ij->j", added, added)
        chosen += rows.tolist()
    return np.array(chosen)


class InducingConditional(Conditional):
    """The solver for a Gaussian process that has inducing points, and no lower fidelity.

    The function is a weighted sum of basis functions: one for each inducing point, then the
    trend's terms. They are scaled so that the weights have a standard normal prior.
    """

    def __init__(self, gp: GaussianProcess, parameters: Parameters, anchors: Array | None) -> None:
        super().__init__(gp, parameters, None, anchors)
        kriging = gp.kriging(parameters)
        assert kriging is not None
        self._kriging = kriging
        self._points = gp.points[gp.inducing]
        self._count = len(self._points)
        self._prior_sd = gp.trend.coefficient_sd(parameters)
        self._jitter = JITTER * kriging.variance(self._points)
        matrix = kriging.covariance(self._points, self._points) + np.diag(self._jitter)
        self._whitener = inverse_factor(matrix)

        design, unexplained = self._features(gp.query)
        variance = kriging.variance(gp.points)
        # With none left at the inducing points, the fit would pass through them and heed no others.
        unexplained = np.maximum(unexplained, np.mean(unexplained / variance) * variance)
        # So many runs need more jitter than the dense solver's, or rounding would swamp the prior.
        floor = JITTER * len(unexplained) / 1000 * np.einsum("ij,ij->j", design, design)
        self._sds = np.sqrt(self.latent.variances + unexplained + floor)
        design /= self._sds
        values = self.latent.values / self._sds
        self._inverse_factor = inverse_factor(design @ design.T + np.eye(len(design)))
        self._mean = np.zeros(len(design))
        for _ in range(2):  # the second pass wins back the digits that normal equations lose
            excess = design @ (values - self._mean @ design) - self._mean
            self._mean += self._inverse_factor.T @ (self._inverse_factor @ excess)
        self._residuals = values - self._mean @ design
        self.coefficients = self._mean[self._count :] * self._prior_sd
        self._spread = self._inverse_factor[self._count :, self._count :] * self._prior_sd
        self._at_anchors = self._features(self._anchors)[0]
        self._whitened_anchors = self._inverse_factor @ self._at_anchors

    def _features(self, query: QueryPoints) -> tuple[Array, Array]:
        """The basis functions' values at `query`, and the Kriging variance that they leave out.

        The values have a column for each point, and a row for each inducing point and trend term.
        """
        of_kriging = self._whitener @ self._kriging.covariance(self._points, query.points)
        explained = np.einsum("ij,ij->j", of_kriging, of_kriging)
        unexplained = self._kriging.variance(query.points) - explained
        trend = query.basis_matrix(self.gp.trend.basis) * self._prior_sd
        return np.vstack([of_kriging, trend.T]), np.maximum(unexplained, 0)

    def moments(self, query: QueryPoints) -> Moments:
        features, unexplained = self._features(query)
        kriging_rows = slice(self._count)
        whitened = self._inverse_factor @ features
        cross = self._kriging.covariance(self._anchors.points, query.points)
        cross += (
            self._whitened_anchors.T @ whitened
            - self._at_anchors[kriging_rows].T @ features[kriging_rows]
        )
        return Moments(
            self._mean @ features, unexplained + np.einsum("ij,ij->j", whitened, whitened), cross
        )

    def mean(self, query: QueryPoints) -> Array:
        weights = self._mean[: self._count] @ self._whitener
        trend = query.basis_matrix(self.gp.trend.basis) @ self.coefficients
        return trend + weights @ self._kriging.covariance(self._points, query.points)

    def _influences(self) -> Array:
        """A factor `F` of the runs' hat matrix `F.T @ F`, each run divided by its error's sd."""
        return self._inverse_factor @ self._features(self.gp.query)[0] / self._sds

    def leave_one_out(self) -> tuple[Array, Array]:
        influences = self._influences()
        kept = np.maximum(1 - np.einsum("ij,ij->j", influences, influences), JITTER)
        return self._sds * self._residuals / kept, self._sds**2 / kept

    def leave_groups_out(self, groupings: Iterable[Indices]) -> Iterator[tuple[Array, Array]]:
        influences = self._influences()
        for numbers in groupings:
            errors = self._residuals.copy()
            variances = np.ones(len(numbers))
            for rows in (np.flatnonzero(numbers == number) for number in np.unique(numbers)):
                _, sizes, axes = np.linalg.svd(influences[:, rows], full_matrices=False)
                gains = sizes**2 / np.maximum(1 - sizes**2, JITTER)
                errors[rows] += (gains * (axes @ errors[rows])) @ axes
                variances[rows] += gains @ axes**2
            yield self._sds * errors, self._sds**2 * variances

    def paths(self, count: int, rng: np.random.Generator) -> PathGroup[Any]:
        """Draw `count` functions: prior draws, corrected at the inducing points."""
        weights = self._mean + rng.standard_normal((count, len(self._mean))) @ self._inverse_factor
        centres = np.vstack([self._points, self._anchors.points])
        term = KrigingPaths(self._kriging, centres, count, rng)
        prior = term(self._points) + np.sqrt(self._jitter) * rng.standard_normal(
            (count, self._count)
        )
        weights[:, : self._count] -= prior @ self._whitener.T
        group = PathGroup(
            self.gp, self.parameters, np.zeros((count, len(self._prior_sd))), term, None
        )
        self._add(group, weights)
        return group

    def absorb(self, group: PathGroup[Any], weights: Array) -> None:
        change = weights @ self._whitened_anchors.T @ self._inverse_factor
        change[:, : self._count] -= weights @ self._at_anchors[: self._count].T
        self._add(group, change)
        group.term.weights[:, self._count :] += weights

    def _add(self, group: PathGroup[Any], weights: Array) -> None:
        group.coefficients += weights[:, self._count :] * self._prior_sd
        group.term.weights[:, : self._count] += weights[:, : self._count] @ self._whitener
