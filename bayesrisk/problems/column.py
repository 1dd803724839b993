"""The risk-averse short column of Perdikaris et al., 3a: the least area under a CVaR limit."""

import numpy as np

from bayesrisk._types import Array
from bayesrisk.inputs.families import lognormal, normal
from bayesrisk.inputs.joint import Inputs
from bayesrisk.problems.reference import Reference

LEVEL = 0.8
BOUNDS = {"depth": (2.0, 20.0), "width": (2.0, 10.0)}
# No column within the bounds meets the paper's -0.99. This is the CVaR at its printed optimum.
LIMIT = -0.87
LEAST_AREA = Reference("column", 52.506, 0.001)


def inputs() -> Inputs:
    """The loads, and a yield stress whose logarithm has a mean of 5 and an sd of 0.5."""
    mean = np.exp(5 + 0.5**2 / 2)
    strength = lognormal(mean=mean, sd=mean * np.sqrt(np.expm1(0.5**2)))
    loads = {"moment": normal(mean=2000, sd=400), "force": normal(mean=500, sd=100)}
    return Inputs({**loads, "strength": strength})


def limit_state(X: Array) -> Array:
    """The column's limit-state function (equation 3.1), which is above 0 where it yields.

    Each row of `X` has the depth, the width, and then the random inputs.
    """
    depth, width, moment, force, strength = np.asarray(X, dtype=float).T
    capacity = depth * width * strength
    return 4 * moment / (depth * capacity) + (force / capacity) ** 2 - 1


def area(designs: Array) -> Array:
    """The cross-section's area, depth times width, for each design: the cost to minimise."""
    return np.prod(designs, axis=1)
