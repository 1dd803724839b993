"""Runs on a bound, which say only that the unbounded output lies there or beyond.

Expectation propagation (Minka, 2001) replaces each by a stand-in: an ordinary run with a value and
a noise variance of its own, which any solver takes. A wild run's stand-in keeps the run's value,
with so large a variance that it hardly counts.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrisk._types import Array, Indices

_LEAST_WEIGHT = 1e-6  # keeps the variance finite for a run that the others put far past its bound


@dataclass(frozen=True, eq=False)
class Censoring:
    """The stand-ins, as `(n,)` arrays over all the standardised runs.

    Attributes
    ----------
    sides
        -1 for a run on the lower bound, 1 on the upper, and 0 between them.
    values, variances
        A run between the bounds has its own value, and no variance unless it is wild.
    """

    sides: Array
    values: Array
    variances: Array

    @property
    def are_outliers(self) -> np.ndarray:
        """Whether each run is all but left out, as one that the others contradict."""
        return (self.sides == 0) & (self.variances > 0)

    def at(self, rows: Indices) -> "Censoring":
        """The same for only some of the runs."""
        return Censoring(self.sides[rows], self.values[rows], self.variances[rows])

    def predictions(self, errors: Array, variances: Array) -> tuple[Array, Array]:
        """The mean and variance of each run's unbounded output, given the other runs.

        `errors` and `variances` are the stand-ins' own, from leave-one-out.
        """
        own = variances - self.variances * (self.sides != 0)
        return self.values - errors, np.maximum(own, 1e-12 * variances)

    def improved(self, outputs: Array, errors: Array, variances: Array) -> "Censoring":
        """Half way to the stand-ins that give each prediction the moments of its cut-off part."""
        on = self.sides != 0
        sides = self.sides[on]
        means, variances = np.array(self.predictions(errors, variances))[:, on]
        sds = np.sqrt(variances)
        scores = np.maximum(sides * (means - outputs[on]) / sds, -100)
        ratios = np.sqrt(2 / np.pi) / special.erfcx(-scores / np.sqrt(2))  # density over chance
        weights = np.maximum(ratios * (ratios + scores), _LEAST_WEIGHT)
        aims = outputs[on] + sides * sds * (scores + ratios / weights)
        old = 1 / self.variances[on]
        new = weights / (1 - weights) / variances
        values = self.values.copy()
        variances = self.variances.copy()
        values[on] = (old * values[on] + new * aims) / (old + new)
        variances[on] = 2 / (old + new)
        return Censoring(self.sides, values, variances)
