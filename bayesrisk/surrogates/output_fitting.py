"""`fit_outputs`: one model fitted to each of several outputs, or to a curve's components."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._compat import importance_smoother
from bayesrisk._convert import as_floats
from bayesrisk._parallel import on_cores, thread_map
from bayesrisk._progress import stage
from bayesrisk.errors import InputError, check_count, check_switch, listing, located
from bayesrisk.fits.fit import Fit
from bayesrisk.outputs.several import check_output

MAX_OUTPUTS = 200
_LEAST_FOR_A_CURVE = 20  # columns that are labelled by numbers


def as_outputs_table(Y: Any, X: Any) -> pd.DataFrame:
    """A user's `Y` as a DataFrame of floats, with a row for each run and a column an output."""
    if isinstance(Y, Mapping):
        Y = pd.DataFrame(Y)
    values = as_floats("Y", Y)
    if values.ndim != 2 or not values.size:
        raise InputError(
            f"Y needs a row for each run and a column for each output, but its shape is "
            f"{values.shape}. For one output, use fit."
        )
    if not isinstance(Y, pd.DataFrame):
        has_index = isinstance(X, pd.DataFrame) and len(X) == len(values)
        return pd.DataFrame(values, X.index if has_index else None)
    twice = Y.columns[Y.columns.duplicated()]
    if len(twice):
        raise InputError(f"Y has two columns named {listing(twice)}. Rename one.")
    return pd.DataFrame(values, Y.index, Y.columns)


def is_curve(Y: pd.DataFrame, stated: bool | None) -> bool:
    """Whether each row of `Y` is one curve, and not several separate outputs.

    Unless that is `stated`, it is so if many columns are labelled by numbers, or there are very
    many columns.
    """
    check_switch("curve", stated)
    if stated is not None:
        return stated
    are_numbers = all(isinstance(label, Real) for label in Y.columns)
    return Y.shape[1] > (_LEAST_FOR_A_CURVE if are_numbers else MAX_OUTPUTS)


def by_output(what: str, given: Any, names: pd.Index) -> dict[Any, Any]:
    """An option's value for each output: from a mapping by name, or one for all."""
    check_count("The number of outputs", len(names), most=MAX_OUTPUTS)
    if not isinstance(given, Mapping | pd.DataFrame):
        return dict.fromkeys(names, given)
    with located(what):
        for name in given:
            check_output(name, names)
    return {name: given.get(name) for name in names}


def fit_each(
    names: Sequence[Any],
    fitted: Callable[[Any, np.random.Generator], Fit],
    rng: np.random.Generator,
    cores: int | None = None,
) -> dict[Any, Fit]:
    """Fit each named output in parallel, by calling `fitted(name, rng)`.

    The result is the same on any number of cores.
    """

    def of_output(task: tuple[Any, np.random.Generator]) -> Fit:
        name, rng = task
        with located(f"Output {name!r}"):
            return fitted(name, rng)

    importance_smoother()
    with stage(f"Fitting {len(names)} outputs"), on_cores(cores):
        fits = thread_map(of_output, zip(names, rng.spawn(len(names)), strict=True))
    return dict(zip(names, fits, strict=True))
