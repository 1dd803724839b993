"""Products of one-input orthonormal polynomials.

Whitening starts from these and not from the papers' monomials. Both span the same space, but the
moment matrix of monomials in physical units is singular to rounding by degree three or four.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk._types import Array, Indices


@dataclass(frozen=True, eq=False)
class Products:
    """The terms `prod_i p[i, powers[j, i]](x_i)`, in standardised inputs.

    Attributes
    ----------
    powers : (terms, d) integer array
    recurrences : (d, 2, degree) array
    """

    powers: Indices
    recurrences: Array

    @cached_property
    def _factors(self) -> Indices:
        """For each term, the rows of the table of one-input polynomials that it multiplies."""
        terms, dimension = self.powers.shape
        width = max(1, np.count_nonzero(self.powers, axis=1).max())
        used = np.argsort(self.powers == 0, axis=1, kind="stable")[:, :width]
        return (self.powers[np.arange(terms)[:, None], used] * dimension + used).T

    def __call__(self, points: Any, library: Any = np) -> Any:
        """`(n, terms)` values at `(n, d)` points; `library` is NumPy or `pytensor.tensor`."""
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
