"""Stacks of packed symmetric matrices, such as the runs' distances along each input."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from bayesrisk._types import Array
from bayesrisk.gp.packed import Packing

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
        n, scaled = self.packing.n, self.points * np.sqrt(2 * weights)
        norms = np.einsum("ij,ij->i", scaled, scaled) / 2
        # The sums of two norms are `u u^T - v v^T`, so two symmetric updates give the whole.
        size = np.sqrt(norms.mean()) or 1.0
        u, v = (norms / size + [[size], [-size]]) / np.sqrt(2)
        packed = np.empty(len(self.packing.rows))
        for sign, kept, rows in ((-1.0, 0.0, np.vstack([scaled.T, v])), (1.0, 1.0, u[None])):
            packed = lapack.dsfrk(
                n, len(rows), sign, rows.T, kept, packed, uplo="L", overwrite_c=True
            )
        packed[self.packing.diagonal] = 0
        return np.abs(packed, out=packed)

    def against(self, matrix: Array) -> Array:
        """See `Stored`."""
        x, triangle = self.points, self._off_diagonal(matrix)
        sums = blas.dsymv(1.0, triangle, np.ones(len(x)), lower=True)
        return sums @ x**2 - np.einsum("ij,ij->j", x, blas.dtrmm(2.0, triangle, x, lower=True))

    def times(self, factor: Array | float, vector: Array) -> Array:
        """See `Stored`."""
        x, matrix = self.points, np.broadcast_to(factor, self.packing.rows.shape)
        columns = vector[:, None] * np.column_stack([x, x**2, np.ones(len(x))])
        products = blas.dsymm(1.0, self._off_diagonal(matrix), columns, lower=True)
        first, second, plain = np.hsplit(products, [x.shape[1], -1])
        return (x**2 * plain - 2 * x * first + second).T

    def _off_diagonal(self, matrix: Array) -> Array:
        triangle = self.packing.triangle(matrix)
        np.fill_diagonal(triangle, 0)  # the distances there are 0, and rounding would not agree
        return triangle


def distances_of(packing: Packing, points: Array, power: int) -> Stored | Squares:
    """`|dx| ** power` along each input, in whichever form is quicker."""
    if power == 2 and points.shape[1] > 4 and points.shape[1] * len(packing.rows) > _MOST_STORED:
        return Squares(packing, points)
    return Stored(packing, packing.distances(points, power))
