"""The Kriging term at one value of its hyperparameters, for any points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.kernels import Kernel

_CELLS_AT_ONCE = 2**17  # of a covariance, so that its working arrays stay in the cache


@dataclass(frozen=True, eq=False)
class Component:
    """A stationary Gaussian process of `points @ projection`, with unit length scales there."""

    kernel: Kernel
    amplitude: float
    projection: Array


@dataclass(frozen=True, eq=False)
class Kriging:
    """A sum of components, times the factor that `envelope` gives at each point."""

    components: list[Component]
    envelope: Callable[[Array], Array]

    def variance(self, points: Array) -> Array:
        """The prior variance at each point."""
        return sum(each.amplitude**2 for each in self.components) * self.envelope(points) ** 2

    def stationary_covariance(self, a: Array, b: Array) -> Array:
        """The `(len(a), len(b))` covariance of the sum, without the envelope."""
        if len(a) * len(b) > _CELLS_AT_ONCE and len(a) > 1:
            matrix = np.empty((len(a), len(b)))
            step = max(1, _CELLS_AT_ONCE // len(b))
            for rows in (slice(start, start + step) for start in range(0, len(a), step)):
                matrix[rows] = self.stationary_covariance(a[rows], b)
            return matrix
        total = None
        for each in self.components:
            term = each.kernel.correlation(a @ each.projection, b @ each.projection)
            term *= each.amplitude**2
            total = term if total is None else np.add(total, term, out=total)
        assert total is not None
        return total

    def covariance(self, a: Array, b: Array) -> Array:
        """The `(len(a), len(b))` covariance."""
        matrix = self.stationary_covariance(a, b)
        for factors in (self.envelope(a)[:, None], self.envelope(b)):
            if (factors != 1).any():
                matrix *= factors
        return matrix
