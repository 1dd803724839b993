"""Conditioning by sparse algebra, for a Markov field (Perdikaris et al., Algorithms 1 to 4).

Its cost is set by the mesh, and grows only linearly with the runs. For that reason, a lower
fidelity's uncertainty at the runs counts as independent noise, and the runs do not update it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.likelihood import Evaluation, LatentGradient, NumpyLikelihood, Wanted
from bayesrisk.gp.linear import inverse_factor
from bayesrisk.gp.markov.dissection import SparseFactor
from bayesrisk.gp.markov.mesh import Mesh
from bayesrisk.gp.model import GaussianProcess
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.paths import PathGroup
from bayesrisk.gp.query import Moments, QueryPoints
from bayesrisk.gp.solvers.base import Conditional

_LEAST_VARIANCE = 1e-8  # of a run about the field: the precision form divides by it


@dataclass(eq=False)
class FieldPaths:
    """Draws of a Markov field, stored as `(nodes, count)` mesh values, to be interpolated."""

    mesh: Mesh
    nodes: Array

    def __call__(self, points: Array) -> Array:
        return (self.mesh.interpolation(points) @ self.nodes).T


class MarkovConditional(Conditional):
    """A Markov field conditioned on its runs by a sparse Cholesky factorisation.

    `anchors` are the points with which `moments` gives covariances. The lower fidelity's posterior,
    `lower`, must have been built with the same ones.
    """

    def __init__(
        self,
        gp: GaussianProcess,
        parameters: Parameters,
        lower: Conditional | None = None,
        anchors: Array | None = None,
    ) -> None:
        super().__init__(gp, parameters, lower, anchors)
        assert gp.field is not None
        self._mesh = gp.field.mesh
        values = self.latent.values
        variances = self.latent.variances
        link = gp.link
        if link:
            self._rho_at_runs = link.rho_at_runs(parameters)
            self._anchor_factors = link.factor(parameters, self._anchors)
            values = values - self._rho_at_runs * link.mean
            variances = variances + self._rho_at_runs**2 * link.covariance
        self._precisions = precisions = 1 / (variances + _LEAST_VARIANCE)

        prior, log_determinant = gp.field.precision(parameters)
        interpolation, squares = gp.on_mesh
        self._factor = SparseFactor(self._mesh.dissection, prior + precisions @ squares)
        # The field that would explain each column of the trend, and the values; and what it leaves.
        columns = np.column_stack([gp.trend.basis_matrix, values])
        fields = self._factor.solve(interpolation.T @ (precisions[:, None] * columns))
        solved = precisions[:, None] * (columns - interpolation @ fields)
        self._trend_fields = fields[:, :-1]
        self._solved_basis = solved[:, :-1]

        sd = gp.trend.coefficient_sd(parameters)
        information = gp.trend.basis_matrix.T @ self._solved_basis * np.outer(sd, sd)
        whitener = inverse_factor(information + np.eye(len(sd)))
        self._spread = whitener * sd
        self.coefficients = self._spread.T @ (
            self._spread @ (gp.trend.basis_matrix.T @ solved[:, -1])
        )
        self._field = fields[:, -1] - self._trend_fields @ self.coefficients
        self._weights = solved[:, -1] - self._solved_basis @ self.coefficients
        self.log_likelihood = float(
            (log_determinant - self._factor.log_determinant - values @ self._weights) / 2
            + np.log(precisions / (2 * np.pi)).sum() / 2
            + np.log(whitener.diagonal()).sum()
        )

    @cached_property
    def _field_covariance(self) -> Array:
        """The field's posterior covariance given the trend, at the mesh's sparse entries."""
        return self._factor.inverse_entries()

    @cached_property
    def _left_out_precisions(self) -> Array:
        leverage = self._precisions * (self.gp.on_mesh[1] @ self._field_covariance)
        trend = ((self._solved_basis @ self._spread.T) ** 2).sum(axis=1)
        return np.maximum(self._precisions * (1 - leverage) - trend, 1e-12 * self._precisions)

    def gradient(self) -> LatentGradient:
        """The derivatives of `log_likelihood`, by Fisher's identity."""
        gp = self.gp
        mesh = self._mesh
        assert gp.field is not None
        second_moments = self._field_covariance.copy()
        for field in (self._field, *self._spread @ self._trend_fields.T):
            second_moments += field[mesh.rows] * field[mesh.columns]
        mean_squares = self.coefficients**2 + (self._spread**2).sum(axis=0)
        in_variances = (self._weights**2 - self._left_out_precisions) / 2
        in_parts = {
            **gp.trend.gradient(self.parameters, mean_squares),
            **gp.field.gradient(self.parameters, second_moments),
        }
        if gp.link:
            in_parts |= gp.link.diagonal_gradient(self._rho_at_runs, self._weights, in_variances)
        return LatentGradient(in_parts, -self._weights, in_variances)

    def leave_one_out(self) -> tuple[Array, Array]:
        return self._weights / self._left_out_precisions, 1 / self._left_out_precisions

    def _trend_factor(self, query: QueryPoints, interpolation: Any) -> Array:
        """A factor `F` of the covariance `F.T @ F` that the uncertain trend adds at the points."""
        return (
            self._spread
            @ (query.basis_matrix(self.gp.trend.basis) - interpolation @ self._trend_fields).T
        )

    @cached_property
    def _at_anchors(self) -> tuple[Array, Array]:
        interpolation = self._mesh.interpolation(self._anchors.points)
        fields = self._factor.solve(interpolation.T.toarray())
        return fields, self._trend_factor(self._anchors, interpolation)

    def moments(self, query: QueryPoints) -> Moments:
        interpolation = self._mesh.interpolation(query.points)
        added = self._trend_factor(query, interpolation)
        moments = Moments(
            query.basis_matrix(self.gp.trend.basis) @ self.coefficients
            + interpolation @ self._field,
            np.maximum(self._mesh.squares(query.points) @ self._field_covariance, 0)
            + (added**2).sum(axis=0),
            (interpolation @ self._at_anchors[0]).T + self._at_anchors[1].T @ added,
        )
        link = self.gp.link
        if self.lower and link:
            lower = self.lower.moments(query)
            share = link.carry_moments(self.parameters, query, lower, self._anchor_factors)
            return Moments(*map(np.add, moments, share))
        return moments

    def paths(self, count: int, rng: np.random.Generator) -> PathGroup[Any]:
        group = self._group(count, rng)
        nodes = self._factor.colour(rng.standard_normal((self._mesh.size, count)))
        nodes += self._field[:, None]
        nodes -= self._trend_fields @ (group.coefficients - self.coefficients).T
        group.term = FieldPaths(self._mesh, nodes)
        return group

    def absorb(self, group: PathGroup[Any], weights: Array) -> None:
        fields, added = self._at_anchors
        change = weights @ added.T @ self._spread
        group.coefficients += change
        group.term.nodes += fields @ weights.T - self._trend_fields @ change.T
        if self.lower and group.lower:
            self.lower.absorb(group.lower, weights * self._anchor_factors)


class MarkovLikelihood(NumpyLikelihood):
    """The likelihood of a Markov field's hyperparameters: its value and gradient only."""

    def _evaluate(self, parameters: Parameters, wanted: Wanted) -> Evaluation | None:
        try:
            conditional = MarkovConditional(self.gp, parameters)
        except np.linalg.LinAlgError:
            return None
        latent = conditional.latent
        value = conditional.log_likelihood + latent.log_derivatives.sum()
        if not wanted.gradient:
            return Evaluation(value)
        of_warp = self._warp_derivatives(parameters, latent)
        return Evaluation(
            value, self._gradient(parameters, latent, of_warp, conditional.gradient())
        )
