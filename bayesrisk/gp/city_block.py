"""The papers' exponential kernel for `pm.gp`, whose own is of the Euclidean distance."""

from typing import Any

import pytensor.tensor as pt

from bayesrisk._compat import pymc

_Stationary: Any = pymc().gp.cov.Stationary


class CityBlockExponential(_Stationary):
    """The correlation `exp(-sum(|dx| / ls))` (equation 14)."""

    def full(self, X: Any, Xs: Any = None) -> Any:
        X, Xs = self._slice(X, Xs)
        differences = X[:, None] - (X if Xs is None else Xs)
        return pt.exp(-(pt.abs(differences) / self.ls).sum(axis=2))
