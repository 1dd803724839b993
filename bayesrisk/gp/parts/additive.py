"""A sum of one-input Gaussian processes, which learns wiggles in single inputs from few runs."""

import numpy as np

from bayesrisk._blocks import IN_CACHE, blocks
from bayesrisk._types import Array
from bayesrisk.gp.packed import Derivatives, MatrixStack, Packing, amplitude_derivatives
from bayesrisk.gp.parts.base import (
    Hyperparameter,
    OptionalPart,
    Packed,
    PackedFunction,
    Parameters,
    Stationary,
    log_normal,
)

_AMPLITUDE = "additive_amplitude"
_LENGTHS = "additive_length_scale"


class Additive(OptionalPart):
    """A sum of one-input Gaussian processes, with a length scale for each leading input.

    Its covariance is `additive_amplitude**2` times the mean over the inputs of `kernel(dx /
    additive_length_scale)`.
    """

    name = "additive"
    log_odds = -3.0  # one that won narrowly predicts no better, and is several times as slow

    @staticmethod
    def declare(dimension: int) -> list[Hyperparameter]:
        lengths = log_normal(1.5, 1.5)
        return [
            Hyperparameter(_AMPLITUDE, log_normal(0.3, 1.0), "output"),
            Hyperparameter(
                _LENGTHS, lengths, "input", coord="input", size=dimension, multimodal=True
            ),
        ]

    @property
    def terms(self) -> list[Stationary]:
        axes = self.own_axes
        each_input = [slice(column, column + 1) for column in range(axes.shape[1])]
        share = 1 / len(each_input)
        return [Stationary(_AMPLITUDE, _LENGTHS, axes[:, one], one, share) for one in each_input]

    def packed(self, packing: Packing, points: Array) -> PackedFunction:
        kernel = self.kernel
        distances = packing.distances(points @ self.own_axes, kernel.power)
        dimension = len(distances)
        of_inputs = blocks(dimension, 4 * distances.shape[1], IN_CACHE)

        def covariance(parameters: Parameters, with_derivatives: bool) -> Packed:
            variance = parameters[_AMPLITUDE][0] ** 2 / dimension
            rates = parameters[_LENGTHS] ** -kernel.power
            value = np.zeros(distances.shape[1])
            derivatives = np.empty_like(distances)
            for rows in of_inputs:
                terms, in_distance = kernel.profile(
                    rates[rows, None] * distances[rows], with_derivatives
                )
                value += terms[0] if len(terms) == 1 else terms.sum(axis=0)
                if with_derivatives:
                    np.multiply(in_distance, distances[rows], out=derivatives[rows])
            value *= variance
            return value, {
                _AMPLITUDE: amplitude_derivatives(packing, value),
                _LENGTHS: Derivatives(
                    -kernel.power * variance * rates, MatrixStack(packing, derivatives)
                ),
            }

        return covariance
