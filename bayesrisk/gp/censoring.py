"""Runs on a bound, which say only that the uncut output lies there or beyond.

Expectation propagation (Minka, 2001) replaces each by a pseudo-observation: an ordinary run with a
value and a noise variance of its own, which any solver takes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrisk._types import Array, Indices

_LEAST_WEIGHT = 1e-6  # keeps the variance finite for a run that the others put far past its bound


@dataclass(frozen=True, eq=False)
class Censoring:
    """Pseudo-observations that replace the runs on a bound, as `(n,)` arrays over all runs.

    The values are standardised.

    Attributes
    ----------
    sides
        -1 for a run on the lower bound, 1 on the upper, and 0 between them.
    values, variances
        A run between the bounds has its own value, and no variance.
    """

    sides: Array
    values: Array
    variances: Array

    def at(self, rows: Indices) -> "Censoring":
        """The pseudo-observations of only the runs at `rows`."""
        return Censoring(self.sides[rows], self.values[rows], self.variances[rows])

    def predictions(self, errors: Array, variances: Array) -> tuple[Array, Array]:
        """The mean and variance of each run's unbounded output, given the other runs.

        `errors` and `variances` are the pseudo-observations' own, from leave-one-out.
        """
        output_variances = variances - self.variances
        return self.values - errors, np.maximum(output_variances, 1e-12 * variances)

    def improved(self, outputs: Array, errors: Array, variances: Array) -> "Censoring":
        """The pseudo-observations after one damped step of expectation propagation.

        Each moves half way to the one that gives its run's prediction the moments of the part
        beyond the bound. `errors` and `variances` come from leave-one-out.
        """
        censored = np.flatnonzero(self.sides)
        sides = self.sides[censored]
        all_means, all_variances = self.predictions(errors, variances)
        sds = np.sqrt(all_variances[censored])
        scores = np.maximum(sides * (all_means - outputs)[censored] / sds, -100)
        hazards = np.sqrt(2 / np.pi) / special.erfcx(-scores / np.sqrt(2))  # density over chance
        shrinkages = np.maximum(hazards * (hazards + scores), _LEAST_WEIGHT)
        targets = outputs[censored] + sides * sds * (scores + hazards / shrinkages)

        old_precisions = 1 / self.variances[censored]
        new_precisions = shrinkages / (1 - shrinkages) / all_variances[censored]
        precisions = old_precisions + new_precisions
        values = self.values.copy()
        values[censored] = (
            old_precisions * values[censored] + new_precisions * targets
        ) / precisions
        new_variances = self.variances.copy()
        new_variances[censored] = 2 / precisions
        return Censoring(self.sides, values, new_variances)
