"""Conditioning by dense algebra (equations 15 to 18; Perdikaris et al., equation 2.8).

The lower fidelity's posterior enters as a further part of the prior, with its whole covariance.
Conditioning one fidelity at a time is then exact: the highest one's posterior is that of Kennedy
and O'Hagan's joint model, whether or not the runs are nested.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.gp.linear import inverse_factor, without_negative_variance
from bayesrisk.gp.model import GaussianProcess, LeftOut
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.paths import KrigingPaths, PathGroup
from bayesrisk.gp.query import Moments, QueryPoints
from bayesrisk.gp.solvers.base import Conditional


class DenseConditional(Conditional):
    """A Gaussian process conditioned on its runs by a dense Cholesky factorisation.

    `anchors` are the points with which `moments` gives covariances. The lower fidelity's posterior,
    `lower`, must have been built with this fidelity's runs followed by those points.
    """

    def __init__(
        self,
        gp: GaussianProcess,
        parameters: Parameters,
        lower: Conditional | None = None,
        anchors: Array | None = None,
    ) -> None:
        super().__init__(gp, parameters, lower, anchors)
        flat = gp.trend.is_flat
        self._kriging = gp.kriging(parameters)
        self._centres = np.vstack([gp.points, self._anchors.points])
        variance = self._kriging.variance(gp.points) if self._kriging else 0
        basis = gp.trend.basis_matrix
        terms = gp.trend.basis_matrix.shape[1]
        prior_sd = np.ones(terms) if flat else gp.trend.coefficient_sd(parameters)
        prior_variance = variance + (0 if flat else basis**2 @ prior_sd**2)
        self._nugget = self.latent.variances + gp.jitter * prior_variance

        self._values = self.latent.values
        values = self._values
        matrix = None
        if self._kriging:
            matrix = self._kriging.covariance(gp.points, gp.points)
            np.fill_diagonal(matrix, variance + self._nugget)
        if gp.link:
            self._factors = gp.link.factor(parameters, QueryPoints(self._centres))
            mean, covariance = self._inherited()
            values = values - mean
            matrix = covariance + (np.diag(self._nugget) if matrix is None else matrix)
        matrix = self._with_shared_errors(matrix)
        self._whitener = None if matrix is None else inverse_factor(matrix)
        self._basis, values = self._whiten(basis), self._whiten(values[:, None])[:, 0]

        scaled = self._basis * prior_sd
        precision = scaled.T @ scaled + (0 if flat else np.eye(terms))
        self._spread = inverse_factor(precision) * prior_sd
        self.coefficients = self._spread.T @ (self._spread @ (values @ self._basis))
        # The normal equations square the condition number; one refinement wins the digits back.
        excess = (values - self._basis @ self.coefficients) @ self._basis
        excess -= 0 if flat else self.coefficients / prior_sd**2
        self.coefficients += self._spread.T @ (self._spread @ excess)
        self.whitened_residual = values - self._basis @ self.coefficients

    def _with_shared_errors(self, matrix: Array | None) -> Array | None:
        """Add errors that are correlated between observations to the runs' covariance `matrix`.

        This solver has none, so `matrix` is returned as it is. None means that the covariance is
        only the diagonal of noise and jitter.
        """
        return matrix

    def _draw_errors(self, count: int, rng: np.random.Generator) -> Array:
        return np.sqrt(self._nugget) * rng.standard_normal((count, len(self._nugget)))

    def _inherited(self) -> tuple[Array, Array]:
        """The mean and covariance that the lower fidelity contributes at this one's runs."""
        link = self.gp.link
        query = self.gp.query
        assert link is not None
        if self.lower is None:
            rho = link.rho_at_runs(self.parameters)
            return rho * link.mean, np.outer(rho, rho) * link.covariance
        lower = self.lower.moments(query)
        mean, _, cross = link.carry_moments(self.parameters, query, lower, self._factors)
        return mean, without_negative_variance(cross[: len(query)])

    def _whiten(self, columns: Array, *, transposed: bool = False) -> Array:
        if self._whitener is None:
            return columns / np.sqrt(self._nugget)[:, None]
        return (self._whitener.T if transposed else self._whitener) @ columns

    def _solve(self, columns: Array) -> Array:
        return self._whiten(self._whiten(columns), transposed=True)

    @cached_property
    def weights(self) -> Array:
        """The `precision` times the runs' latent values."""
        return self._whiten(self.whitened_residual[:, None], transposed=True)[:, 0]

    def _prior(self, query: QueryPoints) -> Moments | None:
        """The prior moments at `query` of the Kriging term plus the lower fidelity's contribution.

        The result is None if there is neither. Its `cross` is the covariance with this fidelity's
        runs, and then with the higher fidelities' runs.
        """
        parts = []
        kriging = self._kriging
        if kriging:
            cross = kriging.covariance(self._centres, query.points)
            parts.append(Moments(np.zeros(len(query)), kriging.variance(query.points), cross))
        link = self.gp.link
        if self.lower and link:
            lower = self.lower.moments(query)
            parts.append(link.carry_moments(self.parameters, query, lower, self._factors))
        return Moments(*map(np.add, *parts)) if len(parts) == 2 else next(iter(parts), None)

    def _explained(self, query: QueryPoints, prior: Moments | None) -> tuple[Array, Array]:
        """Factors of the two changes that conditioning makes to the prior covariance.

        For each factor `F`, the change is `F.T @ F`. The first is subtracted, as what the runs
        explain. The second is added, for the uncertainty of the trend's coefficients.
        """
        basis = query.basis_matrix(self.gp.trend.basis)
        runs = len(self.gp.values)
        if prior is None:
            return np.empty((0, len(query))), self._spread @ basis.T
        removed = self._whiten(prior.cross[:runs])
        return removed, self._spread @ (basis.T - self._basis.T @ removed)

    @cached_property
    def _at_anchors(self) -> tuple[Array, Array]:
        return self._explained(self._anchors, self._prior(self._anchors))

    def moments(self, query: QueryPoints) -> Moments:
        prior = self._prior(query)
        runs = len(self.gp.values)
        removed, added = self._explained(query, prior)
        variance = np.einsum("ij,ij->j", added, added)
        cross = self._at_anchors[1].T @ added
        if prior is not None:
            variance += np.maximum(prior.variance - np.einsum("ij,ij->j", removed, removed), 0)
            cross += prior.cross[runs:] - self._at_anchors[0].T @ removed
        return Moments(self._mean_given(prior, query), variance, cross)

    def mean(self, query: QueryPoints) -> Array:
        return self._mean_given(self._prior(query), query)

    def _mean_given(self, prior: Moments | None, query: QueryPoints) -> Array:
        mean = query.basis_matrix(self.gp.trend.basis) @ self.coefficients
        if prior is not None:
            mean += prior.mean + self.weights @ prior.cross[: len(self.gp.values)]
        return mean

    def precision(self) -> Array:
        """The inverse of the runs' whole covariance, the trend's included."""
        explained = self._whiten(self._basis @ self._spread.T, transposed=True)
        return self._solve(np.eye(len(explained))) - explained @ explained.T

    def leave_groups_out(self, groupings: Iterable[Indices]) -> Iterator[tuple[Array, Array]]:
        precision = self.precision()
        for numbers in groupings:
            errors, variances = np.empty((2, len(numbers)))
            for rows in (np.flatnonzero(numbers == number) for number in np.unique(numbers)):
                covariance = np.linalg.pinv(precision[np.ix_(rows, rows)], 1e-15, hermitian=True)
                errors[rows] = covariance @ self.weights[rows]
                variances[rows] = np.maximum(covariance.diagonal(), self._nugget[rows])
            yield errors, variances

    def leave_one_out(self) -> tuple[Array, Array]:
        total = (
            1 / self._nugget
            if self._whitener is None
            else np.einsum("ij,ij->j", self._whitener, self._whitener)
        )
        explained = self._whiten(self._basis @ self._spread.T, transposed=True)
        precision = np.maximum(total - (explained**2).sum(axis=1), 1e-14 * total)
        return self.weights / precision, 1 / precision

    def paths(self, count: int, rng: np.random.Generator) -> PathGroup[Any]:
        """Draw `count` functions: prior draws, corrected at the runs (Matheron's rule)."""
        group = self._group(count, rng)
        gp = self.gp
        if self._kriging:
            group.term = KrigingPaths(self._kriging, self._centres, count, rng)
        if self._whitener is not None:
            noise = self._draw_errors(count, rng)
            weights = self._solve((self._values - group(gp.query) - noise).T).T
            self._add(group, np.pad(weights, ((0, 0), (0, len(self._anchors)))))
        return group

    def absorb(self, group: PathGroup[Any], weights: Array) -> None:
        removed, added = self._at_anchors
        change = weights @ added.T @ self._spread
        group.coefficients += change
        if len(removed):
            at_runs = removed @ weights.T + self._basis @ change.T
            self._add(group, np.hstack([-self._whiten(at_runs, transposed=True).T, weights]))

    def _add(self, group: PathGroup[Any], weights: Array) -> None:
        """Add `weights` times the prior covariance to the drawn functions `group`, in place.

        `weights` has a column for each of this fidelity's runs, and then of the higher fidelities'.
        """
        if group.term is not None:
            group.term.weights += weights
        if self.lower and group.lower:
            self.lower.absorb(group.lower, weights * self._factors)


class GradientConditional(DenseConditional):
    """The dense solver for runs with gradients, which enter as finite-difference points.

    A run is left out together with its gradient.
    """

    def __init__(self, gp: GaussianProcess, parameters: Parameters) -> None:
        assert gp.gradients is not None
        self._of_runs = gp
        self._steps = gp.gradients.steps
        self._owners = gp.gradients.runs_of(len(gp.values))
        self._shared = gp.noise.variance(parameters)
        super().__init__(gp.with_difference_points, parameters)

    def _with_shared_errors(self, matrix: Array | None) -> Array:
        shared = (self._owners[:, None] == self._owners) * self._shared[self._owners]
        return shared + (np.diag(self._nugget) if matrix is None else matrix)

    def _draw_errors(self, count: int, rng: np.random.Generator) -> Array:
        shared = np.sqrt(self._shared) * rng.standard_normal((count, len(self._shared)))
        return super()._draw_errors(count, rng) + shared[:, self._owners]

    def left_out(self) -> LeftOut:
        return self._of_runs.left_out(self.latent, *self.leave_one_out())

    def leave_one_out(self) -> tuple[Array, Array]:
        return next(self.leave_groups_out([np.arange(len(self._shared))]))

    def leave_groups_out(self, groupings: Iterable[Indices]) -> Iterator[tuple[Array, Array]]:
        assert self._whitener is not None
        runs = len(self._shared)
        # From here on the columns are outputs and derivatives, whose precisions are alike in size.
        whitener = self._whitener * np.append(np.ones(runs), self._steps)
        np.add.at(whitener.T, self._owners[runs:], self._whitener.T[runs:])
        weights = self.whitened_residual @ whitener
        explained = self._spread @ self._basis.T @ whitener
        for numbers in groupings:
            errors, variances = np.empty((2, runs))
            for number in np.unique(numbers):
                rows = np.flatnonzero(numbers[self._owners] == number)
                total = whitener[:, rows]
                run_rows = rows[rows < runs]
                precision = total.T @ total - explained[:, rows].T @ explained[:, rows]
                covariance = np.linalg.pinv(precision, 1e-15, hermitian=True)[: len(run_rows)]
                errors[run_rows] = covariance @ weights[rows]
                variances[run_rows] = np.maximum(covariance.diagonal(), self._nugget[run_rows])
            yield errors, variances
