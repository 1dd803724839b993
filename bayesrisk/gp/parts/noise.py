"""Independent errors in the runs: stated for each run, learned as one sd, or both."""

from dataclasses import dataclass, replace

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.gp.parts.base import Hyperparameter, Parameters, Part, log_normal

NOISE = "noise"


@dataclass(frozen=True, eq=False)
class Noise(Part):
    """A diagonal covariance. It is no part of a path: estimators add it as they see fit.

    Attributes
    ----------
    stated_variance : (n,) array
    beside_kriging : bool
        Without a Kriging term, the noise also takes up what the polynomial leaves out.
    """

    stated_variance: Array
    is_learned: bool
    beside_kriging: bool = True

    @staticmethod
    def declare(*, beside_kriging: bool) -> list[Hyperparameter]:
        """Its hyperparameters, if it is learned."""
        return [Hyperparameter(NOISE, log_normal(0.003 if beside_kriging else 0.05, 2.0), "output")]

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return self.declare(beside_kriging=self.beside_kriging) if self.is_learned else []

    def at(self, rows: Indices) -> "Noise":
        """The same for only some of the runs."""
        return replace(self, stated_variance=self.stated_variance[rows])

    def learned_sd(self, parameters: Parameters) -> float:
        """0 if none is learned."""
        return float(parameters[NOISE][0]) if self.is_learned else 0.0

    def variance(self, parameters: Parameters) -> Array:
        """Each run's variance, stated and learned together."""
        return self.stated_variance + np.square(self.learned_sd(parameters))

    def gradient(self, parameters: Parameters, in_variances: Array) -> Parameters:
        """The log likelihood's gradient, from its derivative in each run's variance."""
        return {NOISE: 2 * parameters[NOISE] ** 2 * in_variances.sum()} if self.is_learned else {}

    def information_rows(self, parameters: Parameters, solved: Array) -> Parameters:
        """As `Slopes.information_rows`."""
        if not self.is_learned:
            return {}
        return {NOISE: np.sqrt(2) * np.outer(parameters[NOISE] ** 2, solved)}
