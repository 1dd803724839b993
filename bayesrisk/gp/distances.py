"""Stacks of packed symmetric matrices, such as the runs' distances along each input."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from bayesrisk._types import Array
from bayesrisk.gp.packed import Packing, pack

_MOST_STORED = 2**18  # cells: more would not stay in the cache


@dataclass(eq=False)
class Stored:
    """A `(k, pairs)` array."""

    packing: Packing
    rows: Array

    def weighted(self, weights: Array) -> Array:
        """The packed sum of the matrices, each times its weight."""
        return weights * self.rows[0] if len(weights) == 1 else weights @ self.rows

    def against(self, matrix: Array) -> Array:
        """`(k,)`: each one's dot product with a packed matrix."""
        return self.rows @ matrix

    def times(self, factor: Array | float, vector: Array) -> Array:
        """`(k, n)`: each one, multiplied entry by entry by `factor`, times `vector`."""
        products = [self.packing.times(row * factor, vector) for row in self.rows]
        return np.reshape(products, (-1, len(vector)))


@dataclass(eq=False)
class Squares:
    """As `Stored`, for the squared distances of `(n, d)` points, which matrix products give."""

    packing: Packing
    points: Array

    def weighted(self, weights: Array) -> Array:
        """See `Stored`."""
        norms, ones = self.points**2 @ weights, np.ones(len(self.points))
        left = np.column_stack([-2 * weights * self.points, norms, ones])
        packed = pack((left @ np.column_stack([self.points, ones, norms]).T).T)
        packed[self.packing.diagonal] = 0
        return np.abs(packed, out=packed)

    def against(self, matrix: Array) -> Array:
        """See `Stored`."""
        x = self.points
        product = self._off_diagonal_times(matrix, np.column_stack([x, np.ones(len(x))]))
        return product[:, -1] @ x**2 - np.einsum("ij,ij->j", x, product[:, :-1])

    def times(self, factor: Array | float, vector: Array) -> Array:
        """See `Stored`."""
        x, matrix = self.points, np.broadcast_to(factor, self.packing.rows.shape)
        columns = vector[:, None] * np.column_stack([x, x**2, np.ones(len(x))])
        first, second, plain = np.hsplit(
            self._off_diagonal_times(matrix, columns), [x.shape[1], -1]
        )
        return (x**2 * plain - 2 * x * first + second).T

    def _off_diagonal_times(self, matrix: Array, columns: Array) -> Array:
        triangle = self.packing.triangle(matrix)
        np.fill_diagonal(triangle, 0)  # the distances there are 0, and rounding would not agree
        return blas.dsymm(1.0, triangle, columns, lower=True)


def distances_of(packing: Packing, points: Array, power: int) -> Stored | Squares:
    """`|dx| ** power` along each input, in whichever form is quicker."""
    if power == 2 and points.shape[1] > 4 and points.shape[1] * len(packing.rows) > _MOST_STORED:
        return Squares(packing, points)
    return Stored(packing, packing.distances(points, power))
