"""Points at which many draws, and several fidelities, are evaluated."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from bayesrisk._types import Array

BasisFunction: TypeAlias = Callable[[Array], Array]


class QueryPoints:
    """`(m, d)` standardised points to predict at, which cache their basis matrices.

    Each matrix goes through `finish` once, before it is cached.
    """

    def __init__(self, points: Array, finish: Callable[[Array], Array] = np.asarray) -> None:
        self.points = points
        self._finish = finish
        self._matrices: dict[BasisFunction, Array] = {}

    def __len__(self) -> int:
        return len(self.points)

    def basis_matrix(self, basis: BasisFunction) -> Array:
        """The `(m, terms)` values of `basis` at these points, computed once."""
        if basis not in self._matrices:
            self._matrices[basis] = self._finish(basis(self.points))
        return self._matrices[basis]


class Moments(NamedTuple):
    """A posterior's mean and variance at `m` points, and its covariance with the anchors.

    `cross` is that `(anchors, m)` covariance.

    The anchors are the points of the higher fidelities' runs. Those need only this covariance.
    """

    mean: Array
    variance: Array
    cross: Array
