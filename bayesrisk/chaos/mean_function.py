"""The basis as a mean function for `pm.gp`."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt

from bayesrisk._compat import pymc
from bayesrisk.chaos.expansion import Expansion
from bayesrisk.errors import InputError
from bayesrisk.inputs.points import as_points

_Mean: Any = pymc().gp.mean.Mean


class BasisMean(_Mean):
    """The PyMC mean function `basis(X) @ coefficients`, differentiable in both."""

    def __init__(self, expansion: Expansion, names: Sequence[str], coefficients: Any) -> None:
        self._expansion = expansion
        self._names = names
        self.coefficients = pt.as_tensor_variable(coefficients)
        shape = self.coefficients.type.shape
        if shape not in {(len(expansion),), (None,)}:
            raise InputError(
                f"The basis has {len(expansion)} terms but the coefficients have shape {shape}. "
                "Make them with shape=len(basis)."
            )

    def __call__(self, X: Any) -> Any:
        if isinstance(X, pt.TensorVariable):
            design = self._expansion(self._expansion.standardise(X, pt), pt)
        else:
            design = self._expansion(self._expansion.standardise(as_points(X, self._names)))
        return pt.dot(design, self.coefficients)
