"""Calling a simulator, and checking what it returns."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from bayesrisk._convert import as_floats
from bayesrisk._types import Array
from bayesrisk.errors import InputError

Simulator: TypeAlias = Callable[[Array], Any]


def check_simulator(what: str, given: object) -> None:
    """Raise an error unless `given` is callable. `what` names the argument in the message."""
    if not callable(given):
        raise InputError(
            f"{what} must be a function from an (n, d) array to n values, not "
            f"{type(given).__name__}."
        )


def as_outputs(what: str, output: Any, count: int) -> Array:
    """What a simulator returned, as a `(count,)` array. Any other shape is refused.

    `what` names the simulator in the error message.
    """
    values = as_floats(f"The output of {what}", output)
    if values.size != count or np.squeeze(values).ndim > 1:
        raise InputError(
            f"The output of {what} has shape {values.shape} for {count} points. Return one number "
            "for each row, and NaN for a run that failed."
        )
    return values.ravel().copy()


def call(what: str, simulator: Simulator, points: Array) -> Array:
    """Call a cheap `simulator` on a copy of `points`, and return its outputs, checked for shape.

    `what` names the simulator in error messages.
    """
    return as_outputs(what, simulator(points.copy()), len(points))
