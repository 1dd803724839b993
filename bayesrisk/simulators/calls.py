"""Calling a simulator, and checking what it returns."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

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


def as_named_outputs(output: Any, count: int, names: Sequence[Any]) -> pd.DataFrame:
    """What a simulator returned for `count` points, as a table with a column for each output.

    A DataFrame or a dict names its own, of which those that are no numbers are left out. An array's
    columns are the `names`.
    """
    if isinstance(output, Mapping | pd.DataFrame):
        columns = {}
        for name in output:
            if name in names or np.asarray(output[name]).dtype.kind in "biuf":
                columns[name] = as_outputs(f"the simulator, {name!r},", output[name], count)
        return pd.DataFrame(columns, range(count))
    values = as_floats("The output of the simulator", output)
    if isinstance(output, tuple) and values.shape == (len(names), count):
        values = values.T
    if values.shape != (count, len(names)) and not (len(names) == 1 and values.size == count):
        raise InputError(
            f"The output of the simulator has shape {values.shape} for {count} point(s). Return a "
            "DataFrame or a dict with a column for each output, or name an array's columns with "
            "outputs=."
        )
    return pd.DataFrame(values.reshape(count, -1), columns=list(names))


def call(what: str, simulator: Simulator, points: Array) -> Array:
    """Call a cheap `simulator` on a copy of `points`, and return its outputs, checked for shape.

    `what` names the simulator in error messages.
    """
    return as_outputs(what, simulator(points.copy()), len(points))
