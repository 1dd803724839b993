"""Dense linear algebra that the solvers share."""

import numpy as np
from scipy.linalg import lapack

from bayesrisk._types import Array

_IN_PLACE = 4096


def inverse_factor(matrix: Array) -> Array:
    """The inverse of the lower Cholesky factor. A very large `matrix` is overwritten.

    Products with it, unlike SciPy's triangular solves, release the interpreter lock.
    """
    if len(matrix) <= _IN_PLACE:
        return _invert_lower(np.linalg.cholesky(matrix))
    factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return lapack.dtrtri(factor, overwrite_c=True)[0].T


def _invert_lower(factor: Array) -> Array:
    # Halving turns the work into matrix products, which OpenBLAS does faster than its own dtrtri.
    half = len(factor) // 2
    if half < 24:
        return lapack.dtrtri(factor, lower=True)[0]
    inverse = np.zeros_like(factor)
    first = inverse[:half, :half] = _invert_lower(factor[:half, :half])
    second = inverse[half:, half:] = _invert_lower(factor[half:, half:])
    inverse[half:, :half] = -second @ (factor[half:, :half] @ first)
    return inverse


def without_negative_variance(covariance: Array) -> Array:
    """`covariance` with its negative eigenvalues set to 0.

    A posterior covariance is a difference of large ones, and rounding can make it indefinite.
    """
    eigenvalues, vectors = np.linalg.eigh(covariance)
    return vectors * np.maximum(eigenvalues, 0) @ vectors.T
