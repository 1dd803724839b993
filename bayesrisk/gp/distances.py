"""Stacks of packed symmetric matrices, such as the runs' distances along each input."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from bayesrisk._types import Array
from bayesrisk.gp.packed import Packing

_MOST_STORED = 2**18  # cells: more would not stay in the cache


@dataclass(eq=False)
class MatrixStack:
    """`k` packed matrices, as a `(k, pairs)` array."""

    packing: Packing
    rows: Array

    def weighted(self, weights: Array) -> Array:
        """The packed sum of the matrices, each times its weight."""
        return weights * self.rows[0] if len(weights) == 1 else weights @ self.rows

    def dot(self, matrix: Array) -> Array:
        """`(k,)`: each one's dot product with a packed matrix."""
        return self.rows @ matrix

    def times(self, factor: Array | float, vector: Array) -> Array:
        """`(k, n)`: each one, multiplied entry by entry by `factor`, times `vector`."""
        products = [self.packing.times(row * factor, vector) for row in self.rows]
        return np.reshape(products, (-1, len(vector)))


@dataclass(eq=False)
class SquaredDistances:
    """As `MatrixStack`, for the squared distances of `(n, d)` points, by matrix products."""

    packing: Packing
    points: Array

    def __post_init__(self) -> None:
        self._squares = self.points**2
        self._with_ones = np.asfortranarray(
            np.pad(self.points, ((0, 0), (0, 1)), constant_values=1)
        )

    def weighted(self, weights: Array) -> Array:
        """See `MatrixStack`."""
        n = self.packing.n
        norms = self._squares @ weights
        # The sums of two norms are `u u^T - v v^T`, so two symmetric updates give the whole.
        size = math.sqrt(norms.sum() / (2 * n)) or 1.0
        u = norms / (2 * size) + size
        scaled = self._with_ones * np.sqrt(2 * np.append(weights, 0))
        scaled[:, -1] = u - 2 * size
        packed = np.empty(len(self.packing.rows))
        for sign, kept, columns in ((-1.0, 0.0, scaled), (1.0, 1.0, u[:, None])):
            packed = lapack.dsfrk(
                n, columns.shape[1], sign, columns, kept, packed, uplo="L", overwrite_c=True
            )
        packed[self.packing.diagonal] = 0
        return np.abs(packed, out=packed)

    def dot(self, matrix: Array) -> Array:
        """See `MatrixStack`."""
        x = self._with_ones
        triangle = self._off_diagonal(matrix)
        sums = blas.dsymv(1.0, triangle, x[:, -1], lower=True)
        products = blas.dtrmm(2.0, triangle, x[:, :-1], lower=True)
        return sums @ self._squares - np.vecdot(x[:, :-1].T, products.T)

    def times(self, factor: Array | float, vector: Array) -> Array:
        """See `MatrixStack`."""
        x = self.points
        matrix = np.broadcast_to(factor, self.packing.rows.shape)
        columns = vector[:, None] * np.hstack([self._squares, self._with_ones])
        products = blas.dsymm(1.0, self._off_diagonal(matrix), columns, lower=True)
        second, first, plain = np.hsplit(products, [x.shape[1], -1])
        return (self._squares * plain - 2 * x * first + second).T

    def _off_diagonal(self, matrix: Array) -> Array:
        triangle = self.packing.triangle(matrix)
        np.fill_diagonal(triangle, 0)  # the distances there are 0, and rounding would not agree
        return triangle


def distances_of(packing: Packing, points: Array, power: int) -> MatrixStack | SquaredDistances:
    """`|dx| ** power` along each input, in whichever form is quicker."""
    if power == 2 and points.shape[1] > 4 and points.shape[1] * len(packing.rows) > _MOST_STORED:
        return SquaredDistances(packing, points)
    return MatrixStack(packing, packing.distances(points, power))
