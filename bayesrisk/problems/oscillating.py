"""Lee and Kramer's two-input functions, with many peaks (DD-GPCE-Kriging, sections 5.3 and 5.4)."""

from collections.abc import Callable

import numpy as np

from bayesrisk._types import Array
from bayesrisk.inputs.families import normal
from bayesrisk.inputs.joint import Inputs

# At level 0.99 and a correlation of 0.9, from 2**23 scrambled Sobol points. The paper's 18.7705 and
# -9.8821 are each one sample of 10,000 points.
RASTRIGIN_CVAR = 18.8788
CROSS_IN_TRAY_CVAR = -10.002


def inputs(correlation: float = 0.9) -> Inputs:
    """The inputs of both functions: two correlated normals with a mean of 0 and an sd of 2."""
    return Inputs(dict.fromkeys(("x1", "x2"), normal(mean=0, sd=2)), {("x1", "x2"): correlation})


def rastrigin(X: Array, frequency: float = 1.0, phase: float = 0.0) -> Array:
    """The paper's Rastrigin function (equation 29), for each row of `X`."""
    return 10 - (X**2 - 5 * np.cos(2 * np.pi * frequency * X + phase)).sum(axis=1)


# Equations 30 to 33: offset, magnified, out of phase, and at half the frequency.
LOW_FIDELITY_RASTRIGIN: dict[int, Callable[[Array], Array]] = {
    1: lambda X: rastrigin(X) + 90,
    2: lambda X: 10 * rastrigin(X),
    3: lambda X: rastrigin(X, phase=np.pi / 2),
    4: lambda X: rastrigin(X, frequency=0.5),
}


def cross_in_tray(X: Array) -> Array:
    """The cross-in-tray function (equation 34), for each row of `X`.

    Pi is outside the square root, since only that gives the paper's CVaR.
    """
    growth = np.exp(np.abs(100 - np.hypot(*X.T) / np.pi))
    return -0.001 * (np.abs(np.sin(X).prod(axis=1) * growth) + 1) ** 0.1
