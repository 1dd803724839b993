"""Symmetric matrices as vectors, in LAPACK's rectangular full packed format.

Elementwise work, which is most of a likelihood's cost, then touches each pair of runs once, and
the factorisation and inverse still run at the speed of matrix products.
"""

import numpy as np
from scipy.linalg import lapack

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

    def distances(self, points: Array, power: int) -> Array:
        """`(d, pairs)` values of `|dx| ** power`."""
        result = np.empty((points.shape[1], len(self.rows)))
        for row, x in zip(result, points.T, strict=True):
            row[:] = np.abs(x[self.rows] - x[self.columns]) ** power
        return result

    def symmetric_product(self, a: Array, b: Array) -> Array:
        """The packed `a b^T + b a^T`."""
        return pack((np.column_stack([a, b]) @ np.array([b, a])).T)  # Fortran order, for free

    def mirrored_times(self, triangle: Array, vector: Array) -> Array:
        """`(T + T^T) vector` for the packed triangle `T`."""
        lower = np.bincount(self.rows, triangle * vector[self.columns])
        return lower + np.bincount(self.columns, triangle * vector[self.rows])

    def normal_log_density(self, matrix: Array, values: Array) -> tuple[float, Array, Array]:
        """The log density of `values` under a zero-mean normal, overwriting its packed covariance.

        Returns
        -------
        log_density : float
            Minus infinity if the matrix is not positive definite.
        sensitivity : array
            Its derivative in each packed entry; one off the diagonal counts for its mirror too.
        solved : array
            The inverse of the covariance times `values`.
        """
        n = self.n
        factor, failed = lapack.dpftrf(n, matrix, uplo="L", overwrite_a=True)
        if failed or not np.isfinite(factor[self.diagonal]).all():
            return -np.inf, np.zeros_like(matrix), np.zeros(n)
        solved, _ = lapack.dpftrs(n, factor, values[:, None], uplo="L")
        log_density = (
            -0.5 * values @ solved[:, 0]
            - np.log(factor[self.diagonal]).sum()
            - 0.5 * n * np.log(2 * np.pi)
        )
        inverse, _ = lapack.dpftri(n, factor, uplo="L", overwrite_a=True)
        sensitivity = lapack.dsfrk(n, 1, 1.0, solved, -1.0, inverse, uplo="L", overwrite_c=True)
        sensitivity[self.diagonal] *= 0.5
        return float(log_density), sensitivity, solved[:, 0]
