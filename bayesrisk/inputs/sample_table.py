"""Reading a user's table of measured inputs, and its weights."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import as_column
from bayesrisk._numerals import is_number
from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_choice
from bayesrisk.inputs.discrete import MAX_CATEGORIES
from bayesrisk.inputs.measured import Measured
from bayesrisk.inputs.points import Absence, Names, as_points, as_table, check_names


def read_rows(samples: Any, names: Sequence[str] | None, weights: Any) -> tuple[Names, Measured]:
    """The names and the distribution that the arguments of `Inputs.from_samples` give."""
    if isinstance(samples, Mapping):
        samples = as_table(samples)
    table = samples.rename(columns=str) if isinstance(samples, pd.DataFrame) else None
    if isinstance(weights, str):
        check_choice("column of weights", weights, [] if table is None else list(table.columns))
        assert table is not None
        table, weights = table.drop(columns=weights), table[weights]
    if names is None and table is not None:
        names = list(table.columns)
    elif names is None:
        width = np.shape(samples)[1] if np.ndim(samples) == 2 else 1
        names = [f"x{i + 1}" for i in range(width)]
    checked = names if isinstance(names, Names) else Names(check_names(list(names)))
    if table is not None:
        checked = Names(checked, _categories_in(table, checked))
        checked = Names(checked, checked.categories, absences=_absences_in(table, checked))
    rows = as_points(samples if table is None else table, checked).copy()
    if weights is not None:
        weights = _checked_weights(weights, len(rows), None if table is None else table.index)
        rows, weights = rows[weights > 0], weights[weights > 0]
    if len(rows) < 2:
        kind = "" if weights is None else " of positive weight"
        raise InputError(f"Inputs.from_samples needs two rows{kind} or more, not {len(rows)}.")
    are_equal = weights is None or not np.ptp(weights)
    return checked, Measured(rows, None if are_equal else weights)


def _checked_weights(given: Any, count: int, index: pd.Index | None) -> Array:
    weights = as_column("weights", given, count, index)
    bad = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
    if len(bad):
        raise InputError(
            f"The weight of row {bad[0] if index is None else index[bad[0]]} is "
            f"{weights[bad[0]]:g}. Weights are probabilities, so none may be negative or missing: "
            "correct it, or remove the row."
        )
    return weights


def _absences_in(table: pd.DataFrame, names: Names) -> Iterator[Absence]:
    """Yield the categories in which a column is empty, if it is empty in no other row."""
    if not table.columns.is_unique:
        return
    for name in (x for x in names if x in table and x not in names.categories):
        values = pd.to_numeric(table[name], errors="coerce")
        are_empty = table[name].isna()
        if not are_empty.any() or values.isna().all():
            continue
        for parent, labels in names.categories.items():
            without = set(table[parent][are_empty])
            if table[parent].isin(without).equals(are_empty):
                codes = names.codes(parent)[[label in without for label in labels]].tolist()
                yield from (Absence(name, parent, x, float(values.median()), True) for x in codes)
                break


def _categories_in(table: pd.DataFrame, names: Sequence[str]) -> dict[str, list[Any]]:
    """The labels of the columns that are pandas categories, or hold text and no number."""
    categories = {}
    for name, column in table.loc[:, table.columns.isin(names)].items():
        values = column.dropna().unique().tolist()
        is_text = all(isinstance(value, str) and not is_number(value) for value in values)
        if values and (is_text or isinstance(column.dtype, pd.CategoricalDtype)):
            if len(values) > MAX_CATEGORIES:
                raise InputError(
                    f"Column {name!r} has {len(values):,} categories, past the limit of "
                    f"{MAX_CATEGORIES}. Leave it out, or merge some."
                )
            categories[str(name)] = sorted(values)
    return categories
