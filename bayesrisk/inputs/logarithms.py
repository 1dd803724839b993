"""Logarithms of the inputs that are positive, in which a product of powers is a sum."""

import numpy as np

from bayesrisk._types import Array
from bayesrisk.inputs.distribution import JointDistribution, moments

_RARE = 3e-5  # the probability below an input's lowest ordinary value: four sds of a normal
_MOST_SKEW = 1.5  # of a logarithm; that of an input which is uniform from 0 has 2


def log_floors(distribution: JointDistribution) -> Array:
    """For each input, a value far below its ordinary ones; 0 if it has no useful logarithm."""
    nodes = np.sort(distribution.nodes, axis=1)
    weights = distribution.weights
    floors = np.maximum(nodes[:, np.searchsorted(np.cumsum(weights), _RARE)] / 10, 0)
    floors[distribution.sd == 0] = 0
    values = logarithms(nodes.T, floors).T
    mean, sd = moments(values, weights)
    return np.where((values - mean[:, None]) ** 3 @ weights > -_MOST_SKEW * sd**3, floors, 0)


def logarithms(points: Array, floors: Array) -> Array:
    """Of each column that has a floor. Below it the tangent serves, so any point has a value."""
    values = np.array(points)
    chosen = floors > 0
    ratios = values[:, chosen] / floors[chosen]
    values[:, chosen] = np.log(np.maximum(ratios, 1)) + np.minimum(ratios - 1, 0)
    return values
