"""Turning what users pass into arrays and random generators."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk._types import Array, Seed
from bayesrisk.errors import InputError, check_ci_prob, check_count


def as_floats(what: str, given: Any) -> Array:
    """An array of floats, with NaN for missing and masked entries; not always a copy."""
    try:
        if np.iscomplexobj(given):
            raise ValueError("they are complex")
        if isinstance(given, pd.Series | pd.DataFrame):
            return given.to_numpy(dtype=float, na_value=np.nan)
        return np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be real numbers, in rows of one length: {error}.") from None


def generator(seed: Seed) -> np.random.Generator:
    """The generator that a `seed` argument stands for."""
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_count("seed, unless it is a numpy.random.Generator,", seed, least=0)
    return np.random.default_rng(seed)


def as_column(what: str, given: Any, count: int, index: pd.Index | None) -> Array:
    """The user's `given` values as a `(count,)` array, one for each row of X.

    `index` is X's own, if it has one, and `what` names the values in messages.
    """
    if isinstance(given, pd.Series | pd.DataFrame):
        labels = given.index
        # Matching by label and by position would differ, and either may be what was meant.
        if index is not None and not labels.equals(index) and set(labels) == set(index):
            raise InputError(
                f"X and {what} have the same index in different orders. Pass {what}.loc[X.index] "
                f"to match them by label, or {what}.to_numpy() to match them by position."
            )
    array = as_floats(what, given).copy()
    if array.shape not in {(count,), (count, 1)}:
        raise InputError(
            f"{what} must hold one number for each of the {count} rows of X, but its shape is "
            f"{array.shape}. Use NaN for a failed run, and take several outputs one at a time."
        )
    return array.ravel()


def are_pairs(given: Any) -> bool:
    """Whether `given` is a list or tuple of pairs, such as `(X, y)`."""
    return isinstance(given, list | tuple) and all(
        isinstance(item, list | tuple) and len(item) == 2 for item in given
    )


def as_call(model: Any, without: Sequence[str] = ()) -> str:
    """A model's repr: its class and fields written as a call, with only a count of its inputs."""
    names = [field.name for field in fields(model) if field.name not in ("inputs", *without)]
    stated = ", ".join(f"{name}={getattr(model, name)!r}" for name in names)
    return f"{type(model).__name__}({len(model.inputs)} inputs, {stated})"


def standardised(points: Array, mean: Array, sd: Array) -> Array:
    """`points`, with each column in sds from its mean; 0 for a column whose sd is 0."""
    return (points - mean) / np.where(sd > 0, sd, np.inf)


def normal_reach(ci_prob: float, what: str = "ci_prob") -> float:
    """The half-width, in sds, of a normal distribution's interval; the probability is checked."""
    return float(special.ndtri(0.5 + check_ci_prob(ci_prob, what) / 2))
