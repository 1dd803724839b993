"""The leading modes of a field's normal scores: its Karhunen-Loeve expansion at the places."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from bayesrisk._blocks import blocks
from bayesrisk._statistics import with_fixed_signs
from bayesrisk._types import Array
from bayesrisk.inputs.fields.field import Field

_KEPT_SHARE = 0.999  # of the variance
_MOST_MODES = 50
_SPARE_MODES = 30  # in the subspace iteration, which finds its last ones slowly
_ITERATIONS = 4
_NEGLIGIBLE = 1e-10  # a variance


@dataclass(frozen=True, eq=False)
class Modes:
    """A split of the normal scores at `p` places into `k` modes, and an independent rest.

    The split is exact for any `weights` that give uncorrelated amplitudes of unit variance. So it
    does not matter that the eigenvectors are found only roughly.

    Attributes
    ----------
    weights : (p, k) array
        `scores @ weights` are the modes' amplitudes, which are independent and standard normal.
    """

    field: Field
    weights: Array

    @classmethod
    def of(cls, field: Field) -> "Modes":
        """As many of the field's leading modes as it asks for."""
        factor = _factor_of(field)
        most = field.modes or _MOST_MODES
        basis = np.random.default_rng(0).standard_normal((len(factor), most + _SPARE_MODES))
        for _ in range(_ITERATIONS):
            basis = np.linalg.qr(factor @ (factor.T @ basis))[0]
        axes, sds, _ = np.linalg.svd(basis.T @ factor, full_matrices=False)
        count = min(most, np.count_nonzero(sds**2 > 1e4 * _NEGLIGIBLE))
        if field.modes is None:
            shares = np.cumsum(sds**2) / len(factor)
            count = min(count, np.count_nonzero(shares < _KEPT_SHARE) + 1)
        weights = basis @ axes[:, :count] / sds[:count]
        modes = cls(field, with_fixed_signs(weights))
        vars(modes)["_factor"] = factor
        return modes

    def for_field(self, field: Field) -> "Modes":
        """The same modes, of another field that `varies_like` this one. They share their memory."""
        modes = Modes(field, self.weights)
        vars(modes)["_factor"] = self._factor
        return modes

    def __len__(self) -> int:
        return self.weights.shape[1]

    @cached_property
    def _factor(self) -> Array:
        return _factor_of(self.field)

    @cached_property
    def shapes(self) -> Array:
        """`(p, k)`: the scores' mean change for a unit amplitude of each mode."""
        count = len(self.weights)
        return np.vstack(
            [self.field.correlations(rows) @ self.weights for rows in blocks(count, count)]
        )

    @cached_property
    def share(self) -> float:
        """The share of the scores' variance that the modes hold."""
        return float((self.shapes**2).sum() / len(self.shapes))

    def rest(self, normals: Array) -> Array:
        """`(n, p)` draws of what the modes leave out, from as many standard normal numbers."""
        scores = normals[:, : self._factor.shape[1]] @ self._factor.T
        return np.asarray(scores - scores @ self.weights @ self.shapes.T)

    def __str__(self) -> str:
        return f"{self.field}, whose {len(self)} modes hold {self.share:.1%} of the variance"

    def __reduce__(self) -> tuple[Any, ...]:
        return Modes, (self.field, self.weights)  # without the large factor


def _factor_of(field: Field) -> Array:
    """A `(p, rank)` factor of the scores' correlation matrix, which a smooth field makes singular.

    It is made in the matrix's own memory.
    """
    count = len(field.places)
    matrix = np.empty((count, count), order="F")
    for rows in blocks(count, count):
        matrix[:, rows] = field.correlations(rows).T
    matrix, pivots, rank, _ = lapack.dpstrf(matrix, tol=_NEGLIGIBLE, lower=True, overwrite_a=True)
    for column in range(rank):
        matrix[:column, column] = 0
        matrix[pivots - 1, column] = matrix[:, column].copy()
    factor: Array = matrix[:, :rank]
    return factor.copy() if 2 * rank < count else factor
