"""Sparse quadrature."""

import itertools
import math

import numpy as np
from scipy import special

from bayesrisk._types import Array


def sparse_gauss_hermite(dimension: int, level: int) -> tuple[Array, Array]:
    """Smolyak's rule for standard normal inputs, from Gauss rules of 1, 3, 7, 15, ... points."""
    rules = [special.roots_hermitenorm(2 ** (k + 1) - 1) for k in range(level + 1)]
    nodes, weights = [], []
    for index in itertools.product(range(level + 1), repeat=dimension):
        if 0 <= (gap := level - sum(index)) < dimension:
            points, masses = (
                np.array(list(itertools.product(*(rules[k][part] for k in index))))
                for part in (0, 1)
            )
            masses = masses.prod(axis=1)
            nodes.append(points)
            weights.append((-1) ** gap * math.comb(dimension - 1, gap) * masses / masses.sum())
    distinct, places = np.unique(np.vstack(nodes), axis=0, return_inverse=True)
    return distinct, np.bincount(places.ravel(), np.concatenate(weights)).astype(float)
