"""The moment matrix of a basis under dependent inputs, and its whitening (equations 41 to 43)."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, special

from bayesrisk._types import Array, Indices
from bayesrisk.chaos.terms import Products
from bayesrisk.inputs.measures import Copula, Measured
from bayesrisk.inputs.plans import unit_sample

_QUADRATURE_POINTS = 2_000_000
_SOBOL_POINTS = 2**17
_CELLS_AT_ONCE = 2**21
# A term is dropped when less than this share of its mean square is new: the rest is rounding.
_LEAST_PIVOT = 1e-11


def moment_matrix(
    products: Products,
    measure: Copula | Measured,
    columns: Indices,
    standardise: Callable[[Array, Indices], Array],
) -> Array:
    """`E[p p^T]` for products in the inputs `columns` of `measure`.

    `standardise` takes values of some of the inputs, and those inputs' positions.

    An entry involves at most twice the basis's interaction order of inputs, so Gauss-Hermite
    rules on subsets of that size give the whole matrix. Sobol points serve where the subsets are
    too many or too large.
    """

    def gram(terms: Products, points: Array, weights: Array, used: Indices) -> Array:
        return _gram(terms, standardise(points, used), weights)

    if isinstance(measure, Measured):
        return gram(products, measure.rows[:, columns], measure.weights, columns)

    powers = products.powers
    dimension = len(columns)
    size = min(2 * int(np.count_nonzero(powers, axis=1).max()), dimension)
    order = min(64, int((_QUADRATURE_POINTS / math.comb(dimension, size)) ** (1 / size)))
    if order < powers.max() + 5:
        scores, weights = _widened_sobol(dimension)
        return gram(products, measure.from_scores(scores, list(columns)), weights, columns)

    scores, weights = _gauss_hermite(order, size)
    matrix = np.zeros((len(powers), len(powers)))
    degrees = powers.sum(axis=1)
    for subset in map(list, itertools.combinations(range(dimension), size)):
        inside = np.flatnonzero(powers[:, subset].sum(axis=1) == degrees)
        part = Products(powers[np.ix_(inside, subset)], products.recurrences[subset])
        points = measure.from_scores(scores, list(columns[subset]))
        matrix[np.ix_(inside, inside)] = gram(part, points, weights, columns[subset])
    return matrix


def _gram(products: Products, points: Array, weights: Array) -> Array:
    terms = len(products.powers)
    matrix = np.zeros((terms, terms))
    step = max(1, _CELLS_AT_ONCE // terms)
    for start in range(0, len(points), step):
        block = slice(start, start + step)
        values = products(points[block]) * np.sqrt(weights[block])[:, None]
        matrix += values.T @ values
    return matrix


def _gauss_hermite(order: int, dimension: int) -> tuple[Array, Array]:
    nodes, weights = special.roots_hermitenorm(order)
    grid = np.indices((order,) * dimension).reshape(dimension, -1).T
    products = (weights / weights.sum())[grid].prod(axis=1)
    matters = products > 1e-40
    return nodes[grid[matters]], products[matters]


def _widened_sobol(dimension: int) -> tuple[Array, Array]:
    """Normal scores spread wider than the measure and weighted back: moments live in the tails."""
    # The seed is fixed because a basis is a function of its arguments alone.
    cube = unit_sample(_SOBOL_POINTS, dimension, "sobol", np.random.default_rng(0))
    spread = 1 + min(0.5, 3 / dimension)
    scores = spread * special.ndtri(cube)
    weights = np.exp(-0.5 * (1 - spread**-2) * (scores**2).sum(axis=1))
    return scores, weights / weights.sum()


def whiten(matrix: Array) -> tuple[Indices, Array]:
    """The terms to keep, and the lower triangular `W` with `W matrix[kept, kept] W^T = I`.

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
