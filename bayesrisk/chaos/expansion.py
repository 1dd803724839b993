"""The orthonormal polynomial basis as plain arrays, for models to evaluate and fits to store."""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.chaos.terms import Products, multi_indices, sparse_indices, term_count
from bayesrisk.chaos.whitening import moment_matrix, whiten
from bayesrisk.errors import InputError, check_count
from bayesrisk.inputs.distribution import JointDistribution, moments
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.logarithms import log_floors, logarithms
from bayesrisk.inputs.measured import Measured
from bayesrisk.inputs.points import Names
from bayesrisk.inputs.quadrature import recurrence

MAX_TERMS = 3000
MAX_DEGREE = 30
_ROWS_FOR_CATEGORIES = 2**14


@dataclass(frozen=True, eq=False)
class Expansion:
    """Orthonormal polynomials in the inputs that vary.

    Attributes
    ----------
    columns : (d,) integer array
        The positions of the inputs that vary. One with three or more categories is repeated, once
        for each category.
    centre, scale : (d,) arrays
        Their means and standard deviations, or those of their logarithms.
    whitening : (terms, terms) array or None
        The matrix that makes `products` orthonormal; None for independent inputs, which need none.
    floors : (d,) array or None
        If the polynomials are in the inputs' logarithms, the value below which each is linear.
    indicated : (d,) array or None
        The category that each column is 1 for, and otherwise 0; NaN for an input taken as it is.
    are_leading : (d,) boolean array or None
        Among very many columns, those that `interaction` and `degree` are for. The rest each have
        their own terms, up to the square. None if all lead.
    """

    interaction: int
    degree: int
    columns: Indices
    centre: Array
    scale: Array
    products: Products
    whitening: Array | None
    floors: Array | None = None
    indicated: Array | None = None
    are_leading: np.ndarray | None = None

    @property
    def own_columns(self) -> Indices:
        """The positions of the leading columns, which each have their own length scale."""
        everywhere = np.ones(len(self.columns), bool)
        return np.flatnonzero(everywhere if self.are_leading is None else self.are_leading)

    def __len__(self) -> int:
        return len(self.products.powers)

    def standardise(self, points: Any, library: Any = np) -> Any:
        """The varying columns of `points`, or their logarithms, in sds from their means."""
        values = _indicators(points[:, self.columns], self.indicated)
        values = values if self.floors is None else logarithms(values, self.floors, library)
        return (values - self.centre) / self.scale

    def __call__(self, standard: Any, library: Any = np) -> Any:
        """`(n, terms)` basis values at standardised points; `library` is NumPy or PyTensor."""
        values = self.products(standard, library)
        return values if self.whitening is None else values @ self.whitening.T


def _indicators(values: Any, indicated: Array | None) -> Any:
    if indicated is None:
        return values
    is_plain = np.isnan(indicated)
    distances = abs(values - np.nan_to_num(indicated))
    return values * is_plain + (distances < 1e-9) * ~is_plain


def model_columns(inputs: Inputs) -> tuple[Indices, Array]:
    """The input position and the category code of each column that a model sees.

    An input with three or more categories gets an indicator column for each, so that their order
    does not matter. Any other input that varies gets one column, whose code is NaN.
    """
    names = inputs.coordinates
    pairs = list[tuple[int, float]]()
    for i in np.flatnonzero(inputs.distribution.sd).tolist():
        is_unordered = len(names.categories.get(names[i], ())) > 2
        pairs += [(i, code) for code in (names.codes(names[i]) if is_unordered else [np.nan])]
    return np.array([i for i, _ in pairs]), np.array([code for _, code in pairs])


def column_names(expansion: Expansion, names: Names) -> list[str]:
    """A name for each column of `expansion`: the input's, or `input=category`."""
    labels = [names[i] for i in expansion.columns]
    for k, code in enumerate(() if expansion.indicated is None else expansion.indicated):
        if not np.isnan(code):
            labels[k] += (
                f"={names.categories[labels[k]][names.codes(labels[k]).searchsorted(code)]}"
            )
    return labels


def check_truncation(dimension: int, interaction: int, degree: int) -> tuple[int, int]:
    """Return `(interaction, degree)` reduced to what can occur; refuse a basis of too many terms.

    `interaction` is the most inputs in one term, and `dimension` the number of inputs.
    """
    degree = check_count("degree", degree, least=0, most=MAX_DEGREE)
    interaction = min(check_count("interaction", interaction, least=0), dimension, degree)
    terms = term_count(dimension, interaction, degree)
    if terms > MAX_TERMS:
        raise InputError(
            f"A basis of interaction {interaction} and degree {degree} in {dimension} inputs has "
            f"{terms:,} terms, past the limit of {MAX_TERMS:,}. Lower the interaction or degree."
        )
    return interaction, degree if interaction else 0


def build_expansion(
    inputs: Inputs,
    interaction: int,
    degree: int,
    *,
    logs: bool = False,
    without: tuple[int, ...] = (),
    leading: tuple[int, ...] | None = None,
) -> Expansion:
    """The orthonormal basis of Lee and Kramer's Appendix B, cached for as long as `inputs` lasts.

    With `logs`, the polynomials are in the logarithms of the positive inputs. `without` has the
    positions of inputs that no term may use, and `leading` those of the model's columns that lead.
    """
    distribution = inputs.distribution
    columns, indicated = model_columns(inputs)
    are_leading = None if leading is None else np.isin(range(len(columns)), leading)
    if leading is not None and degree == 1:  # whose terms are the same whichever lead
        plain = build_expansion(inputs, 1, 1, logs=logs, without=without)
        return replace(plain, are_leading=are_leading)
    truncation = check_truncation(len(leading or columns), interaction, degree)
    built = _BUILT.setdefault(inputs, {})
    unused = np.isin(columns, without)
    key = (*truncation, logs, without, leading)
    if key in built:
        return built[key]
    if np.isnan(indicated).all():
        built[key] = _build(distribution, *truncation, logs, unused, are_leading)
    else:
        # A category's indicator depends on the others, so a sample stands for the distribution.
        rows = distribution.sequence(_ROWS_FOR_CATEGORIES, np.random.default_rng(0))
        for column, code in zip(columns, indicated, strict=True):
            if not np.isnan(code) and code not in rows[:, column]:  # however rare, it gets a row
                rows = np.vstack(
                    [rows, np.where(np.arange(len(inputs.coordinates)) == column, code, rows[0])]
                )
        coded = Measured(_indicators(rows[:, columns], indicated))
        of_coded = _build(coded, *truncation, logs, unused[coded.sd > 0], are_leading)
        built[key] = replace(
            of_coded, columns=columns[of_coded.columns], indicated=indicated[of_coded.columns]
        )
    return built[key]


_BUILT: WeakKeyDictionary[Inputs, dict[tuple[Any, ...], Expansion]] = WeakKeyDictionary()


def _build(
    distribution: JointDistribution,
    interaction: int,
    degree: int,
    logs: bool,
    unused: np.ndarray,
    are_leading: np.ndarray | None,
) -> Expansion:
    columns = np.flatnonzero(distribution.sd)
    floors = log_floors(distribution) if logs else np.zeros(len(distribution.sd))
    centre, scale = moments(logarithms(distribution.nodes.T, floors).T, distribution.weights)

    def standardise(points: Array, used: Indices) -> Array:
        return (logarithms(points, floors[used]) - centre[used]) / scale[used]

    standard = standardise(distribution.nodes[columns].T, columns).T
    recurrences = np.array([recurrence(nodes, distribution.weights, degree) for nodes in standard])
    if are_leading is None:
        powers = multi_indices(len(columns), interaction, degree)
    else:
        powers = sparse_indices(are_leading, interaction, degree)
    powers = powers[(powers <= np.count_nonzero(recurrences[:, 1], axis=1) * ~unused).all(axis=1)]

    whitening = None
    if len(powers) > 1 and not distribution.is_independent:
        matrix = moment_matrix(Products(powers, recurrences), distribution, columns, standardise)
        kept, whitening = whiten(matrix)
        powers = powers[kept]
    products = Products(powers, recurrences)
    return Expansion(
        interaction=interaction,
        degree=degree,
        columns=columns,
        centre=centre[columns],
        scale=scale[columns],
        products=products,
        whitening=whitening,
        floors=floors[columns] if logs else None,
        are_leading=are_leading,
    )
