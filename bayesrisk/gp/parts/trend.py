"""The polynomial trend. Its coefficients are normal, so it is a part of the covariance too."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk._compat import tensors
from bayesrisk._types import Array, Indices
from bayesrisk.gp.packed import Derivatives, MatrixStack, Packing, pack
from bayesrisk.gp.parts.base import (
    Hyperparameter,
    Packed,
    PackedFunction,
    Parameters,
    Part,
    Variables,
    log_normal,
)
from bayesrisk.gp.query import BasisFunction

INTERCEPT_SD = 2.0
COEFFICIENTS = "coefficients"
COEFFICIENT_SCALE = "coefficient_scale"


@dataclass(frozen=True, eq=False)
class Trend(Part):
    """A polynomial whose terms are grouped by their degree and their number of inputs.

    The terms of each group share the prior variance `coefficient_scale**2` equally.

    Attributes
    ----------
    basis_matrix : (n, terms) array
        The basis at the runs.
    groups : (terms - 1,) integer array
        The group of each term after the constant.
    degrees : integer array
        The degree of each group.
    is_flat : bool
        Whether conditioning gives the coefficients a flat prior instead, as the papers do.
    """

    basis: BasisFunction
    basis_matrix: Array
    groups: Indices
    degrees: Indices
    is_flat: bool = False

    @staticmethod
    def declare(degrees: Indices) -> list[Hyperparameter]:
        """The trend's `coefficient_scale`, for groups of these degrees; none for a constant."""
        if not len(degrees):
            return []
        prior = log_normal(0.5 ** degrees.astype(float), 1.25)
        return [
            Hyperparameter(COEFFICIENT_SCALE, prior, "output", coord="group", size=len(degrees))
        ]

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return self.declare(self.degrees)

    def at(self, rows: Indices) -> "Trend":
        """The trend at only the runs at `rows`."""
        return replace(self, basis_matrix=self.basis_matrix[rows])

    @cached_property
    def _group_sizes(self) -> Indices:
        return np.bincount(self.groups)

    def coefficient_sd(self, parameters: Parameters) -> Array:
        """The prior sd of each coefficient."""
        scales = parameters.get(COEFFICIENT_SCALE, np.empty(0)) / np.sqrt(self._group_sizes)
        return np.concatenate([[INTERCEPT_SD], scales[self.groups]])

    def sd_expression(self, variables: Variables, scale: float) -> Any:
        """`coefficient_sd` as a PyTensor vector, for outputs whose sd is `scale`."""
        pt = tensors()
        of_the_constant = pt.as_tensor(np.array([INTERCEPT_SD * scale]))
        if not len(self.groups):
            return of_the_constant
        scales = variables[COEFFICIENT_SCALE] / np.sqrt(self._group_sizes)
        return pt.concatenate([of_the_constant, scales[self.groups]])

    def grams(self, packing: Packing) -> Array:
        """`(groups, pairs)`: each group's packed covariance at the runs, at a scale of 1."""
        grams = np.empty((len(self._group_sizes), len(packing.rows)))
        for group, size in enumerate(self._group_sizes):
            block = self.basis_matrix[:, 1:][:, self.groups == group]
            grams[group] = pack(block @ block.T / size)
        return grams

    def packed(self, packing: Packing) -> PackedFunction:
        """The trend's packed covariance at the runs, as a function of the hyperparameters."""
        grams = MatrixStack(packing, self.grams(packing))

        def covariance(parameters: Parameters, with_derivatives: bool) -> Packed:
            variances = parameters.get(COEFFICIENT_SCALE, np.empty(0)) ** 2
            value = grams.weighted(variances)
            value += INTERCEPT_SD**2
            return value, {COEFFICIENT_SCALE: Derivatives(2 * variances, grams)}

        return covariance

    def gradient(self, parameters: Parameters, mean_squares: Array) -> Parameters:
        """The log likelihood's gradient, from each coefficient's posterior mean square."""
        excess = mean_squares / self.coefficient_sd(parameters) ** 2 - 1
        return {COEFFICIENT_SCALE: np.bincount(self.groups, excess[1:])}
