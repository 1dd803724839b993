"""Co-kriging's link: `f(x) = rho(x) * (lower(x) - centre) / spread`, plus the other parts.

`lower` is the posterior of the next lower fidelity, so the link adds a mean and a covariance. Under
a warp, each fidelity is on its own warped scale.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrisk._compat import tensors
from bayesrisk._types import Array, Indices
from bayesrisk.chaos.expansion import Expansion
from bayesrisk.gp.packed import Packing, pack
from bayesrisk.gp.parts.base import Hyperparameter, Parameters, Part, Variables
from bayesrisk.gp.priors import Prior
from bayesrisk.gp.query import Moments, QueryPoints

RHO = "rho"
RHO_SLOPES = "rho_slopes"
RHO_SD = 1.5


class Twins(NamedTuple):
    """What a `Link` loses at each run if the lower fidelity's run at that point is left out.

    Its mean there falls by `shifts`, and its variance rises by `variances`.
    """

    shifts: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class Link(Part):
    """Co-kriging's term `rho` times the lower fidelity, with that fidelity's moments at the runs.

    Attributes
    ----------
    basis : Expansion
        The polynomials that rho is a sum of; the constant alone for a scalar rho.
    points : (n, d) array
        This fidelity's runs.
    mean : (n,) array
    covariance : (n, n) array; for a Markov field, the (n,) variances alone
        The moments of `(lower - centre) / spread` at the runs, averaged over the lower draws.
    rho_unit : float
        What a standardised rho of 1 is, in the two outputs' own units.
    prior_scale : float
        The factor on the default priors of this fidelity's other parts, which have to explain
        only what the link leaves.
    is_rho_split : bool
        Whether `rho` is its mean alone, and `rho_slopes` the rest. So a fit that chooses a varying
        rho has the same scalar `rho` in its draws as one that does not.
    twins : Twins or None
        Where the runs are nested. They serve the log likelihoods of a new fit, and are not stored.
    """

    basis: Expansion
    points: Array
    centre: float
    spread: float
    mean: Array
    covariance: Array
    rho_unit: float = 1.0
    prior_scale: float = 1.0
    is_rho_split: bool = False
    twins: Twins | None = None

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The coefficients of rho, with a prior that is wide on its mean and narrow on the rest."""
        others = len(self.basis) - 1
        sds = np.array([RHO_SD, *[0.3 / np.sqrt(max(others, 1))] * others])
        return [
            Hyperparameter(
                name,
                Prior("Normal", mu=0, sigma=prior_sds),
                self.rho_unit,
                coord="rho_term" if len(prior_sds) > 1 or name == RHO_SLOPES else None,
                size=len(prior_sds),
                positive=False,
                step=self.prior_scale,  # rho is known about as finely as the other parts are small
            )
            for name, prior_sds in self._named(sds).items()
        ]

    def _named(self, terms: Array) -> dict[str, Array]:
        """Split an array with an entry for each term of rho between `rho` and `rho_slopes`."""
        return {RHO: terms[:1], RHO_SLOPES: terms[1:]} if self.is_rho_split else {RHO: terms}

    def _coefficients(self, parameters: Parameters) -> Array:
        return np.append(parameters[RHO], parameters.get(RHO_SLOPES, []))

    def at(self, rows: Indices) -> "Link":
        """The link at only the runs at `rows`."""
        covariance = self.covariance[rows][:, rows]
        twins = self.twins and Twins(*(each[rows] for each in self.twins))
        return replace(
            self, points=self.points[rows], mean=self.mean[rows], covariance=covariance, twins=twins
        )

    def without_twins(
        self, parameters: Parameters, errors: Array, variances: Array
    ) -> tuple[Array, Array]:
        """The runs' latent leave-one-out errors and variances, with their `twins` left out too."""
        if not self.twins:
            return errors, variances
        rho = self.rho_at_runs(parameters)
        return errors + rho * self.twins.shifts, variances + rho**2 * self.twins.variances

    @cached_property
    def basis_matrix(self) -> Array:
        """The basis of rho at the runs."""
        return self.basis(self.points)

    @cached_property
    def _packed_covariance(self) -> Array:
        return pack(self.covariance)

    def rho_at_runs(self, parameters: Parameters) -> Array:
        """The `(n,)` standardised rho at the runs, which multiplies the lower fidelity."""
        return self.basis_matrix @ self._coefficients(parameters)

    def rho_expression(self, variables: Variables, points: Any) -> Any:
        """Rho in PyTensor, with an entry for each of the standardised `points`."""
        pt = tensors()
        coefficients = [variables[each.name] for each in self.hyperparameters]
        return self.basis(points, pt) @ pt.concatenate(coefficients)

    def packed(self, packing: Packing, rho: Array) -> Array:
        """The packed covariance that the link adds at the runs, given `rho` at each run."""
        return packing.symmetric_product(rho, rho / 2) * self._packed_covariance

    def gradient(
        self, packing: Packing, rho: Array, solved: Array, in_covariance: Array
    ) -> Parameters:
        """The log likelihood's gradient in rho's coefficients.

        `solved` and `in_covariance` are its derivatives in the runs' mean and packed covariance.
        """
        through_covariance = packing.mirrored_times(in_covariance * self._packed_covariance, rho)
        return self._named((solved * self.mean + through_covariance) @ self.basis_matrix)

    def diagonal_gradient(self, rho: Array, solved: Array, in_variances: Array) -> Parameters:
        """The log likelihood's gradient in rho's coefficients, if `covariance` is a diagonal."""
        in_rho = solved * self.mean + 2 * in_variances * rho * self.covariance
        return self._named(in_rho @ self.basis_matrix)

    def information_rows(self) -> Parameters:
        """Rho's rows of the average information: the derivatives of the runs' mean in it."""
        return self._named(self.basis_matrix.T * self.mean)

    def factor(self, parameters: Parameters, query: QueryPoints) -> Array:
        """The factor `rho / spread` on the lower fidelity's function, at each query point."""
        return query.basis_matrix(self.basis) @ self._coefficients(parameters) / self.spread

    def carry_paths(self, parameters: Parameters, query: QueryPoints, lower: Array) -> Array:
        """What the `lower` fidelity's path values add to this fidelity's, at the query points."""
        return self.factor(parameters, query) * (lower - self.centre)

    def carry_moments(
        self, parameters: Parameters, query: QueryPoints, lower: Moments, anchor_factors: Array
    ) -> Moments:
        """The moments of what the `lower` fidelity adds to this one, at the query points.

        `anchor_factors` is `factor` at the lower fidelity's anchors.
        """
        factor = self.factor(parameters, query)
        return Moments(
            factor * (lower.mean - self.centre),
            factor**2 * lower.variance,
            np.outer(anchor_factors, factor) * lower.cross,
        )
