"""The Gaussian process's Kriging term, represented as a Markov random field on a mesh."""

from dataclasses import dataclass

from bayesrisk._types import Array
from bayesrisk.gp.markov.mesh import Mesh
from bayesrisk.gp.parts.base import Hyperparameter, Parameters, Part
from bayesrisk.gp.parts.interaction import Interaction


@dataclass(frozen=True, eq=False)
class MarkovField(Part):
    """The Kriging term as a Matern field, given by its sparse precision at a mesh's nodes."""

    mesh: Mesh

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return Interaction.declare(len(self.mesh.axes))

    def precision(self, parameters: Parameters) -> tuple[Array, float]:
        """The prior precision matrix, and its log determinant."""
        return self.mesh.precision(parameters["amplitude"][0], parameters["length_scale"])

    def gradient(self, parameters: Parameters, second_moments: Array) -> Parameters:
        """The log likelihood's gradient in the log amplitude and log length scales.

        `second_moments` is the posterior mean of `u[i] * u[j]`, for the field's values `u` at each
        pair of nodes that has an entry in the mesh's sparse matrices.
        """
        gradient = self.mesh.prior_gradient(
            parameters["amplitude"][0], parameters["length_scale"], second_moments
        )
        return {"amplitude": gradient[:1], "length_scale": gradient[1:]}
