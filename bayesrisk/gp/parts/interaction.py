"""The main part of the Kriging term: one Gaussian process in all the inputs (equations 13, 14)."""

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.kernels import Component, Kernel
from bayesrisk.gp.packed import Derivatives, Packing, amplitude_derivatives, distances_of
from bayesrisk.gp.parts.base import (
    Hyperparameter,
    KrigingPart,
    Packed,
    PackedFunction,
    Parameters,
    log_normal,
)


class Interaction(KrigingPart):
    """One Gaussian process in all the inputs: `amplitude**2 * kernel(dx / length_scale)`."""

    @staticmethod
    def declare(dimension: int) -> list[Hyperparameter]:
        # Distances between points grow as the root of the number of inputs.
        lengths = log_normal(2 * np.sqrt(dimension), 1.5)
        return [
            Hyperparameter("amplitude", log_normal(0.3, 1.0), "output"),
            Hyperparameter(
                "length_scale", lengths, "input", coord="input", size=dimension, multimodal=True
            ),
        ]

    def packed(self, packing: Packing, points: Array) -> PackedFunction:
        return packed_stationary(self.kernel, packing, points, "amplitude", "length_scale")

    def components(self, parameters: Parameters) -> list[Component]:
        axes = np.diag(1 / parameters["length_scale"])
        return [Component(self.kernel, parameters["amplitude"][0], axes)]


def packed_stationary(
    kernel: Kernel, packing: Packing, points: Array, amplitude: str, length_scale: str
) -> PackedFunction:
    """The packed covariance of one stationary process, as a function of its hyperparameters.

    `amplitude` and `length_scale` are their names. The process runs along the columns of `points`.
    """
    distances = distances_of(packing, points, kernel.power)

    def covariance(parameters: Parameters, with_derivatives: bool) -> Packed:
        variance = parameters[amplitude][0] ** 2
        rates = parameters[length_scale] ** -kernel.power
        value, in_distance = kernel.profile(distances.weighted(rates), with_derivatives)
        value *= variance
        return value, {
            amplitude: amplitude_derivatives(packing, value),
            length_scale: Derivatives(-kernel.power * variance * rates, distances, (in_distance,)),
        }

    return covariance
