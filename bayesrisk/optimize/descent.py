"""A local search for a constrained minimum in the unit box."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import optimize

from bayesrisk._types import Array

_STEP = 1e-4

# From (n, k) points to a row for the objective, and then one for each value that must be at most 0.
Terms: TypeAlias = Callable[[Array], Array]


def descend(terms: Terms, start: Array, precision: float = 1e-7) -> Array:
    """A constrained local minimum in the unit box, by SLSQP from `start`.

    The `terms` should be of a size near 1. Their gradients are central differences.
    """
    size = len(start)
    seen = {}

    def local(point: Array) -> Array:
        """A row for each term: its value at `point`, and then its gradient."""
        key = point.tobytes()
        if key not in seen:
            ahead, behind = (np.clip(point + step * np.eye(size), 0, 1) for step in (_STEP, -_STEP))
            values = terms(np.vstack([point, ahead, behind]))
            changes = values[:, 1 : size + 1] - values[:, size + 1 :]
            seen[key] = np.column_stack([values[:, 0], changes / (ahead - behind).diagonal()])
        return seen[key]

    # The margin keeps rounding from putting the result on the wrong side of a limit.
    limits = {
        "type": "ineq",
        "fun": lambda point: -local(point)[1:, 0] - precision,
        "jac": lambda point: -local(point)[1:, 1:],
    }
    result = optimize.minimize(
        lambda point: (local(point)[0, 0], local(point)[0, 1:].copy()),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * size,
        constraints=limits if len(local(start)) > 1 else (),
        options={"maxiter": 20 + 3 * size, "ftol": precision},
    )
    return np.clip(result.x, 0, 1)
