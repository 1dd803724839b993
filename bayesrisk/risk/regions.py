"""A failure region, with its design point and the partial factors there."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.errors import InputError, check_choice, check_number


class FailureRegion(NamedTuple):
    """One region of the inputs in which the output exceeds the threshold.

    It has a `share` of the probability. Its most likely `point` lies at `distance` from the origin
    in normal scores, and `importance` is each input's share of that squared distance (its
    importance factor). An input's `role` there is "load" if raising it leads towards failure,
    "resistance" if lowering it does, or "neither"; a field or a category has none.
    """

    share: float
    distance: float
    point: Mapping[str, Any]
    importance: Mapping[str, float]
    role: Mapping[str, str]


def shown_value(value: float | str | None, digits: int) -> str:
    """An input's value at a point, as text. A field has no one value, and is given as None."""
    if value is None:
        return "its failing shape"
    return value if isinstance(value, str) else f"{value:.{digits}g}"


def partial_factors(
    regions: Sequence[FailureRegion], characteristic: Mapping[str, float]
) -> pd.DataFrame:
    """The table of `Probability.partial_factors`."""
    if not isinstance(characteristic, Mapping | pd.Series):
        raise InputError("Give the characteristic values as a dict, such as {'load': 120}.")
    rows = []
    for number, region in enumerate(regions):
        for name, stated in characteristic.items():
            check_choice("input with a design value:", name, region.role)
            value = check_number(f"The characteristic value of {name}", stated)
            design = region.point[name]
            role = region.role[name]
            factor = _factor(design, value, role)
            rows.append((number, name, role, region.importance[name], design, value, factor))
    columns = ["region", "input", "role", "importance", "design", "characteristic", "factor"]
    return pd.DataFrame(rows, columns=columns).set_index(["region", "input"])


def _factor(design: float, characteristic: float, role: str) -> float:
    """Above 1 if the design value is the worse one. NaN if that has no meaning."""
    if role == "neither" or design * characteristic <= 0:
        return np.nan
    is_worse_when_larger = (role == "load") == (design > 0)
    return design / characteristic if is_worse_when_larger else characteristic / design
