"""Symmetric matrices as vectors, in LAPACK's rectangular full packed format.

Elementwise work, which is most of a likelihood's cost, then touches each pair of runs once, and
the factorisation and inverse still run at the speed of matrix products.
"""

import functools
import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from bayesrisk._types import Array

_MOST_STORED = 2**18  # cells: more would not stay in the cache

_TWO = np.array([2.0])


def pack(matrix: Array) -> Array:
    """The lower triangle of `matrix`, as a vector."""
    return lapack.dtrttf(matrix, uplo="L")[0]


class Packing:
    """Where each entry of a symmetric `n` by `n` matrix lies in its packed vector."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.rows, self.columns = (pack(i).astype(np.intp) for i in np.indices((n, n), float))
        on_diagonal = np.flatnonzero(self.rows == self.columns)
        self.diagonal = on_diagonal[np.argsort(self.rows[on_diagonal])]

    @staticmethod
    @functools.lru_cache(2)
    def of(n: int) -> "Packing":
        """A cached `Packing(n)`, shared by the model structures that a search tries."""
        return Packing(n)

    def distances(self, points: Array, power: int) -> Array:
        """`(d, pairs)` values of `|dx| ** power`, for each input and each pair of points."""
        result = np.empty((points.shape[1], len(self.rows)))
        for row, x in zip(result, np.ascontiguousarray(points.T), strict=True):
            np.subtract(x.take(self.rows), x.take(self.columns), out=row)
        return np.square(result, out=result) if power == 2 else np.abs(result, out=result)

    def summed_distances(self, points: Array, power: int) -> Array:
        """The `(1, pairs)` sum of the `distances` over the inputs."""
        return pack(cdist(points, points, "sqeuclidean" if power == 2 else "cityblock"))[None]

    def symmetric_product(self, a: Array, b: Array) -> Array:
        """The packed `a b^T + b a^T`."""
        return pack((np.column_stack([a, b]) @ np.array([b, a])).T)  # Fortran order, for free

    def triangle(self, matrix: Array) -> Array:
        """Unpack a packed `matrix` into the lower triangle of a square array."""
        return lapack.dtfttr(self.n, matrix, uplo="L")[0]

    def times(self, matrix: Array, vector: Array) -> Array:
        """A packed symmetric matrix times a vector."""
        return blas.dsymv(1.0, self.triangle(matrix), vector, lower=True)

    def mirrored_times(self, triangle: Array, vector: Array) -> Array:
        """`(T + T^T) vector` for the packed triangle `T`."""
        return self.times(triangle, vector) + triangle[self.diagonal] * vector


class Normal:
    """The log density of `values` under a zero-mean normal, with its factorised covariance.

    The packed covariance `matrix` is overwritten.

    Attributes
    ----------
    log_density : float
        Minus infinity if the matrix is not positive definite.
    solved : array
        The inverse of the covariance times `values`.
    """

    def __init__(self, packing: Packing, matrix: Array, values: Array) -> None:
        self._packing = packing
        n = packing.n
        self._factor, failed = lapack.dpftrf(n, matrix, uplo="L", overwrite_a=True)
        self.log_density = -np.inf
        self.solved = np.zeros(n)
        if failed:
            return
        volume = np.log(self._factor[packing.diagonal]).sum()
        if np.isfinite(volume):
            self.solved = self.solve(values[:, None])[:, 0]
            self.log_density = float(-volume - (values @ self.solved + n * np.log(2 * np.pi)) / 2)

    def solve(self, columns: Array) -> Array:
        """The inverse of the covariance times `columns`."""
        return lapack.dpftrs(self._packing.n, self._factor, columns, uplo="L")[0]

    def covariance_gradient(self) -> Array:
        """The log density's derivative in each packed entry of the covariance.

        It overwrites the factor. An entry off the diagonal counts for its mirror too.
        """
        n = self._packing.n
        solved = self.solved[:, None]
        inverse, _ = lapack.dpftri(n, self._factor, uplo="L", overwrite_a=True)
        in_covariance = lapack.dsfrk(n, 1, 1.0, solved, -1.0, inverse, uplo="L", overwrite_c=True)
        in_covariance[self._packing.diagonal] *= 0.5
        return in_covariance


@dataclass(eq=False)
class MatrixStack:
    """`k` packed matrices, as a `(k, pairs)` array."""

    packing: Packing
    rows: Array

    def weighted(self, weights: Array) -> Array:
        """The packed sum of the matrices, each times its weight."""
        return weights * self.rows[0] if len(weights) == 1 else weights @ self.rows

    def dot(self, matrix: Array) -> Array:
        """The `(k,)` dot products of the stacked matrices with a packed `matrix`."""
        return self.rows @ matrix

    def times(self, factor: Array | float, vector: Array) -> Array:
        """The `(k, n)` products `(M * factor) @ vector`, for each stacked matrix `M`."""
        products = [self.packing.times(row * factor, vector) for row in self.rows]
        return np.reshape(products, (-1, len(vector)))


@dataclass(eq=False)
class SquaredDistances:
    """The squared distances of `(n, d)` points along each input, without storing them.

    It acts as a `MatrixStack` of `d` matrices, by matrix products.
    """

    packing: Packing
    points: Array

    def __post_init__(self) -> None:
        self._squares = self.points**2
        self._with_ones = np.asfortranarray(
            np.pad(self.points, ((0, 0), (0, 1)), constant_values=1)
        )

    def weighted(self, weights: Array) -> Array:
        """The packed sum of the inputs' squared distances, each times its weight."""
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
        """The `(d,)` dot products of each input's squared distances with a packed `matrix`."""
        x = self._with_ones
        triangle = self._off_diagonal(matrix)
        sums = blas.dsymv(1.0, triangle, x[:, -1], lower=True)
        products = blas.dtrmm(2.0, triangle, x[:, :-1], lower=True)
        return sums @ self._squares - np.vecdot(x[:, :-1].T, products.T)

    def times(self, factor: Array | float, vector: Array) -> Array:
        """The `(d, n)` products `(D * factor) @ vector`, for each input's squared distances `D`."""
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
    """The pairwise `|dx| ** power` along each input: stored, or implicit if that is quicker."""
    if power == 2 and points.shape[1] > 4 and points.shape[1] * len(packing.rows) > _MOST_STORED:
        return SquaredDistances(packing, points)
    return MatrixStack(packing, packing.distances(points, power))


class Derivatives(NamedTuple):
    """A covariance matrix's derivatives in the logarithms of one hyperparameter's entries.

    The k-th is `scales[k]` times the k-th matrix of `rows`, times all `factors` entry by entry.
    """

    scales: Array
    rows: MatrixStack | SquaredDistances
    factors: tuple[Array, ...] = ()

    def gradient(self, in_covariance: Array) -> Array:
        """The gradient in this hyperparameter of a function of the covariance.

        `in_covariance` is that function's derivative in each packed entry.
        """
        for factor in self.factors:
            in_covariance = in_covariance * factor
        return self.scales * self.rows.dot(in_covariance)

    def information_rows(self, solved: Array) -> Array:
        """This hyperparameter's `(k, n)` rows `R` of the average information `R K^-1 R^T`.

        `solved` is `K^-1` times the residuals, for the runs' whole covariance `K`.
        """
        factor = reduce(np.multiply, self.factors) if self.factors else 1.0
        return self.scales[:, None] * self.rows.times(factor, solved) / np.sqrt(2)


def amplitude_derivatives(packing: Packing, covariance: Array) -> Derivatives:
    """A covariance's derivative in its log amplitude, which is twice the covariance."""
    return Derivatives(_TWO, MatrixStack(packing, covariance[None]))
