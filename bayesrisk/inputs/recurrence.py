"""Orthonormal polynomials of one input, and the Gauss rule that they give."""

import numpy as np
from scipy import linalg

from bayesrisk._types import Array


def recurrence(nodes: Array, weights: Array, degree: int) -> Array:
    """Three-term recurrence `(2, degree)` of the polynomials orthonormal on a discrete measure.

    With rows `a` and `b`, `b[k] p[k+1] = (x - a[k]) p[k] - b[k-1] p[k-1]`. This is the Lanczos
    process with full reorthogonalisation. Past the degree that the nodes support, `b` is 0.
    """
    result = np.zeros((2, degree))
    vectors = np.sqrt(weights)[None, :]
    for k in range(degree):
        following = nodes * vectors[k]
        result[0, k] = following @ vectors[k]
        for _ in range(2):
            following = following - (vectors @ following) @ vectors
        norm = np.linalg.norm(following)
        if norm < 1e-7:
            break
        result[1, k] = norm
        vectors = np.vstack([vectors, following / norm])
    return result


def gauss_rule(coefficients: Array, count: int) -> tuple[Array, Array]:
    """Nodes, and the `(count, count)` map from values there to coefficients (Golub and Welsch).

    The map's first row is the weights. A normal, uniform, gamma or beta measure gives the Hermite,
    Legendre, Laguerre or Jacobi rule.
    """
    shifts = coefficients[0, :count]
    norms = coefficients[1, : count - 1]
    nodes, vectors = linalg.eigh_tridiagonal(shifts, norms)
    return nodes, vectors * vectors[0]
