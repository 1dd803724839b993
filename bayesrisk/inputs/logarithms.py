"""Logarithms of the inputs that are positive, in which a product of powers is a sum."""

from typing import Any

import numpy as np

from bayesrisk._types import Array
from bayesrisk.inputs.distribution import JointDistribution, moments

_RARE = 3e-5  # the probability below an input's lowest ordinary value: four sds of a normal
_MOST_SKEW = 1.5  # of a logarithm; that of an input which is uniform from 0 has 2


def log_floors(distribution: JointDistribution) -> Array:
    """For each input, the value below which `logarithms` is linear; 0 if it should not be logged.

    This floor is positive, and far below the input's ordinary values.
    """
    nodes = distribution.nodes
    weights = distribution.weights
    order = np.argsort(nodes, axis=1)
    places = (np.cumsum(weights[order], axis=1) < _RARE).sum(axis=1)
    lowest = [row[ranks[place]] for row, ranks, place in zip(nodes, order, places, strict=True)]
    floors = np.maximum(np.array(lowest) / 10, 0)
    floors[distribution.sd == 0] = 0
    values = logarithms(nodes.T, floors).T
    mean, sd = moments(values, weights)
    return np.where((values - mean[:, None]) ** 3 @ weights > -_MOST_SKEW * sd**3, floors, 0)


def logarithms(points: Any, floors: Array, library: Any = np) -> Any:
    """`points`, with each column that has a positive floor replaced by `log(x / floor)`.

    Below the floor the curve continues as a straight line, so zero and negative `x` work too.
    `library` is NumPy or PyTensor's.
    """
    chosen = floors > 0
    if not chosen.any():
        return points
    ratios = points / np.where(chosen, floors, 1)
    values = library.log(library.maximum(ratios, 1)) + library.minimum(ratios - 1, 0)
    return library.where(chosen, values, points)
