"""`Basis`: orthonormal polynomials (DD-GPCE) that take the inputs by name, in their own units."""

from typing import TYPE_CHECKING, Any

from bayesrisk._types import Array
from bayesrisk.chaos.expansion import build_expansion, column_names
from bayesrisk.chaos.terms import term_labels
from bayesrisk.compatibility import Feature, refuse_conflicts
from bayesrisk.inputs.joint import Inputs, features_of
from bayesrisk.inputs.points import as_points

if TYPE_CHECKING:
    from bayesrisk.chaos.mean_function import BasisMean


class Basis:
    """Polynomials orthonormal under the joint distribution of `inputs`.

    Parameters
    ----------
    inputs : Inputs
    interaction : int
        The most inputs that one term may involve; 1 allows no products of different inputs. Set it
        to the number of inputs for a full generalised polynomial chaos expansion (GPCE). The papers
        on DD-GPCE call it S.
    degree : int
        The highest total degree of a term, which those papers call m.

    Attributes
    ----------
    terms : list of str
        A label for each term, after its leading monomial; the first is the constant, "1".

    Examples
    --------
    >>> basis = br.Basis(inputs, interaction=1, degree=2)
    >>> basis.terms
    ['1', 'load', 'width', 'load^2', 'width^2']
    >>> basis(X).shape
    (30, 5)
    """

    def __init__(self, inputs: Inputs, *, interaction: int, degree: int) -> None:
        self._expansion = expansion = build_expansion(inputs, interaction, degree)
        self.inputs = inputs
        self.interaction = expansion.interaction
        self.degree = expansion.degree
        names = column_names(expansion, inputs.coordinates)
        self.terms = term_labels(expansion.products.powers, names)

    def __len__(self) -> int:
        return len(self.terms)

    def __call__(self, X: Any) -> Array:
        """The `(n, terms)` basis values at `X`: a DataFrame (by name) or `(n, d)` array."""
        return self._expansion(self._expansion.standardise(as_points(X, self.inputs.coordinates)))

    def mean_function(self, coefficients: Any) -> "BasisMean":
        """A `pm.gp.mean.Mean` that is this basis times `coefficients`, one for each term.

        It takes `(n, d)` points in the inputs' order and units, as an array or a tensor.

        Returns
        -------
        pm.gp.mean.Mean
            The mean function of a `pm.gp` process, differentiable in the coefficients and points.
        """
        refuse_conflicts(features_of(self.inputs) | {Feature.PYMC_GRAPH})
        from bayesrisk.chaos.mean_function import BasisMean  # PyMC takes seconds to import

        return BasisMean(self._expansion, self.inputs.coordinates, coefficients)

    def __repr__(self) -> str:
        return f"Basis(interaction={self.interaction}, degree={self.degree}): {len(self)} terms"
