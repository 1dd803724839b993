"""Independent errors in the runs: stated for each run, learned, or both."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk._compat import tensors
from bayesrisk._types import Array, Indices
from bayesrisk.gp.parts.base import Hyperparameter, Parameters, Part, Variables, log_normal
from bayesrisk.gp.priors import Prior

NOISE = "noise"
NOISE_CHANGE = "noise_change"
STEPS = -1.5, -0.5, 0.5, 1.5  # where the log sd may change, in sds along an axis


def noise_terms(points: Any, axes: Array, library: Any = np) -> Any:
    """The `(n, 4k)` basis of heteroscedastic noise: soft steps along each of the `(d, k)` axes.

    The steps are 0 at the inputs' mean, and level off beyond the runs. A straight line would carry
    a rise among the runs far into the tail. `library` is NumPy or PyTensor's.
    """
    positions = points @ axes
    steps = [library.tanh(1.5 * (positions - step)) + np.tanh(1.5 * step) for step in STEPS]
    return library.concatenate(steps, axis=1)


@dataclass(frozen=True, eq=False)
class Noise(Part):
    """The runs' independent errors, stated or learned, as a diagonal covariance.

    Noise is no part of a path: estimators add it as they see fit.

    Attributes
    ----------
    stated_variance : (n,) array
        The stated variance of each standardised output. A warp stretches it with the output.
    beside_kriging : bool
        Whether a Kriging term can explain all of an exact simulator. If not, the noise also takes
        up what a polynomial, or a field's modes, leave out.
    axes, terms : (d, k) and (n, 4k) arrays, or None
        The directions along which the learned sd varies, and their `noise_terms` at the runs.
        Its logarithm is a sum of those.
    outlier_variance : (n,) array or None
        As `stated_variance`: so large for an outlier that it hardly counts, and otherwise 0.
    """

    stated_variance: Array
    is_learned: bool
    beside_kriging: bool = True
    axes: Array | None = None
    terms: Array | None = None
    outlier_variance: Array | None = None

    @staticmethod
    def declare(*, beside_kriging: bool, terms: int = 0) -> list[Hyperparameter]:
        """The hyperparameters of learned noise: its sd, and the weights of any `terms`."""
        sd = Hyperparameter(NOISE, log_normal(0.003 if beside_kriging else 0.05, 2.0), "output")
        prior = Prior("Normal", mu=0, sigma=0.5)
        change = Hyperparameter(
            NOISE_CHANGE, prior, 1.0, coord="noise_term", size=terms, positive=False
        )
        return [sd, change] if terms else [sd]

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        terms = 0 if self.terms is None else self.terms.shape[1]
        declared = self.declare(beside_kriging=self.beside_kriging, terms=terms)
        return declared if self.is_learned else []

    def at(self, rows: Indices) -> "Noise":
        """The noise of only the runs at `rows`."""
        return replace(
            self,
            stated_variance=self.stated_variance[rows],
            terms=None if self.terms is None else self.terms[rows],
            outlier_variance=None if self.outlier_variance is None else self.outlier_variance[rows],
        )

    @cached_property
    def fixed_variance(self) -> Array:
        """Each standardised run's variance that is not learned: stated, or an outlier's."""
        if self.outlier_variance is None:
            return self.stated_variance
        return self.stated_variance + self.outlier_variance

    def learned_sd(self, parameters: Parameters, points: Array | None = None) -> Array:
        """The learned noise's sd at `points`, or by default at the runs.

        It has one entry if the sd is the same everywhere, and is 0 if no noise is learned.
        """
        if self.axes is None or self.terms is None:
            return parameters[NOISE] if self.is_learned else np.zeros(1)
        terms = self.terms if points is None else noise_terms(points, self.axes)
        return parameters[NOISE] * np.exp(terms @ parameters[NOISE_CHANGE])

    def sd_expression(self, variables: Variables, points: Any) -> Any:
        """`learned_sd` in PyTensor, with an entry for each of the standardised `points`."""
        pt = tensors()
        sd = variables[NOISE] if self.is_learned else 0.0
        if self.axes is None:
            return sd * pt.ones(points.shape[0])
        return sd * pt.exp(noise_terms(points, self.axes, pt) @ variables[NOISE_CHANGE])

    def variance(self, parameters: Parameters, log_derivatives: Array | float = 0.0) -> Array:
        """Each run's noise variance on the latent scale, given the warp's log derivatives."""
        return self.fixed_variance * np.exp(2 * log_derivatives) + self.learned_sd(parameters) ** 2

    def _derivatives(self, parameters: Parameters) -> Parameters:
        """The derivatives of the runs' noise variances: by hyperparameter, a row for each entry."""
        rise = 2 * self.learned_sd(parameters)[None] ** 2
        derivatives = {NOISE: rise} if self.is_learned else {}
        return (
            derivatives
            if self.terms is None
            else {**derivatives, NOISE_CHANGE: rise * self.terms.T}
        )

    def gradient(self, parameters: Parameters, in_variances: Array) -> Parameters:
        """The log likelihood's gradient, from its derivative in each run's variance."""
        return {
            k: (rows * in_variances).sum(axis=1)
            for k, rows in self._derivatives(parameters).items()
        }

    def information_rows(self, parameters: Parameters, solved: Array) -> Parameters:
        """The noise hyperparameters' rows of the average information; see `Derivatives`."""
        return {k: rows * solved / np.sqrt(2) for k, rows in self._derivatives(parameters).items()}
