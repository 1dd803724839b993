"""Functions that are sums of orthonormal polynomials in independent inputs."""

from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array, Indices


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Posterior draws of a polynomial's coefficients, in the output's units.

    The first term is the constant.

    Attributes
    ----------
    powers : (terms, d) integer array
    coefficients : (draws, terms) array
    cheaper, correction : Polynomial or None
        With several fidelities, this polynomial is `rho * cheaper + correction`, where `cheaper`
        is the next lower fidelity's and `rho` a scale factor.
    """

    powers: Indices
    coefficients: Array
    cheaper: "Polynomial | None" = None
    correction: "Polynomial | None" = None

    @classmethod
    def in_columns(
        cls, powers: Indices, coefficients: Array, columns: Indices, dimension: int
    ) -> "Polynomial":
        """A polynomial in all `dimension` inputs, from `powers` of only some `columns`."""
        full = np.zeros((len(powers), dimension), dtype=np.intp)
        full[:, columns] = powers
        return cls(full, coefficients)

    def on_top_of(self, cheaper: "Polynomial", rho: Array) -> "Polynomial":
        """This polynomial plus `rho` times `cheaper`, by draw (Palar et al., equation 28)."""
        both = np.vstack([self.powers, cheaper.powers])
        powers, terms = np.unique(both, axis=0, return_inverse=True)
        correction_terms, cheaper_terms = np.split(terms.ravel(), [len(self.powers)])
        coefficients = np.zeros((len(self.coefficients), len(powers)))
        coefficients[:, correction_terms] = self.coefficients
        coefficients[:, cheaper_terms] += rho[:, None] * cheaper.coefficients
        return Polynomial(powers, coefficients, cheaper, self)

    @property
    def magnitudes(self) -> Array:
        """`(draws, terms - 1)` absolute coefficients, largest first, without the constant."""
        return -np.sort(-np.abs(self.coefficients[:, 1:]))

    def decay_ratio(self) -> Array:
        """For each draw, the `correction` polynomial's truncation error over this polynomial's.

        The errors are those of keeping only the largest 0, 1, 3, 7, ... terms, up to a quarter of
        the correction's, and the ratios are averaged geometrically. Below 1, the correction is the
        easier to expand.
        """
        assert self.correction is not None
        count = len(self.correction.powers) - 1
        if not count:
            return np.full(len(self.coefficients), np.nan)
        cuts = 2 ** np.arange(max(count // 4, 1).bit_length()) - 1
        truncation_errors = [
            np.sqrt(np.cumsum(p.magnitudes[:, count - 1 :: -1] ** 2, axis=1))[:, count - 1 - cuts]
            for p in (self.correction, self)
        ]
        rounding = 1e-9 * truncation_errors[1][:, :1] + 1e-150
        return np.exp(
            np.log((truncation_errors[0] + rounding) / (truncation_errors[1] + rounding)).mean(
                axis=1
            )
        )
