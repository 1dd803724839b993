"""Symmetric matrices as vectors, in LAPACK's rectangular full packed format.

Elementwise work, which is most of a likelihood's cost, then touches each pair of runs once, and
the factorisation and inverse still run at the speed of matrix products.
"""

import functools

import numpy as np
from scipy.linalg import blas, lapack

from bayesrisk._types import Array


def pack(matrix: Array) -> Array:
    """The lower triangle of `matrix`, as a vector."""
    return lapack.dtrttf(matrix, uplo="L")[0]


class Packing:
    """Where the entries of an `n` by `n` matrix lie in the vector."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.rows, self.columns = (pack(i).astype(np.intp) for i in np.indices((n, n), float))
        on_diagonal = np.flatnonzero(self.rows == self.columns)
        self.diagonal = on_diagonal[np.argsort(self.rows[on_diagonal])]

    @staticmethod
    @functools.lru_cache(2)
    def of(n: int) -> "Packing":
        """The same, shared by the many forms that a search tries on one set of runs."""
        return Packing(n)

    def distances(self, points: Array, power: int) -> Array:
        """`(d, pairs)` values of `|dx| ** power`."""
        result = np.empty((points.shape[1], len(self.rows)))
        for row, x in zip(result, points.T, strict=True):
            row[:] = pack(np.subtract.outer(x, x).T)
            np.square(row, out=row) if power == 2 else np.abs(row, out=row)
        return result

    def symmetric_product(self, a: Array, b: Array) -> Array:
        """The packed `a b^T + b a^T`."""
        return pack((np.column_stack([a, b]) @ np.array([b, a])).T)  # Fortran order, for free

    def triangle(self, matrix: Array) -> Array:
        """The lower triangle, in a square array."""
        return lapack.dtfttr(self.n, matrix, uplo="L")[0]

    def times(self, matrix: Array, vector: Array) -> Array:
        """A packed symmetric matrix times a vector."""
        return blas.dsymv(1.0, self.triangle(matrix), vector, lower=True)

    def mirrored_times(self, triangle: Array, vector: Array) -> Array:
        """`(T + T^T) vector` for the packed triangle `T`."""
        return self.times(triangle, vector) + triangle[self.diagonal] * vector


class Normal:
    """`values` under a zero-mean normal, whose packed covariance is overwritten.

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
        if not failed and np.isfinite(volume := np.log(self._factor[packing.diagonal]).sum()):
            self.solved = self.solve(values[:, None])[:, 0]
            self.log_density = float(-volume - (values @ self.solved + n * np.log(2 * np.pi)) / 2)

    def solve(self, columns: Array) -> Array:
        """The inverse of the covariance times `columns`."""
        return lapack.dpftrs(self._packing.n, self._factor, columns, uplo="L")[0]

    def covariance_gradient(self) -> tuple[Array, Array]:
        """The log density's derivative in each packed entry, and the inverse's diagonal.

        It overwrites the factor. An entry off the diagonal counts for its mirror too.
        """
        n = self._packing.n
        solved = self.solved[:, None]
        inverse, _ = lapack.dpftri(n, self._factor, uplo="L", overwrite_a=True)
        precisions = inverse[self._packing.diagonal]
        in_covariance = lapack.dsfrk(n, 1, 1.0, solved, -1.0, inverse, uplo="L", overwrite_c=True)
        in_covariance[self._packing.diagonal] *= 0.5
        return in_covariance, precisions
