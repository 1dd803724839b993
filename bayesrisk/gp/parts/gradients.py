"""The runs' gradients, each entry as the output at a satellite: a point a short step from its run.

A satellite has its run's noise, so that the difference of the two is the gradient's alone. Every
kernel, scale and warp then takes gradients with no derivative of its own.
"""

from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.gp.packed import Derivatives, MatrixStack, Packing
from bayesrisk.gp.parts.base import (
    Hyperparameter,
    Packed,
    PackedFunction,
    Parameters,
    Part,
    log_normal,
)
from bayesrisk.gp.parts.noise import NOISE, Noise

GRADIENT_NOISE = "gradient_noise"
# In sds of an input; saved fits depend on it. Curvature over the step, and the jitter divided by
# it, each spoil a gradient's third digit.
STEP = 2e-3


@dataclass(frozen=True, eq=False)
class Gradients(Part):
    """`k` satellites.

    Attributes
    ----------
    owners : (k,) integer array
        Each one's run.
    points, basis_matrix : (k, d) and (k, terms) arrays
    steps, rises : (k,) arrays
        From its run to it, in sds of its input and of the output.
    """

    owners: Indices
    points: Array
    basis_matrix: Array
    steps: Array
    rises: Array

    @staticmethod
    def declare() -> list[Hyperparameter]:
        """The sd of a gradient's error, over one sd of its input."""
        return [Hyperparameter(GRADIENT_NOISE, log_normal(0.003, 2.0), "output")]

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return self.declare()

    def at(self, rows: Indices) -> "Gradients":
        """The same for only some of the runs, which are in order."""
        kept = np.isin(self.owners, rows)
        others = self.points, self.basis_matrix, self.steps, self.rises
        return Gradients(np.searchsorted(rows, self.owners[kept]), *(x[kept] for x in others))

    def runs_of(self, runs: int) -> Indices:
        """The run of each row: the runs themselves, and then the satellites."""
        return np.concatenate([np.arange(runs), self.owners])

    def variances(self, parameters: Parameters, runs: int) -> Array:
        """Of each row's own error."""
        return np.pad(parameters[GRADIENT_NOISE] * self.steps, (runs, 0)) ** 2

    def packed(self, packing: Packing, noise: Noise) -> PackedFunction:
        """The noise that the rows of a run share, and the derivatives of both kinds of error."""
        runs = len(noise.stated_variance)
        owners = self.runs_of(runs)
        own = np.zeros(len(packing.rows))
        together = 1.0 * (owners[packing.rows] == owners[packing.columns])
        own[packing.diagonal[runs:]] = self.steps**2
        stacks = {NOISE: together} if noise.is_learned else {}
        stacks[GRADIENT_NOISE] = own

        def covariance(parameters: Parameters, with_derivatives: bool) -> Packed:
            return together * noise.variance(parameters)[owners][packing.rows], {
                name: Derivatives(2 * parameters[name] ** 2, MatrixStack(packing, matrix[None]))
                for name, matrix in stacks.items()
            }

        return covariance
