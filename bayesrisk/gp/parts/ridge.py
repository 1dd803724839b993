"""A Gaussian process along the direction in which the output rises fastest.

The whole Kriging term may also grow along that direction. Without this part, a stationary process
understates the tail of a convex output.
"""

from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.kernels import Component
from bayesrisk.gp.packed import Packing
from bayesrisk.gp.parts.base import (
    Hyperparameter,
    OptionalPart,
    PackedFunction,
    Parameters,
    log_normal,
)
from bayesrisk.gp.parts.interaction import packed_stationary

_AMPLITUDE = "ridge_amplitude"
_LENGTH = "ridge_length_scale"
_GROWTH = "growth"
_STEEPEST = 0.7  # the most that the envelope's logarithm may rise for each sd along the ridge


@dataclass(frozen=True, eq=False)
class Ridge(OptionalPart):
    """A Gaussian process along one `direction`, with an envelope that may grow along it.

    Its covariance is `ridge_amplitude**2 * kernel(dx @ direction / ridge_length_scale)`.
    """

    direction: Array

    name = "ridge"
    # Evidence is earned among the runs, but a tail lies beyond them, and there a ridge that lost
    # narrowly is often needed.
    log_odds = 5.0
    learned = ("direction",)

    @staticmethod
    def declare(dimension: int) -> list[Hyperparameter]:
        return [
            Hyperparameter(_AMPLITUDE, log_normal(0.3, 1.0), "output"),
            Hyperparameter(_LENGTH, log_normal(3.0, 0.7), "input"),
            Hyperparameter(_GROWTH, log_normal(1.0, 0.3), 1.0),
        ]

    @staticmethod
    def learn(points: Array, mean: Array) -> dict[str, Array] | None:
        """The ridge's `direction`: that of the best linear fit to `mean`; None if it is flat.

        It is scaled so that positions along it have unit variance.
        """
        gradient = np.linalg.lstsq(points, mean - mean.mean())[0]
        spread = (points @ gradient).std()
        return {"direction": gradient / spread} if spread else None

    def packed(self, packing: Packing, points: Array) -> PackedFunction:
        positions = (points @ self.direction)[:, None]
        return packed_stationary(self.kernel, packing, positions, _AMPLITUDE, _LENGTH)

    def components(self, parameters: Parameters) -> list[Component]:
        axis = self.direction[:, None] / parameters[_LENGTH]
        return [Component(self.kernel, parameters[_AMPLITUDE][0], axis)]

    def envelope(self, parameters: Parameters, points: Array) -> tuple[Array, Parameters]:
        """The factor by which the Kriging term grows along the ridge, and its log derivative.

        It is near `growth ** position`, but with a capped rate, and only linear far out.

        A true exponential turns a jump, with smooth runs on one side of it, into absurd variances
        on the other.
        """
        positions = points @ self.direction
        share = np.tanh(np.log(parameters[_GROWTH][0]) / _STEEPEST)
        exponents = _STEEPEST * share * positions
        log_derivatives = positions * (1 - share**2) / np.hypot(1, exponents)
        return np.exp(np.arcsinh(exponents)), {_GROWTH: log_derivatives}
