"""How a level leans on the cheaper one: `f = rho(x) (cheaper - centre) / spread + its own`."""

from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.query import BasisFunction, Moments, QueryPoints


@dataclass(frozen=True, eq=False)
class Link:
    """The basis of rho, and the cheaper level at this level's runs.

    Attributes
    ----------
    mean : (n,) array
    covariance : (n, n) array, or the (n,) variances alone
        Of the cheaper function, centred and scaled, over all of its own hyperparameters.
    """

    basis: BasisFunction
    centre: float
    spread: float
    mean: Array
    covariance: Array

    def factor(self, rho: Array, query: QueryPoints) -> Array:
        """What multiplies the cheaper function at each point."""
        return query.basis_matrix(self.basis) @ rho / self.spread

    def carry(
        self, rho: Array, query: QueryPoints, cheaper: Moments, anchor_factors: Array
    ) -> Moments:
        """The moments of the cheaper level's share in this one."""
        factor = self.factor(rho, query)
        return Moments(
            factor * (cheaper.mean - self.centre),
            factor**2 * cheaper.variance,
            np.outer(anchor_factors, factor) * cheaper.cross,
        )
