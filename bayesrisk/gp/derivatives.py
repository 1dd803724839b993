"""Derivatives of a packed covariance, kept as factors because they are seldom worth forming."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.distances import MatrixStack, SquaredDistances
from bayesrisk.gp.packed import Packing

_TWO = np.array([2.0])


class Slopes(NamedTuple):
    """A covariance's derivatives in the logarithms of one hyperparameter's entries.

    The k-th is `scales[k]` times the k-th matrix of `rows`, times all `factors` entry by entry.
    """

    scales: Array
    rows: MatrixStack | SquaredDistances
    factors: tuple[Array, ...] = ()

    def gradient(self, in_covariance: Array) -> Array:
        """A function's gradient, from its derivative in each packed entry of the covariance."""
        for factor in self.factors:
            in_covariance = in_covariance * factor
        return self.scales * self.rows.dot(in_covariance)

    def information_rows(self, solved: Array) -> Array:
        """`(k, n)` rows `R`, such that `R K^-1 R^T` is the average information.

        `solved` is `K^-1` times the residuals, for the runs' whole covariance `K`.
        """
        factor = reduce(np.multiply, self.factors) if self.factors else 1.0
        return self.scales[:, None] * self.rows.times(factor, solved) / np.sqrt(2)


def amplitude_slopes(packing: Packing, covariance: Array) -> Slopes:
    """Those of a covariance that is proportional to the hyperparameter's square."""
    return Slopes(_TWO, MatrixStack(packing, covariance[None]))
