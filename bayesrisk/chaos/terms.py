"""The terms of a basis: which powers of the inputs they have, and their values."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk._types import Array, Indices


def term_count(dimension: int, interaction: int, degree: int) -> int:
    """The number of terms in a basis: the rows of `multi_indices`, without making them."""
    return sum(math.comb(dimension, s) * math.comb(degree, s) for s in range(interaction + 1))


def multi_indices(dimension: int, interaction: int, degree: int) -> Indices:
    """Powers `(terms, dimension)` of total degree up to `degree`, in up to `interaction` inputs.

    They are ordered by degree and then by the number of inputs. Terms are orthogonalised in this
    order, so the space that each such group spans does not depend on the order of the inputs.
    """
    rows = np.zeros((term_count(dimension, interaction, degree), dimension), dtype=np.intp)
    remaining = iter(rows[1:])
    for total in range(1, degree + 1):
        for size in range(1, min(interaction, total) + 1):
            for subset in itertools.combinations(range(dimension), size):
                for cuts in itertools.combinations(range(1, total), size - 1):
                    next(remaining)[list(subset)] = np.diff([0, *cuts, total])
    return rows


def sparse_indices(are_leading: np.ndarray, interaction: int, degree: int) -> Indices:
    """The `multi_indices` of the leading inputs, and of each other input alone up to its square."""
    of_leading = multi_indices(int(are_leading.sum()), interaction, degree)
    rows = np.zeros((len(of_leading), len(are_leading)), dtype=np.intp)
    rows[:, are_leading] = of_leading
    alone = np.eye(len(are_leading), dtype=np.intp)[~are_leading]
    rows = np.vstack([rows, *(power * alone for power in range(1, min(degree, 2) + 1))])
    return rows[np.lexsort([np.count_nonzero(rows, axis=1), rows.sum(axis=1)])]


def term_labels(powers: Indices, names: Sequence[str]) -> list[str]:
    """A label such as `E^2*P` for each term, after its leading monomial."""
    # Quoting keeps the labels distinct when a name looks like a product, a power or the constant.
    quoted = [repr(n) if n == "1" or set(n) & set("*^'\"") else n for n in names]
    return [
        "*".join(quoted[i] + (f"^{row[i]}" if row[i] > 1 else "") for i in np.flatnonzero(row))
        or "1"
        for row in powers
    ]


@dataclass(frozen=True, eq=False)
class Products:
    """A basis whose terms are products of one-input polynomials, in standardised inputs.

    Term `j` is `prod_i p[i, powers[j, i]](x_i)`, where `p[i, k]` is input `i`'s orthonormal
    polynomial of degree `k`.

    These are orthonormalised in place of monomials. Both span the same space, but
    in physical units the monomials' moment matrix is singular to rounding by degree three or four.

    Attributes
    ----------
    powers : (terms, d) integer array
    recurrences : (d, 2, degree) array
    """

    powers: Indices
    recurrences: Array

    @cached_property
    def _factors(self) -> Indices:
        """`(width, terms)` indices of the one-input polynomials whose product is each term."""
        terms, dimension = self.powers.shape
        width = max(1, np.count_nonzero(self.powers, axis=1).max())
        used = np.argsort(self.powers == 0, axis=1, kind="stable")[:, :width]
        return (self.powers[np.arange(terms)[:, None], used] * dimension + used).T

    def __call__(self, points: Any, library: Any = np) -> Any:
        """The terms' `(n, terms)` values at `(n, d)` points; `library` is NumPy or PyTensor's."""
        x = points.T
        shifts, norms = self.recurrences.transpose(1, 2, 0)[..., None]
        table = [library.ones_like(x)]
        for k in range(self.powers.max()):
            following = (x - shifts[k]) * table[k]
            if k:
                following = following - norms[k - 1] * table[k - 1]
            table.append(following / np.where(norms[k] > 0, norms[k], 1))
        stacked = library.concatenate(table, axis=0)
        values = stacked[self._factors[0]]
        for rows in self._factors[1:]:
            values = values * stacked[rows]
        return values.T
