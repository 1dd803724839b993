"""The Gaussian copula whose inputs have stated Pearson correlations (the Nataf model)."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial
from scipy import optimize

from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_choice, check_number, listing
from bayesrisk.inputs.marginals import SCORES, WEIGHTS

PAIRED = "paired"  # in place of a correlation, which the inputs' measurements are to give
_HERMITE_TERMS = 60


def split_paired(correlation: Any, names: Sequence[str]) -> tuple[Any, list[list[int]]]:
    """Split a user's `correlation` into the numeric entries and the "paired" groups' columns.

    A paired group's inputs were measured together, and their correlation is to be inferred.
    """
    if not isinstance(correlation, Mapping):
        return correlation, []
    paired = [k for k, value in correlation.items() if isinstance(value, str) and value == PAIRED]
    stated = {group: value for group, value in correlation.items() if group not in paired}
    for number, group in enumerate(paired):
        check_group(group, names)
        for other in (*paired[:number], *stated):
            check_group(other, names)
            shared = [name for name in group if name in other]
            if shared:
                raise InputError(
                    f"{shared[0]!r} is paired, and is in another correlation too. Pair all the "
                    "inputs that it goes with in one group, or state every correlation as a number."
                )
    return stated, [sorted(map(names.index, group)) for group in paired]


def check_group(group: Any, names: Sequence[str]) -> None:
    """Refuse anything but a tuple of two or more of the `names`."""
    if not isinstance(group, tuple) or len(group) < 2 or len(set(group)) < len(group):
        raise InputError(
            f"A correlation or copula needs two or more different inputs, not {group!r}."
        )
    for name in group:
        check_choice("input in a correlation:", name, names)


def correlation_matrix(correlation: Any, names: Sequence[str]) -> Array:
    """The checked `(d, d)` correlation matrix, from None, a matrix, a DataFrame or a mapping."""
    if correlation is None:
        return np.eye(len(names))
    if isinstance(correlation, Mapping):
        matrix = _from_groups(list(correlation.items()), names)
    else:
        matrix = _from_table(correlation, names)
    for i, j in itertools.combinations(range(len(names)), 2):
        if not abs(matrix[i, j]) < 1:
            raise InputError(
                f"The correlation of {names[i]!r} and {names[j]!r} is {matrix[i, j]:g}; it must "
                "lie strictly between -1 and 1. If one input fixes the other, keep just one."
            )
    culprits = _indefinite_among(matrix, names)
    if culprits:
        raise InputError(
            f"The correlations among {listing(culprits)} contradict one another: their matrix is "
            "not positive definite. Weaken them, or state the pairs that were left at 0."
        )
    return matrix


def _from_groups(groups: list[tuple[Any, Any]], names: Sequence[str]) -> Array:
    matrix = np.full((len(names), len(names)), np.nan)
    for group, value in groups:
        check_group(group, names)
        value = check_number(f"The correlation of {listing(group)}", value)
        for i, j in itertools.permutations(map(names.index, group), 2):
            if not np.isnan(matrix[i, j]) and matrix[i, j] != value:
                raise InputError(
                    f"The correlation of {names[i]!r} and {names[j]!r} is stated twice, as "
                    f"{matrix[i, j]:g} and {value:g}. Keep one."
                )
            matrix[i, j] = value
    return np.nan_to_num(matrix) + np.eye(len(names))


def _from_table(table: Any, names: Sequence[str]) -> Array:
    if isinstance(table, pd.DataFrame):
        if not set(table.index) == set(table.columns) == set(names):
            raise InputError(f"Label the correlation table's rows and columns {listing(names)}.")
        table = table.loc[list(names), list(names)]
    try:
        matrix = np.array(table, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (len(names), len(names)) or not np.isfinite(matrix).all():
        raise InputError(
            f"correlation must be a {len(names)} by {len(names)} matrix of numbers, or a dict "
            "such as {('a', 'b'): 0.5}."
        )
    if not np.allclose(np.diag(matrix), 1):
        raise InputError("A correlation matrix has ones on its diagonal. Is this a covariance?")
    if not np.allclose(matrix, matrix.T):
        i, j = np.unravel_index(np.abs(matrix - matrix.T).argmax(), matrix.shape)
        raise InputError(
            f"The correlation matrix is not symmetric: it has {matrix[i, j]:g} and "
            f"{matrix[j, i]:g} for {names[i]!r} and {names[j]!r}. Fill in both triangles alike."
        )
    np.fill_diagonal(matrix, 1)
    return (matrix + matrix.T) / 2


def _indefinite_among(matrix: Array, names: Sequence[str]) -> list[str]:
    """The names of a few inputs whose correlations alone are not positive definite.

    Without any one of them, the rest would be positive definite. The list is empty if the whole
    matrix is positive definite.
    """

    def definite(kept: list[int]) -> bool:
        return bool(np.linalg.eigvalsh(matrix[np.ix_(kept, kept)])[0] > 1e-10)

    kept = list(range(len(names)))
    if definite(kept):
        return []
    for index in range(len(names)):
        without = [i for i in kept if i != index]
        if not definite(without):
            kept = without
    return [names[i] for i in kept]


def _hermite_coefficients(tables: Array) -> Array:
    """Each input's expansion in orthonormal polynomials of its normal score, a row each."""
    hermite = [np.ones_like(SCORES), SCORES]
    for k in range(1, _HERMITE_TERMS):
        hermite.append((SCORES * hermite[k] - np.sqrt(k) * hermite[k - 1]) / np.sqrt(k + 1))
    return (tables * WEIGHTS) @ np.array(hermite).T


def pearson_correlation(latent: Array, tables: Array) -> Array:
    """The inverse of `latent_correlation`."""
    by_degree = enumerate(_hermite_coefficients(tables).T)
    return np.sum([np.outer(each, each) * latent**degree for degree, each in by_degree], axis=0)


def latent_correlation(pearson: Array, tables: Array, names: Sequence[str]) -> Array:
    """The correlation of the normal scores that gives the inputs their `pearson` correlation.

    By Mehler's formula, two inputs with Hermite coefficients `a` and `b` have the correlation
    `sum(a[k] * b[k] * r**k)` when their scores have the correlation `r`.

    Parameters
    ----------
    pearson : (d, d) array
    tables : (d, len(SCORES)) array
        Each input's quantiles, standardised; zeros for a constant.
    """
    coefficients = _hermite_coefficients(tables)
    latent = np.eye(len(names))
    for i, j in zip(*np.nonzero(np.triu(pearson, 1)), strict=True):
        series = coefficients[i] * coefficients[j]
        least, most = polynomial.polyval([-1.0, 1.0], series)
        if not least < pearson[i, j] < most:
            raise InputError(
                f"{names[i]!r} and {names[j]!r} cannot have a correlation of {pearson[i, j]:g}: "
                f"their distributions reach only {least:.3f} to {most:.3f}. State a value in that "
                "range, or other distributions."
            )
        series[0] -= pearson[i, j]
        latent[i, j] = latent[j, i] = optimize.brentq(polynomial.polyval, -1, 1, args=(series,))
    culprits = _indefinite_among(latent, names)
    if culprits:
        raise InputError(
            f"The distributions of {listing(culprits)} cannot reach their correlations all at "
            "once: the copula's matrix is not positive definite. Weaken the correlations."
        )
    return latent
