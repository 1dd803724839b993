"""The runs' gradients, as outputs at finite-difference points a short step from each run.

Such a point shares its run's noise, so that the difference of the two is the gradient's alone.
Every kernel, transform and warp then takes gradients with no derivative of its own.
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
    """The runs' `k` known derivatives, each as a finite-difference point beside its run.

    Attributes
    ----------
    owners : (k,) integer array
        The run that each point belongs to.
    points, basis_matrix : (k, d) and (k, terms) arrays
    steps, rises : (k,) arrays
        The changes from each run to its point: in sds of the input, and in sds of the output.
    """

    owners: Indices
    points: Array
    basis_matrix: Array
    steps: Array
    rises: Array

    @staticmethod
    def declare() -> list[Hyperparameter]:
        """The one hyperparameter: the sd of a gradient's error, over one sd of its input."""
        return [Hyperparameter(GRADIENT_NOISE, log_normal(0.003, 2.0), "output")]

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return self.declare()

    def at(self, rows: Indices) -> "Gradients":
        """The finite-difference points of only the runs at `rows`, which must be sorted."""
        kept = np.isin(self.owners, rows)
        others = self.points, self.basis_matrix, self.steps, self.rises
        return Gradients(np.searchsorted(rows, self.owners[kept]), *(x[kept] for x in others))

    def runs_of(self, runs: int) -> Indices:
        """The run that each row belongs to: first the `runs`, then the finite-difference points."""
        return np.concatenate([np.arange(runs), self.owners])

    def variances(self, parameters: Parameters, runs: int) -> Array:
        """Each row's variance from gradient error: 0 for the `runs`, which come first."""
        return np.pad(parameters[GRADIENT_NOISE] * self.steps, (runs, 0)) ** 2

    def packed(self, packing: Packing, noise: Noise) -> PackedFunction:
        """The packed covariance of the noise that a run shares with its difference points.

        It is a function of the hyperparameters, and also gives the derivatives in the runs' noise
        and in the gradients' noise.
        """
        runs = len(noise.stated_variance)
        owners = self.runs_of(runs)
        squared_steps = np.zeros(len(packing.rows))
        together = 1.0 * (owners[packing.rows] == owners[packing.columns])
        squared_steps[packing.diagonal[runs:]] = self.steps**2
        stacks = {NOISE: together} if noise.is_learned else {}
        stacks[GRADIENT_NOISE] = squared_steps

        def covariance(parameters: Parameters, with_derivatives: bool) -> Packed:
            return together * noise.variance(parameters)[owners][packing.rows], {
                name: Derivatives(2 * parameters[name] ** 2, MatrixStack(packing, matrix[None]))
                for name, matrix in stacks.items()
            }

        return covariance
