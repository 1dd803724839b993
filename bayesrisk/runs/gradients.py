"""The derivatives that come with runs, read and checked."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import as_column, as_floats
from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_choice, listing
from bayesrisk.runs.runs import Runs

_STEEPEST = 1e4  # sds of the output, for one sd of an input


def read_gradients(runs: Runs, X: Any, given: Any) -> Array | None:
    """Read a user's gradients as `(n, d)` derivatives, with NaN where there is none to use.

    They stay in the user's units. The result is None if no run has one.
    """
    if given is None:
        return None
    names = runs.inputs.names
    values = np.full(runs.table.shape, np.nan)
    if isinstance(given, pd.DataFrame | dict):
        index = X.index if isinstance(X, pd.DataFrame) else None
        for name in given:
            check_choice("input in gradients:", name, names)
            values[:, names.index(name)] = as_column("gradients", given[name], len(values), index)
    else:
        array = as_floats("gradients", given)
        if (array[:, None] if array.ndim == 1 else array).shape != values.shape:
            raise InputError(
                f"gradients needs a row for each run and a column for each input, {values.shape}, "
                f"but its shape is {array.shape}. Use NaN where there is none."
            )
        values[:] = array.reshape(values.shape)
    names = runs.inputs.coordinates
    values = names.gradients_of(runs.table, values)
    values[~np.isfinite(values) | (runs.inputs.distribution.sd == 0)] = np.nan
    wrong = [k for k in names.categories if np.isfinite(values[:, names.index(k)]).any()]
    if wrong:
        raise InputError(f"A category has no gradient. Leave out that of {listing(wrong)}.")
    scale = runs.transform.scale
    rises = np.abs(values[np.isfinite(runs.values)]) * runs.inputs.distribution.sd
    absurd = np.argwhere(rises > _STEEPEST * scale)
    if len(absurd):
        row = np.flatnonzero(np.isfinite(runs.values))[absurd[0, 0]]
        column = absurd[0, 1]
        raise InputError(
            f"The gradient of run {runs.labels.tolist()[row]!r} in {names[column]!r} is "
            f"{values[row, column]:g}, but the outputs' sd is only {scale:.3g}. Check its units, "
            "or write NaN."
        )
    # Of runs at one point only one may be used, so each has what any of them has.
    points = np.unique(runs.points, axis=0, return_inverse=True)[1].ravel()
    values = np.where(
        np.isnan(values), pd.DataFrame(values).groupby(points).transform("first"), values
    )
    return values if scale and np.isfinite(values[runs.used]).any() else None
