"""The reduced multi-index set of DD-GPCE (Lee and Kramer, equation 39)."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from bayesrisk._types import Indices


def term_count(dimension: int, interaction: int, degree: int) -> int:
    """The size of `multi_indices`, without making them."""
    return sum(math.comb(dimension, s) * math.comb(degree, s) for s in range(interaction + 1))


def multi_indices(dimension: int, interaction: int, degree: int) -> Indices:
    """Powers `(terms, dimension)` of total degree up to `degree`, in up to `interaction` inputs.

    They are ordered by degree and then by the number of inputs. Whitening goes in this order, so
    the space that each such group spans does not depend on the order of the inputs.
    """
    rows = np.zeros((term_count(dimension, interaction, degree), dimension), dtype=np.intp)
    remaining = iter(rows[1:])
    for total in range(1, degree + 1):
        for size in range(1, min(interaction, total) + 1):
            for subset in itertools.combinations(range(dimension), size):
                for cuts in itertools.combinations(range(1, total), size - 1):
                    next(remaining)[list(subset)] = np.diff([0, *cuts, total])
    return rows


def term_labels(powers: Indices, names: Sequence[str]) -> list[str]:
    """A label such as `E^2*P` for each term, after its leading monomial."""
    # Quoting keeps the labels distinct when a name looks like a product, a power or the constant.
    quoted = [repr(n) if n == "1" or set(n) & set("*^'\"") else n for n in names]
    return [
        "*".join(quoted[i] + (f"^{row[i]}" if row[i] > 1 else "") for i in np.flatnonzero(row))
        or "1"
        for row in powers
    ]
