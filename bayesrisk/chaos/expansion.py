"""The DD-GPCE basis as plain arrays: what a model evaluates and what a saved fit stores."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.chaos.multi_indices import multi_indices, term_count
from bayesrisk.chaos.products import Products
from bayesrisk.chaos.whitening import moment_matrix, whiten
from bayesrisk.errors import InputError, check_count
from bayesrisk.inputs.joint import Inputs, measure_of
from bayesrisk.inputs.logarithms import log_floors, logarithms
from bayesrisk.inputs.measures import Copula, Measured, moments
from bayesrisk.inputs.recurrence import recurrence

MAX_TERMS = 3000
MAX_DEGREE = 30


@dataclass(frozen=True, eq=False)
class Expansion:
    """Orthonormal polynomials in the inputs that vary.

    Attributes
    ----------
    columns : (d,) integer array
        The inputs that are not constant.
    centre, scale : (d,) arrays
        Their means and standard deviations, or those of their logarithms.
    whitening : (terms, terms) array or None
        None for independent inputs, whose products are orthonormal as they stand.
    floors : (d,) array or None
        As `log_floors` gives them, if the polynomials are in the inputs' logarithms.
    """

    interaction: int
    degree: int
    columns: Indices
    centre: Array
    scale: Array
    products: Products
    whitening: Array | None
    floors: Array | None = None

    def __len__(self) -> int:
        return len(self.products.powers)

    def standardise(self, points: Any) -> Any:
        """The varying columns of `points`, or their logarithms, in sds from their means."""
        values = points[:, self.columns]
        values = values if self.floors is None else logarithms(values, self.floors)
        return (values - self.centre) / self.scale

    def __call__(self, standard: Any, library: Any = np) -> Any:
        """`(n, terms)` values at standardised points (equation 43)."""
        values = self.products(standard, library)
        return values if self.whitening is None else values @ self.whitening.T


def check_truncation(dimension: int, interaction: int, degree: int) -> tuple[int, int]:
    """The interaction and degree in effect, refusing a basis too large to build."""
    degree = check_count("degree", degree, least=0, most=MAX_DEGREE)
    interaction = min(check_count("interaction", interaction, least=0), dimension, degree)
    if (terms := term_count(dimension, interaction, degree)) > MAX_TERMS:
        raise InputError(
            f"A basis of interaction {interaction} and degree {degree} in {dimension} inputs has "
            f"{terms:,} terms, past the limit of {MAX_TERMS:,}. Lower the interaction or degree."
        )
    return interaction, degree if interaction else 0


def build_expansion(
    inputs: Inputs, interaction: int, degree: int, *, logs: bool = False
) -> Expansion:
    """The three steps of Lee and Kramer's Appendix B, made once for as long as `inputs` lasts."""
    measure = measure_of(inputs)
    truncation = check_truncation(int(np.count_nonzero(measure.sd)), interaction, degree)
    built = _BUILT.setdefault(inputs, {})
    if (key := (*truncation, logs)) not in built:
        built[key] = _build(measure, *key)
    return built[key]


_BUILT: WeakKeyDictionary[Inputs, dict[tuple[int, int, bool], Expansion]] = WeakKeyDictionary()


def _build(measure: Copula | Measured, interaction: int, degree: int, logs: bool) -> Expansion:
    columns = np.flatnonzero(measure.sd)
    floors = log_floors(measure) if logs else np.zeros(len(measure.sd))
    centre, scale = moments(logarithms(measure.nodes.T, floors).T, measure.weights)

    def standardise(points: Array, used: Indices) -> Array:
        return (logarithms(points, floors[used]) - centre[used]) / scale[used]

    standard = standardise(measure.nodes[columns].T, columns).T
    recurrences = np.array([recurrence(nodes, measure.weights, degree) for nodes in standard])
    powers = multi_indices(len(columns), interaction, degree)
    powers = powers[(powers <= np.count_nonzero(recurrences[:, 1], axis=1)).all(axis=1)]

    whitening = None
    if degree and not measure.is_independent:
        matrix = moment_matrix(Products(powers, recurrences), measure, columns, standardise)
        kept, whitening = whiten(matrix)
        powers = powers[kept]
    products = Products(powers, recurrences)
    own = columns, centre[columns], scale[columns]
    return Expansion(
        interaction, degree, *own, products, whitening, floors[columns] if logs else None
    )
