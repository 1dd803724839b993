"""Every kind of marginal that `Inputs` takes: reading it, tabulating it and storing it."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import special, stats

from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_number
from bayesrisk.inputs.dependence.conditional import Conditional, ConditionalTable
from bayesrisk.inputs.discrete import Discrete, is_discrete
from bayesrisk.inputs.marginals import (
    SCORES,
    Distribution,
    describe_distribution,
    is_standard,
    quantile_table,
    restore_distribution,
    tabulated,
)
from bayesrisk.inputs.uncertain.marginals import Calibrated, Uncertain, restore_uncertain


def describe_marginal(marginal: Distribution | float) -> Any:
    """Any marginal as JSON, which `restore_marginal` reads."""
    if isinstance(marginal, Uncertain | Discrete | ConditionalTable):
        return marginal.describe()
    return marginal if isinstance(marginal, float) else describe_distribution(marginal)


def restore_marginal(entry: Any) -> Distribution | float:
    """Rebuild a marginal from the JSON that `describe_marginal` gave."""
    if not isinstance(entry, dict):
        return entry
    if "given" in entry:
        return ConditionalTable.restore(entry)
    if "probabilities" in entry:
        return Discrete.restore(entry)
    return restore_uncertain(entry) if "draws" in entry else restore_distribution(entry)


def as_marginal(name: str, marginal: Any) -> Distribution | float:
    """What the user gave for the input `name`, checked, as one of the kinds that we work with."""
    if isinstance(marginal, Real):
        return check_number(f"The constant input {name!r}", marginal)
    if isinstance(marginal, xr.DataArray):
        return Calibrated.of(name, marginal)
    if isinstance(marginal, stats.rv_continuous) and marginal is not getattr(
        stats, str(marginal.name), None
    ):
        marginal = marginal() if marginal.numargs == 0 else marginal  # such as a histogram
    if isinstance(marginal, Discrete | Conditional | ConditionalTable):
        return marginal
    if is_discrete(marginal):
        return Discrete.of(name, marginal)
    if hasattr(marginal, "iccdf") and not isinstance(marginal, type):  # SciPy's newer kind
        tails = special.ndtr(SCORES[: len(SCORES) // 2 + 1])
        table = np.append(marginal.icdf(tails), marginal.iccdf(tails[-2::-1]))
        if table.shape == SCORES.shape and np.isfinite(table).all() and (table % 1).any():
            return tabulated(np.maximum.accumulate(table))
    if not isinstance(getattr(marginal, "dist", None), stats.rv_continuous):
        raise InputError(
            f"Input {name!r} is {marginal!r}. Give a distribution with its parameters, such as "
            "bayesrisk.normal(mean=10, sd=1) or scipy.stats.norm(10, 1), or a number. For any "
            "other, draw a large table of all the inputs and use Inputs.from_samples."
        )
    return marginal


def table_of(name: str, marginal: Distribution | float) -> Array:
    """An input's quantiles at `SCORES`; zeros for a conditional one, which has none of its own."""
    if isinstance(marginal, Conditional | ConditionalTable):
        return np.zeros(len(SCORES))
    if isinstance(marginal, float):
        return np.full(len(SCORES), marginal)
    if isinstance(marginal, Discrete):
        return marginal(SCORES)
    if isinstance(marginal, Uncertain):
        return marginal.widened
    with np.errstate(all="ignore"):
        median = marginal.median()
        if np.ndim(median) or not np.isfinite(median):
            raise InputError(
                f"SciPy rejects the parameters of input {name!r}. Give one number for each, and "
                "a positive scale."
            )
        if is_standard(marginal) and not np.isfinite(marginal.var()):
            raise InputError(
                f"Input {name!r} has no finite variance, so no polynomial basis exists for it. "
                "Use a bounded or lighter-tailed distribution."
            )
    return quantile_table(marginal)
