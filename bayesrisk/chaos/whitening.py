"""Orthonormalising a basis under dependent inputs, through its matrix of second moments."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from bayesrisk._blocks import blocks
from bayesrisk._types import Array, Indices
from bayesrisk.chaos.terms import Products
from bayesrisk.inputs.distribution import JointDistribution

# A term is dropped when less than this share of its mean square is new: the rest is rounding.
_LEAST_PIVOT = 1e-11


def moment_matrix(
    products: Products,
    distribution: JointDistribution,
    columns: Indices,
    standardise: Callable[[Array, Indices], Array],
) -> Array:
    """The moment matrix `E[p p^T]` of the basis terms `p`, in the inputs `columns`.

    `standardise(values, positions)` standardises values of the inputs at those positions. Each
    entry involves only the inputs of two terms, so quadrature over small subsets of the inputs is
    enough.
    """
    powers = products.powers
    degrees = powers.sum(axis=1)
    together = min(2 * int(np.count_nonzero(powers, axis=1).max()), len(columns))
    matrix = np.zeros((len(powers), len(powers)))
    for places, points, weights in distribution.moment_rules(columns, together, int(powers.max())):
        inside = np.flatnonzero(powers[:, places].sum(axis=1) == degrees)
        terms = Products(powers[np.ix_(inside, places)], products.recurrences[places])
        matrix[np.ix_(inside, inside)] = _gram(terms, standardise(points, columns[places]), weights)
    return matrix


def _gram(products: Products, points: Array, weights: Array) -> Array:
    terms = len(products.powers)
    matrix = np.zeros((terms, terms))
    for block in blocks(len(points), terms):
        values = products(points[block]) * np.sqrt(weights[block])[:, None]
        matrix += values.T @ values
    return matrix


def whiten(matrix: Array) -> tuple[Indices, Array]:
    """The basis terms to keep, and the matrix `W` that makes them orthonormal.

    `matrix` is their moment matrix. `W` is lower triangular, with `W matrix[kept, kept] W^T = I`.

    This is a Cholesky factorisation that passes over any term which the earlier ones already
    span, as happens with few measured rows or a correlation near 1.
    """
    factor = np.zeros_like(matrix)
    kept = []
    for j in range(len(matrix)):
        column = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        if column[0] > _LEAST_PIVOT * max(matrix[j, j], 1):
            factor[j:, j] = column / np.sqrt(column[0])
            kept.append(j)
    factor = factor[np.ix_(kept, kept)]
    return np.array(kept), linalg.solve_triangular(factor, np.eye(len(kept)), lower=True)
