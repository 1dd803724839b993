"""Variances due to groups of inputs, before they are divided into indices."""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from bayesrisk._types import Array, Indices
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.sensitivity.sets import Sets


@dataclass(frozen=True, eq=False)
class Shares:
    """Parts of the variance, with a row for each draw.

    Attributes
    ----------
    mean, variance : (draws, 1) arrays
    first, total, shapley : (draws, groups) arrays
    interaction : (draws, pairs) array
    of_sets : (draws, 3 * sets) array
        The sets' interactions, then their closed shares, then their total ones.
    """

    mean: Array
    variance: Array
    first: Array
    total: Array
    shapley: Array
    interaction: Array
    of_sets: Array

    def packed(self) -> Array:
        """All of them side by side, to be averaged at once."""
        return np.hstack([getattr(self, field.name) for field in fields(self)])

    @classmethod
    def unpacked(cls, columns: Array, groups: int, pairs: int) -> "Shares":
        """The inverse of `packed`."""
        return cls(*np.split(columns, np.cumsum([1, 1, groups, groups, groups, pairs]), axis=1))


def exact_shares(
    polynomial: Polynomial, members: list[Indices], pairs: Indices, sets: Sets
) -> Shares:
    """A polynomial's shares, from its squared coefficients (Palar et al., equations 35, 37)."""
    powers = polynomial.powers[1:]
    squares = polynomial.coefficients[:, 1:] ** 2
    uses = np.column_stack([powers[:, own].any(axis=1) for own in members]).astype(float)
    order = uses.sum(axis=1, keepdims=True)
    two_way = sparse.csc_array(uses * (order == 2))
    return Shares(
        mean=polynomial.coefficients[:, :1],
        variance=squares.sum(axis=1, keepdims=True),
        first=squares @ (uses * (order == 1)),
        total=squares @ uses,
        shapley=squares @ (uses / order),
        interaction=squares @ two_way[:, pairs[:, 0]].multiply(two_way[:, pairs[:, 1]]),
        of_sets=sets.exact_shares(squares, uses),
    )
